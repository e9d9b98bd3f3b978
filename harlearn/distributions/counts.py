"""Count distributions: Poisson and negative binomial, each with optional extra zeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from harlearn._typing import Array, Seed

#: Above this mean, whole numbers are too close together to matter, and limits of NumPy begin.
_CONTINUOUS = 1e12


@dataclass(frozen=True)
class CountFamily:
    """Which count distribution a model uses.

    Parameters
    ----------
    variance_power : {None, 0, 1}
        The c of the variance ``m (1 + m**c / size)``; None for the Poisson.
    is_zero_inflated : bool

    Examples
    --------
    >>> from harlearn.distributions import COUNT_FAMILIES
    >>> COUNT_FAMILIES["negative-binomial-1"]
    CountFamily(variance_power=0, is_zero_inflated=False)
    """

    variance_power: int | None
    is_zero_inflated: bool


COUNT_FAMILIES = {
    "poisson": CountFamily(None, False),
    "negative-binomial": CountFamily(1, False),
    "negative-binomial-1": CountFamily(0, False),
    "zero-inflated-poisson": CountFamily(None, True),
    "zero-inflated-negative-binomial": CountFamily(1, True),
    "zero-inflated-negative-binomial-1": CountFamily(0, True),
}


@dataclass(frozen=True)
class CountDistribution:
    """Zero with probability ``zero_prob``, else negative binomial. Parameters broadcast.

    Parameters
    ----------
    rate : array
        The mean of the count part.
    dispersion : array, default 0
        The count part's variance is ``rate (1 + dispersion * rate)``; 0 is the Poisson.
    zero_prob : array, default 0

    Examples
    --------
    >>> from harlearn.distributions import CountDistribution
    >>> CountDistribution(rate=4.0, dispersion=0.5).ppf([0.05, 0.5, 0.95])
    array([ 0.,  3., 11.])
    """

    rate: Any
    dispersion: Any = 0.0
    zero_prob: Any = 0.0

    def mean(self) -> Array:
        """Expected value."""
        return (1 - self.zero_prob) * self.rate

    def var(self) -> Array:
        """Variance."""
        return self.mean() * (1 + (self.zero_prob + self.dispersion) * self.rate)

    def _by_kind(self, x: Any, poisson: Any, negative_binomial: Any) -> Array:
        """Apply `poisson(x, rate)` or `negative_binomial(x, size, excess)` to each cell."""
        x, rate, dispersion = np.broadcast_arrays(np.asarray(x, float), self.rate, self.dispersion)
        excess = dispersion * rate
        known = ~np.isnan(x + rate)
        plain = known & ((dispersion < 1e-8) & (excess < 1e-6) | (rate == 0))
        mixed = known & ~plain
        result = np.full(x.shape, np.nan)
        result[plain] = poisson(x[plain], rate[plain])
        result[mixed] = negative_binomial(x[mixed], 1 / dispersion[mixed], excess[mixed])
        return result

    def logpmf(self, y: Any) -> Array:
        """Log probability of each whole number ``y``."""

        def negative_binomial(y: Array, size: Array, excess: Array) -> Array:
            positive = np.maximum(y, 1)
            ways = np.where(y > 0, -np.log(positive) - special.betaln(positive, size), 0.0)
            return ways + y * np.log(excess) - (y + size) * np.log1p(excess)

        value = self._by_kind(y, stats.poisson.logpmf, negative_binomial)
        value = np.where(np.less(y, 0) & ~np.isnan(value), -np.inf, value)
        with np.errstate(divide="ignore", invalid="ignore"):
            extra = np.where(np.equal(y, 0), np.log(self.zero_prob), -np.inf)
            return np.logaddexp(value + np.log1p(-self.zero_prob), extra)

    def cdf(self, y: Any) -> Array:
        """Probability of a count of at most ``y``."""
        value = self._by_kind(
            np.floor(np.maximum(y, 0)),
            special.pdtr,
            lambda y, size, excess: special.betainc(size, y + 1, 1 / (1 + excess)),
        )
        return (self.zero_prob + (1 - self.zero_prob) * value) * np.greater_equal(y, 0)

    def ppf(self, q: Any) -> Array:
        """The smallest count whose cumulative probability reaches ``q``."""

        def poisson(q: Array, rate: Array) -> Array:
            exact = stats.poisson.ppf(q, np.minimum(rate, 1e9))
            return np.where(rate > 1e9, np.round(rate + special.ndtri(q) * np.sqrt(rate)), exact)

        def negative_binomial(q: Array, size: Array, excess: Array) -> Array:
            vast = np.maximum(size, 1) * excess > _CONTINUOUS
            result = np.empty(q.shape)
            result[vast] = np.round(special.gammaincinv(size[vast], q[vast]) * excess[vast])
            result[~vast] = stats.nbinom.ppf(q[~vast], size[~vast], 1 / (1 + excess[~vast]))
            return result

        within = (np.asarray(q, float) - self.zero_prob) / (1 - self.zero_prob)
        return self._by_kind(np.where(within <= 0, 0.5, within), poisson, negative_binomial) * (
            within > 0
        )

    def rvs(self, size: Any = None, random_state: Seed = None) -> Array:
        """Draw counts, by default one for each rate."""
        rng = np.random.default_rng(random_state)
        rate = np.asarray(self.rate, float) if size is None else np.broadcast_to(self.rate, size)
        if np.count_nonzero(self.dispersion):
            dispersion = np.maximum(self.dispersion, 1e-30)
            rate = rate * dispersion * rng.standard_gamma(1 / dispersion, rate.shape)
        ordinary = rate < _CONTINUOUS
        counts = np.where(ordinary, rng.poisson(np.where(ordinary, rate, 0)), np.rint(rate))
        if np.count_nonzero(self.zero_prob):
            counts = counts * (rng.random(rate.shape) >= self.zero_prob)
        return counts
