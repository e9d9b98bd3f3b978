"""Tables that rank models."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from harlearn._typing import Data
from harlearn.base.members import has_contract, unwrap
from harlearn.exceptions import DataWarning, warn
from harlearn.metrics import coverage, mae, rmse
from harlearn.metrics._pairs import to_array
from harlearn.metrics.probabilistic import WIS_PARTS
from harlearn.model_selection.comparison import diebold_mariano
from harlearn.model_selection.results import by_model


def leaderboard(results: pd.DataFrame, baseline: Hashable = None) -> pd.DataFrame:
    """Rank the models of a backtest, on the forecasts that all of them made.

    Parameters
    ----------
    results : DataFrame
        From `backtest`, from `~harlearn.hubs.score_hubverse`, or both joined by ``pd.concat``.
        Select rows first to rank on one horizon, or without the groups.
    baseline : model name, optional
        What ``relative_wis`` is relative to; by default the best model.

    Returns
    -------
    DataFrame
        A row for each model, best first: mean ``wis``, ``relative_wis``, ``crps``, ``mae``,
        ``rmse``, the ``coverage`` of the backtest's interval, and the two-sided Diebold-Mariano
        ``p_value`` against the best, which itself has 1. Then come the parts of ``wis``:
        ``overprediction``, ``underprediction`` and ``dispersion``. A score is left out if
        ``results`` lacks its columns.

    Examples
    --------
    >>> from harlearn import AR, Naive
    >>> from harlearn.model_selection import backtest, leaderboard
    >>> series = AR.from_params([0.2]).simulate(150, n_paths=1, random_state=0)[0]
    >>> list(leaderboard(backtest({"naive": Naive(), "ar": AR()}, series)).index)
    ['ar', 'naive']
    """
    tables = by_model(results)
    if baseline is not None and baseline not in tables:
        raise ValueError(
            f"baseline must be one of {', '.join(map(repr, tables))}; got {baseline!r}."
        )
    wis = {name: table["wis"].mean() for name, table in tables.items()}
    ranked = sorted(wis, key=wis.__getitem__)
    rows = [
        {
            "wis": wis[name],
            "relative_wis": wis[name] / wis[ranked[0] if baseline is None else baseline],
            **_other_scores(table),
            "p_value": 1.0 if name == ranked[0] else _p_value(name, table, tables[ranked[0]]),
            **{part: table[part].mean() for part in WIS_PARTS if part in table},
        }
        for name, table in ((name, tables[name]) for name in ranked)
    ]
    return pd.DataFrame(rows, pd.Index(ranked, name="model", tupleize_cols=False))


def _other_scores(table: pd.DataFrame) -> dict[str, float]:
    """Those that it has the columns for."""
    columns = set(table.columns)
    scores = {"crps": table["crps"].mean()} if "crps" in columns else {}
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


def _p_value(name: Hashable, table: pd.DataFrame, best: pd.DataFrame) -> float:
    try:
        return diebold_mariano(table, best).p_value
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
    if len({frozenset(model.exog_columns_.tolist()) for model in fitted}) > 1:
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
