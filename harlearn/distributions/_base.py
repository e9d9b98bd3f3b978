"""The base class of error families."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy import integrate, interpolate, special
from scipy.optimize import elementwise

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array, Numeric, Seed, Shape


@dataclass(frozen=True)
class Parameter:
    """How one parameter of a family is estimated.

    Parameters
    ----------
    name : str
        The dataclass field that holds it.
    kind : {"location", "scale", "shape"}
        Locations and scales are in the units of the data; shapes have none.
    lower, upper : float
        The range searched for a shape. A positive range is searched on the log scale.
    starts : tuple of float
        A shape's starting values. The fit runs from every combination and keeps the best.
    usual : pair of float
        The sizes of a shape beyond which a weak penalty starts, since a short series often has a
        maximum at a degenerate one.
    lower_with_variance : float
        A higher lower limit that keeps the variance finite, for models of a changing scale.
    """

    name: str
    kind: Literal["location", "scale", "shape"]
    lower: float = -np.inf
    upper: float = np.inf
    starts: tuple[float, ...] = (1.0,)
    lower_with_variance: float = -np.inf
    usual: tuple[float, float] = (0.0, np.inf)

    @cached_property
    def is_positive(self) -> bool:
        return self.kind == "scale" or self.lower > 0

    def step(self, family: "ErrorFamily") -> Any:
        """A small change in this parameter, for numerical derivatives.

        Parameters
        ----------
        family : ErrorFamily
            The family at its current values.

        Returns
        -------
        float
            In the parameter's units.
        """
        if self.is_positive:
            return 1e-5 * getattr(family, self.name)
        return 1e-5 * (family.typical_scale if self.kind == "location" else 1.0)


SCALE = Parameter("scale", "scale")


@dataclass(frozen=True)
class ErrorFamily(ABC):
    """A distribution of errors. Parameters may be arrays, and broadcast against ``x``.

    To add a family, write a frozen dataclass with one field per parameter, list them in
    ``parameters``, and define ``logpdf`` and ``cdf``. Everything else has a numerical default,
    which a closed form can override.

    Notes
    -----
    A fit searches ``df`` from 1.05 to 10,000, the slash's ``nu`` from 0.55 to 200, ``power`` from
    0.1 to 10, and ``skew`` from -100 to 100. The lower limits of the first two keep the mean
    finite. Below a ``power`` of 1 the likelihood has several maxima, and standard errors use the
    expected information.

    A weak penalty starts where one scale is over 2.5 times the other, ``skew`` is past 3, or
    ``power`` is outside 0.35 to 1.5. Past 80 rows these limits widen in proportion. If a tenth of
    the values are the same, each scale is at least a quarter of the distance from that value to the
    next.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from scipy import stats
    >>> from harlearn.distributions import ErrorFamily, Parameter
    >>> @dataclass(frozen=True)
    ... class Logistic(ErrorFamily):
    ...     scale: float = 1.0
    ...     parameters = (Parameter("scale", "scale"),)
    ...     def logpdf(self, x):
    ...         return stats.logistic.logpdf(x, scale=self.scale)
    ...     def cdf(self, x):
    ...         return stats.logistic.cdf(x, scale=self.scale)
    >>> round(float(Logistic().ppf(0.75)), 4)
    1.0986
    """

    parameters: ClassVar[tuple[Parameter, ...]]

    def __post_init__(self) -> None:
        for parameter in self.parameters:
            value = getattr(self, parameter.name)
            valid = (value > (0 if parameter.is_positive else -np.inf)) & (value < np.inf)
            if valid is not True and valid is not np.True_ and not np.all(valid):
                allowed = "positive and finite" if parameter.is_positive else "finite"
                raise ValueError(f"{parameter.name} must be {allowed}; got {value!r}.")

    @abstractmethod
    def logpdf(self, x: Numeric) -> Array:
        """Log density.

        Parameters
        ----------
        x : float or array
            Values of the errors.

        Returns
        -------
        array
            Shaped like the input.
        """

    @abstractmethod
    def cdf(self, x: Numeric) -> Array:
        """Probability of a value at most ``x``.

        Parameters
        ----------
        x : float or array
            Values of the errors.

        Returns
        -------
        array
            Shaped like the input.
        """

    def pdf(self, x: Numeric) -> Array:
        """Density.

        Parameters
        ----------
        x : float or array
            Values of the errors.

        Returns
        -------
        array
            Shaped like the input.
        """
        return np.exp(self.logpdf(x))

    def sf(self, x: Numeric) -> Array:
        """Probability of a value above ``x``.

        Parameters
        ----------
        x : float or array
            Values of the errors.

        Returns
        -------
        array
            Shaped like the input.
        """
        return 1 - self.cdf(x)

    def ppf(self, q: Numeric) -> Array:
        """Quantile function.

        Parameters
        ----------
        q : float or array
            Probabilities.

        Returns
        -------
        array
            Shaped like the input.
        """
        q = np.asarray(q, float)
        inside = np.where((q > 0) & (q < 1), q, 0.5)

        def excess(t: Array, level: Array, *values: Array) -> Array:
            family = self.with_params(**dict(zip(self.params, values)))
            x = family.typical_scale * np.sinh(t)
            upper = level > 0.5
            # Each tail is matched on its own log probability, to stay accurate far out.
            tail = np.where(upper, family.sf(x) if upper.any() else 0, 0)
            tail = np.where(upper, tail, 0 if upper.all() else family.cdf(x))
            gap = np.log(np.maximum(tail, 1e-320)) - np.log(np.minimum(level, 1 - level))
            return np.where(upper, -gap, gap)

        args = (inside, *self.params.values())
        with np.errstate(all="ignore"):
            bracket = elementwise.bracket_root(excess, -1.5, 1.5, xmin=-700, xmax=700, args=args)
            root = elementwise.find_root(
                excess, bracket.bracket, args=args, tolerances={"xatol": 1e-14, "xrtol": 1e-13}
            )
        edge = np.where(q == 0, -np.inf, np.where(q == 1, np.inf, np.nan))
        return np.where(inside == q, self.typical_scale * np.sinh(root.x), edge)

    def rvs(self, size: Shape = (), random_state: Seed = None) -> Array:
        """Draw a sample.

        Parameters
        ----------
        size : int or tuple of int, default ()
            The shape of the sample.
        random_state : int or generator, optional
            Seeds the draws.

        Returns
        -------
        array
            The draws.
        """
        return self._draw(size, np.random.default_rng(random_state))

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        return self.ppf(rng.random(size))

    def mean(self) -> Any:
        """Expected value.

        Returns
        -------
        float or array
            An array if the parameters are.
        """
        return self._moment(1)

    def var(self) -> Any:
        """Variance; infinite for tails too heavy to have one.

        Returns
        -------
        float or array
            An array if the parameters are.
        """
        return self._moment(2) - self._moment(1) ** 2

    def _moment(self, power: int) -> Any:
        def integrand(z: Array, *values: Array) -> Array:
            family = self.with_params(**dict(zip(self.params, values)))
            x = z * family.typical_scale
            density = family.pdf(x) + (-1) ** power * family.pdf(-x)
            return z**power * density * family.typical_scale

        with np.errstate(all="ignore"):
            args = tuple(self.params.values())
            result = integrate.tanhsinh(integrand, 0, np.inf, args=args, atol=1e-13)
        return result.integral * self.typical_scale**power

    def gradient(self, x: Array) -> tuple[Array, Array, list[Array]]:
        """Return the log density, its derivative in ``x``, and those in each parameter.

        Parameters
        ----------
        x : float or array
            Values of the errors.

        Returns
        -------
        tuple
            Two arrays, and a list with an array for each parameter.
        """
        step = 1e-6 * self.typical_scale
        slope = (self.logpdf(x + step) - self.logpdf(x - step)) / (2 * step)
        return self.logpdf(x), slope, [self._numeric_slope(x, p) for p in self.parameters]

    def _numeric_slope(self, x: Array, parameter: Parameter) -> Array:
        value = getattr(self, parameter.name)
        step = parameter.step(self)
        above = self.with_params(**{parameter.name: value + step}).logpdf(x)
        below = self.with_params(**{parameter.name: value - step}).logpdf(x)
        return (above - below) / (2 * step)

    @property
    def has_cusp(self) -> bool:
        """Whether the log density has no second derivative at its mode."""
        return False

    @property
    def has_light_tails(self) -> bool:
        """Whether the exponential of the errors is known to have a mean at any scale."""
        return False

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name."""
        return {parameter.name: getattr(self, parameter.name) for parameter in self.parameters}

    def with_params(self, **values: Any) -> Self:
        """Return a copy with other parameter values.

        Parameters
        ----------
        **values
            New values, by parameter name.

        Returns
        -------
        ErrorFamily
            Of the same family.
        """
        return replace(self, **values)

    @property
    def typical_scale(self) -> Any:
        """The mean of the scale parameters."""
        scales = [getattr(self, p.name) for p in self.parameters if p.kind == "scale"]
        return sum(scales) / len(scales)

    def rescaled(self, factor: Numeric) -> Self:
        """Return the distribution of the errors times a positive factor.

        Parameters
        ----------
        factor : float or array
            What to multiply by.

        Returns
        -------
        ErrorFamily
            Of the same family.
        """
        with_units = [p.name for p in self.parameters if p.kind != "shape"]
        return self.with_params(**{name: getattr(self, name) * factor for name in with_units})

    def to_normal(self, x: Array) -> Array:
        """Return the standard normal values with the same tail probabilities.

        Parameters
        ----------
        x : float or array
            Values of the errors.

        Returns
        -------
        array
            Shaped like the input.
        """
        below = self.cdf(x)
        above = self.sf(x)
        size = -special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
        return np.where(below < above, -size, size)

    def from_normal(self) -> Callable[[Array], Array]:
        """Return a fast function that inverts `to_normal`, for drawing through a copula.

        Returns
        -------
        callable
            From z-values to errors.
        """
        scores = np.linspace(-7, 7, 561)
        quantiles = np.arcsinh(self.ppf(special.ndtr(scores)) / self.typical_scale)
        curve = interpolate.PchipInterpolator(scores, quantiles)
        return lambda z: self.typical_scale * np.sinh(curve(np.clip(z, -7, 7)))

    def at_scores(self, scores: Array) -> Array:
        """Return the values that `to_normal` takes to these scores.

        Parameters
        ----------
        scores : array
            Standard normal values.

        Returns
        -------
        array
            Shaped like the input.
        """
        if any(np.ndim(value) for value in self.params.values()):
            return self.ppf(special.ndtr(np.clip(scores, -7, 7)))
        family = self.with_params(**{name: float(v) for name, v in self.params.items()})
        return _inverse_of(family)(scores)


@lru_cache(maxsize=64)
def _inverse_of(family: ErrorFamily) -> Callable[[Array], Array]:
    return family.from_normal()
