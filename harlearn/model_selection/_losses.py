"""The loss of each row of a backtest's results."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from harlearn import metrics
from harlearn._core.typing import Array
from harlearn.metrics import qlike
from harlearn.model_selection._results import require_columns

Loss: TypeAlias = str | Callable[..., Any]


def _relative_errors(observed: Array, forecast: Array) -> Array:
    if not observed.all():
        raise ValueError("MAPE divides by the observations, and one is zero. Use 'mae' or 'wis'.")
    return np.abs(1 - forecast / observed)


_OF_POINTS: dict[str, Callable[[Array, Array], Array]] = {
    "qlike": lambda observed, forecast: qlike(observed, forecast, average=False),
    "mae": lambda observed, forecast: np.abs(observed - forecast),
    "mse": lambda observed, forecast: (observed - forecast) ** 2,
    "mape": _relative_errors,
}


def with_loss(results: pd.DataFrame, loss: Loss) -> tuple[pd.DataFrame, str]:
    """The results with a column for this loss, and its name."""
    require_columns(results, [])
    name = str(getattr(loss, "__name__", loss)).strip("<>")
    if any(loss is metric for metric in vars(metrics).values() if callable(metric)):
        loss = name = {"weighted_interval_score": "wis"}.get(name, name)
    if isinstance(loss, str) and (loss in results or loss == "wis"):
        return results, loss
    if loss == "rmse":  # which ranks as its square does, and only that is a mean
        loss = name = "mse"
    function = loss if callable(loss) else _OF_POINTS.get(str(loss))
    if function is None:
        raise ValueError(
            f"loss must be a column of the results, such as 'wis' or 'crps', one of "
            f"{list(_OF_POINTS)}, or a function of observed and forecast values; got {loss!r}."
        )
    require_columns(results, ["observed", "forecast"])
    pairs = results[["observed", "forecast"]].to_numpy(float)
    is_scored = ~np.isnan(pairs).any(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = np.asarray(function(*pairs[is_scored].T), float)
    if found.shape != (is_scored.sum(),):
        raise ValueError(f"The function {name} must return a loss for each value, not their mean.")
    losses = np.full(len(results), np.nan)
    losses[is_scored] = found
    return results.assign(**{name: losses}), name
