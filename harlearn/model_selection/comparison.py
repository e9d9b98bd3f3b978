"""The Diebold-Mariano test."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from harlearn._statistics import bartlett_sum
from harlearn._typing import Data
from harlearn._validation import check_integer, check_option
from harlearn.metrics._pairs import aligned, scored, to_array
from harlearn.model_selection.results import by_model, is_results, noted_origins, overlap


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


def diebold_mariano(
    loss_a: Data,
    loss_b: Data,
    horizon: int = 1,
    alternative: str = "two-sided",
    *,
    loss: str = "wis",
) -> DieboldMariano:
    """Test whether two forecasts have the same expected loss.

    It has the small-sample correction of Harvey, Leybourne and Newbold (1997).

    Parameters
    ----------
    loss_a, loss_b : array, Series or DataFrame
        Each forecast's loss at the same origins, in time order: absolute errors or CRPS, say.
        Or two `backtest` results, or a column of each. Series are not independent, so columns,
        and a backtest's rows of one origin, are averaged first.
    horizon : int, default 1
        The steps ahead. Losses of overlapping forecasts are correlated up to one lag less.
        Whole backtest results give their own, if that is longer.
    alternative : {"two-sided", "less", "greater"}, default "two-sided"
        ``"less"`` is that the first loss is lower.
    loss : str, default "wis"
        The column to compare, for whole backtest results.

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
    if is_results(loss_a) and is_results(loss_b):
        check_option("loss", loss, list(loss_a.columns))
        a, b = by_model(pd.concat([_one_model(loss_a, "a"), _one_model(loss_b, "b")])).values()
        gaps = (a[loss] - b[loss]).groupby(a["origin"]).mean().to_numpy()
        horizon = max(check_integer("horizon", horizon), overlap(a))
    elif (origins := noted_origins(loss_a)) is not None:
        is_same = isinstance(loss_b, pd.Series) and loss_b.index.isin(loss_a.index).all()
        gaps = to_array(loss_a) - aligned(loss_a, loss_b if is_same else to_array(loss_b))
        gaps = pd.Series(gaps).groupby(origins).mean().to_numpy()
    else:
        gaps = to_array(loss_a) - aligned(loss_a, loss_b)
    gaps = np.ma.masked_array(gaps, np.isnan(gaps)).reshape(len(gaps), -1).mean(axis=1)
    (gaps,) = scored(gaps.filled(np.nan))
    if not np.isfinite(gaps).all():
        raise ValueError("A loss is infinite, so the losses have no mean to compare. Use CRPS.")
    n, centred = len(gaps), gaps - gaps.mean()
    if n <= check_integer("horizon", horizon) + 1:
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
    below, above = stats.t.cdf(statistic, n - 1), stats.t.sf(statistic, n - 1)
    p_value = {"less": below, "greater": above, "two-sided": 2 * min(below, above)}[alternative]
    return DieboldMariano(statistic, float(p_value), float(gaps.mean()))
