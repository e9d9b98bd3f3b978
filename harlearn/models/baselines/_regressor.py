"""Any scikit-learn regressor on HAR windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import TimeSeriesSplit

from harlearn._core.arrays import carry_forward
from harlearn._core.input import Layout, Roles
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns, Seed
from harlearn._core.validation import check_integer, check_lags, draw_seed
from harlearn.base import Estimation, Fit, SeriesModel
from harlearn.base._members import seeded
from harlearn.base._model import covariate_names
from harlearn.base._tags import HarlearnTags
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.regression import Regression
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.distributions import ErrorFamily, get_family
from harlearn.models.har._curvature import regression_curvature
from harlearn.models.har._estimation import ErrorFitting, LinearEstimation
from harlearn.models.har._spec import LinearSpec, error_ranges, estimated_params
from harlearn.process import Curvature, ModelProcess, Predictive, Rows, Traits, Walk
from harlearn.process._paths import PathMemory
from harlearn.process._predictive import Shifted
from harlearn.process._walking import fill_missing, walk_forward

#: Most regressors work in single precision somewhere.
_LARGEST_FEATURE = 1e35


@dataclass(frozen=True)
class RegressorProcess(ModelProcess):
    spec: LinearSpec
    regressor: Any
    errors: ErrorFamily
    #: The out-of-sample residuals that the errors were fitted to.
    residuals: Array

    @property
    def memory(self) -> int:
        return self.spec.lags.longest

    @property
    def traits(self) -> Traits:
        return Traits(
            has_light_tails=self.errors.has_light_tails,
            couples_columns=False,
            has_linear_mean=False,
        )

    def fill_effects(self, rows: Rows, step: Predictive) -> None:
        """A tree's slope at one point says nothing of its slope elsewhere."""

    def parameters(self) -> dict[str, Any]:
        return estimated_params(self.errors, has_intercept=True)

    def is_stationary(self) -> bool:
        """Nothing is known against it."""
        return True

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        return error_ranges(self.errors)

    def _about(self, features: Array) -> Shifted:
        """The regressor's prediction is the mean."""
        means = np.full(len(features), np.nan)
        complete = ~np.isnan(features).any(axis=1)
        if complete.any():
            given = np.clip(features[complete], -_LARGEST_FEATURE, _LARGEST_FEATURE)
            means[complete] = np.ravel(self.regressor.predict(given))
        return Shifted(means[:, None] - self.errors.mean(), self.errors)

    def _filled(self, rows: Rows) -> Array:
        known = self.spec.season.beside_covariates(rows)
        windows = self.spec.lags.matrix()

        def predict(row: int, past: Array) -> Array:
            return self._about(np.append(windows @ past, known[row])[None]).mean()[0]

        return fill_missing(rows.y, self.memory, predict)

    def one_step(self, rows: Rows) -> Shifted:
        features = np.full((len(rows.y), len(self.spec.names)), np.nan)
        if len(rows.y) > self.memory:
            features[self.memory :] = self.spec.design(self._filled(rows)[:, 0], rows).T
        return self._about(features)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self._filled(rows.without_last(horizon)), self.memory, n_paths)
        by_lag = self.spec.lags.matrix().T

        def predict(known: Array) -> Shifted:
            windows = memory.weighted(by_lag, "lw,lpk->pw")
            return self._about(np.hstack([windows, np.tile(known, (n_paths, 1))]))

        return walk_forward(
            memory, self.spec.season.beside_covariates(rows)[-horizon:], predict, rng
        )

    def curvature(self, rows: Rows) -> Curvature:
        """Of the errors' parameters, given the residuals."""
        level = np.array([self.residuals.mean() - self.errors.mean()])
        names = list(self.parameters())
        is_plain = len(self.errors.params) == 1
        whole = regression_curvature(
            _about_a_constant(self.residuals), level, self.errors, names, is_plain
        )
        keep = np.arange(len(whole.held)) > 0
        return Curvature(
            whole.information.take(keep), whole.scores[:, 1:], whole.held[1:], whole.at_boundary[1:]
        )


def _about_a_constant(residuals: Array) -> Regression:
    return Regression(np.ones((1, len(residuals))), residuals, has_constant=False)


@dataclass(frozen=True)
class _RegressorEstimation(Estimation):
    linear: LinearEstimation
    regressor: Any
    n_splits: int

    def fit(self, rows: Rows) -> Fit:
        notes = self.linear.season_notes(rows, count_values(rows.y))
        linear = self.linear.with_season_for(rows)
        spec = linear.spec
        rows, nobs = linear.usable(rows)
        target = rows.y[spec.lags.longest :, 0]
        features = spec.design(carry_forward(rows.y)[:, 0], rows).T[~np.isnan(target)]
        target = target[~np.isnan(target)]
        # The later half is tested, since fits on less would overstate the final one's errors.
        n_splits = max(min(self.n_splits, nobs // 2), 2)
        folds = TimeSeriesSplit(n_splits, test_size=max(nobs // (2 * n_splits), 1))
        residuals = np.concatenate(
            [
                target[test]
                - np.ravel(self._fitted(features[train], target[train]).predict(features[test]))
                for train, test in folds.split(features)
            ]
        )
        solution = linear.fitting.solve(_about_a_constant(residuals), has_intercept=True)
        process = RegressorProcess(spec, self._fitted(features, target), solution.errors, residuals)
        loglik = float(np.nansum(process.one_step(rows).log_density(rows.y)))
        return Fit(process, loglik, nobs, solution.converged, (*notes, *solution.notes))

    def _fitted(self, features: Array, target: Array) -> Any:
        return clone(self.regressor).fit(features, target)


@runtime_checkable
class _Regressor(Protocol):
    """It need not inherit from scikit-learn."""

    fit: Any
    predict: Any
    get_params: Any


def seeded_regressor(regressor: BaseEstimator, seed: int | None) -> BaseEstimator:
    """A clone, in which any part that has no seed of its own gets this one."""
    if not isinstance(regressor, _Regressor):
        raise ValueError(
            f"regressor must be a scikit-learn regressor, such as Ridge(); got {regressor!r}."
        )
    return clone(regressor) if seed is None else seeded(clone(regressor), seed)


class RegressorHAR(SeriesModel):
    """Any scikit-learn regressor, fed with HAR windows, covariates and seasonal terms.

    A flexible regressor's training errors are too small, so the error distribution is fitted to
    predictions of the later half of the rows, each from a fit to earlier rows. Forecasts beyond
    one step feed simulated paths back through the regressor.

    Parameters
    ----------
    regressor : scikit-learn regressor
        It is cloned for each series. Its features are the windows, the covariates, then the season.
    lags : sequence of int, default (1, 5, 22)
        The window lengths.
    errors : str or ErrorFamily, default "empirical"
        The error family, as in `HAR`.
    exog, season_length, n_harmonics : optional
        As in `HAR`.
    n_splits : int, default 5
        The folds that give the out-of-sample residuals.
    calendar, on_error, n_jobs, progress : optional
        As in `HAR`.
    random_state : int or generator, optional
        Seeds simulated paths, and any part of the regressor that has no seed of its own.
    target : column label or list of them, optional
        As in `HAR`.

    Attributes
    ----------
    error_distribution_ : ErrorFamily or list
        The fitted `ErrorFamily`; for a batch, a list.
    regressor_ : estimator
        The fitted regressor; for a batch, a list with None for a skipped series.
    regressor_features_ : list of str
        The names of the regressor's features, in order.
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
    HARFeatures : The windows alone, as a transformer.

    References
    ----------
    Corsi, F. (2009). A simple approximate long-memory model of realized volatility. Journal of
    Financial Econometrics, 7, 174-196.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> from harlearn import RegressorHAR
    >>> series = [1.0, 2.0, 4.0, 1.1, 2.1, 4.2] * 20
    >>> RegressorHAR(DecisionTreeRegressor(max_depth=2), lags=1).fit(series).forecast(1).round()
    array([1.])
    """

    _is_maximum_likelihood = False

    _uncounted = "A regressor's parameters"

    def __init__(
        self,
        regressor: BaseEstimator,
        lags: Sequence[int] | int = (1, 5, 22),
        errors: str | ErrorFamily = "empirical",
        exog: Columns = None,
        *,
        season_length: float | Sequence[float] | None = None,
        n_harmonics: int | Sequence[int] | str = "auto",
        n_splits: int = 5,
        calendar: CalendarSetting = "infer",
        on_error: str = "raise",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        random_state: Seed = None,
        target: Columns = None,
    ) -> None:
        self.regressor = regressor
        self.lags = lags
        self.errors = errors
        self.exog = exog
        self.season_length = season_length
        self.n_harmonics = n_harmonics
        self.n_splits = n_splits
        self.calendar = calendar
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.target = target

    def __sklearn_tags__(self) -> HarlearnTags:
        tags = super().__sklearn_tags__()
        tags.series_tags.widens_after_gaps = False
        return tags

    def _estimation(self, layout: Layout, roles: Roles) -> Estimation:
        seed = None if self.random_state is None else draw_seed(self.random_state)
        regressor = seeded_regressor(self.regressor, seed)
        lags = Lags(check_lags("lags", self.lags), windows=True)
        spec = LinearSpec(lags, False, covariate_names(layout, roles, lags.names))
        seasons = SeasonChoice.checked(self.season_length, self.n_harmonics)
        linear = LinearEstimation(spec, ErrorFitting(get_family(self.errors)), seasons)
        return _RegressorEstimation(linear, regressor, check_integer("n_splits", self.n_splits, 2))

    @property
    def regressor_(self) -> Any:
        """The fitted regressor; for a batch, a list with None for a skipped series."""
        return self._each(lambda process: process.regressor)

    @property
    def regressor_features_(self) -> Any:
        """The names of the regressor's features, in order."""
        return self._each(lambda process: process.spec.names)

    @property
    def error_distribution_(self) -> Any:
        """The fitted `ErrorFamily`; for a batch, a list."""
        return self._each(lambda process: process.errors)
