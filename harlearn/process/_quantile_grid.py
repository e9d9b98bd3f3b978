"""A distribution for each cell, known by its quantiles at some z-values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from harlearn._core.arrays import in_parts
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.process._predictive import IndependentCells, interpolate

#: Close and wide enough to take a mean over.
MEAN_Z_VALUES = np.arange(-24, 25) * 0.15
#: Many-step quantiles are tabulated at these z-values, which simulated paths still resolve.
GRID_Z_VALUES = np.linspace(-3, 3, 25)


@dataclass(frozen=True)
class QuantileGrid(IndependentCells):
    """Quantiles at evenly spaced z-values, joined by straight lines that go on past the ends."""

    #: Z-values x rows x columns.
    grid: Array
    z_values: Array

    @classmethod
    def of(cls, quantiles: Array, is_discrete: bool) -> "QuantileGrid":
        least = 0.1 if is_discrete else 1e-3 * np.ptp(quantiles, axis=0) + 1e-150
        return cls.tilted(quantiles, GRID_Z_VALUES, least)

    @classmethod
    def tilted(cls, quantiles: Array, z: Array, slope: Array | float) -> Self:
        """Flat stretches, as counts have, are tilted a little so that every value has a z-value."""
        grid = np.multiply(slope, z[:, None, None], out=np.empty(quantiles.shape))
        grid += quantiles
        return cls(grid, z)

    def mean(self) -> Array:
        return np.tensordot(special.softmax(-0.5 * self.z_values**2), self.grid, 1)

    def variance(self) -> Array:
        return replace(self, grid=(self.grid - self.mean()) ** 2).mean()

    def from_scores(self, z: Array) -> Array:
        return interpolate(self.grid, self.z_values, z)

    def quantiles(self, levels: Array) -> Array:
        return self.at(special.ndtri(levels)[:, None, None])

    def _position(self, z: Array) -> Array:
        return (z - self.z_values[0]) / (self.z_values[1] - self.z_values[0])

    def at(self, z: Array) -> Array:
        """As `from_scores`, for a stack of z-values that broadcast against the cells."""
        return in_parts(self._at, z, self.grid[0].size) if np.ndim(z) == 3 else self._at(z)

    def _at(self, z: Array) -> Array:
        position = self._position(z)
        below = np.clip(position, 0, len(self.z_values) - 2).astype(int)
        n_cells = self.grid[0].size
        places = below * n_cells + np.arange(n_cells).reshape(self.grid.shape[1:])
        low = self._flat.take(places)
        return low + (position - below) * (self._flat.take(places + n_cells) - low)

    @cached_property
    def _flat(self) -> Array:
        return self.grid.ravel()

    def locate(self, values: Array) -> tuple[Array, Array]:
        piece = np.clip((self.grid <= values).sum(axis=0) - 1, 0, len(self.z_values) - 2)[None]
        low, high = (np.take_along_axis(self.grid, piece + step, axis=0)[0] for step in (0, 1))
        slope = np.diff(self.z_values)[piece[0]] / (high - low)
        return self.z_values[piece[0]] + slope * (values - low), slope

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self.locate(values)[0]

    def log_densities(self, values: Array) -> Array:
        z, slope = self.locate(values)
        return np.log(slope) - 0.5 * (z**2 + np.log(2 * np.pi))

    def take(self, rows: Array | slice) -> "QuantileGrid":
        return replace(self, grid=self.grid[:, rows])


class UnevenGrid(QuantileGrid):
    """Its z-values are spaced in any way."""

    def _position(self, z: Array) -> Array:
        piece = np.clip(np.searchsorted(self.z_values, z) - 1, 0, len(self.z_values) - 2)
        return piece + (z - self.z_values[piece]) / np.diff(self.z_values)[piece]

    def from_scores(self, z: Array) -> Array:
        return interpolate(self.grid, np.arange(len(self.grid)), self._position(z))
