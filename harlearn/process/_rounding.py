"""A continuous distribution as one of counts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harlearn._core.arrays import are_whole, sum_observed
from harlearn._core.typing import Array
from harlearn.process._predictive import IndependentCells, Predictive


def to_counts(values: Array) -> Array:
    return np.maximum(np.ceil(values - 0.5), 0) + 0.0


def log_mass_between(lower: Array, upper: Array) -> Array:
    """The log probability between two z-values; NaN if they cannot be told apart."""
    with np.errstate(all="ignore"):
        # In the upper tail the mirror image has the small probabilities.
        high = special.log_ndtr(np.where(lower > 0, -lower, upper))
        low = special.log_ndtr(np.where(lower > 0, -upper, lower))
        return np.where(high - low > 1e-7, high + np.log(-np.expm1(low - high)), np.nan)


def log_masses(predictive: Predictive, counts: Array) -> Array:
    """The log probability of rounding to each count. Everything below a half rounds to zero."""
    upper = predictive.to_scores(counts + 0.5)
    lower = np.where(counts > 0, predictive.to_scores(np.maximum(counts - 0.5, 0.5)), -np.inf)
    masses = log_mass_between(lower, upper)
    # Where the two ends cannot be told apart, the density is as good as flat between them.
    is_flat = np.isnan(masses) & ~np.isnan(upper)
    return np.where(is_flat, predictive.log_densities(counts), masses) if is_flat.any() else masses


@dataclass(frozen=True)
class Rounded(IndependentCells):
    """Its mean and variance stay those of the unrounded values."""

    inner: Predictive

    def mean(self) -> Array:
        return self.inner.mean()

    def variance(self) -> Array:
        return self.inner.variance()

    def quantiles(self, levels: Array) -> Array:
        return to_counts(self.inner.quantiles(levels))

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        most = np.ceil(values) - 1 if strict else np.floor(values)
        scores = self.inner.to_scores(np.maximum(most, 0) + 0.5)
        return np.where((most < 0) & ~np.isnan(scores), -np.inf, scores)

    def from_scores(self, scores: Array) -> Array:
        return to_counts(self.inner.from_scores(scores))

    def log_densities(self, values: Array) -> Array:
        return log_masses(self.inner, values)

    def take(self, rows: Array | slice) -> "Rounded":
        return Rounded(self.inner.take(rows))


def are_counts(y: Array) -> Array:
    """For each column, whether it holds only whole, non-negative numbers."""
    return are_whole(y) & ~(y < 0).any(axis=0)


def log_probability(
    predictive: Predictive, values: Array, is_count: Array, is_joint: bool
) -> Array:
    """Each row's joint log density, with a probability in place of each count's own density."""
    if is_count.all() and not is_joint:
        return sum_observed(log_masses(predictive, values))
    densities = predictive.log_densities(values)
    total = sum_observed(np.where(is_count, log_masses(predictive, values), densities))
    with np.errstate(invalid="ignore"):
        dependence = predictive.log_density(values) - sum_observed(densities)
    return total + np.where(np.isfinite(dependence), dependence, 0.0)
