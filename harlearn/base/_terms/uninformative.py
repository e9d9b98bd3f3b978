"""Uninformative series: the constant and the very short, which a panel only forecasts."""

import numpy as np

from harlearn._core.typing import Array

#: A series with no more values than this teaches a panel nothing.
_MOST_VALUES = 3
#: For a new series, the spread of the others counts as this many rows of its own.
_BORROWED_ROWS = 10


def informative(y: Array, warmup: int = 0) -> Array:
    """Mark the columns to learn from. If every one that varies is short, they have to do."""
    varies = np.fmin.reduce(y, axis=0) < np.fmax.reduce(y, axis=0)
    is_long = varies & ((~np.isnan(y)).sum(axis=0) > max(warmup, _MOST_VALUES))
    return is_long if is_long.any() else varies


def spreads(y: Array) -> Array:
    """Each column's standard deviation. Some column must vary.

    One that never has could still change by about its own size, or by the quietest other's spread
    if that is less. The longer it has stood still, the less likely that is.
    """
    varies = np.nanmin(y, axis=0) < np.nanmax(y, axis=0)
    spread = np.nanstd(y, axis=0)
    size = np.nanmax(np.abs(y), axis=0)
    change = np.minimum(spread[varies].min(), np.where(size > 0, size, np.inf))
    return np.where(varies, spread, change / np.sqrt((~np.isnan(y)).sum(axis=0)))


def borrowed_spreads(own: Array, n_rows: Array, others: Array) -> Array:
    """Spreads from so many rows of new series, shrunk toward what the others suggest."""
    return np.sqrt((n_rows * own**2 + _BORROWED_ROWS * others**2) / (n_rows + _BORROWED_ROWS))


def of_nearest(levels: Array, known_levels: Array, known: Array) -> Array:
    """For each level, the median of `known` over the series that are nearest to it in level."""
    count = int(np.sqrt(len(known)) + 0.5)
    nearest = np.argsort(np.abs(levels[:, None] - known_levels), axis=1)[:, :count]
    return np.median(known[nearest], axis=1)
