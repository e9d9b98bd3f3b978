"""The skewed exponential power family and the skew normal."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from harlearn._core.typing import Array, Numeric, Shape
from harlearn.distributions._base import SCALE, ErrorFamily, Parameter
from harlearn.distributions._symmetric import LOG_ROOT_2PI, POWER, ExponentialPower

# Zero skew is a stationary point of the likelihood, so the starts lie on both sides of it.
_SKEW = Parameter("skew", "shape", -100.0, 100.0, (-2.0, -0.5, 0.5, 2.0), usual=(0.0, 3.0))
_NODES, _WEIGHTS = special.roots_laguerre(40)


def _thin_tail(a: Array, slant: Array, kernel: Array) -> Array:
    """Integrate Phi(-slant sqrt(2 u)) over a gamma density of shape `a`, from u = `kernel` up."""
    a, slant, kernel = np.broadcast_arrays(a, slant, kernel)
    rate = 1 + slant**2
    start = np.minimum(kernel * rate, 1e4)
    result = np.full(start.shape, np.nan)

    far = start >= 3
    shape = a[far]
    share = slant[far] ** 2 / rate[far]
    x = start[far]
    total = np.zeros(x.shape)
    for node, weight in zip(_NODES, _WEIGHTS):
        total += weight * (x + node) ** (shape - 1) * special.erfcx(np.sqrt(share * (x + node)))
    result[far] = 0.5 * total * np.exp(-x - shape * np.log(rate[far]) - special.gammaln(shape))

    # Near zero the gamma density is singular: take a power series away from the whole tail.
    near = start < 3
    shape = a[near]
    s = slant[near]
    x = start[near]
    share = s**2 / rate[near]
    order = shape + 0.5
    factor = s / np.sqrt(np.pi) * special.poch(shape, 0.5) * rate[near] ** -order
    mass = special.gammainc(order, x)
    drop = np.exp(special.xlogy(order, x) - x - special.gammaln(order + 1))
    total = np.zeros(x.shape)
    for term in range(32):
        total += factor * mass
        factor = factor * share * (order + term) / (term + 1.5)
        mass = np.maximum(mass - drop, 0)
        drop = drop * x / (order + term + 1)
    whole = special.stdtr(2 * shape, -s * np.sqrt(2 * shape))
    result[near] = whole - 0.5 * special.gammainc(shape, kernel[near]) + total
    return result


@dataclass(frozen=True)
class _Skewed(ErrorFamily):
    scale: Any = 1.0
    skew: Any = 0.0
    power: ClassVar[Any]

    @property
    def has_cusp(self) -> bool:
        return bool(np.any(self.power < 1))

    @property
    def _symmetric(self) -> ExponentialPower:
        return ExponentialPower(self.scale, self.power)

    @property
    def has_light_tails(self) -> bool:
        return self._symmetric.has_light_tails

    def _tilt(self, x: Numeric) -> Array:
        product = self.skew * np.asarray(x) / self.scale
        return np.sign(product) * np.abs(product) ** self.power / np.sqrt(self.power)

    def logpdf(self, x: Numeric) -> Array:
        with np.errstate(over="ignore"):
            return np.log(2) + self._symmetric.logpdf(x) + special.log_ndtr(self._tilt(x))

    def gradient(self, x: Array) -> tuple[Array, Array, list[Array]]:
        value, slope, (by_scale, by_power) = self._symmetric.gradient(x)
        p = self.power
        tilt = self._tilt(x)
        hazard = np.exp(-LOG_ROOT_2PI) * 2 / special.erfcx(-tilt / np.sqrt(2))
        z = x / self.scale
        size = np.maximum(np.abs(self.skew * z), 1e-150)
        by_product = hazard * np.sqrt(p) * size ** (p - 1)
        by_parameter = [
            by_scale - hazard * tilt * p / self.scale,
            by_product * z,
            by_power + hazard * tilt * (np.log(size) - 0.5 / p),
        ]
        slope = slope + np.where(x == 0, 0.0, by_product * self.skew / self.scale)
        value = np.log(2) + value + special.log_ndtr(tilt)
        return value, slope, by_parameter[: len(self.parameters)]

    def _near_tail(self, x: Numeric) -> Array:
        """The probability beyond `x`, on its own side of zero."""
        a = 0.5 / self.power
        with np.errstate(over="ignore"):
            kernel = self._symmetric.kernel(np.asarray(x) / self.scale)
            thin = _thin_tail(a, np.abs(self.skew) ** self.power, kernel)
        on_thick_side = np.less(x, 0) == np.less(self.skew, 0)
        return np.where(on_thick_side, special.gammaincc(a, kernel) - thin, thin)

    def cdf(self, x: Numeric) -> Array:
        tail = self._near_tail(x)
        return np.where(np.less(x, 0), tail, 1 - tail)

    def sf(self, x: Numeric) -> Array:
        tail = self._near_tail(x)
        return np.where(np.less(x, 0), 1 - tail, tail)

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        x = self._symmetric.rvs(size, rng)
        return np.where(rng.standard_normal(size) < self._tilt(x), x, -x)

    def mean(self) -> Any:
        df = 2 / self.power
        balance = 2 * special.stdtr(df, np.abs(self.skew) ** self.power * np.sqrt(df)) - 1
        return self.scale * np.sign(self.skew) * self._symmetric.abs_mean() * balance

    def var(self) -> Any:
        return self._symmetric.var() - self.mean() ** 2


@dataclass(frozen=True)
class SkewNormal(_Skewed):
    """Density ``2 phi(z) Phi(skew z) / scale``, with ``z = x / scale``.

    Parameters
    ----------
    scale : float, default 1.0
        The size of the errors.
    skew : float, default 0.0
        Positive values lean to the right.

    Examples
    --------
    >>> from harlearn.distributions import SkewNormal
    >>> round(float(SkewNormal(skew=1).cdf(0)), 6)
    0.25
    """

    power = 1.0
    parameters = (SCALE, _SKEW)


@dataclass(frozen=True)
class SkewExponentialPower(_Skewed):
    """An `ExponentialPower` density times ``2 Phi(sign(skew z) |skew z|**power / sqrt(power))``.

    ``skew=0`` is the exponential power family, and ``power=1`` the skew normal.

    Parameters
    ----------
    scale : float, default 1.0
        The size of the errors.
    skew : float, default 0.0
        Positive values lean to the right.
    power : float, default 1.0
        Smaller values make the peak sharper and the tails heavier.

    Examples
    --------
    >>> from harlearn.distributions import SkewExponentialPower
    >>> round(float(SkewExponentialPower(skew=1, power=1).cdf(0)), 6)
    0.25
    """

    power: Any = 1.0  # type: ignore[misc]
    parameters = (SCALE, _SKEW, POWER)
