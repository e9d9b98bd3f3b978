"""Error margins of any family, joined by a Gaussian copula."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from harlearn._core.arrays import sum_observed
from harlearn._core.typing import Array
from harlearn.distributions import ErrorFamily
from harlearn.process import Predictive


@dataclass(frozen=True)
class JointErrors:
    """With normal margins this is the multivariate normal. Columns are on the last axis."""

    margins: tuple[ErrorFamily, ...]
    correlation: Array

    def each(self, method: str, values: Array) -> Array:
        results = [getattr(m, method)(values[..., i]) for i, m in enumerate(self.margins)]
        return np.stack(results, axis=-1)

    def mean(self) -> Array:
        return np.array([margin.mean() for margin in self.margins])

    def var(self) -> Array:
        return np.array([margin.var() for margin in self.margins])

    def log_density(self, errors: Array) -> Array:
        """The density of each row's observed cells."""
        density = sum_observed(self.each("logpdf", errors))
        scores = self.each("to_normal", errors)
        observed = ~np.isnan(errors)
        patterns = observed[:1] if observed.all() else np.unique(observed, axis=0)
        for pattern in patterns[patterns.sum(axis=1) > 1]:
            rows = (observed == pattern).all(axis=1)
            root = np.linalg.cholesky(self.correlation[pattern][:, pattern])
            z = scores[rows][:, pattern]
            white = linalg.solve_triangular(root, z.T, lower=True, check_finite=False)
            density[rows] += 0.5 * ((z**2).sum(axis=1) - (white**2).sum(axis=0))
            density[rows] -= np.log(root.diagonal()).sum()
        return density


@dataclass(frozen=True)
class JointShifted(Predictive):
    #: Rows x series.
    location: Array
    errors: JointErrors

    def mean(self) -> Array:
        return self.location + self.errors.mean()

    def variance(self) -> Array:
        return np.where(np.isnan(self.location), np.nan, self.errors.var())

    def quantiles(self, levels: Array) -> Array:
        table = np.repeat(levels[:, None, None], self.location.shape[1], axis=2)
        return self.location + self.errors.each("ppf", table)

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.errors.each("cdf", values - self.location)

    def log_density(self, values: Array) -> Array:
        return self.errors.log_density(values - self.location)

    def take(self, rows: Array | slice) -> "JointShifted":
        return JointShifted(self.location[rows], self.errors)

    def log_densities(self, values: Array) -> Array:
        return self.errors.each("logpdf", values - self.location)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self.errors.each("to_normal", values - self.location)

    def from_scores(self, scores: Array) -> Array:
        return self.location + self.errors.each("at_scores", scores)

    def draw(self, rng: np.random.Generator) -> Array:
        root = np.linalg.cholesky(self.errors.correlation)
        return self.from_scores((root @ rng.standard_normal(self.location.shape[::-1])).T)
