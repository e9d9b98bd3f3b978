"""The INGARCH estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_integer, check_lags, check_option, check_order
from harlearn.base._model import covariate_names, given_layout
from harlearn.models.counts._model import CountModel
from harlearn.models.counts._moments import stationary_moments
from harlearn.models.counts._process import CountProcess
from harlearn.models.counts._spec import CountSpec


class INGARCH(CountModel):
    """Integer-valued GARCH: counts whose mean follows past counts and its own past.

    ``m[t] = intercept + sum_i obs_coef[i] * y[t - i] + sum_j mean_coef[j] * m[t - j]``

    Parameters
    ----------
    obs_lags, mean_lags : int or sequence of int, default 1
        An order, or single lags such as ``(1, 52)``. ``mean_lags=0`` is INARCH.
    windows : sequence of int, optional
        Lengths of HAR windows: means of the last counts, as further inputs.
    family : str, default "poisson"
        ``"poisson"``, ``"negative-binomial"``, ``"negative-binomial-1"``, or any of them after
        ``"zero-inflated-"``.
    link : {"identity", "log"}, default "identity"
        The log link runs the recursion on ``log(m)`` and ``log(y + 1)``, and allows negative
        coefficients.
    presample : {"first", "marginal"}, default "first"
        What stands for values before the sample: the first count, or the stationary mean. Under
        ``"first"`` the first row is in the likelihood but has no prediction.
    size : float, optional
        Fixes the negative binomial size; by default it is estimated. Poisson families ignore it.
    exog : column label or list of them, optional
        Covariates. Under the identity link they and their coefficients cannot be negative.
    exposure : column label, optional
        A positive column that the mean is proportional to; the recursion then runs on rates.
    zero_lags : int or sequence of int, default 0
        Makes the zero probability logistic in whether the counts at these lags were zero.
    zero_exog : column label or list of them, optional
        Covariates of the zero probability. Like ``zero_lags``, only for zero-inflated families.
    enforce_stationarity : bool, default True
        Keep the coefficients' sum below 1. ``presample="marginal"`` always does.
    calendar, on_error, n_jobs, progress, random_state : optional
        As in `HAR`.
    season_length, n_harmonics : optional
        As in `HAR`. The mean is multiplied by the exponential of the harmonics.
    parameter_uncertainty : bool, default False
        As in `HAR`.
    robust : bool, default False
        As in `HAR`. It implies ``enforce_stationarity``.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    exog_coef_ : array
        The coefficient of each covariate.
    intercept_ : float or array
        The intercept of the recursion.
    mean_coef_ : array
        The coefficient of each lag of the conditional mean.
    obs_coef_ : array
        The coefficient of each lagged count.
    season_coef_ : array
        The sine and cosine coefficient of each harmonic in turn, from the first training row.
    size_ : float or array
        The negative binomial size; infinite if there is no overdispersion.
    window_coef_ : array
        The coefficient of each window of the series' own counts.
    zero_prob_ : float or array
        The probability of an extra zero; if it varies, its value with ``zero_lags`` and
        ``zero_exog`` at 0.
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
    SpatialINGARCH : Counts that spread between sites.
    HAR : Regression on the means of recent windows.

    Notes
    -----
    The full likelihood is maximised from several starts, and a family never fits worse than one
    that it contains. Under the identity link, stationarity holds ``(1 - w) * (obs and window
    coefficients) + mean coefficients`` below 1, where ``w`` is the chance of an extra zero. Under
    the log link it bounds the size of each coefficient, of their sum, and of the sum of the mean
    coefficients. ``is_stationary_`` tests the roots, which is stricter.

    With ``mean_coef_`` near 1, the best fit can be a level that slides and ignores the counts.
    Under the log link it is chosen only if its log-likelihood is 6 above any other's. Such fits get
    a warning.

    With ``presample="first"``, the first row has no prediction, so ``score_samples`` sums to
    ``loglik_`` less that row's term. ``"marginal"`` always enforces stationarity, and is worse on a
    series that grows from near zero.

    ``robust=True`` enforces stationarity. Under the log link it scales the coefficients of the past
    down until the mean settles below 2.7 times the largest count.

    References
    ----------
    Ferland, R., Latour, A. and Oraichi, D. (2006). Integer-valued GARCH process. Journal of Time
    Series Analysis, 27.

    Zhu, F. (2011). A negative binomial integer-valued GARCH model. Journal of Time Series Analysis,
    32.

    Examples
    --------
    >>> from harlearn import INGARCH
    >>> truth = INGARCH.from_params(intercept=2, obs_coef=0.5, mean_coef=0.3)
    >>> counts = truth.simulate(5000, n_paths=1, random_state=0)[0]
    >>> model = INGARCH().fit(counts)
    >>> model.obs_coef_.round(1), model.mean_coef_.round(1)
    (array([0.5]), array([0.3]))
    """

    _covariate_parameters = ("exog", "exposure", "zero_exog")

    def __init__(
        self,
        obs_lags: int | Sequence[int] = 1,
        mean_lags: int | Sequence[int] = 1,
        windows: Sequence[int] | None = None,
        family: str = "poisson",
        link: str = "identity",
        presample: str = "first",
        size: float | None = None,
        exog: Columns = None,
        *,
        exposure: Columns = None,
        zero_lags: int | Sequence[int] = 0,
        zero_exog: Columns = None,
        enforce_stationarity: bool = True,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        parameter_uncertainty: bool = False,
        robust: bool = False,
        target: Columns = None,
    ) -> None:
        self.obs_lags = obs_lags
        self.mean_lags = mean_lags
        self.windows = windows
        self.family = family
        self.link = link
        self.presample = presample
        self.size = size
        self.exog = exog
        self.exposure = exposure
        self.zero_lags = zero_lags
        self.zero_exog = zero_exog
        self.enforce_stationarity = enforce_stationarity
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.parameter_uncertainty = parameter_uncertainty
        self.robust = robust
        self.target = target

    def _spec(self, layout: Layout, roles: Roles) -> CountSpec:
        spec = super()._spec(layout, roles)
        obs_lags = check_order("obs_lags", self.obs_lags, allow_empty=True)
        windows = check_lags("windows", self.windows, allow_empty=True)
        for window in windows:
            if set(range(1, window + 1)) <= set(obs_lags):
                raise ValueError(
                    f"Window {window} is the mean of lags that obs_lags={self.obs_lags!r} already "
                    "has. Drop it from windows, or set obs_lags=0."
                )
        if spec.mean_lags and not (obs_lags or windows or spec.exog):
            raise ValueError(
                "mean_lags needs an input: give obs_lags or windows, or set mean_lags=0."
            )
        zero_lags = check_order("zero_lags", self.zero_lags, allow_empty=True)
        names = covariate_names(layout, roles, ())
        is_inflated = spec.family.is_zero_inflated
        zero_exog = tuple(
            (f"zero_{names[i]}", i) for i in self._positions("zero_exog", layout, roles)
        )
        return replace(
            spec,
            obs_lags=obs_lags,
            windows=windows,
            is_marginal=check_option("presample", self.presample, ("first", "marginal")) != "first",
            zero_lags=zero_lags * is_inflated,
            zero_exog=zero_exog * is_inflated,
        )

    @classmethod
    def from_params(
        cls,
        intercept: float,
        obs_coef: ArrayLike = (),
        mean_coef: ArrayLike = (),
        *,
        window_coef: ArrayLike = (),
        exog_coef: ArrayLike = (),
        zero_prob: float = 0.0,
        zero_coef: ArrayLike = (),
        season_coef: ArrayLike = (),
        **settings: Any,
    ) -> Self:
        """Return a usable model with known parameters, to simulate from.

        Parameters
        ----------
        intercept : float
            The constant term.
        obs_coef, mean_coef, window_coef, exog_coef : float or sequence of float
            One for each lag, window or covariate. The orders default to the numbers given.
        zero_prob : float, default 0
            The probability of an extra zero, for a zero-inflated family.
        zero_coef : sequence of float
            Logistic coefficients of ``zero_lags`` (in increasing order), then of ``zero_exog``.
        season_coef : sequence of float
            Laid out like ``season_coef_``.
        **settings
            Constructor parameters, such as ``family``, ``size`` and ``link``.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        orders: dict[str, Any] = {"obs_lags": np.size(obs_coef), "mean_lags": np.size(mean_coef)}
        model = cls(**orders | settings)
        layout = given_layout(1, model.exog, model.exposure, model.zero_exog)
        return model._adopt_values(
            layout,
            model._spec(layout, model._assign_roles(layout)),
            zero_prob,
            zero_coef,
            intercept=("intercept", intercept, None),
            obs=("obs_coef", obs_coef, model.obs_lags),
            windows=("window_coef", window_coef, model.windows),
            mean=("mean_coef", mean_coef, model.mean_lags),
            exog=("exog_coef", exog_coef, None),
            season=("season_coef", np.ravel(season_coef), None),
        )

    @property
    def intercept_(self) -> Any:
        """The intercept of the recursion."""
        return self._attribute(lambda process: process.theta[..., 0])

    @property
    def obs_coef_(self) -> Array:
        """The coefficient of each lagged count."""
        return self._part("obs")

    def _moment(self, which: int, n_lags: int) -> Any:
        def read(process: CountProcess) -> Any:
            each = [stationary_moments(one, n_lags)[which] for one in process.split()]
            return each if process.is_batch else each[0]

        return self._attribute(read)

    def stationary_mean(self) -> Any:
        """Return the long-run mean.

        Moments are exact under the identity link with a constant zero probability, and otherwise
        measured on 2,000 seeded paths.

        Returns
        -------
        float or array
            For a batch, one for each series.
        """
        return self._moment(0, 0)

    def stationary_variance(self) -> Any:
        """Return the long-run variance, which may be infinite.

        Returns
        -------
        float or array
            For a batch, one for each series.
        """
        return self._moment(1, 0)

    def stationary_acf(self, n_lags: int = 20) -> Array:
        """Return the autocorrelations at lags 0 to ``n_lags`` that the model implies.

        Parameters
        ----------
        n_lags : int, default 20
            The longest time lag.

        Returns
        -------
        array
            One for each lag; for a batch, a row for each series.
        """
        check_integer("n_lags", n_lags)
        if np.isinf(self.stationary_variance()).any():
            raise ValueError(
                "The stationary variance is infinite, so there are no autocorrelations. The "
                "counts' own are in harlearn.diagnostics.acf."
            )
        return self._moment(2, n_lags)
