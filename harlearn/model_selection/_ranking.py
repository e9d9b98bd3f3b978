"""Tables that rank models."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from harlearn._core.storable import storable
from harlearn._core.validation import check_number
from harlearn.exceptions import DataWarning, warn
from harlearn.metrics import coverage, mae, rmse
from harlearn.metrics._probabilistic import WIS_PARTS
from harlearn.model_selection._comparison import diebold_mariano
from harlearn.model_selection._confidence_set import confidence_p_values
from harlearn.model_selection._losses import Loss, losses_by_model
from harlearn.model_selection._results import in_time, overlap


def leaderboard(
    results: pd.DataFrame, baseline: Hashable = None, loss: Loss = "wis", *, confidence: float = 0.9
) -> pd.DataFrame:
    """Rank the models of a backtest, on the forecasts that all of them made.

    Parameters
    ----------
    results : DataFrame
        From `backtest`, `score_forecasts` or `~harlearn.hubs.score_hubverse`, or several of those
        joined by ``pd.concat``. Each cell's WIS is taken on the levels that all the models have.
        Select rows first to rank on one horizon, or without the groups. They may have been stored
        and read back. A model's rows may have just ``observed`` and ``forecast``: its WIS is then
        its absolute error.
    baseline : model name, optional
        What the relative loss is relative to; by default the best model.
    loss : str or function, default "wis"
        What to rank by: a column such as ``"crps"``; ``"qlike"``, ``"mae"``, ``"mse"``,
        ``"mape"``, ``"mase"`` or ``"wape"``; or a function that takes observed and forecast values
        and gives each one's loss.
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

    Notes
    -----
    Series share shocks, so losses are averaged at each origin before they are tested. The model
    confidence set is Hansen, Lunde and Nason's, with their range statistic. Its p-values are
    simulated rather than bootstrapped, which keeps them right when the origins are few and overlap.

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
    tables, loss = losses_by_model(results, loss)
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
    names = pd.Index(list(tables), name="model", tupleize_cols=False)
    board = storable(pd.DataFrame(rows, names))
    return board.assign(
        set_p_value=p_values, in_confidence_set=p_values >= round(1 - confidence, 9)
    )


def _other_scores(table: pd.DataFrame) -> dict[str, float]:
    """Those that it has the columns for."""
    columns = set(table.columns)
    scores = {name: table[name].mean() for name in ("wis", "crps") if name in columns}
    if {"observed", "forecast"} <= columns and table["forecast"].notna().any():
        scores |= {"mae": _pooled(mae, table), "rmse": _pooled(rmse, table)}
    if {"observed", "lower", "upper"} <= columns and table["lower"].notna().any():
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
