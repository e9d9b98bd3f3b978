"""Find a change in the mean of a series."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from harlearn._core.input import Grid
from harlearn._core.statistics import bartlett_sum
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.base._members import has_contract
from harlearn.base._residuals import without_fitted_part
from harlearn.diagnostics._reading import read_series

_N_DRAWS = 999
_MOST_CELLS = 5_000_000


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
        Against no change, from the Brownian bridge. For a model, it allows for the fit.
    label : object
        That row's date or label; for an array, its position.
    """

    position: int
    statistic: float
    p_value: float
    label: Any

    def __iter__(self) -> Iterator[Any]:
        return iter((self.position, self.statistic, self.p_value))


def _running_sums(values: Array, lags: int) -> Array:
    """Rows come first."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    return np.cumsum(centred, axis=0) / np.sqrt(bartlett_sum(centred, lags))


def _standardised_sums(x: Data, lags: int) -> tuple[Array, Grid]:
    values, grid = read_series(x)
    sums = _running_sums(values, check_integer("lags", lags, 0))
    return np.where(np.isnan(values), np.nan, sums)[grid.given_rows], grid


def _p_value_after_fit(model: BaseEstimator, statistic: float, lags: int) -> float:
    """A fit flattens the sums, most of all by a trend. So noise is given the same treatment."""
    values = read_series(model)[0]
    n_draws = max(min(_N_DRAWS, _MOST_CELLS // len(values)), 1)
    noise = np.random.default_rng(0).standard_normal((n_draws, len(values), 1))
    left = without_fitted_part(model, noise)[:, ~np.isnan(values), 0].T
    n_beyond = np.count_nonzero(np.abs(_running_sums(left, lags)).max(axis=0) >= statistic)
    return (n_beyond + 1) / (n_draws + 1)


def cusum(x: Data, lags: int = 0) -> Data:
    """Return the running sum of the centred series, over its standard error.

    ``lags`` is as in `cusum_change_point`.

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose Pearson residuals are used.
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
    x : array, Series or fitted model
        One series, or a model whose Pearson residuals are used.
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
    p_value = float(special.kolmogorov(statistic))
    if has_contract(x):  # the Brownian bridge is then an upper bound
        p_value = min(p_value, _p_value_after_fit(x, statistic, lags))
    return ChangePoint(position, statistic, p_value, label)
