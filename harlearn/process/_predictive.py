"""One-step predictive distributions: one for each cell of a rows x columns table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harlearn._core.arrays import sum_observed
from harlearn._core.typing import Array
from harlearn.distributions import ErrorFamily
from harlearn.process._paths import saturate
from harlearn.process._shocks import Shocks

Z_GRID = np.linspace(-5, 5, 101)


class Predictive(ABC):
    """Rows are times, or paths at one time. Everything is NaN where history is lacking."""

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def variance(self) -> Array: ...

    @abstractmethod
    def quantiles(self, levels: Array) -> Array:
        """Levels x rows x columns."""

    @abstractmethod
    def cdf(self, values: Array, strict: bool = False) -> Array:
        """The probability of at most each value, or of less than it if `strict`."""

    @abstractmethod
    def log_density(self, values: Array) -> Array:
        """The joint log density of each row's scorable cells; NaN if it has none."""

    @abstractmethod
    def take(self, rows: Array | slice) -> "Predictive":
        """Keep some rows, so that no work is spent on the history."""

    def scorable(self, values: Array) -> Array:
        return ~np.isnan(values) & ~np.isnan(self.mean())

    def log_densities(self, values: Array) -> Array:
        """Each cell's own log density."""
        alone = np.eye(values.shape[1], dtype=bool)
        return np.column_stack([self.log_density(np.where(one, values, np.nan)) for one in alone])

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        """The standard normal values with the probabilities of `cdf`."""
        return special.ndtri(self.cdf(values, strict))

    def from_scores(self, scores: Array) -> Array:
        """Each cell's quantile at the probability of its own z-value."""
        return interpolate(self.quantiles(special.ndtr(Z_GRID)), Z_GRID, scores)

    def draw(self, rng: np.random.Generator) -> Array:
        """A value for each cell."""
        return self.from_scores(rng.standard_normal(self.mean().shape))

    def sample(self, rng: np.random.Generator) -> Array:
        """The next step of a walk: from the given shocks if there are any, else a `draw`."""
        return saturate(
            self.from_scores(rng.next_step()) if isinstance(rng, Shocks) else self.draw(rng)
        )

    def widened(self, factor: Array) -> "Predictive":
        """The same means, with each cell's spread multiplied by `factor`."""
        return Stretched(self, factor)


class IndependentCells(Predictive):
    """A row's density is the product of its cells'. A subclass has `cdf` or `to_scores`."""

    @abstractmethod
    def log_densities(self, values: Array) -> Array: ...

    def log_density(self, values: Array) -> Array:
        return sum_observed(self.log_densities(values))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return special.ndtr(self.to_scores(values, strict))


def interpolate(table: Array, grid: Array, scores: Array) -> Array:
    """Read cells off quantiles tabulated on an even `grid` of scores, going on in a line."""
    position = np.nan_to_num((scores - grid[0]) / (grid[1] - grid[0]))
    below = np.clip(position, 0, len(grid) - 2).astype(int)[None]
    low, high = (np.take_along_axis(table, below + step, axis=0)[0] for step in (0, 1))
    return low + (position - below[0]) * (high - low) + 0 * scores


@dataclass(frozen=True)
class Shifted(IndependentCells):
    """``location + scale * errors``, with independent errors. Everything broadcasts."""

    location: Array
    errors: ErrorFamily
    #: A number, a value for each column, or a rows x columns table.
    scale: Any = 1.0

    def _standard(self, values: Array) -> Array:
        return (values - self.location) / self.scale

    def mean(self) -> Array:
        return self.location + self.scale * self.errors.mean()

    def variance(self) -> Array:
        return np.where(np.isnan(self.location), np.nan, self.scale**2 * self.errors.var())

    def quantiles(self, levels: Array) -> Array:
        return self.location + self.scale * self.errors.ppf(levels[:, None, None])

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.errors.cdf(self._standard(values))

    def log_densities(self, values: Array) -> Array:
        return self.errors.logpdf(self._standard(values)) - np.log(self.scale)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self.errors.to_normal(self._standard(values))

    def from_scores(self, scores: Array) -> Array:
        return self.location + self.scale * self.errors.at_scores(scores)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.location + self.scale * self.errors.rvs(self.location.shape, rng)

    def take(self, rows: Array | slice) -> "Shifted":
        scale = self.scale[rows] if np.ndim(self.scale) == 2 else self.scale
        return Shifted(self.location[rows], self.errors, scale)


@dataclass(frozen=True)
class Stretched(Predictive):
    """A continuous distribution, wider about its mean by a factor in each cell."""

    inner: Predictive
    factor: Array

    def _shrunk(self, values: Array) -> Array:
        return values - (values - self.mean()) * (1 - 1 / self.factor)

    def _grown(self, values: Array) -> Array:
        return values + (values - self.mean()) * (self.factor - 1)

    def mean(self) -> Array:
        return self.inner.mean()

    def variance(self) -> Array:
        return self.inner.variance() * self.factor**2

    def quantiles(self, levels: Array) -> Array:
        return self._grown(self.inner.quantiles(levels))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.inner.cdf(self._shrunk(values), strict)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self.inner.to_scores(self._shrunk(values), strict)

    def from_scores(self, scores: Array) -> Array:
        return self._grown(self.inner.from_scores(scores))

    def log_densities(self, values: Array) -> Array:
        return self.inner.log_densities(self._shrunk(values)) - np.log(self.factor)

    def log_density(self, values: Array) -> Array:
        stretch = np.where(self.scorable(values), np.log(self.factor), 0.0).sum(axis=1)
        return self.inner.log_density(self._shrunk(values)) - stretch

    def take(self, rows: Array | slice) -> "Stretched":
        return Stretched(self.inner.take(rows), self.factor[rows])
