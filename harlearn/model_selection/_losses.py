"""The loss of each row of a backtest's results."""

from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from harlearn import metrics
from harlearn._core.typing import Array, Data
from harlearn._core.validation import list_some
from harlearn.exceptions import DataWarning, warn
from harlearn.metrics import qlike
from harlearn.metrics._percentiles import level_of, percentile_name, quantile_scores, quantiles_of
from harlearn.model_selection._results import CELL, NAIVE_MAE, as_results, by_model, require_columns

Loss: TypeAlias = str | Callable[..., Any]


def _absolute_errors(observed: Array, forecast: Array) -> Array:
    return np.abs(observed - forecast)


def _relative_errors(observed: Array, forecast: Array) -> Array:
    if not observed.all():
        raise ValueError("MAPE divides by the observations, and one is zero. Use 'mae' or 'wis'.")
    return np.abs(1 - forecast / observed)


_OF_POINTS: dict[str, Callable[[Array, Array], Array]] = {
    "qlike": lambda observed, forecast: qlike(observed, forecast, average=False),
    "mae": _absolute_errors,
    "mse": lambda observed, forecast: (observed - forecast) ** 2,
    "mape": _relative_errors,
    # These two are scaled later, on the rows that all the models share.
    "mase": _absolute_errors,
    "wape": _absolute_errors,
}


def losses_by_model(results: Data, loss: Loss) -> tuple[dict[Hashable, pd.DataFrame], str]:
    """As `by_model`, with a column for this loss; and its name."""
    given = _with_scores_of_points(_on_shared_levels(as_results(results), loss))
    results, name = _with_loss(given, loss)
    tables = by_model(results, name)
    if name not in ("mase", "wape") or name in given or _is_users(loss):
        return tables, name
    units = _naive_errors(tables) if name == "mase" else _mean_size(tables)
    return {k: t.assign(**{name: t[name] / units})[units > 0] for k, t in tables.items()}, name


def _is_users(loss: Loss) -> bool:
    return callable(loss) and not any(loss is metric for metric in vars(metrics).values())


def _on_shared_levels(results: pd.DataFrame, loss: Loss) -> pd.DataFrame:
    """A WIS depends on its levels, so each cell is scored again on those that all its rows have."""
    own = [name for name in results if str(name).startswith("p") and level_of(name)]
    is_scored = results[own].notna().to_numpy()
    has_levels = is_scored.any(axis=1)
    if not has_levels.any() or "observed" not in results:
        return results
    is_old = ~has_levels & results.reindex(columns=["lower"])["lower"].notna().to_numpy()
    if is_old.any() and (is_scored[has_levels].sum(axis=1) != len(metrics.WIS_LEVELS)).any():
        warn(
            "Some rows lack the columns p1 to p99, so their WIS is on other levels than the rest. "
            "Keep those columns, or run their backtest again.",
            DataWarning,
        )
    if (is_scored[has_levels] == is_scored[has_levels][0]).all():
        return results
    quantiles = quantiles_of(results.reset_index(drop=True))
    cells = [pd.factorize(results[name])[0] for name in CELL]
    is_shared = (quantiles.notna() | ~has_levels[:, None]).groupby(cells).transform("all")
    quantiles = quantiles.where(is_shared)
    if loss == "wis" and not quantiles.notna().any(axis=None):
        raise ValueError(
            "The models have no quantile level in common. Give backtest the others' levels as "
            "quantiles, or rank by loss='mae'."
        )
    scores = quantile_scores(results["observed"].to_numpy(float), quantiles)
    before = results.reindex(columns=list(scores))
    shared = {name: np.where(has_levels, own, before[name]) for name, own in scores.items()}
    shared |= {percentile_name(level): own.to_numpy() for level, own in quantiles.items()}
    return results.drop(columns=list(filter(level_of, results))).assign(**shared)


def _with_scores_of_points(results: pd.DataFrame) -> pd.DataFrame:
    """The WIS and the CRPS of a model that gives only point forecasts are its absolute errors."""
    if not {"observed", "forecast"} <= set(results.columns):
        return results
    scores = results.reindex(columns=["wis", "crps", "lower"]).astype(float)
    models = pd.factorize(results["model"])[0] if "model" in results else np.zeros(len(results))
    is_point = ~scores.notna().any(axis=1).groupby(models).transform("any").to_numpy()
    if not is_point.any():
        return results
    errors = (results["observed"] - results["forecast"]).abs().to_numpy(float)
    names = ["wis", *["crps"] * ("crps" in results)]
    return results.assign(**{name: np.where(is_point, errors, scores[name]) for name in names})


def _mean_size(tables: dict[Hashable, pd.DataFrame]) -> Array:
    sizes = next(iter(tables.values()))["observed"].abs()
    if not sizes.any():
        raise ValueError("WAPE divides by the observations, and all are zero. Use 'mae'.")
    return np.full(len(sizes), sizes.mean())


def _naive_errors(tables: dict[Hashable, pd.DataFrame]) -> Array:
    """Rows that were made elsewhere take those of a backtest's rows."""
    each = [t.reindex(columns=[NAIVE_MAE]).to_numpy(float)[:, 0] for t in tables.values()]
    units = np.fmax.reduce(each)
    if not (units > 0).any():
        raise ValueError(
            f"MASE needs the column {NAIVE_MAE!r}, as backtest gives it, and series that have "
            "changed. Add each series' mean absolute change in training, or use 'wape'."
        )
    if not (units > 0).all():
        series = next(iter(tables.values()))["series"][~(units > 0)].unique()
        warn(
            f"MASE leaves out {(~(units > 0)).sum()} forecast(s) of series that had not changed "
            f"from one step to the next as yet: {list_some(list(map(repr, series)))}.",
            DataWarning,
        )
    return units


def _with_loss(results: pd.DataFrame, loss: Loss) -> tuple[pd.DataFrame, str]:
    name = str(getattr(loss, "__name__", loss)).strip("<>")
    if callable(loss) and not _is_users(loss):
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
