"""STARMA and STBL estimators."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_flag, check_number, check_option, check_vector
from harlearn.base import Estimation
from harlearn.base._model import covariate_names, given_layout
from harlearn.base._responses import ImpulseResponses
from harlearn.base._state import to_rows
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.geography import Geography
from harlearn.geography._weights import Weights, WeightsSetting, known_sites, resolve_weights
from harlearn.models.starma._estimation import SpaceTimeEstimation
from harlearn.models.starma._filtering import check_kalman_size
from harlearn.models.starma._process import SpaceTimeProcess
from harlearn.models.starma._terms import Place, Terms, check_orders

Orders = Sequence[int | None]


class STARMA(ImpulseResponses):
    """Space-time ARMA: each site follows its own and its neighbours' past values and errors.

    ``z[t] = intercept + sum ar_coef[i, m] W(m) z[t - i] + sum ma_coef[j, n] W(n) e[t - j] + e[t]``

    All sites share the coefficients and the error variance, so standardise them first.

    Parameters
    ----------
    ar, ma : tuple of int, default (1,)
        The highest spatial order at each time lag: 0 is the site itself, 1 its neighbours.
        ``()`` means no such terms, and None skips a lag.
    weights : str, matrix, list of matrices, or libpysal W or Graph, default "equal"
        ``"equal"``, ``"population"`` or ``"distance"`` over the geography, or matrices by spatial
        order from 1. Rows are standardised. Sites are matched by label if both sides have labels.
    geography : Geography, optional
        Which sites border each other.
    method : {"css", "kalman"}, default "css"
        Conditional least squares, which is sparse; or the exact likelihood, which is dense.
    fit_intercept : bool, default True
        Whether to estimate a constant term.
    initialization : {"stationary", "zero"}, default "stationary"
        Where the Kalman filter starts.
    calendar, random_state : optional
        As in `HAR`.
    progress : bool or "auto", default "auto"
        As in `HAR`.
    exog : column label or list of them, optional
        Covariates, shared or each site's own, as in `HAR`. Each has one coefficient for all sites,
        and adds to the intercept.
    season_length, n_harmonics : optional
        As in `HAR`. All sites share the seasonal terms.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    ar_coef_ : array
        Time lags x spatial orders.
    exog_coef_, season_coef_ : array
        The coefficients of the covariates, and of each harmonic's sine and cosine in turn.
    intercept_ : float or array
        The intercept that all sites share.
    is_invertible_ : bool
        Whether the errors can be recovered from the series.
    ma_coef_ : array
        Time lags x spatial orders.
    scale_ : float
        The standard deviation of the errors. Its square is the mean squared error.
    weights_ : list of sparse arrays
        The sparse weight matrix of each spatial order from 1, in the order of the columns.
    params_, bse_, at_boundary_
        The estimates by name, with their standard errors. See `SeriesModel`.
    loglik_, aic_, bic_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, skipped_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    STBL : Adds products of values and errors.
    SpatialINGARCH : Counts that spread between sites.
    Geography : Sites and their neighbours.

    Notes
    -----
    Without labels, sites are matched by position. A diagonal of weights is dropped with a warning,
    and an island has a zero row. With one matrix, higher orders weigh the sites that many links
    away equally. Sites that the data lacks are left out, and their weight is shared among the rest.
    With no geography, every site borders every other, with a warning.

    ``"css"`` conditions on the first rows, with their errors zero, and fills missing cells with
    predictions. ``"kalman"`` starts from the stationary distribution, and is exact with missing
    cells. Standard errors use the Gauss-Newton approximation. Intervals are exact up to 1,000
    sites.

    References
    ----------
    Pfeifer, P. E. and Deutsch, S. J. (1980). A three-stage iterative procedure for space-time
    modeling. Technometrics, 22.

    Examples
    --------
    >>> from harlearn import STARMA
    >>> from harlearn.datasets import korea_provinces
    >>> truth = STARMA.from_params(ar_coef=[[0.5, 0.3]], geography=korea_provinces())
    >>> z = truth.simulate(2000, n_paths=1, random_state=0)[0]
    >>> STARMA(ma=(), geography=korea_provinces()).fit(z).ar_coef_.round(1)
    array([[0.5, 0.3]])
    """

    _is_joint = True
    _joint_covariance = "white"

    def __init__(
        self,
        ar: Orders = (1,),
        ma: Orders = (1,),
        weights: WeightsSetting = "equal",
        geography: Geography | None = None,
        method: str = "css",
        fit_intercept: bool = True,
        *,
        initialization: str = "stationary",
        calendar: CalendarSetting = "infer",
        random_state: Seed = None,
        progress: bool | str = "auto",
        exog: Columns = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        target: Columns = None,
    ) -> None:
        self.ar = ar
        self.ma = ma
        self.weights = weights
        self.geography = geography
        self.method = method
        self.fit_intercept = fit_intercept
        self.initialization = initialization
        self.calendar = calendar
        self.random_state = random_state
        self.progress = progress
        self.exog = exog
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.needs_sites = True
        tags.series_tags.fits_constant_among_others = True
        return tags

    def _bilinear_terms(self) -> tuple[tuple[Place, Place], ...]:
        return ()

    def _start(self) -> str:
        start = check_option("initialization", self.initialization, ("stationary", "zero"))
        is_css = check_option("method", self.method, ("css", "kalman")) == "css"
        return "conditional" if is_css else start

    def _terms(self, layout: Layout, roles: Roles) -> Terms:
        sites = layout.take(roles.targets)
        ar = check_orders("ar", self.ar)
        ma = check_orders("ma", self.ma)
        bilinear = self._bilinear_terms()
        places = [*ar, *ma, *(place for pair in bilinear for place in pair)]
        if not places:
            raise ValueError("ar and ma are both empty, so the model has no terms. Try ar=(1,).")
        highest = max(order for _, order in places)
        matrices = resolve_weights(self.weights, self.geography, sites, highest)
        fit_intercept = check_flag("fit_intercept", self.fit_intercept)
        weights = tuple(map(Weights.of, matrices))
        terms = Terms(ar, ma, bilinear, fit_intercept, sites.width, weights)
        return replace(terms, exog_names=covariate_names(layout, roles, [*terms.names, "scale"]))

    def _seasons(self) -> SeasonChoice:
        return SeasonChoice.checked(self.season_length, self.n_harmonics)

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        start = self._start()
        terms = self._terms(layout, roles)
        for order, weights in enumerate(terms.weights, 1):
            if not len(weights.data):
                raise ValueError(
                    f"None of the sites (n_features={terms.n_sites}) has a neighbour of spatial "
                    f"order {order}, so its coefficients cannot be estimated. Lower the orders, "
                    f"as in ar=({order - 1},), or check the geography."
                )
        return SpaceTimeEstimation(terms, start, self._seasons())

    def _linear_process(self) -> Any:
        process = super()._linear_process()
        if process.terms.bilinear:
            raise ValueError(
                "In a bilinear model the response to a shock depends on the level, so there is no "
                "one impulse response. Use STARMA, or compare forecasts after with_history."
            )
        return process

    def _error_covariance(self) -> Array:
        raise ValueError(
            "STARMA has no correlation between the sites' errors. Use method='unit', or VectorHAR."
        )

    @classmethod
    def from_params(
        cls,
        ar_coef: ArrayLike = (),
        ma_coef: ArrayLike = (),
        *,
        intercept: float = 0.0,
        scale: float = 1.0,
        exog_coef: ArrayLike = (),
        season_coef: ArrayLike = (),
        **settings: Any,
    ) -> Self:
        """Return a usable model with known parameters, to simulate from.

        Parameters
        ----------
        ar_coef, ma_coef : array of time lags x spatial orders
            Their shapes set ``ar`` and ``ma``.
        intercept : float, default 0
            The constant term.
        scale : float, default 1
            The standard deviation of the errors.
        exog_coef, season_coef : sequence of float
            One for each covariate; and the sine and cosine coefficient of each harmonic in turn.
        **settings
            Constructor parameters; ``geography`` or a ``weights`` matrix is needed.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        drift = intercept, exog_coef, season_coef
        return cls._from_arrays(ar_coef, ma_coef, np.zeros((0,) * 4), drift, scale, settings)

    @classmethod
    def _from_arrays(
        cls,
        ar: ArrayLike,
        ma: ArrayLike,
        bilinear: Array,
        drift: tuple[float, ArrayLike, ArrayLike],
        scale: float,
        settings: Any,
    ) -> Self:
        ar = _coefficient_array("ar_coef", ar, 2)
        ma = _coefficient_array("ma_coef", ma, 2)
        orders = {"ar": (ar.shape[1] - 1,) * len(ar), "ma": (ma.shape[1] - 1,) * len(ma)}
        model = cls(**orders | settings)
        layout = given_layout(known_sites(model.weights, model.geography), model.exog)
        intercept, exog_coef, season_coef = drift
        season = model._seasons().with_coefficients(np.size(season_coef))
        terms = replace(model._terms(layout, model._assign_roles(layout)), season=season)
        start = model._start()
        try:
            theta = [check_number("intercept", intercept)]
            theta += [ar[i - 1, m] for i, m in terms.ar] + [ma[j - 1, n] for j, n in terms.ma]
            theta += [bilinear[i - 1, j - 1, m, n] for (i, m), (j, n) in terms.bilinear]
        except IndexError:
            theta = []
        if (
            np.count_nonzero(theta[1:]) != sum(map(np.count_nonzero, (ar, ma, bilinear)))
            or not theta
        ):
            raise ValueError("The coefficients' shapes do not match the orders. Leave those out.")
        theta += [*check_vector("exog_coef", exog_coef, len(terms.exog_names))]
        theta += [*check_vector("season_coef", np.ravel(season_coef), len(season.names))]
        if start != "conditional":
            check_kalman_size(terms, 0)
        process = SpaceTimeProcess(
            terms, np.array(theta), check_number("scale", scale, above=0), start
        )
        return model._adopt_process(process, layout)

    @property
    def ar_coef_(self) -> Array:
        """Time lags x spatial orders."""
        return self._attribute(lambda process: process.coefficients(process.terms.is_ar, [0, 1]))

    @property
    def ma_coef_(self) -> Array:
        """Time lags x spatial orders."""
        return self._attribute(lambda process: process.coefficients(process.terms.is_ma, [2, 3]))

    @property
    def intercept_(self) -> float:
        """The intercept that all sites share."""
        return self._attribute(lambda process: process.theta[0])

    @property
    def exog_coef_(self) -> Array:
        """The coefficient of each covariate."""
        return self._attribute(lambda p: p.theta[p.terms.known_at][: len(p.terms.exog_names)])

    @property
    def season_coef_(self) -> Array:
        """The sine and cosine coefficient of each harmonic in turn, from the first training row."""
        return self._attribute(lambda p: p.theta[p.terms.known_at][len(p.terms.exog_names) :])

    @property
    def scale_(self) -> float:
        """The standard deviation of the errors. Its square is the mean squared error."""
        return self._attribute(lambda process: process.scale)

    @property
    def is_invertible_(self) -> bool:
        """Whether the errors can be recovered from the series."""
        rows = to_rows(self._fitted().history.training, self._state.roles)
        return self._attribute(lambda process: process.is_invertible(rows))

    @property
    def weights_(self) -> list[Any]:
        """The sparse weight matrix of each spatial order from 1, in the order of the columns."""
        return self._each(lambda process: [w.matrix.copy() for w in process.terms.weights])


class STBL(STARMA):
    """Space-time bilinear model: `STARMA` plus products of past values and past errors.

    It adds ``sum bilinear_coef[i, j, m, n] (W(m) z[t - i]) * (W(n) e[t - j])``, which lets a
    shock spread faster where the level is high.

    Parameters
    ----------
    bilinear_ar, bilinear_ma : tuple of int, default (1,)
        The highest spatial order at each time lag of the values, and of the errors, in products.
    ar, ma, weights, geography, method, fit_intercept, calendar, random_state : optional
        As in `STARMA`.
    progress : bool or "auto", default "auto"
        As in `HAR`.
    exog, season_length, n_harmonics : optional
        As in `STARMA`.
    initialization : {"stationary", "zero"}, default "stationary"
        Where the Kalman filter starts: at the stationary distribution of the linear part, as in
        `STARMA`, or at zero, as in Dai and Billard's paper.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    ar_coef_ : array
        Time lags x spatial orders.
    bilinear_coef_ : array
        Value lags x error lags x value orders x error orders.
    exog_coef_, season_coef_ : array
        The coefficients of the covariates, and of each harmonic's sine and cosine in turn.
    intercept_ : float or array
        The intercept that all sites share.
    is_invertible_ : bool
        Whether the errors can be recovered from the series.
    ma_coef_ : array
        Time lags x spatial orders.
    scale_ : float
        The standard deviation of the errors. Its square is the mean squared error.
    weights_ : list of sparse arrays
        The sparse weight matrix of each spatial order from 1, in the order of the columns.
    params_, bse_, at_boundary_
        The estimates by name, with their standard errors. See `SeriesModel`.
    loglik_, aic_, bic_, nobs_, resid_
        How well it fits the training series. See `SeriesModel`.
    converged_, is_stationary_, skipped_, history_, calendar_, series_columns_, exog_columns_
        The checks of the fit, and the data seen. See `SeriesModel`.
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    STARMA : Continuous values that spread between sites.
    Geography : Sites and their neighbours.

    Notes
    -----
    ``is_stationary_`` tests ``radius**2 + variance * sum(bilinear_coef**2) < 1``, with the largest
    root of the linear part. That is exact only for one site and one lag. Invertibility is measured
    along the training data. The Kalman transition uses the filter's own estimate.

    Means beyond one step allow for the product of a value and its own error, and are simulated
    where that has no formula. Outliers multiply each other in the bilinear terms, so in a forecast
    their sum cannot pass its largest in training.

    References
    ----------
    Dai, Y. and Billard, L. (1998). A space-time bilinear model and its identification. Journal of
    Time Series Analysis, 19, 657-679.

    Examples
    --------
    >>> from harlearn import STBL
    >>> from harlearn.datasets import korea_provinces
    >>> beta = [[0.2, 0], [0, 0]]
    >>> truth = STBL.from_params([[0.4, 0.2]], bilinear_coef=beta, geography=korea_provinces())
    >>> z = truth.simulate(2000, n_paths=1, random_state=0)[0]
    >>> STBL(ma=(), geography=korea_provinces()).fit(z).bilinear_coef_[0, 0, 0, 0].round(1)
    np.float64(0.2)
    """

    def __init__(
        self,
        ar: Orders = (1,),
        ma: Orders = (1,),
        bilinear_ar: Orders = (1,),
        bilinear_ma: Orders = (1,),
        weights: WeightsSetting = "equal",
        geography: Geography | None = None,
        method: str = "css",
        fit_intercept: bool = True,
        *,
        calendar: CalendarSetting = "infer",
        random_state: Seed = None,
        progress: bool | str = "auto",
        exog: Columns = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        initialization: str = "stationary",
        target: Columns = None,
    ) -> None:
        self.ar = ar
        self.ma = ma
        self.bilinear_ar = bilinear_ar
        self.bilinear_ma = bilinear_ma
        self.weights = weights
        self.geography = geography
        self.method = method
        self.fit_intercept = fit_intercept
        self.calendar = calendar
        self.random_state = random_state
        self.progress = progress
        self.exog = exog
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.initialization = initialization
        self.target = target

    def _bilinear_terms(self) -> tuple[tuple[Place, Place], ...]:
        values = check_orders("bilinear_ar", self.bilinear_ar)
        errors = check_orders("bilinear_ma", self.bilinear_ma)
        pairs = [(z, e) for z in values for e in errors]
        return tuple(sorted(pairs, key=lambda pair: (pair[0][0], pair[1][0])))

    @classmethod
    def from_params(
        cls,
        ar_coef: ArrayLike = (),
        ma_coef: ArrayLike = (),
        bilinear_coef: ArrayLike = (),
        *,
        intercept: float = 0.0,
        scale: float = 1.0,
        exog_coef: ArrayLike = (),
        season_coef: ArrayLike = (),
        **settings: Any,
    ) -> Self:
        """As `STARMA.from_params`, with ``bilinear_coef`` shaped like ``bilinear_coef_``.

        For one time lag of each, a matrix of value orders x error orders will do.

        Parameters
        ----------
        ar_coef : array, default ()
            Time lags x spatial orders.
        ma_coef : array, default ()
            Time lags x spatial orders.
        bilinear_coef : array, default ()
            Laid out like ``bilinear_coef_``.
        intercept : float, default 0.0
            The constant term.
        scale : float, default 1.0
            The standard deviation of the errors.
        exog_coef, season_coef : sequence of float
            One for each covariate; and the sine and cosine coefficient of each harmonic in turn.
        **settings
            Parameters of the constructor.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        beta = _coefficient_array("bilinear_coef", bilinear_coef, 4)
        orders = {
            "bilinear_ar": (beta.shape[2] - 1,) * beta.shape[0],
            "bilinear_ma": (beta.shape[3] - 1,) * beta.shape[1],
        }
        drift = intercept, exog_coef, season_coef
        return cls._from_arrays(ar_coef, ma_coef, beta, drift, scale, orders | settings)

    @property
    def bilinear_coef_(self) -> Array:
        """Value lags x error lags x value orders x error orders."""
        return self._attribute(lambda p: p.coefficients(p.terms.is_bilinear, [0, 2, 1, 3]))


def _coefficient_array(name: str, values: ArrayLike, ndim: int) -> Array:
    array = np.array(values, float, ndmin=ndim)
    if array.ndim != ndim or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a finite array of at most {ndim} axes; got {values!r}.")
    return array if array.size else np.zeros((0,) * ndim)
