"""Families that are symmetric about zero."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from harlearn._core.typing import Array, Numeric, Shape
from harlearn.distributions._base import SCALE, ErrorFamily, Parameter

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
NORMAL_ABS_MEAN = np.sqrt(2 / np.pi)


@dataclass(frozen=True)
class Symmetric(ErrorFamily):
    """A standard symmetric density, stretched by ``scale``."""

    scale: Any = 1.0

    @abstractmethod
    def standard_logpdf(self, z: Array) -> Array: ...

    @abstractmethod
    def standard_gradient(self, z: Array) -> tuple[Array, Array, list[Array]]:
        """The standard log density and its derivatives in `z` and in each shape."""

    @abstractmethod
    def tail(self, size: Array) -> Array:
        """The standard probability above a non-negative value."""

    @abstractmethod
    def abs_mean(self) -> Any:
        """The standard mean absolute value."""

    @abstractmethod
    def standard_var(self) -> Any: ...

    def logpdf(self, x: Numeric) -> Array:
        with np.errstate(over="ignore"):
            return self.standard_logpdf(np.asarray(x) / self.scale) - np.log(self.scale)

    def gradient(self, x: Array) -> tuple[Array, Array, list[Array]]:
        z = x / self.scale
        value, slope, shapes = self.standard_gradient(z)
        by_scale = -(1 + z * slope) / self.scale
        return value - np.log(self.scale), slope / self.scale, [by_scale, *shapes]

    def cdf(self, x: Numeric) -> Array:
        with np.errstate(over="ignore"):
            tail = self.tail(np.abs(x) / self.scale)
        return np.where(np.less(x, 0), tail, 1 - tail)

    def sf(self, x: Numeric) -> Array:
        return self.cdf(np.negative(x))

    def mean(self) -> Any:
        return 0.0 * self.scale

    def var(self) -> Any:
        return self.scale**2 * self.standard_var()


def _ratio_or_inf(numerator: Numeric, denominator: Numeric) -> Any:
    """A moment that exists only while its denominator is positive."""
    if isinstance(denominator, float) and denominator > 0:  # as in every step of a fit
        return np.divide(numerator, denominator)
    exists = np.greater(denominator, 0)
    return np.where(exists, numerator / np.where(exists, denominator, 1.0), np.inf)[()]


@dataclass(frozen=True)
class Normal(Symmetric):
    """Normal errors with standard deviation ``scale``.

    Parameters
    ----------
    scale : float, default 1.0
        The size of the errors.

    Examples
    --------
    >>> from harlearn.distributions import Normal
    >>> round(float(Normal(scale=2).ppf(0.975)), 2)
    3.92
    """

    parameters = (SCALE,)
    has_light_tails: ClassVar[bool] = True

    def standard_logpdf(self, z: Array) -> Array:
        return -0.5 * z * z - LOG_ROOT_2PI

    def standard_gradient(self, z: Array) -> tuple[Array, Array, list[Array]]:
        return self.standard_logpdf(z), -z, []

    def tail(self, size: Array) -> Array:
        return special.ndtr(-size)

    def ppf(self, q: Numeric) -> Array:
        return self.scale * special.ndtri(q)

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        return self.scale * rng.standard_normal(size)

    def abs_mean(self) -> Any:
        return NORMAL_ABS_MEAN

    def standard_var(self) -> Any:
        return 1.0

    def to_normal(self, x: Array) -> Array:
        return x / self.scale

    def from_normal(self) -> Any:
        return self.at_scores

    def at_scores(self, scores: Array) -> Array:
        return scores * self.scale


# Above 1 so that a mean exists; the upper end is the normal for all practical purposes.
DF = Parameter("df", "shape", 1.05, 1e4, (6.0,), lower_with_variance=2.1)


@dataclass(frozen=True)
class StudentT(Symmetric):
    """Student's t with ``df`` degrees of freedom, times ``scale``.

    Parameters
    ----------
    scale : float, default 1.0
        The size of the errors.
    df : float, default 6.0
        Degrees of freedom. Fewer make the tails heavier.

    Examples
    --------
    >>> from harlearn.distributions import StudentT
    >>> float(StudentT(df=4).var())
    2.0
    """

    df: Any = 6.0
    parameters = (SCALE, DF)

    def _log_constant(self) -> Any:
        return -special.betaln(self.df / 2, 0.5) - 0.5 * np.log(self.df)

    def standard_logpdf(self, z: Array) -> Array:
        return self._log_constant() - (self.df + 1) * np.log(np.hypot(1, z / np.sqrt(self.df)))

    def standard_gradient(self, z: Array) -> tuple[Array, Array, list[Array]]:
        df = self.df
        square = z * z
        log_kernel = np.log1p(square * (1 / df))
        pull = -(df + 1) / (df + square)
        constant = special.digamma((df + 1) / 2) - special.digamma(df / 2) + 1
        by_df = 0.5 * (constant - log_kernel + pull)
        return self._log_constant() - (df + 1) / 2 * log_kernel, pull * z, [by_df]

    def tail(self, size: Array) -> Array:
        return special.stdtr(self.df, -size)

    def ppf(self, q: Numeric) -> Array:
        q = np.asarray(q, float)
        inner = special.stdtrit(self.df, q)
        return self.scale * np.where(q == 0, -np.inf, np.where(q == 1, np.inf, inner))

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        return self.scale * rng.standard_t(self.df, size)

    def abs_mean(self) -> Any:
        return _ratio_or_inf(2 * self.df * np.exp(self._log_constant()), self.df - 1)

    def standard_var(self) -> Any:
        return _ratio_or_inf(self.df, self.df - 2)


SLASH_NU = Parameter("nu", "shape", 0.55, 200.0, (2.0,), lower_with_variance=1.05)


@dataclass(frozen=True)
class Slash(Symmetric):
    """A normal variable over the square root of a Beta(``nu``, 1) variable, times ``scale``.

    Parameters
    ----------
    scale : float, default 1.0
        The size of the errors.
    nu : float, default 2.0
        Smaller values make the tails heavier.

    Examples
    --------
    >>> from harlearn.distributions import Slash
    >>> float(Slash(nu=2).var())
    2.0
    """

    nu: Any = 2.0
    parameters = (SCALE, SLASH_NU)

    @staticmethod
    def _log_mixture(a: Numeric, z: Array) -> Array:
        """Log of the integral of u**(a-1) exp(-u z**2 / 2) over the unit interval."""
        a, z = np.broadcast_arrays(a, np.abs(z))
        half_square = 0.5 * z * z
        near = half_square < a + 1
        result = np.empty(z.shape)
        w = half_square[near]
        order = a[near]
        result[near] = np.log(special.hyp1f1(1, order + 1, w) / order) - w
        w = half_square[~near]
        order = a[~near]
        log_w = 2 * np.log(z[~near]) - np.log(2)
        result[~near] = np.log(special.gammainc(order, w)) + special.gammaln(order) - order * log_w
        return result

    def standard_logpdf(self, z: Array) -> Array:
        return np.log(self.nu) - LOG_ROOT_2PI + self._log_mixture(self.nu + 0.5, z)

    def standard_gradient(self, z: Array) -> tuple[Array, Array, list[Array]]:
        a = self.nu + 0.5
        mixture = self._log_mixture
        value = mixture(a, z)
        step = 1e-5 * a
        # The incomplete gamma function has no closed derivative in its order.
        by_nu = 1 / self.nu + (mixture(a + step, z) - mixture(a - step, z)) / (2 * step)
        slope = -z * np.exp(mixture(a + 1, z) - value)
        return np.log(self.nu) - LOG_ROOT_2PI + value, slope, [by_nu]

    def tail(self, size: Array) -> Array:
        size = np.minimum(size, 1e308)
        with np.errstate(divide="ignore"):
            excess = np.exp(np.log(size) + self.standard_logpdf(size)) / (2 * self.nu)
        return special.ndtr(-size) + excess

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        return self.scale * rng.standard_normal(size) * (1 - rng.random(size)) ** (-0.5 / self.nu)

    def abs_mean(self) -> Any:
        return NORMAL_ABS_MEAN * _ratio_or_inf(self.nu, self.nu - 0.5)

    def standard_var(self) -> Any:
        return _ratio_or_inf(self.nu, self.nu - 1)


CONTAMINATION = (
    Parameter("nu", "shape", 1e-4, 0.9999, (0.05, 0.4)),
    Parameter("tau", "shape", 1e-6, 1.0, (0.2,)),
)


@dataclass(frozen=True)
class ContaminatedNormal(Symmetric):
    """A normal whose variance is ``1 / tau`` with probability ``nu``, else 1; times ``scale``.

    Parameters
    ----------
    scale : float, default 1.0
        The size of the errors.
    nu : float, default 0.1
        The share of outliers.
    tau : float, default 0.2
        The precision of the outliers, below 1.

    Examples
    --------
    >>> from harlearn.distributions import ContaminatedNormal
    >>> float(ContaminatedNormal(nu=0.25, tau=0.2).var())
    2.0
    """

    nu: Any = 0.1
    tau: Any = 0.2
    parameters = (SCALE, *CONTAMINATION)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.any(self.nu >= 1):
            raise ValueError(f"nu is a probability and must be below 1; got {self.nu!r}.")

    def _log_parts(self, z: Array) -> tuple[Array, Array]:
        wide = np.log(self.nu * np.sqrt(self.tau)) - 0.5 * self.tau * z * z
        return wide, np.logaddexp(wide, np.log1p(-self.nu) - 0.5 * z * z)

    def standard_logpdf(self, z: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self._log_parts(z)[1] - LOG_ROOT_2PI

    def standard_gradient(self, z: Array) -> tuple[Array, Array, list[Array]]:
        wide, total = self._log_parts(z)
        share = np.exp(wide - total)
        by_nu = share / self.nu - (1 - share) / (1 - self.nu)
        by_tau = 0.5 * share * (1 / self.tau - z * z)
        return total - LOG_ROOT_2PI, -z * (1 - share + share * self.tau), [by_nu, by_tau]

    def tail(self, size: Array) -> Array:
        wide = special.ndtr(-size * np.sqrt(self.tau))
        return self.nu * wide + (1 - self.nu) * special.ndtr(-size)

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        spread = np.where(rng.random(size) < self.nu, self.tau**-0.5, 1.0)
        return self.scale * spread * rng.standard_normal(size)

    def abs_mean(self) -> Any:
        return NORMAL_ABS_MEAN * (1 - self.nu + self.nu / np.sqrt(self.tau))

    def standard_var(self) -> Any:
        return 1 - self.nu + self.nu / self.tau


POWER = Parameter("power", "shape", 0.1, 10.0, (0.8,), usual=(0.35, 1.5))


@dataclass(frozen=True)
class ExponentialPower(Symmetric):
    """Density proportional to ``exp(-|x / scale|**(2 power) / (2 power))``.

    ``power=1`` is the normal and ``power=0.5`` the Laplace distribution.

    Parameters
    ----------
    scale : float, default 1.0
        The size of the errors.
    power : float, default 1.0
        Smaller values make the peak sharper and the tails heavier.

    Examples
    --------
    >>> from harlearn.distributions import ExponentialPower
    >>> round(float(ExponentialPower(power=0.5).pdf(0)), 6)
    0.5
    """

    power: Any = 1.0
    parameters = (SCALE, POWER)

    @property
    def has_cusp(self) -> bool:
        return bool(np.any(self.power < 1))

    @property
    def has_light_tails(self) -> bool:
        return bool(np.all(self.power >= 1))

    def kernel(self, z: Array) -> Array:
        # Minus the log density, up to a constant. It has a gamma distribution.
        return np.abs(z) ** (2 * self.power) / (2 * self.power)

    def _log_constant(self) -> Any:
        a = 0.5 / self.power
        return -np.log(2) - (a - 1) * np.log(2 * self.power) - special.gammaln(a)

    def standard_logpdf(self, z: Array) -> Array:
        return self._log_constant() - self.kernel(z)

    def standard_gradient(self, z: Array) -> tuple[Array, Array, list[Array]]:
        p = self.power
        a = 0.5 / self.power
        kernel = self.kernel(z)
        z = np.where(z == 0, 1.0, z)
        constant = (a * (np.log(2 * p) + special.digamma(a)) - a + 1) / p
        by_power = constant + kernel * (1 / p - 2 * np.log(np.abs(z)))
        return self._log_constant() - kernel, -2 * p * kernel / z, [by_power]

    def tail(self, size: Array) -> Array:
        return 0.5 * special.gammaincc(0.5 / self.power, self.kernel(size))

    def ppf(self, q: Numeric) -> Array:
        q = np.asarray(q, float)
        a = 0.5 / self.power
        kernel = special.gammainccinv(a, 2 * np.minimum(q, 1 - q))
        return self.scale * np.sign(q - 0.5) * (kernel / a) ** a

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        a = 0.5 / self.power
        # A gamma of shape a + 1 and a uniform avoid the underflow of a gamma of tiny shape a.
        return self.scale * rng.uniform(-1, 1, size) * (rng.gamma(a + 1, size=size) / a) ** a

    def _abs_moment(self, order: int) -> Any:
        a = 0.5 / self.power
        return np.exp(special.gammaln((order + 1) * a) - special.gammaln(a) - order * a * np.log(a))

    def abs_mean(self) -> Any:
        return self._abs_moment(1)

    def standard_var(self) -> Any:
        return self._abs_moment(2)
