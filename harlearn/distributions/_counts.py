"""Count distributions: Poisson and negative binomial, each with optional extra zeros."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from harlearn._core.typing import Array, Numeric, Seed, Shape

#: Above this mean, whole numbers are too close together to matter, and limits of NumPy begin.
_CONTINUOUS = 1e12
#: Up to these rates, probabilities are added up from zero: for a draw, and for a mixture.
_LARGEST_SUMMED_DRAW = 200
_LARGEST_SUMMED = 600


@dataclass(frozen=True)
class CountFamily:
    """Which count distribution a model uses.

    To add a family, subclass this with `kernel` and `frozen`. It must be the Poisson at
    dispersion 0.

    Parameters
    ----------
    variance_power : {None, 0, 1}
        The c of the variance ``m (1 + m**c / size)``; None for the Poisson.
    is_zero_inflated : bool
        Whether there is a probability of an extra zero.

    Examples
    --------
    >>> from harlearn.distributions import COUNT_FAMILIES
    >>> COUNT_FAMILIES["negative-binomial-1"]
    CountFamily(variance_power=0, is_zero_inflated=False)
    """

    variance_power: int | None
    is_zero_inflated: bool

    def kernel(self) -> Callable[..., None]:
        """Return the function that gives each count's log probability and its derivatives.

        Returns
        -------
        callable
            As in ``harlearn.distributions._count_kernels``.
        """
        from harlearn.distributions import _count_kernels as count_kernels

        if self.variance_power is None:
            return count_kernels.poisson
        by_power = count_kernels.negative_binomial_1, count_kernels.negative_binomial
        return by_power[self.variance_power]

    def frozen(self, rate: Array, dispersion: Array) -> Any:
        """Return the count part as a frozen SciPy distribution. The built-in ones need none.

        Parameters
        ----------
        rate : array
            The mean of the count part.
        dispersion : array
            One over the size; 0 is the Poisson.

        Returns
        -------
        SciPy distribution or None
            None for a built-in family.
        """
        return None

    def distribution(self, rate: Array, dispersion: Array, zero_prob: Array) -> "CountDistribution":
        """Return the distribution of counts with these rates.

        Parameters
        ----------
        rate : array
            The mean of the count part.
        dispersion : array
            One over the size; 0 is the Poisson.
        zero_prob : float
            The probability of an extra zero, for a zero-inflated family.

        Returns
        -------
        CountDistribution
            With parameters that broadcast.
        """
        if type(self).frozen is not CountFamily.frozen:
            return _SciPyCounts(rate, dispersion, zero_prob, self.frozen)
        if self.variance_power == 0:
            dispersion = dispersion / np.maximum(rate, 1e-150)
        return CountDistribution(rate, dispersion, zero_prob)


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
        The probability of an extra zero, for a zero-inflated family.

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
        """Expected value.

        Returns
        -------
        float or array
            An array if the parameters are.
        """
        return (1 - self.zero_prob) * self.rate

    def var(self) -> Array:
        """Variance.

        Returns
        -------
        float or array
            An array if the parameters are.
        """
        return self.mean() * (1 + (self.zero_prob + self.dispersion) * self.rate)

    def _by_kind(
        self, x: Numeric, poisson: Callable[..., Array], negative_binomial: Callable[..., Array]
    ) -> Array:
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

    def logpmf(self, y: Numeric) -> Array:
        """Log probability of each whole number ``y``.

        Parameters
        ----------
        y : float or array
            Counts.

        Returns
        -------
        array
            Shaped like the input.
        """
        value = self._logpmf(y)
        value = np.where(np.less(y, 0) & ~np.isnan(value), -np.inf, value)
        with np.errstate(divide="ignore", invalid="ignore"):
            extra = np.where(np.equal(y, 0), np.log(self.zero_prob), -np.inf)
            return np.logaddexp(value + np.log1p(-self.zero_prob), extra)

    def _logpmf(self, y: Numeric) -> Array:

        def negative_binomial(y: Array, size: Array, excess: Array) -> Array:
            positive = np.maximum(y, 1)
            ways = np.where(y > 0, -np.log(positive) - special.betaln(positive, size), 0.0)
            return ways + y * np.log(excess) - (y + size) * np.log1p(excess)

        return self._by_kind(y, stats.poisson.logpmf, negative_binomial)

    def cdf(self, y: Numeric) -> Array:
        """Probability of a count of at most ``y``.

        Parameters
        ----------
        y : float or array
            Counts.

        Returns
        -------
        array
            Shaped like the input.
        """
        value = self._cdf(np.floor(np.maximum(y, 0)))
        return (self.zero_prob + (1 - self.zero_prob) * value) * np.greater_equal(y, 0)

    def _cdf(self, y: Array) -> Array:
        return self._by_kind(
            y, special.pdtr, lambda y, size, excess: special.betainc(size, y + 1, 1 / (1 + excess))
        )

    def ppf(self, q: Numeric) -> Array:
        """The smallest count whose cumulative probability reaches ``q``.

        Parameters
        ----------
        q : float or array
            Probabilities.

        Returns
        -------
        array
            Shaped like the input.
        """
        return self._inverse(q, self._ppf)

    def from_normal(self, scores: Array) -> Array:
        """As `ppf` at the normal probabilities of ``scores``, but fast enough for paths.

        Above a rate of 200 it is a gamma distribution with the same three moments, rounded.

        Parameters
        ----------
        scores : array
            Standard normal values.

        Returns
        -------
        array
            Whole numbers.
        """
        return self._inverse(special.ndtr(np.minimum(scores, 7.5)), self._fast_ppf)

    def _inverse(self, q: Numeric, count_part: Callable[[Array], Array]) -> Array:
        if not np.count_nonzero(self.zero_prob) and np.all(np.greater(q, 0)):
            return count_part(np.asarray(q, float) + np.zeros(np.shape(self.zero_prob)))
        within = (np.asarray(q, float) - self.zero_prob) / (1 - self.zero_prob)
        return count_part(np.where(within <= 0, 0.5, within)) * (within > 0)

    def _terms(self, rate: Array) -> tuple[Array, Array, Array]:
        """The probability of zero, and the ratio and dispersion that give the later ones."""
        dispersion = self.dispersion + np.zeros(rate.shape)
        excess = np.maximum(dispersion * rate, 1e-100)
        return np.exp(-rate * np.log1p(excess) / excess), rate / (1 + excess), dispersion

    def _mixture_ppf(self, levels: Array) -> Array | None:
        """Levels x columns, for an equal mixture of the rows; None if the counts are too large."""
        from harlearn.distributions._count_sums import sum_mixtures

        rate = np.ascontiguousarray(self.rate)
        if (rate[:16].mean(axis=0) > _LARGEST_SUMMED).any():
            return None
        zeros, *others = self._terms(rate)
        order = np.argsort(levels)
        if (zeros < 1e-260).any():
            return None
        extra = np.zeros(rate.shape[1])
        if np.count_nonzero(self.zero_prob):
            extra = np.broadcast_to(self.zero_prob, rate.shape).mean(axis=0)
            zeros *= 1 - self.zero_prob
        counts = np.empty((len(levels), rate.shape[1]))
        counts[order] = sum_mixtures(levels[order], extra, zeros, *others)
        return None if np.isinf(counts).any() else counts + 0 * rate[0]

    def _fast_ppf(self, q: Array) -> Array:
        from harlearn.distributions._count_sums import sum_to_levels

        shape = np.broadcast_shapes(q.shape, np.shape(self.rate), np.shape(self.dispersion))
        rate = self.rate + np.zeros(shape)
        dispersion = self.dispersion
        large = rate > _LARGEST_SUMMED_DRAW
        tables = np.where(large, 0.0, q), *self._terms(rate)
        width = shape[-1] if len(shape) > 1 else 1
        counts = sum_to_levels(*(np.ascontiguousarray(t).reshape(-1, width) for t in tables))
        counts = counts.reshape(shape) + 0 * (q + rate)
        large |= np.isinf(counts)
        if not large.any():
            return counts
        q, dispersion = (np.broadcast_to(part, shape)[large] for part in (q, dispersion))
        rate = rate[large]
        excess = dispersion * rate
        unit = 0.5 + excess
        size = rate / unit * ((1 + excess) / unit)
        # Wilson and Hilferty's cube is many times faster, and as good for a large shape.
        gamma = size * (1 - 1 / (9 * size) + special.ndtri(q) / (3 * np.sqrt(size))) ** 3
        gamma[size < 50] = special.gammaincinv(size[size < 50], q[size < 50])
        counts[large] = np.maximum(np.rint(unit * gamma - 0.5 * rate / unit), 0)
        return counts

    def _ppf(self, q: Array) -> Array:
        def poisson(q: Array, rate: Array) -> Array:
            exact = stats.poisson.ppf(q, np.minimum(rate, 1e9))
            return np.where(rate > 1e9, np.round(rate + special.ndtri(q) * np.sqrt(rate)), exact)

        def negative_binomial(q: Array, size: Array, excess: Array) -> Array:
            vast = np.maximum(size, 1) * excess > _CONTINUOUS
            result = np.empty(q.shape)
            result[vast] = np.round(special.gammaincinv(size[vast], q[vast]) * excess[vast])
            result[~vast] = stats.nbinom.ppf(q[~vast], size[~vast], 1 / (1 + excess[~vast]))
            return result

        return self._by_kind(q, poisson, negative_binomial)

    def rvs(self, size: Shape = None, random_state: Seed = None) -> Array:
        """Draw counts, by default one for each rate.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the sample.
        random_state : int or generator, optional
            Seeds the draws.

        Returns
        -------
        array
            The draws.
        """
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


@dataclass(frozen=True)
class _SciPyCounts(CountDistribution):
    """The distribution of a family that a user added."""

    frozen: Any = None

    @property
    def _counts(self) -> Any:
        return self.frozen(self.rate, self.dispersion)

    def var(self) -> Array:
        return (1 - self.zero_prob) * (self._counts.var() + self.zero_prob * self.rate**2)

    def _logpmf(self, y: Numeric) -> Array:
        return self._counts.logpmf(y)

    def _cdf(self, y: Array) -> Array:
        return self._counts.cdf(y)

    def _ppf(self, q: Array) -> Array:
        return self._counts.ppf(q)

    _fast_ppf = _ppf

    def _mixture_ppf(self, levels: Array) -> None:
        return None

    def rvs(self, size: Shape = None, random_state: Seed = None) -> Array:
        shape = np.shape(self.rate) if size is None else size
        return self.ppf(np.random.default_rng(random_state).random(shape))
