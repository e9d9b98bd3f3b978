"""The one-step distribution of counts."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.typing import Array
from harlearn.distributions import CountDistribution
from harlearn.process._predictive import IndependentCells


@dataclass(frozen=True)
class CountPredictive(IndependentCells):
    counts: CountDistribution

    def mean(self) -> Array:
        return self.counts.mean()

    def variance(self) -> Array:
        return self.counts.var()

    def quantiles(self, levels: Array) -> Array:
        return self.counts.ppf(levels[:, None, None])

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.counts.cdf(values - strict)

    def log_densities(self, values: Array) -> Array:
        return self.counts.logpmf(values)

    def from_scores(self, scores: Array) -> Array:
        return self.counts.from_normal(scores)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.counts.rvs(random_state=rng)

    def widened(self, factor: Array) -> "CountPredictive":
        """The rate is now uncertain, which is more dispersion."""
        counts = self.counts
        with np.errstate(all="ignore"):
            extra = (factor**2 - 1) * counts.var() / counts.mean() / counts.rate
        dispersion = counts.dispersion + np.minimum(np.nan_to_num(extra), 1e12)
        return CountPredictive(replace(counts, dispersion=dispersion))

    def take(self, rows: Array | slice) -> "CountPredictive":
        parts = {name: getattr(self.counts, name) for name in ("rate", "dispersion", "zero_prob")}
        taken = {name: part[rows] for name, part in parts.items() if np.ndim(part) == 2}
        return CountPredictive(replace(self.counts, **taken))
