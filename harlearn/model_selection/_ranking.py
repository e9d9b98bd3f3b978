"""Tables that rank models."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from harlearn._core.typing import Data
from harlearn._core.validation import check_number
from harlearn.base._members import has_contract, unwrap
from harlearn.exceptions import DataWarning, warn
from harlearn.metrics import coverage, mae, rmse
from harlearn.metrics._pairs import to_array
from harlearn.metrics._probabilistic import WIS_PARTS
from harlearn.model_selection._comparison import diebold_mariano
from harlearn.model_selection._confidence_set import confidence_p_values
from harlearn.model_selection._losses import Loss, with_loss
from harlearn.model_selection._results import by_model, in_time, overlap


def leaderboard(
    results: pd.DataFrame, baseline: Hashable = None, loss: Loss = "wis", *, confidence: float = 0.9
) -> pd.DataFrame:
    """Rank the models of a backtest, on the forecasts that all of them made.

    Parameters
    ----------
    results : DataFrame
        From `backtest`, from `~harlearn.hubs.score_hubverse`, or both joined by ``pd.concat``.
        Select rows first to rank on one horizon, or without the groups.
    baseline : model name, optional
        What the relative loss is relative to; by default the best model.
    loss : str or function, default "wis"
        What to rank by: a column such as ``"crps"``; ``"qlike"``, ``"mae"``, ``"mse"`` or
        ``"mape"``; or a function that takes observed and forecast values and gives each one's loss.
    confidence : float, default 0.9
        The chance that the model confidence set holds every model that is truly best.

    Returns
    -------
    DataFrame
        A row for each model, best first. It has the mean loss and its ratio, such as ``wis`` and
        ``relative_wis``; ``crps``, ``mae``, ``rmse`` and the ``coverage`` of the backtest's
        interval; the two-sided Diebold-Mariano ``p_value`` against the best, which itself has 1;
        and the parts of ``wis``. A score is left out if ``results`` lacks its columns. Last,
        ``in_confidence_set`` marks the models that cannot be told from the best once all the
        comparisons are allowed for, and ``set_p_value`` is the level at which each would leave.

    Examples
    --------
    >>> from harlearn import AR, Naive
    >>> from harlearn.model_selection import backtest, leaderboard
    >>> series = AR.from_params([0.2]).simulate(150, n_paths=1, random_state=0)[0]
    >>> list(leaderboard(backtest({"naive": Naive(), "ar": AR()}, series)).index)
    ['ar', 'naive']
    """
    confidence = check_number("confidence", confidence, above=0)
    if confidence >= 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.9; got {confidence}.")
    results, loss = with_loss(results, loss)
    tables = by_model(results, loss)
    if baseline is not None and baseline not in tables:
        raise ValueError(
            f"baseline must be one of {', '.join(map(repr, tables))}; got {baseline!r}."
        )
    tables = dict(sorted(tables.items(), key=lambda each: each[1][loss].mean()))
    best = next(iter(tables.values()))
    usual = (best if baseline is None else tables[baseline])[loss].mean()
    rows = [
        {
            loss: table[loss].mean(),
            f"relative_{loss}": table[loss].mean() / usual,
            **{key: score for key, score in _other_scores(table).items() if key != loss},
            "p_value": 1.0 if table is best else _p_value(name, table, best, loss),
            **{part: table[part].mean() for part in WIS_PARTS if part in table},
        }
        for name, table in tables.items()
    ]
    origins = in_time(best, "origin")
    losses = np.transpose([table[loss].groupby(origins).mean() for table in tables.values()])
    p_values = confidence_p_values(losses, overlap(origins, in_time(best, "time")))
    board = pd.DataFrame(rows, pd.Index(list(tables), name="model", tupleize_cols=False))
    return board.assign(
        set_p_value=p_values, in_confidence_set=p_values >= round(1 - confidence, 9)
    )


def _other_scores(table: pd.DataFrame) -> dict[str, float]:
    """Those that it has the columns for."""
    columns = set(table.columns)
    scores = {name: table[name].mean() for name in ("wis", "crps") if name in columns}
    if {"observed", "forecast"} <= columns:
        scores |= {"mae": _pooled(mae, table), "rmse": _pooled(rmse, table)}
    if {"observed", "lower", "upper"} <= columns:
        scores["coverage"] = coverage(table["observed"], table["lower"], table["upper"])
    return scores


def _pooled(metric: Callable[..., float], table: pd.DataFrame) -> float:
    return (
        np.inf
        if np.isinf(table["forecast"]).any()
        else metric(table["observed"], table["forecast"])
    )


def _p_value(name: Hashable, table: pd.DataFrame, best: pd.DataFrame, loss: str) -> float:
    try:
        return diebold_mariano(table, best, loss=loss).p_value
    except ValueError as error:
        warn(f"The model {name!r} has no p-value. {error}", DataWarning)
        return np.nan


def compare_criteria(models: Mapping[Hashable, Any], X: Data) -> pd.DataFrame:
    """Fit a clone of each model, and compare their criteria on the rows that all can predict.

    Each model's own ``aic_`` covers its own rows, so with different lags or differences it changes
    order with the units of the data. On counts, every likelihood here is a probability.

    Parameters
    ----------
    models : dict of harlearn models or pipelines, by name
        The candidates, by name.
    X : array, Series or DataFrame
        The training series.

    Returns
    -------
    DataFrame
        A row for each model: ``loglik``, ``aic``, ``bic``, ``n_parameters`` and ``n_rows``.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.model_selection import compare_criteria
    >>> series = AR.from_params([0.5, 0.3]).simulate(500, n_paths=1, random_state=0)[0]
    >>> int(compare_criteria({p: AR(p) for p in (1, 2, 9)}, series)["bic"].idxmin())
    2
    """
    if not (isinstance(models, Mapping) and models and all(map(has_contract, models.values()))):
        raise TypeError("models must be a dict of harlearn models by name, such as {'har': HAR()}.")
    fitted = [unwrap(clone(model).fit(X)) for model in models.values()]
    if len({frozenset(model.series_columns_.tolist()) for model in fitted}) > 1:
        raise ValueError("The models must all model the same columns. Give them the same exog.")
    scores = np.array([to_array(model.score_samples(X)) for model in fitted])
    cells = np.array(
        [
            ~np.isnan(to_array(m.predict(X)) + to_array(m.observed(X))).reshape(scores.shape[1], -1)
            for m in fitted
        ]
    )
    shared = (cells == cells[0]).all(axis=(0, 2)) & ~np.isnan(scores).any(axis=0)
    if not shared.any():
        raise ValueError("There is no row that every model can predict. Use shorter lags.")
    loglik = scores[:, shared].sum(axis=1)
    counts = np.array([m.count_parameters() for m in fitted])
    criteria = {
        "aic": 2 * (counts - loglik),
        "bic": counts * np.log(cells[0, shared].sum()) - 2 * loglik,
    }
    return pd.DataFrame(
        {"loglik": loglik, **criteria, "n_parameters": counts, "n_rows": shared.sum()},
        pd.Index(list(models), name="model", tupleize_cols=False),
    )
