"""Mixtures of one-step distributions."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.process._predictive import IndependentCells, Predictive

#: Asks one component something about a table of values.
ComponentQuery = Callable[[Predictive, Array], Array]


def invert(
    rising: Callable[[Array], Array], target: Array, low: Array, high: Array, whole: bool
) -> Array:
    """For each cell, the least value from `low` to `high` at which `rising` reaches `target`."""
    if whole:
        for _ in range(64):
            if not (high - low >= np.maximum(1, 1e-15 * high)).any():
                break
            middle = np.floor((low + high) / 2)
            reached = rising(middle) >= target - 1e-12
            low = np.where(reached, low, middle + 1)
            high = np.where(reached, middle, high)
        return high
    with np.errstate(all="ignore"):
        under = rising(low) - target
        over = rising(high) - target
        high = np.where(under >= 0, low, high)
        side = np.zeros(low.shape)
        for _ in range(100):  # the Illinois form of false position
            middle = low + (high - low) * under / (under - over)
            middle = np.where((middle >= low) & (middle <= high), middle, (low + high) / 2)
            miss = rising(middle) - target
            if not ((np.abs(miss) > 1e-9) & (high - low > 1e-13 * np.abs(middle))).any():
                break
            is_low = miss < 0
            halving = np.where(side == np.where(is_low, -1, 1), 0.5, 1.0)
            low = np.where(is_low, middle, low)
            under = np.where(is_low, miss, under * halving)
            high = np.where(is_low, high, middle)
            over = np.where(is_low, over * halving, miss)
            side = np.where(is_low, -1, 1)
    return middle


class Blend(IndependentCells):
    """A mixture for each cell. A subclass says where the components are."""

    is_discrete: bool

    @abstractmethod
    def _each(self, ask: ComponentQuery, values: Array) -> Array:
        """Components x rows x columns."""

    @abstractmethod
    def _shape(self) -> tuple[int, ...]: ...

    def _weights(self, parts: Array) -> Array:
        return np.full((len(parts), 1, 1), 1 / len(parts))

    def _average(self, parts: Array) -> Array:
        weights = self._weights(parts)
        return (weights * np.where(weights == 0, 0.0, parts)).sum(axis=0)

    def _log_average(self, logs: Array) -> Array:
        weights = self._weights(logs)
        with np.errstate(all="ignore"):
            logs = np.where(weights == 0, -np.inf, logs + np.log(weights))
            top = np.clip(logs.max(axis=0), -1e300, 1e300)
            return top + np.log(np.exp(logs - top).sum(axis=0))

    def _means(self) -> Array:
        return self._each(lambda part, _: part.mean(), np.zeros(self._shape()))

    def mean(self) -> Array:
        return self._average(self._means())

    def variance(self) -> Array:
        means = self._means()
        within = self._each(lambda part, _: part.variance(), means[0])
        return self._average(within + (means - self._average(means)) ** 2)

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self._average(self._each(lambda part, x: part.cdf(x, strict), values))

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        scores = self._each(lambda part, x: part.to_scores(x, strict), values)
        # Each side is averaged on its own small probabilities, to stay accurate far out.
        side = np.where(self._average(np.clip(scores, -8, 8)) > 0, -1, 1)
        return side * special.ndtri_exp(
            np.minimum(self._log_average(special.log_ndtr(side * scores)), 0)
        )

    def from_scores(self, scores: Array) -> Array:
        ends = self._each(lambda part, z: part.from_scores(z), scores)
        ends = np.where(self._weights(ends) > 0, ends, np.nan)
        low = np.fmin.reduce(ends, axis=0)
        high = np.fmax.reduce(ends, axis=0)
        return invert(self.to_scores, scores, low, high, self.is_discrete)

    def quantiles(self, levels: Array) -> Array:
        return np.array(
            [self.from_scores(np.full(self._shape(), z)) for z in special.ndtri(levels)]
        )

    def log_densities(self, values: Array) -> Array:
        return self._log_average(self._each(lambda part, x: part.log_densities(x), values))


@dataclass(frozen=True)
class OverColumns(Blend):
    """One series, whose equally likely components are the columns of another distribution."""

    components: Predictive
    count: int
    #: Rows x 1: the point forecasts.
    centre: Array
    is_discrete: bool

    def _each(self, ask: ComponentQuery, values: Array) -> Array:
        return ask(self.components, np.repeat(values, self.count, axis=1)).T[..., None]

    def _shape(self) -> tuple[int, ...]:
        return self.centre.shape

    def mean(self) -> Array:
        return self.centre

    def take(self, rows: Array | slice) -> "OverColumns":
        return OverColumns(
            self.components.take(rows), self.count, self.centre[rows], self.is_discrete
        )


@dataclass(frozen=True)
class OverPaths(Blend):
    """One row, whose equally likely components are the rows of another distribution."""

    components: Predictive
    #: Paths x columns.
    size: tuple[int, ...]
    is_discrete: bool
    #: Whether a path's columns belong together. If not, mixing each on its own has less noise.
    is_joint: bool

    def _each(self, ask: ComponentQuery, values: Array) -> Array:
        return ask(self.components, np.repeat(values, self.size[0], axis=0))[:, None]

    def _shape(self) -> tuple[int, ...]:
        return 1, self.size[1]

    def log_density(self, values: Array) -> Array:
        if not self.is_joint:
            return super().log_density(values)
        joint = self._each(lambda part, x: part.log_density(x)[:, None], values)
        return self._log_average(joint)[:, 0]

    def take(self, rows: Array | slice) -> "OverPaths":
        return self
