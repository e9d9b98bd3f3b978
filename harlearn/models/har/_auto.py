"""HAR with its windows chosen by exhaustive search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from numpy.typing import ArrayLike

from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Columns, Seed
from harlearn._core.validation import check_flag, check_integer, check_lags, check_option
from harlearn.base import Estimation, Fit
from harlearn.base._model import WeightedModel
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.lags import Lags
from harlearn.distributions import ErrorFamily
from harlearn.models.har._estimation import ErrorFitting, LinearEstimation
from harlearn.models.har._har import HAR, LinearModel
from harlearn.models.har._search import MAX_COMBINATIONS, LagSearch, count_tuples
from harlearn.process import Rows


@dataclass(frozen=True)
class _SearchThenFit(Estimation):
    search: LagSearch
    #: The largest model in the search, which sets how many rows are needed.
    largest: LinearEstimation

    def fit(self, rows: Rows) -> Fit:
        largest = self.largest.with_season_for(rows)
        usable = largest.usable(rows)[0]
        known = largest.spec.season.beside_covariates(usable)
        lags = Lags(self.search.best(replace(usable, exog=known)), windows=True)
        return replace(self.largest, spec=replace(self.largest.spec, lags=lags)).fit(rows)


class AutoHAR(LinearModel, WeightedModel):
    """`HAR` with the best of all window tuples that start with 1.

    Tuples are compared by least squares. The winner is then fitted as `HAR` would fit it.

    Parameters
    ----------
    n_lags : int or sequence of int, default 3
        The number of windows, or several numbers to choose between, such as ``range(1, 5)``.
    max_lag : int, default 22
        The longest window tried.
    criterion : {"mse", "aic", "bic"}, default "mse"
        What to minimise. AIC and BIC matter when ``n_lags`` has several numbers.
    common_sample : bool, default True
        Compare all tuples on the rows after ``max_lag``. If False, each uses every row it can.
    errors, method, fit_intercept, exog, stepwise_scales : optional
        As in `HAR`.
    calendar, on_error, n_jobs, progress, random_state, season_length, n_harmonics : optional
        As in `HAR`.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    coef_ : array
        The coefficient of each lag, shortest first.
    error_distribution_ : ErrorFamily or list
        The fitted `ErrorFamily`; for a batch, a list with None for a skipped series.
    error_params_ : dict
        The parameters of the error family; of variance 1 if the scale changes.
    exog_coef_ : array
        The coefficient of each covariate.
    intercept_ : float or array
        The intercept; 0 if none was fitted.
    lags_ : tuple of int
        The chosen windows; for a batch, a list of them.
    season_coef_ : array
        The sine and cosine coefficient of each harmonic in turn, from the first training row.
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
    HAR : Regression on the means of recent windows.

    Notes
    -----
    During the search only, a missing value is replaced by the previous one. With
    ``common_sample=False``, criteria are divided by the number of rows.

    References
    ----------
    Yu, S. and Hwang, E. (2021). Time series analysis for Korean COVID-19 confirmed cases: HAR-TP-T
    model approach.

    Examples
    --------
    >>> from harlearn import HAR, AutoHAR
    >>> truth = HAR.from_params(coef=[0.3, 0.6], lags=(1, 6))
    >>> series = truth.simulate(5000, n_paths=1, random_state=0)[0]
    >>> AutoHAR(n_lags=2, max_lag=20).fit(series).lags_
    (1, 6)
    """

    def __init__(
        self,
        n_lags: int | Sequence[int] = 3,
        max_lag: int = 22,
        criterion: str = "mse",
        common_sample: bool = True,
        errors: str | ErrorFamily = "normal",
        method: str = "mle",
        fit_intercept: bool = True,
        exog: Columns = None,
        *,
        stepwise_scales: str = "side-std",
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        target: Columns = None,
    ) -> None:
        self.n_lags = n_lags
        self.max_lag = max_lag
        self.criterion = criterion
        self.common_sample = common_sample
        self.errors = errors
        self.method = method
        self.fit_intercept = fit_intercept
        self.exog = exog
        self.stepwise_scales = stepwise_scales
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.chooses_form = True
        return tags

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        sizes = check_lags("n_lags", self.n_lags)
        max_lag = check_integer("max_lag", self.max_lag)
        count_tuples(sizes, max_lag, MAX_COMBINATIONS)
        spec = self._spec(Lags((*range(1, sizes[-1]), max_lag), windows=True), layout, roles)
        search = LagSearch(
            sizes,
            max_lag,
            check_option("criterion", self.criterion, ("mse", "aic", "bic")),
            check_flag("common_sample", self.common_sample),
            spec.fit_intercept,
        )
        fitting = ErrorFitting.checked(self.errors, self.method, self.stepwise_scales)
        return _SearchThenFit(search, LinearEstimation(spec, fitting, self._seasons()))

    @property
    def lags_(self) -> Any:
        """The chosen windows; for a batch, a list of them."""
        return self._each(lambda process: process.spec.lags.lags)

    @classmethod
    def from_params(cls, coef: ArrayLike, *args: Any, **settings: Any) -> Self:
        """As `HAR.from_params`, with ``lags`` as the chosen windows.

        Parameters
        ----------
        coef : sequence of float
            One coefficient for each of ``lags``.
        *args
            As in `HAR.from_params`.
        **settings
            Parameters of the constructor.

        Returns
        -------
        estimator
            Ready to predict and simulate, with no residuals or likelihood.
        """
        known = HAR.from_params(coef, *args, **settings)
        lags = check_lags("lags", known.lags)
        shared = {k: v for k, v in known.get_params(deep=False).items() if k in cls().get_params()}
        model = cls(n_lags=len(lags), max_lag=lags[-1], **shared)
        layout = known._state.history.training.layout
        return model._adopt_process(known._blocks()[0][1].process, layout)
