"""The Diebold-Mariano test."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from harlearn._core.statistics import bartlett_sum
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer, check_option
from harlearn.exceptions import DataWarning, warn
from harlearn.metrics._pairs import aligned, scored, to_array
from harlearn.model_selection._losses import Loss, losses_by_model
from harlearn.model_selection._results import SHAPE, as_results, in_time, is_results, overlap


class DieboldMariano(NamedTuple):
    """A negative ``statistic`` and ``mean_difference`` favour the first forecast.

    Attributes
    ----------
    statistic : float
        The mean difference over its standard error.
    p_value : float
        Against equal expected losses.
    mean_difference : float
        The first forecast's mean loss minus the second's.
    """

    statistic: float
    p_value: float
    mean_difference: float


def _one_model(results: pd.DataFrame, name: str) -> pd.DataFrame:
    if "model" in results and results["model"].nunique() > 1:
        raise ValueError("These results hold several models. Select one, or use leaderboard.")
    return results.assign(model=name)


def _of_columns(loss_a: Data, loss_b: Data, horizon: int | None) -> tuple[Array, int]:
    """The differences in time order, and the horizon. Both losses are treated alike."""
    columns = [x for x in (loss_a, loss_b) if isinstance(x, pd.Series) and SHAPE in x.attrs]
    if not columns:
        return to_array(loss_a) - aligned(loss_a, loss_b), horizon or 1
    shapes = [column.attrs[SHAPE] for column in columns]
    shape, index = shapes[0], columns[0].index
    overlaps = np.array(shape["overlaps"])
    if index.name is not None or index.dtype.kind != "i":  # as after a groupby
        return to_array(loss_a) - aligned(loss_a, loss_b), horizon or int(overlaps.max())
    if len({(each["first_origin"], each["rows_per_origin"][0][0]) for each in shapes}) > 1:
        raise ValueError(
            "These columns are from backtests with different origins, horizons or series, so "
            "their rows do not pair up. Pass the whole results, and name the column with loss=."
        )
    # Two models of one backtest have different row labels, and pair by position.
    is_same = len(columns) == 2 and loss_b.index.isin(loss_a.index).all()
    gaps = to_array(loss_a) - aligned(loss_a, loss_b if is_same else to_array(loss_b))
    n_rows = np.repeat(*np.transpose(shape["rows_per_origin"]))
    starts = n_rows.cumsum() - n_rows
    origins = starts.searchsorted(index, side="right") - 1
    if index.equals(pd.RangeIndex(len(index))) and len(index) < shape["rows_of_first_model"]:
        if horizon is None and len(overlaps) > 1:  # they may have been numbered again
            warn(
                "These losses are some rows of a backtest, so their horizon is unknown, and the "
                "longest is assumed. Give horizon=, or pass whole rows of results.",
                DataWarning,
            )
        if len(index) not in starts:  # they have: the first origins' rows would end with one
            origins = index
    else:
        place = (index - starts[origins]) * len(overlaps) // n_rows.max()
        overlaps = overlaps.take(place, mode="clip")
    return pd.Series(gaps).groupby(origins).mean().to_numpy(), horizon or int(overlaps.max())


def diebold_mariano(
    loss_a: Data,
    loss_b: Data,
    horizon: int | None = None,
    alternative: str = "two-sided",
    *,
    loss: Loss = "wis",
) -> DieboldMariano:
    """Test whether two forecasts have the same expected loss.

    The statistic has the small-sample correction of Harvey, Leybourne and Newbold (1997). Its t
    distribution has ``(n - 1) / (2 * horizon - 1)`` degrees of freedom for n origins, since
    overlapping forecasts say little of their own variance.

    Parameters
    ----------
    loss_a, loss_b : array, Series or DataFrame
        Each forecast's loss at the same origins, in time order: absolute errors or CRPS, say.
        Or two `backtest` results, or a column of each. Series are not independent, so columns,
        and a backtest's rows of one origin, are averaged first.
    horizon : int, optional
        The steps ahead; by default 1.
        Losses of overlapping forecasts are correlated up to one lag less.
        Backtest results give their own, if that is longer. So does a column of them, by default.
    alternative : {"two-sided", "less", "greater"}, default "two-sided"
        ``"less"`` is that the first loss is lower.
    loss : str or function, default "wis"
        For whole backtest results, the loss to compare, as in `leaderboard`.

    Returns
    -------
    DieboldMariano
        A negative statistic favours the first forecast.

    Examples
    --------
    >>> from harlearn.model_selection import diebold_mariano
    >>> diebold_mariano([1, 2, 1, 2, 1, 2], [3, 3, 4, 3, 3, 5]).p_value < 0.01
    True
    """
    check_option("alternative", alternative, ("two-sided", "less", "greater"))
    horizon = None if horizon is None else check_integer("horizon", horizon)
    if is_results(loss_a) and is_results(loss_b):
        a, b = _one_model(as_results(loss_a), "a"), _one_model(as_results(loss_b), "b")
        both = pd.concat([a, b])
        both.attrs = dict(a.attrs)
        tables, loss = losses_by_model(both, loss)
        a, b = tables.values()
        origins = in_time(a, "origin")
        gaps = (a[loss] - b[loss]).groupby(origins).mean().to_numpy()
        horizon = max(horizon or 1, overlap(origins, in_time(a, "time")))
    else:
        gaps, horizon = _of_columns(loss_a, loss_b, horizon)
    gaps = np.ma.masked_array(gaps, np.isnan(gaps)).reshape(len(gaps), -1).mean(axis=1)
    (gaps,) = scored(gaps.filled(np.nan))
    if not np.isfinite(gaps).all():
        raise ValueError("A loss is infinite, so the losses have no mean to compare. Use CRPS.")
    n = len(gaps)
    centred = gaps - gaps.mean()
    if n <= horizon + 1:
        raise ValueError(f"horizon={horizon} needs more than {horizon + 1} losses; got {n}.")
    if not centred.any():
        if gaps.any():
            raise ValueError("The losses differ by a constant, so the test has no variance.")
        return DieboldMariano(0.0, 1.0, 0.0)
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(horizon)]) / n
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights cannot go negative
        variance = bartlett_sum(centred, horizon - 1) / n
    correction = np.sqrt(n + 1 - 2 * horizon + horizon * (horizon - 1) / n)
    statistic = float(gaps.mean() / np.sqrt(variance) * correction)
    freedom = max((n - 1) / (2 * horizon - 1), 1)
    below = stats.t.cdf(statistic, freedom)
    above = stats.t.sf(statistic, freedom)
    p_value = {"less": below, "greater": above, "two-sided": 2 * min(below, above)}[alternative]
    return DieboldMariano(statistic, float(p_value), float(gaps.mean()))
