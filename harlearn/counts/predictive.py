"""The one-step distribution of counts."""

from dataclasses import dataclass

import numpy as np

from harlearn._arrays import sum_observed
from harlearn._typing import Array
from harlearn.base import Predictive
from harlearn.distributions import CountDistribution


@dataclass(frozen=True)
class CountPredictive(Predictive):
    counts: CountDistribution

    def mean(self) -> Array:
        return self.counts.mean()

    def variance(self) -> Array:
        return self.counts.var()

    def quantiles(self, levels: Array) -> Array:
        return self.counts.ppf(levels[:, None, None])

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.counts.cdf(values - strict)

    def log_density(self, values: Array) -> Array:
        return sum_observed(self.counts.logpmf(values))

    def take(self, rows: Array | slice) -> "CountPredictive":
        parts = self.counts.rate, self.counts.dispersion, self.counts.zero_prob
        return CountPredictive(CountDistribution(*(p[rows] if np.ndim(p) else p for p in parts)))
