"""Ways to combine one-step distributions. A member with no forecast for a cell is left out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from harlearn._core.arrays import CACHED_CELLS, in_blocks
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.process import Predictive
from harlearn.process._mixtures import Blend, ComponentQuery
from harlearn.process._paths import HUGE
from harlearn.process._quantile_grid import MEAN_Z_VALUES

#: Members' quantiles are only accurate up to this z-value.
_FARTHEST_Z = 6.5
_TIE = 1e-9


def cell_weights(weights: Array, forecasts: Array) -> Array:
    """Spread the weights of members x ... forecasts over those that are not NaN.

    Any axes of `weights` after the members' are the last ones of `forecasts`.
    """
    weights = np.expand_dims(weights, tuple(range(1, 1 + forecasts.ndim - weights.ndim)))
    present = weights * ~np.isnan(forecasts)
    with np.errstate(invalid="ignore"):
        return present / present.sum(axis=0)


def median_weights(weights: Array, forecasts: Array) -> Array:
    """All on the weighted middle forecast, or half on each of two that tie for it."""
    order = np.argsort(forecasts, axis=0)
    reached = np.cumsum(np.take_along_axis(cell_weights(weights, forecasts), order, axis=0), axis=0)
    sides = (reached >= 0.5 - _TIE) * 0.5 + (reached > 0.5 + _TIE) * 0.5
    middle = np.empty(forecasts.shape)
    np.put_along_axis(middle, order, np.diff(sides, axis=0, prepend=0), axis=0)
    return middle


def median(weights: Array, forecasts: Array) -> Array:
    return average(median_weights(weights, forecasts), forecasts)


def mean_of_quantiles(quantiles: Array) -> Array:
    """From those at `MEAN_Z_VALUES`, on the first axis."""
    weights = special.softmax(-0.5 * MEAN_Z_VALUES**2)
    mean = np.clip(np.tensordot(weights, quantiles, 1), quantiles[0], quantiles[-1])
    return np.where(quantiles[-1] >= HUGE, HUGE, mean)


def average(weights: Array, forecasts: Array) -> Array:
    weights = cell_weights(weights, forecasts)
    counted = np.where(weights == 0, np.nan, forecasts)
    highest = np.fmax.reduce(counted, axis=0)
    # Rounding must not take it past a bound that every member is on.
    mean = (weights * np.where(weights == 0, 0.0, forecasts)).sum(axis=0)
    mean = np.clip(mean, np.fmin.reduce(counted, axis=0), highest)
    return np.where(highest >= HUGE, HUGE, mean)


def mixture(weights: Array, grids: Array) -> Array:
    """The linear pool of members x `MEAN_Z_VALUES` x ... quantiles, at the same z-values."""
    n_members, n_levels, *shape = grids.shape
    shares = np.nan_to_num(cell_weights(weights, grids[:, 0])).reshape(n_members, -1, 1)
    grids = grids.reshape(n_members, n_levels, -1)
    pooled = np.empty(grids.shape[1:])
    for cells in in_blocks(grids.shape[2], CACHED_CELLS // (n_members * n_levels)):
        pooled[:, cells] = _pooled(shares[:, cells], grids[..., cells]).T
    return pooled.reshape(n_levels, *shape)


def _pooled(shares: Array, grids: Array) -> Array:
    """Cells x z-values."""
    # Each member's distribution function is linear between its quantiles, and steps at the ends.
    levels = special.ndtr(MEAN_Z_VALUES)
    reached, size = np.array([0, *levels, 1]), len(levels) + 2
    own = grids.transpose(2, 0, 1)  # cells x members x z-values
    cells = np.arange(len(own))[:, None]
    own = np.where(shares.swapaxes(0, 1) > 0, own, own[cells, shares.argmax(axis=0)])
    own = np.pad(own, ((0, 0), (0, 0), (1, 1)), "edge")
    order = np.argsort(own.reshape(len(own), -1), axis=1, kind="stable")
    values = np.take_along_axis(own.reshape(order.shape), order, axis=1)
    pooled = np.zeros(values.shape)
    for member, share in enumerate(shares):
        n_passed = np.cumsum(order // size == member, axis=1)
        low, high = np.maximum(n_passed - 1, 0), np.minimum(n_passed, size - 1)
        start, end = (own[:, member].ravel()[each + size * cells] for each in (low, high))
        pooled += share * _between(values, start, end, reached[low], reached[high])
    high = np.searchsorted((np.nan_to_num(pooled) + cells).ravel(), levels + cells)
    high = np.clip(high, order.shape[1] * cells + 1, order.shape[1] * (cells + 1) - 1)
    start, end = pooled.take(high - 1), pooled.take(high)
    return _between(levels, start, end, values.take(high - 1), values.take(high))


def _between(x: Array, start: Array, end: Array, low: Array, high: Array) -> Array:
    """Linear interpolation from `low` at `start` to `high` at `end`."""
    share = np.clip((x - start) / np.where(end > start, end - start, np.inf), 0, 1)
    return low + share * (high - low)


@dataclass(frozen=True)
class MixtureOfMembers(Blend):
    """The linear pool (Stone, 1961): each probability is the mean of the members' own."""

    members: tuple[Predictive, ...]
    #: One for each member, or members x columns, or members x rows x columns.
    weights: Array
    is_discrete: bool

    @cached_property
    def _member_means(self) -> Array:
        return np.array([member.mean() for member in self.members])

    @cached_property
    def _cell_weights(self) -> Array:
        return cell_weights(self.weights, self._member_means)

    def _each(self, ask: ComponentQuery, values: Array) -> Array:
        return np.array([ask(member, values) for member in self.members])

    def _shape(self) -> tuple[int, ...]:
        return self._member_means.shape[1:]

    def _weights(self, parts: Array) -> Array:
        return self._cell_weights

    def _means(self) -> Array:
        return self._member_means

    def take(self, rows: Array | slice) -> Self:
        return replace(self, members=tuple(member.take(rows) for member in self.members))


@dataclass(frozen=True)
class QuantileAverage(MixtureOfMembers):
    """Quantile averaging (Vincent, 1912). `is_discrete` says that some members are in steps."""

    def quantiles(self, levels: Array) -> Array:
        return average(
            self.weights, np.array([member.quantiles(levels) for member in self.members])
        )

    def from_scores(self, z: Array) -> Array:
        return self._average(self._each(lambda member, z: member.from_scores(z), z))

    def variance(self) -> Array:
        z = np.linspace(-4.5, 4.5, 61)
        weights = special.softmax(-0.5 * z**2)[:, None, None]
        values = np.array([self.from_scores(np.full(self._shape(), z)) for z in z])
        return (weights * (values - (weights * values).sum(axis=0)) ** 2).sum(axis=0)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        low, high = (np.full(values.shape, end) for end in (-_FARTHEST_Z, _FARTHEST_Z))
        for _ in range(40):  # bisection, since a count member makes the quantiles jump
            middle = (low + high) / 2
            is_below = (np.less if strict else np.less_equal)(self.from_scores(middle), values)
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        z = np.where(np.isnan(values + self._average(self._member_means)), np.nan, (low + high) / 2)
        if not (is_far := np.abs(z) > _FARTHEST_Z - 1e-6).any():
            return z
        # Out there the members' own z-values take over, never falling back inside.
        own = np.clip(self._each(lambda member, x: member.to_scores(x, strict), values), -40, 40)
        beyond = np.maximum(self._average(np.maximum(np.sign(z) * own, _FARTHEST_Z)), 0)
        return np.where(is_far, np.sign(z) * beyond, z)

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return special.ndtr(self.to_scores(values, strict))

    def _at(self, z: Array) -> MixtureOfMembers:
        """The members, with the weights that they have in the quantiles at these z-values."""
        return self

    def log_densities(self, values: Array) -> Array:
        """The slope of the quantile function is the mean of the members' slopes."""
        z = self.to_scores(values)
        mixed = super().log_densities(values)
        if self.is_discrete:
            return mixed  # only asked where the mass between two z-values is too small to tell
        within = np.clip(z, -_FARTHEST_Z, _FARTHEST_Z)
        own = self._each(lambda member, z: member.log_densities(member.from_scores(z)), within)
        densities = -self._at(within)._log_average(-own)
        return np.where((within == z) & np.isfinite(densities), densities, mixed)


class QuantileMedian(QuantileAverage):
    """Each quantile is the median of the members' own."""

    def quantiles(self, levels: Array) -> Array:
        return median(self.weights, np.array([member.quantiles(levels) for member in self.members]))

    def from_scores(self, z: Array) -> Array:
        return median(self.weights, self._each(lambda member, z: member.from_scores(z), z))

    def mean(self) -> Array:
        return mean_of_quantiles(self.quantiles(special.ndtr(MEAN_Z_VALUES)))

    def _at(self, z: Array) -> MixtureOfMembers:
        own = self._each(lambda member, z: member.from_scores(z), z)
        return replace(self, weights=median_weights(self.weights, own))
