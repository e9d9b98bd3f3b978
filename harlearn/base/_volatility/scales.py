"""Error scales that change over time. Each multiplies errors of mean 0 and variance 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import integrate

from harlearn._core.arrays import inner_missing
from harlearn._core.typing import Array, Numeric
from harlearn.base._terms.seasons import Season
from harlearn.distributions import ErrorFamily
from harlearn.process import Rows

#: The weight of the newest absolute error in the adaptive scale's exponentially weighted mean.
_NEWEST_WEIGHT = 0.2
#: Added to that mean, as a share of the usual one, so that a calm spell cannot end in certainty.
_CALM = 0.05
#: Paths could feed on their own errors for ever, so the mean counts up to this multiple of usual.
_STORM = 30.0
#: The mean absolute value of an error with variance 1, if it is near normal.
USUAL_ERROR = 0.8
_ONE = np.ones(1)


def decayed_sums(inputs: Array, decay: float, start: Numeric) -> Array:
    """Row t + 1 is ``inputs[t] + decay *`` row t, after a first row of `start`."""
    from scipy.signal import lfilter

    table = np.empty((len(inputs) + 1, *inputs.shape[1:]))
    table[0] = start
    table[1:] = inputs
    return lfilter(_ONE, np.array([1.0, -decay]), table, axis=0)


class Volatility(ABC):
    """A state that follows the size of past errors, and a scale made from it.

    Tables are rows (or paths) x columns. A field may have a value for each column.
    """

    start: Any

    @abstractmethod
    def recursion(self) -> tuple[Any, float, float]:
        """The next state's constant, its weight on `size`, and its weight on the state."""

    @abstractmethod
    def size(self, errors: Array) -> Array:
        """An error in the units of the state, which is the size to expect of it."""

    @abstractmethod
    def scale(self, states: Array, levels: Array, fourier_terms: Array) -> Array:
        """`levels` are the previous values, and `fourier_terms` is rows x terms."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]: ...

    @abstractmethod
    def with_parameters(self, values: Array) -> Self: ...

    def fourier_terms(self, rows: Rows) -> Array:
        return np.zeros((len(rows.y), 0))

    def bounded_by(self, errors: Array) -> "Volatility":
        """The same, but unable to run away from the size of these training errors."""
        return self

    def column(self, position: int) -> Self:
        taken = {k: v[position] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **taken)  # type: ignore[type-var]

    def advance(self, states: Array, errors: Array) -> Array:
        constant, gain, decay = self.recursion()
        return np.minimum(constant + gain * self.size(errors) + decay * states, 1e300)

    def states(self, errors: Array) -> Array:
        """Each row's state, from the errors above it. A missing one has its expected size."""
        constant, gain, decay = self.recursion()
        missing = inner_missing(errors)
        inputs = np.where(
            np.isnan(errors), self.start * (1 - decay), constant + gain * self.size(errors)
        )
        states = np.empty((len(errors) + 1, errors.shape[1]))
        row = 0
        states[0] = self.start
        for gap in [*np.flatnonzero(missing.any(axis=1)).tolist(), len(errors)]:
            if gap > row:
                states[row : gap + 1] = decayed_sums(inputs[row:gap], decay, states[row])
            if gap < len(errors):
                given = np.where(missing[gap], constant + gain * states[gap], inputs[gap])
                states[gap + 1] = given + decay * states[gap]
                row = gap + 1
        return states[:-1]


@dataclass(frozen=True)
class Garch(Volatility):
    """``variance[t] = omega + alpha * error[t - 1]**2 + beta * variance[t - 1]``."""

    omega: Any
    alpha: float
    beta: float
    start: Any

    def recursion(self) -> tuple[Any, float, float]:
        return self.omega, self.alpha, self.beta

    def size(self, errors: Array) -> Array:
        return errors * errors

    def scale(self, states: Array, levels: Array, fourier_terms: Array) -> Array:
        return np.sqrt(states)

    def parameters(self) -> dict[str, Any]:
        return {"omega": self.omega, "alpha": self.alpha, "beta": self.beta}

    def with_parameters(self, values: Array) -> "Garch":
        return Garch(values[0], values[1], values[2], self.start)

    def persistence(self, errors: ErrorFamily) -> float:
        """The slope of the next expected variance in this one."""
        return self.alpha + self.beta

    def expected(self, first: Array, horizon: int, errors: ErrorFamily) -> Array:
        """Steps x columns of the errors' expected variances, from those of the first step."""
        inputs = np.broadcast_to(self.omega, (horizon - 1, len(first)))
        return np.minimum(decayed_sums(inputs, self.persistence(errors), first), 1e300)


@dataclass(frozen=True)
class Gjr(Garch):
    """As `Garch`, with ``alpha + gamma`` in place of ``alpha`` after a negative error."""

    gamma: float = 0.0

    def recursion(self) -> tuple[Any, float, float]:
        return self.omega, self.alpha + self.gamma / 2, self.beta

    def size(self, errors: Array) -> Array:
        usual = max(self.recursion()[1], 1e-300)
        return errors * errors * ((self.alpha + self.gamma * (errors < 0)) / usual)

    def parameters(self) -> dict[str, Any]:
        return {"omega": self.omega, "alpha": self.alpha, "gamma": self.gamma, "beta": self.beta}

    def with_parameters(self, values: Array) -> "Gjr":
        return Gjr(values[0], values[1], values[3], self.start, values[2])

    def persistence(self, errors: ErrorFamily) -> float:
        """Under skewed errors, more or less than half of the variance is from the negative ones."""
        centre = errors.mean()

        def excess(z: float) -> float:
            return z * z * np.asarray(errors.pdf(centre - z) - errors.pdf(centre + z)).item()

        below = (1 + integrate.quad(excess, 0, np.inf, full_output=True)[0]) / 2
        return self.alpha + self.gamma * below + self.beta


@dataclass(frozen=True)
class Adaptive(Volatility):
    """A log scale that is linear in `drivers`. Its state is a running mean absolute error."""

    #: The scale where every driver is 0.
    base: Any
    coef: tuple[float, ...]
    #: The usual absolute error.
    start: Any
    #: The level is standardised by these, and counts only within a range about the training one.
    centre: Any
    unit: Any
    lowest: Any
    highest: Any
    season: Season
    #: Whether the recent errors of all columns are a driver too.
    is_shared: bool = False
    #: The largest that the scale can be.
    most: Any = np.inf

    def recursion(self) -> tuple[Any, float, float]:
        return 0.0, _NEWEST_WEIGHT, 1 - _NEWEST_WEIGHT

    def size(self, errors: Array) -> Array:
        return np.abs(errors)

    def bounded_by(self, errors: Array) -> "Adaptive":
        most = np.maximum(2 * np.fmax.reduce(np.abs(errors), axis=0), self.start)
        return replace(self, most=np.where(np.isnan(most), self.start, most))

    def fourier_terms(self, rows: Rows) -> Array:
        return self.season.terms(rows)

    @property
    def names(self) -> list[str]:
        drivers = ["recent", *["shared"] * self.is_shared, "level", *self.season.names]
        return [f"scale_{name}" for name in drivers]

    def drivers(self, states: Array, levels: Array, fourier_terms: Array) -> list[Array]:
        recent = np.minimum(states / self.start, _STORM) + _CALM
        shared = [np.log(recent.mean(axis=1, keepdims=True))] if self.is_shared else []
        level = (np.clip(levels, self.lowest, self.highest) - self.centre) / self.unit
        return [np.log(recent), *shared, level, *fourier_terms.T[..., None]]

    def scale(self, states: Array, levels: Array, fourier_terms: Array) -> Array:
        drivers = self.drivers(states, levels, fourier_terms)
        scale = self.base * np.exp(sum(c * driver for c, driver in zip(self.coef, drivers)))
        return np.minimum(scale, self.most)

    def parameters(self) -> dict[str, Any]:
        return {"scale": self.base} | dict(zip(self.names, self.coef))

    def with_parameters(self, values: Array) -> "Adaptive":
        return replace(self, base=values[0], coef=tuple(values[1:].tolist()))


def given_volatility(
    kind: str, values: dict[str, float], season: Season, level: float
) -> Volatility:
    """The volatility of a model made by `from_params`, starting at rest."""
    volatility: Volatility = (Gjr if kind == "gjr" else Garch)(1.0, 0.0, 0.0, 1.0)
    if kind == "adaptive":
        season = season.first_harmonics()
        coef = (0.0,) * (2 + len(season.names))
        usual = USUAL_ERROR * values.get("scale", 1.0)
        volatility = Adaptive(1.0, coef, usual, level, 1.0, -np.inf, np.inf, season)
    defaults = volatility.parameters()
    numbers = np.array(list((defaults | values).values()), float)
    sizes = numbers + (np.arange(len(numbers)) == 2) * numbers[1] * (kind == "gjr")
    is_valid = numbers[0] > 0 and (kind == "adaptive" or (sizes >= 0).all())
    if len(numbers) > len(defaults) or not (is_valid and np.isfinite(numbers).all()):
        raise ValueError(
            f"volatility_params takes {', '.join(defaults)}. The first must be positive, and "
            f"GARCH's others, or alpha + gamma, not negative; got {values!r}."
        )
    volatility = volatility.with_parameters(numbers)
    if isinstance(volatility, Garch):
        return replace(
            volatility, start=numbers[0] / max(1 - sum(volatility.recursion()[1:]), 0.01)
        )
    return volatility
