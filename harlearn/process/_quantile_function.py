"""The distribution of each cell, from quantiles that are worked out when they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from harlearn._core.arrays import CACHED_CELLS, in_blocks
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.process._predictive import IndependentCells
from harlearn.process._quantile_grid import MEAN_Z_VALUES as Z_VALUES
from harlearn.process._quantile_grid import QuantileGrid
from harlearn.process._rounding import log_mass_between

#: Counts are rounded within each piece of the grid, so moments are taken at these shares of it.
_SHARES = np.array([1, 3, 5]) / 6


def _beyond(z: Array) -> Array:
    return np.maximum(np.abs(z) - Z_VALUES[-1], 0)


def _stretched(z: Array) -> Array:
    """Past its ends the grid grows exponentially, so that one wild value cannot sink a score."""
    stretched = np.clip(z, Z_VALUES[0], Z_VALUES[-1])
    is_far = stretched != z
    far = z[is_far]
    stretched[is_far] += np.sign(far) * np.expm1(np.minimum(_beyond(far), 30))
    return stretched


def _squeezed(z: Array) -> Array:
    return np.clip(z, Z_VALUES[0], Z_VALUES[-1]) + np.sign(z) * np.log1p(_beyond(z))


@dataclass(frozen=True)
class QuantileFunction(IndependentCells):
    """A quantile grid, held within limits and rounded where a series is whole."""

    #: Gives z-values x rows x columns of quantiles for some rows, so that no others are worked out.
    tabulate: Callable[[Array], Array]
    rows: Array
    #: Rows x columns.
    lowest: Array
    highest: Array
    is_whole: Array
    #: Whether the point forecast is the median.
    is_median: bool

    @cached_property
    def inner(self) -> QuantileGrid:
        grid = self.tabulate(self.rows)
        least = 1e-6 * np.ptp(grid, axis=0) + 1e-13 * np.abs(grid[0]) + 1e-100
        tilt = np.where(self.is_whole, np.maximum(least, 0.05), least)
        return QuantileGrid.tilted(grid, Z_VALUES, tilt)

    def finish(self, values: Array) -> Array:
        """The last two axes are rows and columns."""
        if self.is_whole.any():
            values = np.where(self.is_whole, np.ceil(values - 0.5), values)
        return np.minimum(np.maximum(values, self.lowest), self.highest) + 0.0

    def _expected(self, function: Callable[[Array], Array]) -> Array:
        grid, knots = self.inner.grid, self.inner.z_values
        z = knots[:-1] + _SHARES[:, None] * np.diff(knots)
        weights = special.softmax(np.log(np.diff(knots)) - 0.5 * z**2)
        total = np.zeros(grid.shape[1:])
        for some in in_blocks(len(knots) - 1, CACHED_CELLS // max(total.size, 1)):
            low = grid[:-1][some]
            rises = grid[1:][some] - low
            for share, own in zip(_SHARES, weights):
                total += np.tensordot(own[some], function(self.finish(low + share * rises)), 1)
        return total

    @cached_property
    def _median(self) -> Array:
        return self.finish(self.inner.grid[np.searchsorted(self.inner.z_values, 0)])

    @cached_property
    def _true_mean(self) -> Array:
        return self._median + self._expected(lambda values: values - self._median)

    def mean(self) -> Array:
        return self._median if self.is_median else self._true_mean

    def variance(self) -> Array:
        return self._expected(lambda values: (values - self._true_mean) ** 2)

    def at(self, z: Array) -> Array:
        """The quantiles at a stack of z-values."""
        return self.finish(self.inner.at(_stretched(z)))

    def quantiles(self, levels: Array) -> Array:
        return self.at(special.ndtri(levels)[:, None, None])

    def from_scores(self, z: Array) -> Array:
        return self.finish(self.inner.from_scores(_stretched(z)))

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        most = np.ceil(values) - 1 if strict else np.floor(values)
        z = _squeezed(self.inner.to_scores(np.where(self.is_whole, most + 0.5, values)))
        is_under = np.less_equal if strict else np.less
        z = np.where(is_under(values, self.lowest), -np.inf, z) + 0 * z
        return np.where(is_under(values, self.highest) | np.isnan(z), z, np.inf)

    def log_densities(self, values: Array) -> Array:
        """A refund or a fraction among counts is scored as the nearest count that could occur."""
        straight, slope = self.inner.locate(values)
        z = _squeezed(straight)
        densities = np.log(slope / np.sqrt(2 * np.pi)) - _beyond(z) - 0.5 * z**2
        if not self.is_whole.any():
            return densities
        counts = self.finish(values)
        masses = log_mass_between(self.to_scores(counts, strict=True), self.to_scores(counts))
        return np.where(self.is_whole & ~np.isnan(masses), masses, densities)

    def take(self, rows: Array | slice) -> Self:
        by_row = ("rows", "lowest", "highest", "is_whole")
        taken = replace(self, **{name: getattr(self, name)[rows] for name in by_row})
        if isinstance(rows, slice) and "inner" in vars(self):  # no need to work it out again
            vars(taken)["inner"] = self.inner.take(rows)
        return taken


@dataclass(frozen=True)
class WithMeans(QuantileFunction):
    """It keeps the model's point forecasts, if `means` gives them for some rows."""

    means: Callable[[Array], Array] | None

    def mean(self) -> Array:
        return self.means(self.rows) if self.means else super().mean()
