"""Means and extremes of windows that end at given cells, over whichever values are there."""

import numpy as np

from harlearn._core.typing import Array


class Windows:
    """Of rows x series. Methods take arrays of rows and of series, and give NaN for no values."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self._sums = np.zeros((len(values) + 1, values.shape[1]))
        self._counts = np.zeros(self._sums.shape, np.int32)
        np.cumsum(np.nan_to_num(values), axis=0, out=self._sums[1:])
        np.cumsum(~np.isnan(values), axis=0, out=self._counts[1:])

    def _flat(self, row: Array, series: Array) -> Array:
        width = self.values.shape[1]
        return np.maximum(row, 0) * width + series * (width > 1)

    def at(self, row: Array, series: Array) -> Array:
        return np.where(row < 0, np.nan, self.values.take(self._flat(row, series)))

    def count(self, row: Array, series: Array) -> Array:
        return self._counts.take(self._flat(row + 1, series))

    def mean(self, row: Array, series: Array, length: int) -> Array:
        stop = self._flat(row + 1, series)
        start = self._flat(row + 1 - length, series)
        count = self._counts.take(stop) - self._counts.take(start)
        return (self._sums.take(stop) - self._sums.take(start)) / np.where(count, count, np.nan)

    def highest(self, length: int, sign: int = 1) -> Array:
        """For every cell. With a sign of -1, the lowest."""
        from scipy.ndimage import maximum_filter1d

        values = np.nan_to_num(sign * self.values, nan=-np.inf)
        before = (length - 1) // 2
        return sign * maximum_filter1d(values, length, axis=0, mode="nearest", origin=before)
