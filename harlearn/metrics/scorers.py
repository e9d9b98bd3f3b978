"""Scorers for scikit-learn's searches that need no `y`."""

from dataclasses import dataclass
from typing import Any

from harlearn._typing import Data
from harlearn._validation import check_integer, check_option, interval_levels
from harlearn.metrics import point, probabilistic
from harlearn.metrics._pairs import to_array

_POINT = {name: getattr(point, name) for name in ("rmse", "mae", "mape", "rrse", "ssf")}
SCORER_NAMES = ("log_score", "crps", "weighted_interval_score", "coverage", *_POINT)


@dataclass(frozen=True)
class _Scorer:
    metric: str
    horizon: int
    coverage: float

    def __call__(self, estimator: Any, X: Data, y: Data = None) -> float:
        if not hasattr(estimator, "observed"):
            raise TypeError(
                "harlearn's scorers take a harlearn model or pipeline; got "
                f"{type(estimator).__name__}. Build the pipeline with harlearn.make_pipeline."
            )
        if y is not None:
            estimator.score(X, y)  # for its warning, should y not be the modelled series
        return -self._loss(estimator, X)

    def _loss(self, model: Any, X: Data) -> float:
        if self.metric == "log_score":
            return probabilistic.log_score(model, X, horizon=self.horizon)
        observed = to_array(model.observed(X))
        if self.metric in _POINT:
            return _POINT[self.metric](observed, model.predict(X, horizon=self.horizon))
        if self.metric == "coverage":
            bounds = model.predict_interval(X, self.coverage, horizon=self.horizon)
            return abs(probabilistic.coverage(observed, *bounds) - self.coverage)
        levels = probabilistic.crps_levels() if self.metric == "crps" else probabilistic.WIS_LEVELS
        quantiles = model.predict_quantiles(X, levels, horizon=self.horizon)
        return probabilistic.crps_from_quantiles(observed, quantiles, levels)


def make_scorer(metric: Any, *, horizon: int = 1, coverage: float = 0.95) -> Any:
    """Return a scorer for ``scoring=``. It is minus the loss, so higher is better.

    Parameters
    ----------
    metric : str, or the function of that name
        ``"log_score"``, ``"crps"``, ``"weighted_interval_score"`` (or ``"wis"``), ``"coverage"``,
        ``"rmse"``, ``"mae"``, ``"mape"``, ``"rrse"`` or ``"ssf"``. The loss of ``"coverage"`` is
        its distance from nominal.
    horizon : int, default 1
        Each test row is forecast from the data up to this many steps before it.
    coverage : float, default 0.95

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.metrics import make_scorer
    >>> make_scorer("mae", horizon=2)(AR.from_params([0.5]), [8.0, 0.0, 5.0])
    -3.0
    """
    name = getattr(metric, "__name__", metric)
    name = check_option(
        "metric", "weighted_interval_score" if name == "wis" else name, SCORER_NAMES
    )
    interval_levels(coverage)
    return _Scorer(name, check_integer("horizon", horizon), coverage)
