"""The spatial count estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Data, Seed
from harlearn._core.validation import check_lags, check_option
from harlearn.base._model import given_layout
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.geography import Geography
from harlearn.geography._weights import (
    Weights,
    WeightsSetting,
    as_geography,
    known_sites,
    locate,
    resolve_weights,
)
from harlearn.models.counts._model import CountModel
from harlearn.models.counts._spec import CountSpec


class SpatialINGARCH(CountModel):
    """Counts at many sites, each driven by windows of its own and its neighbours' counts.

    Under the identity link the mean of site s is ``season[t] * state[t, s]``, where::

        state[t, s] = intercept[s] + sum_i window_coef[i] * (own mean over windows[i])
                      + sum_i neighbor_coef[i] * (neighbours' weighted mean over windows[i])
                      + sum_j mean_coef[j] * state[t - j, s]

    and ``season`` is the exponential of a few harmonics. The terms add, and none is negative, so
    the fit is stable on sparse outbreaks.

    Parameters
    ----------
    windows : sequence of int, optional
        By default 1, 2, 4 and 8 steps, and one whole season if ``season_length`` is given.
    weights, geography : optional
        As in `STARMA`. Only first-order neighbours are used. One series needs neither.
    family : str, default "negative-binomial-1"
        As in `INGARCH`.
    link : {"identity", "log"}, default "identity"
        Whether the terms add up to the mean, or to its log.
    season_length : float or tuple of float, optional
        Steps in a year, such as 52. It need not be whole.
    exog : column label or list of them, optional
        Covariates, as in `HAR`. Each has one coefficient for all sites.
    mean_lags : int or sequence of int, default 0
        Feedback of each site's own past state.
    n_harmonics : int, tuple of int or "auto", default 4
        Pairs of sine and cosine; fewer are used if the season is too short for them.
    baseline : {"site", "population", "common"}, default "site"
        An intercept for each site; one intercept with the geography's populations as exposure,
        so that the recursion runs on rates; or one intercept.
    size, enforce_stationarity : optional
        As in `INGARCH`.
    calendar, random_state : optional
        As in `HAR`.
    robust : bool, default False
        As in `INGARCH`.
    dispersion : {"auto", "common"}, default "auto"
        The sites share one negative binomial size. Under ``"auto"``, a site gets its own if that
        one would clearly get its variance wrong by a factor of more than 4.
    on_error : {"raise", "skip"}, default "raise"
        What to do with a site that has no values.
    progress : bool or "auto", default "auto"
        As in `HAR`.
    exposure : column label, optional
        A positive covariate, shared or each site's own, such as the number of tests. The recursion
        runs on counts per unit of it, as in `INGARCH`.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    exog_coef_ : array
        The coefficient of each covariate.
    intercept_ : float or array
        Each site's intercept; all the same unless ``baseline="site"``.
    mean_coef_ : array
        The coefficient of each lag of the conditional mean.
    neighbor_coef_ : array
        The coefficient of each window of the neighbours' counts; empty if no site has any.
    season_coef_ : array
        The sine and cosine coefficient of each harmonic in turn, from the first training row.
    size_ : float or array
        The negative binomial size; infinite if there is no overdispersion.
    site_size_ : array
        The size that each site has: the common one, or its own.
    weights_ : list of sparse arrays
        A list of the one sparse weight matrix, in the order of the columns.
    window_coef_ : array
        The coefficient of each window of the series' own counts.
    zero_prob_ : float or array
        The probability of an extra zero; if it varies, its value with every driver at 0.
    outliers_ : array, Series or DataFrame
        How much was taken off each training value for the fit; all 0 unless ``robust``.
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
    INGARCH : Counts in one series.
    STARMA : Continuous values that spread between sites.
    Geography : Sites and their neighbours.

    Notes
    -----
    The default family, windows and harmonics were at or near the best in cross-validation on
    Hungarian chickenpox. The identity link stays stable on sparse outbreaks, where the log link can
    diverge.

    So that no event has probability zero, each of several sites' baselines is at least a quarter of
    a case over the sample, and each harmonic coefficient is between -3 and 3. A site gets its own
    size if the common one gets its variance wrong by a factor of over 4, beyond chance. With no
    neighbours, a site that is constant or has at most three values is not learnt from.

    References
    ----------
    Ferland, R., Latour, A. and Oraichi, D. (2006). Integer-valued GARCH process. Journal of Time
    Series Analysis, 27.

    Held, L., Hoehle, M. and Hofmann, M. (2005). A statistical framework for the analysis of
    multivariate infectious disease surveillance counts. Statistical Modelling, 5.

    Examples
    --------
    >>> from harlearn import SpatialINGARCH
    >>> from harlearn.datasets import korea_provinces
    >>> settings = dict(windows=(1,), geography=korea_provinces(), family="poisson")
    >>> truth = SpatialINGARCH.from_params(2.0, [0.5], [0.3], **settings)
    >>> counts = truth.simulate(2000, n_paths=1, random_state=0)[0]
    >>> SpatialINGARCH(**settings).fit(counts).neighbor_coef_.round(1)
    array([0.3])
    """

    _is_joint = True
    _covariate_parameters = ("exog", "exposure")
    _joint_covariance = "white"

    def __init__(
        self,
        windows: Sequence[int] | None = None,
        weights: WeightsSetting = "equal",
        geography: Geography | None = None,
        family: str = "negative-binomial-1",
        link: str = "identity",
        season_length: float | Sequence[float] | None = None,
        exog: Columns = None,
        *,
        mean_lags: int | Sequence[int] = 0,
        n_harmonics: int | Sequence[int] | str = 4,
        baseline: str = "site",
        size: float | None = None,
        enforce_stationarity: bool = True,
        calendar: CalendarSetting = "infer",
        random_state: Seed = None,
        robust: bool = False,
        dispersion: str = "auto",
        on_error: str = "raise",
        progress: bool | str = "auto",
        exposure: Columns = None,
        target: Columns = None,
    ) -> None:
        self.windows = windows
        self.weights = weights
        self.geography = geography
        self.family = family
        self.link = link
        self.season_length = season_length
        self.exog = exog
        self.mean_lags = mean_lags
        self.n_harmonics = n_harmonics
        self.baseline = baseline
        self.size = size
        self.enforce_stationarity = enforce_stationarity
        self.calendar = calendar
        self.random_state = random_state
        self.robust = robust
        self.dispersion = dispersion
        self.on_error = on_error
        self.progress = progress
        self.exposure = exposure
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.needs_sites = True
        tags.series_tags.fits_constant_among_others = True
        return tags

    def _seasons(self) -> SeasonChoice:
        seasons = super()._seasons()
        # Only whole pairs of sine and cosine, so none at exactly half the season.
        pairs = [int(np.ceil(length / 2)) - 1 for length in seasons.lengths]
        counts = (n if n is None else min(n, most) for n, most in zip(seasons.harmonics, pairs))
        return replace(seasons, harmonics=tuple(counts))

    def _spec(self, layout: Layout, roles: Roles) -> CountSpec:
        spec = super()._spec(layout, roles)
        sites = layout.take(roles.targets)
        windows = {1, 2, 4, 8}
        baseline = check_option("baseline", self.baseline, ("site", "population", "common"))
        windows |= {round(length) for length in self._seasons().lengths[-1:]}
        lags = check_lags("windows", windows if self.windows is None else self.windows)
        geography = as_geography(self.geography)
        exposure = np.ones(sites.width)
        if baseline == "population":
            if geography is None:
                raise ValueError("baseline='population' needs a geography with populations.")
            exposure = geography.populations()[locate(geography, sites)]
        if baseline == "site" and sites.width > 1:
            spec = replace(spec, intercept_names=tuple(f"intercept[{s}]" for s in sites.names))
        (matrix,) = resolve_weights(self.weights, geography, sites, 1)
        return replace(
            spec,
            windows=lags,
            neighbor_windows=lags if matrix.nnz else (),
            site_exposure=exposure,
            weights=Weights.of(matrix),
        )

    @classmethod
    def from_params(
        cls,
        intercept: Data,
        window_coef: ArrayLike,
        neighbor_coef: ArrayLike = (),
        *,
        mean_coef: ArrayLike = (),
        season_coef: ArrayLike = (),
        exog_coef: ArrayLike = (),
        zero_prob: float = 0.0,
        **settings: Any,
    ) -> Self:
        """Return a usable model with known parameters, to simulate from.

        Parameters
        ----------
        intercept : float, or one for each site
            The constant term.
        window_coef, neighbor_coef, mean_coef, exog_coef : sequence of float
            One for each window, lag or covariate.
        season_coef : sequence of float
            The sine and cosine coefficient of each harmonic in turn.
        zero_prob : float, default 0
            The probability of an extra zero, for a zero-inflated family.
        **settings
            Constructor parameters; ``geography`` or a ``weights`` matrix is needed.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        implied = {"mean_lags": np.size(mean_coef), "n_harmonics": np.size(season_coef) // 2}
        model = cls(**dict[str, Any](implied, **settings))
        layout = given_layout(
            known_sites(model.weights, model.geography), model.exog, model.exposure
        )
        spec = model._spec(layout, model._assign_roles(layout))
        if np.ndim(intercept) == 0:
            intercept = [intercept] * len(spec.intercept_names)
        return model._adopt_values(
            layout,
            spec,
            zero_prob,
            (),
            intercept=("intercept", intercept, None),
            windows=("window_coef", window_coef, model.windows),
            neighbors=(
                "neighbor_coef",
                neighbor_coef,
                model.windows if np.size(neighbor_coef) else 0,
            ),
            mean=("mean_coef", mean_coef, model.mean_lags),
            season=("season_coef", np.ravel(season_coef), None),
            exog=("exog_coef", exog_coef, None),
        )

    @property
    def intercept_(self) -> Array:
        """Each site's intercept; all the same unless ``baseline="site"``."""
        return self._by_site("intercept")

    @property
    def site_size_(self) -> Array:
        """The negative binomial size that each site has: the common one, or its own."""
        with np.errstate(divide="ignore"):
            return 1 / self._by_site("dispersion")

    def _by_site(self, group: str) -> Array:
        """NaN for a site that was skipped."""
        ((columns, fit),) = self._blocks()
        process: Any = fit.process
        values = np.full(self._state.stack.width, np.nan)
        by_site = process.spec.by_site(process.theta, len(columns))
        values[columns] = by_site[:, process.spec.site_at[group].start]
        return values

    @property
    def neighbor_coef_(self) -> Array:
        """The coefficient of each window of the neighbours' counts; empty if no site has any."""
        return self._part("neighbors")

    @property
    def weights_(self) -> list[Any]:
        """A list of the one sparse weight matrix, in the order of the columns."""
        return self._each(lambda process: [process.spec.weights.matrix.copy()])
