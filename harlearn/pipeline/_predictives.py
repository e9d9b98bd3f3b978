"""A one-step distribution seen through a stage."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.typing import Array
from harlearn.pipeline._moments import Quadrature
from harlearn.preprocessing._stages import Affine, Pointwise
from harlearn.process import Predictive
from harlearn.process._paths import HUGE, saturate


def inner_levels(stage: Pointwise, levels: Array) -> Array:
    return levels if stage.direction > 0 else 1 - levels


@dataclass(frozen=True)
class Mapped(Predictive):
    inner: Predictive
    stage: Pointwise
    is_discrete: bool
    quadrature: Quadrature
    #: Whether the point forecast is the mean, rather than the inner one transformed back.
    has_true_mean: bool = False

    def mean(self) -> Array:
        if self.has_true_mean:
            return self.quadrature.mean(self.quantiles(self.quadrature.levels))
        return self.stage.inverse(self.inner.mean())

    def variance(self) -> Array:
        if isinstance(self.stage, Affine):
            return self.inner.variance() * self.stage.scale**2
        return self.quadrature.variance(self.quantiles(self.quadrature.levels))

    def quantiles(self, levels: Array) -> Array:
        return self.stage.inverse(self.inner.quantiles(inner_levels(self.stage, levels)))

    def log_densities(self, values: Array) -> Array:
        mapped = self.stage.forward(values)
        densities = self.inner.log_densities(mapped)
        densities = densities if self.is_discrete else densities + self.stage.log_slope(values)
        return np.where(np.isnan(mapped) & ~np.isnan(values), -np.inf, densities)

    def cdf(self, values: Array, strict: bool = False) -> Array:
        if self.stage.direction < 0:
            return 1 - self.inner.cdf(self.stage.ranked(values, strict), not strict)
        return self.inner.cdf(self.stage.ranked(values, strict), strict)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        sign = self.stage.direction
        return sign * self.inner.to_scores(self.stage.ranked(values, strict), strict == (sign > 0))

    def from_scores(self, scores: Array) -> Array:
        return self.stage.inverse(self.inner.from_scores(self.stage.direction * scores))

    def scorable(self, values: Array) -> Array:
        return self.inner.scorable(self.stage.forward(values))

    def log_density(self, values: Array) -> Array:
        mapped = self.stage.forward(values)
        density = self.inner.log_density(mapped)
        if not self.is_discrete:
            slopes = np.where(self.inner.scorable(mapped), self.stage.log_slope(values), 0.0)
            density = density + slopes.sum(axis=1)
        # A simulated path may have moved to where the observed value cannot follow it.
        return np.where((np.isnan(mapped) & ~np.isnan(values)).any(axis=1), -np.inf, density)

    def take(self, rows: Array | slice) -> "Mapped":
        return replace(self, inner=self.inner.take(rows))


@dataclass(frozen=True)
class Offset(Predictive):
    inner: Predictive
    #: Rows x columns: the earlier level that each change adds to, predicted where it is missing.
    level: Array
    #: The same where it was observed, else NaN: no change can be scored from a predicted level.
    observed_level: Array

    def mean(self) -> Array:
        return self._add(self.inner.mean())

    def _add(self, changes: Array) -> Array:
        return np.where(np.abs(changes) >= HUGE, changes, saturate(self.level + changes))

    def variance(self) -> Array:
        return np.where(np.isnan(self.level), np.nan, self.inner.variance())

    def quantiles(self, levels: Array) -> Array:
        return self._add(self.inner.quantiles(levels))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.inner.cdf(values - self.observed_level, strict)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self.inner.to_scores(values - self.observed_level, strict)

    def from_scores(self, scores: Array) -> Array:
        return self._add(self.inner.from_scores(scores))

    def scorable(self, values: Array) -> Array:
        return self.inner.scorable(values - self.observed_level)

    def log_densities(self, values: Array) -> Array:
        return self.inner.log_densities(values - self.observed_level)

    def log_density(self, values: Array) -> Array:
        return self.inner.log_density(values - self.observed_level)

    def take(self, rows: Array | slice) -> "Offset":
        return Offset(self.inner.take(rows), self.level[rows], self.observed_level[rows])
