"""Scorers for scikit-learn's searches that need no `y`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from harlearn._core.typing import Array, Data, Horizons, Levels
from harlearn._core.validation import (
    check_flag,
    check_integer,
    check_levels,
    check_option,
    interval_levels,
)
from harlearn.base import SeriesContract, is_frozen
from harlearn.base._prediction import check_horizons
from harlearn.metrics import _point, _probabilistic
from harlearn.metrics._pairs import scored, to_array

_POINT = {
    name: getattr(_point, name) for name in ("rmse", "mae", "mape", "wape", "rrse", "ssf", "qlike")
}
_OURS = (*vars(_point).values(), *vars(_probabilistic).values())
SCORER_NAMES = ("log_score", "crps", "weighted_interval_score", "coverage", *_POINT, "mase")


@dataclass(frozen=True)
class _Scorer:
    metric: str | Callable[..., float]
    horizon: int | tuple[int, ...]
    coverage: float
    greater_is_better: bool = False
    levels: tuple[float, ...] | None = None
    season_length: int = 1

    def __call__(self, estimator: BaseEstimator, X: Data, y: Data = None) -> float:
        if not isinstance(
            estimator.estimator if is_frozen(estimator) else estimator, SeriesContract
        ):
            raise TypeError(
                "harlearn's scorers take a harlearn model or pipeline; got "
                f"{type(estimator).__name__}. Build the pipeline with harlearn.make_pipeline."
            )
        if y is not None:
            estimator.score(X, y)  # for its warning, should y not be the modelled series
        steps = np.ravel(self.horizon).tolist()
        return -float(np.mean([self._loss(estimator, X, step) for step in steps]))

    def get_metadata_routing(self) -> MetadataRequest:
        """It takes no metadata, but a search asks when routing is on."""
        return MetadataRequest(owner="harlearn scorer")

    def _loss(self, model: SeriesContract, X: Data, step: int) -> float:
        if self.metric == "log_score":
            return _probabilistic.log_score(model, X, horizon=step)
        observed = to_array(model.observed(X))
        if callable(self.metric):
            value = self.metric(*self._cells(model, X, observed, step))
            return -value if self.greater_is_better else value
        if self.metric == "mase":
            train = model.observed(model.history_)
            predicted = model.predict(X, horizon=step)
            return _point.mase(model.observed(X), predicted, train, self.season_length)
        if self.metric in _POINT:
            return _POINT[self.metric](observed, model.predict(X, horizon=step))
        if self.metric == "coverage":
            bounds = model.predict_interval(X, self.coverage, horizon=step)
            return abs(_probabilistic.coverage(observed, *bounds) - self.coverage)
        levels = (
            _probabilistic.crps_levels() if self.metric == "crps" else _probabilistic.WIS_LEVELS
        )
        quantiles = model.predict_quantiles(X, levels, horizon=step)
        return _probabilistic.crps_from_quantiles(observed, quantiles, levels)

    def _cells(
        self, model: SeriesContract, X: Data, observed: Array, step: int
    ) -> tuple[Array, Array]:
        """The observations that have a forecast, in one flat array, and their forecasts."""
        if self.levels is None:
            return tuple(scored(observed, to_array(model.predict(X, horizon=step))))  # type: ignore[return-value]
        quantiles = to_array(model.predict_quantiles(X, self.levels, horizon=step))
        quantiles = quantiles.reshape(observed.size, -1)
        observed, *columns = scored(observed.ravel(), *quantiles.T)
        return observed, np.column_stack(columns)


def make_scorer(
    metric: str | Callable[..., float],
    *,
    horizon: Horizons = 1,
    coverage: float = 0.95,
    greater_is_better: bool = False,
    quantiles: Levels | None = None,
    season_length: int = 1,
) -> Any:
    """Return a scorer for ``scoring=``. It is minus the loss, so higher is better.

    Parameters
    ----------
    metric : str or function
        ``"log_score"``, ``"crps"``, ``"weighted_interval_score"`` (or ``"wis"``), ``"coverage"``,
        ``"rmse"``, ``"mae"``, ``"mape"``, ``"wape"``, ``"rrse"``, ``"ssf"``, ``"qlike"`` or
        ``"mase"``; or the function of that name. The loss of ``"coverage"`` is its distance from
        nominal. Your own function is called as ``metric(y_true, y_pred)``, on flat arrays with no
        missing value.
    horizon : int or list of int, default 1
        Each test row is forecast from the data up to this many steps before it. With a list, such
        as ``[1, 2, 3, 4]``, the score is the mean of those steps' scores.
    coverage : float, default 0.95
        The probability inside the interval.
    greater_is_better : bool, default False
        True if your own function is a score rather than a loss.
    quantiles : sequence of float, optional
        Give your own function these quantiles, as cells x levels, in place of point forecasts.
    season_length : int, default 1
        For ``"mase"``, whose scale comes from the data that the model has seen.

    Returns
    -------
    callable
        It takes a fitted model and the test rows.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.metrics import make_scorer
    >>> make_scorer("mae", horizon=2)(AR.from_params([0.5]), [8.0, 0.0, 5.0])
    -3.0
    """
    if callable(metric) and any(metric is own for own in _OURS):
        metric = metric.__name__
    if not callable(metric):
        metric = "weighted_interval_score" if metric == "wis" else metric
        check_option("metric", metric, SCORER_NAMES)
        if greater_is_better or quantiles is not None:
            raise ValueError("greater_is_better and quantiles are for a function of your own.")
    interval_levels(coverage)
    return _Scorer(
        metric,
        tuple(check_horizons(horizon).tolist()),
        coverage,
        check_flag("greater_is_better", greater_is_better),
        None if quantiles is None else tuple(check_levels(quantiles)),
        check_integer("season_length", season_length),
    )
