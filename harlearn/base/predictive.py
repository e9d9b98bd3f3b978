"""One-step predictive distributions: one for each cell of a rows x columns table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from harlearn._arrays import sum_observed
from harlearn._typing import Array
from harlearn.base.paths import saturate
from harlearn.distributions import ErrorFamily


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


@dataclass(frozen=True)
class Shifted(Predictive):
    """A location plus independent errors. The family's parameters broadcast against it."""

    location: Array
    errors: ErrorFamily

    def mean(self) -> Array:
        return self.location + self.errors.mean()

    def variance(self) -> Array:
        return np.where(np.isnan(self.location), np.nan, self.errors.var())

    def quantiles(self, levels: Array) -> Array:
        return self.location + self.errors.ppf(levels[:, None, None])

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.errors.cdf(values - self.location)

    def log_density(self, values: Array) -> Array:
        return sum_observed(self.errors.logpdf(values - self.location))

    def take(self, rows: Array | slice) -> "Shifted":
        return Shifted(self.location[rows], self.errors)

    def sample(self, rng: np.random.Generator) -> Array:
        return saturate(self.location + self.errors.rvs(self.location.shape, rng))
