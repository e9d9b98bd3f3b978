"""Find a change in the mean of a series."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harlearn._core.input import Grid
from harlearn._core.statistics import bartlett_sum
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.diagnostics._reading import read_series


@dataclass(frozen=True)
class ChangePoint:
    """Where the mean changes. It unpacks as ``position, statistic, p_value``.

    Attributes
    ----------
    position : int
        The last row before the change, counted from 0 in time order, NaN rows included.
    statistic : float
        The largest absolute standardised CUSUM.
    p_value : float
        Against no change, from the Brownian bridge.
    label : object
        That row's date or label; for an array, its position.
    """

    position: int
    statistic: float
    p_value: float
    label: Any

    def __iter__(self) -> Iterator[Any]:
        return iter((self.position, self.statistic, self.p_value))


def _standardised_sums(x: Data, lags: int) -> tuple[Array, Grid]:
    values, grid = read_series(x)
    centred = np.nan_to_num(values - np.nanmean(values))
    total = bartlett_sum(centred, check_integer("lags", lags, 0))
    sums = np.where(np.isnan(values), np.nan, np.cumsum(centred) / np.sqrt(total))
    return sums[grid.given_rows], grid


def cusum(x: Data, lags: int = 0) -> Data:
    """Return the running sum of the centred series, over its standard error.

    ``lags`` is as in `cusum_change_point`.

    Parameters
    ----------
    x : array or Series
        One series.
    lags : int, default 0
        As in `cusum_change_point`.

    Returns
    -------
    array or Series
        A value for each row.
    """
    sums, grid = _standardised_sums(x, lags)
    return grid.layout.wrap(sums[:, None], grid.labels(grid.given_rows))


def cusum_change_point(x: Data, lags: int = 0) -> ChangePoint:
    """Locate a change in the mean at the largest absolute CUSUM.

    Parameters
    ----------
    x : array or Series
        One series.
    lags : int, default 0
        Newey-West lags for the variance. With 0 the p-value assumes independent values, and is
        too small for a positively correlated series. The position does not depend on it.

    Returns
    -------
    ChangePoint
        Its place and its p-value.

    Examples
    --------
    >>> from harlearn.diagnostics import cusum_change_point
    >>> cusum_change_point([5, 6, 5, 6, 1, 0, 1, 0, 1]).position
    3
    """
    sums, grid = _standardised_sums(x, lags)
    position = int(np.nanargmax(np.abs(sums)))
    statistic = float(abs(sums[position]))
    labels = grid.labels(grid.given_rows[[position]])
    label = position if labels is None else labels[0]
    return ChangePoint(position, statistic, float(special.kolmogorov(statistic)), label)
