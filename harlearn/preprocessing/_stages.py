"""The invertible operations from which transformers are made. Columns are on the last axis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from harlearn._core.arrays import shift
from harlearn._core.typing import Array
from harlearn.process._paths import HUGE, saturate


@dataclass(frozen=True)
class Stage(ABC):
    #: Which columns it changes. Every other array field has a value per column too.
    active: Array

    #: 1 if it increases, and -1 if it decreases.
    direction: ClassVar[Any] = 1
    #: Whether means and variances do not pass straight through it.
    is_curved: ClassVar[bool] = False
    #: Whether the inverse is infinite at a finite value.
    has_pole: ClassVar[Any] = False
    #: Whether it is meant for positive values, yet its inverse can give negative ones.
    can_undershoot: ClassVar[Any] = False
    #: The rows that it uses up.
    memory: ClassVar[Any] = 0

    def take(self, columns: Array) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = {name: v[columns] for name, v in values.items() if isinstance(v, np.ndarray)}
        return replace(self, **taken)

    def _where_active(self, changed: Array, unchanged: Array | float) -> Array:
        return changed if self.active.all() else np.where(self.active, changed, unchanged)

    @abstractmethod
    def forward(self, x: Array) -> Array: ...


@dataclass(frozen=True)
class Differencing(Stage):
    lag: int

    @property
    def memory(self) -> int:
        return self.lag

    def baseline(self, x: Array) -> Array:
        """What is taken from each row."""
        return self._where_active(shift(x, self.lag), 0.0)

    def forward(self, x: Array) -> Array:
        return x - self.baseline(x)

    def integrate(self, changes: Array, past: Array | float) -> Array:
        """Undo the difference along the first axis, after the `lag` rows in `past`."""
        levels = np.array(changes)
        for phase in range(min(self.lag, len(changes))):
            start = past[phase] if isinstance(past, np.ndarray) else past
            levels[phase :: self.lag] = start + np.cumsum(changes[phase :: self.lag], axis=0)
        # What has overflowed stays so, and is not cancelled by a later overflow.
        overflowed = np.abs(changes) >= HUGE
        if overflowed.any():
            levels = np.where(overflowed, changes, levels)
        return self._where_active(saturate(levels), changes)


@dataclass(frozen=True)
class Pointwise(Stage):
    """A monotone function of each value. It gives NaN outside its domain."""

    is_curved = True

    @abstractmethod
    def _forward(self, x: Array) -> Array: ...

    @abstractmethod
    def _inverse(self, z: Array) -> Array: ...

    @abstractmethod
    def _log_slope(self, x: Array) -> Array: ...

    def forward(self, x: Array) -> Array:
        if not x.size:  # as with the covariates of most models
            return x
        with np.errstate(all="ignore"):
            z = self._forward(x)
        return self._where_active(np.where(np.isinf(z), np.nan, z), x)

    def inverse(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            x = self._inverse(np.where(np.abs(z) >= HUGE, z * np.inf, z))
        return self._where_active(saturate(x), z)

    def ranked(self, x: Array, strict: bool = False) -> Array:
        """As `forward`, for the chance of at most `x` or, if `strict`, of less. A value outside
        the domain is below all others."""
        z = self.forward(x)
        return np.where(np.isnan(z) & ~np.isnan(x), -self.direction * HUGE, z)

    def log_slope(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._where_active(self._log_slope(x), 0.0)


@dataclass(frozen=True)
class Affine(Pointwise):
    centre: Array
    scale: Array

    is_curved = False

    def _forward(self, x: Array) -> Array:
        return (x - self.centre) / self.scale

    def _inverse(self, z: Array) -> Array:
        return z * self.scale + self.centre

    def _log_slope(self, x: Array) -> Array:
        return np.broadcast_to(-np.log(self.scale), x.shape)


@dataclass(frozen=True)
class Floor(Pointwise):
    """Changes no data, but stops results at zero."""

    is_curved = False

    def _forward(self, x: Array) -> Array:
        return x

    def _inverse(self, z: Array) -> Array:
        return np.maximum(z, 0)

    def _log_slope(self, x: Array) -> Array:
        return np.zeros_like(x)


@dataclass(frozen=True)
class Squeeze(Pointwise):
    """Stretches the range between two bounds, and a margin beyond each, over the whole line.

    What comes back in a margin is put on its bound, so a bound can have a chance of its own.
    """

    #: Infinite where there is none.
    lower: Array
    upper: Array
    lower_margin: Array
    upper_margin: Array
    #: With one bound, the distance from it at which the curve straightens out.
    scale: Array

    def _choose(self, between: Array, above: Array, below: Array) -> Array:
        return np.where(np.isinf(self.upper), above, np.where(np.isinf(self.lower), below, between))

    def _room(self, x: Array) -> tuple[Array, Array]:
        """The distance to the far side of each margin."""
        rounding = 1e-9 * self.scale
        x = np.where((x < self.lower - rounding) | (x > self.upper + rounding), np.nan, x)
        return x - self.lower + self.lower_margin, self.upper + self.upper_margin - x

    def _forward(self, x: Array) -> Array:
        low, high = self._room(x)
        above, below = (d + self.scale * np.log(-np.expm1(-d / self.scale)) for d in (low, high))
        return self._choose(np.log(low / high), above, -below)

    def _inverse(self, z: Array) -> Array:
        start = self.lower - self.lower_margin
        end = self.upper + self.upper_margin
        x = self._choose(
            start + (end - start) * special.expit(z),
            start + self.scale * np.logaddexp(0, z / self.scale),
            end - self.scale * np.logaddexp(0, -z / self.scale),
        )
        return np.clip(x, self.lower, self.upper)

    def _log_slope(self, x: Array) -> Array:
        low, high = self._room(x)
        above, below = (-np.log(-np.expm1(-d / self.scale)) for d in (low, high))
        return self._choose(np.log(1 / low + 1 / high), above, below)

    def ranked(self, x: Array, strict: bool = False) -> Array:
        is_top = x > self.upper if strict else x >= self.upper
        is_bottom = x <= self.lower if strict else x < self.lower
        z = np.where(is_top, HUGE, np.where(is_bottom, -HUGE, self.forward(x)))
        return self._where_active(z, x)


@dataclass(frozen=True)
class Logarithm(Pointwise):
    offset: float

    @property
    def can_undershoot(self) -> bool:
        return self.offset > 0

    def _forward(self, x: Array) -> Array:
        return np.log1p(x) if self.offset == 1 else np.log(x + self.offset)

    def _inverse(self, z: Array) -> Array:
        return np.expm1(z) if self.offset == 1 else np.exp(z) - self.offset

    def _log_slope(self, x: Array) -> Array:
        return -self._forward(x)


@dataclass(frozen=True)
class Root(Pointwise):
    offset: float
    factor: float
    power: float = 0.5

    @property
    def can_undershoot(self) -> bool:
        return self.offset > 0

    def _forward(self, x: Array) -> Array:
        return self.factor * np.where(x < -self.offset, np.nan, x + self.offset) ** self.power

    def _inverse(self, z: Array) -> Array:
        # Squaring a negative value would fold it back, and disorder the quantiles.
        return (np.maximum(z, 0) / self.factor) ** (1 / self.power) - self.offset

    def _log_slope(self, x: Array) -> Array:
        # The slope at zero is infinite. A zero count stands for [0, 1/2), so take the rise there.
        shifted = x + self.offset
        slope = self.power * shifted ** (self.power - 1)
        return np.log(self.factor * np.where(shifted == 0, 0.5 ** (self.power - 1), slope))


def _inverse_box_cox(z: Array, power: Array) -> Array:
    beyond = power * z <= -1
    return np.where(beyond, np.where(power > 0, 0.0, np.inf), special.inv_boxcox(z, power))


@dataclass(frozen=True)
class BoxCox(Pointwise):
    power: Array

    @property
    def has_pole(self) -> bool:
        return bool((self.power < 0).any())

    def _forward(self, x: Array) -> Array:
        return special.boxcox(np.where(x > 0, x, np.nan), self.power)

    def _inverse(self, z: Array) -> Array:
        return _inverse_box_cox(z, self.power)

    def _log_slope(self, x: Array) -> Array:
        return (self.power - 1) * np.log(x)


@dataclass(frozen=True)
class YeoJohnson(Pointwise):
    power: Array

    @property
    def has_pole(self) -> bool:
        return bool(((self.power < 0) | (self.power > 2)).any())

    can_undershoot = True

    def _side_power(self, values: Array) -> Array:
        return np.where(values < 0, 2 - self.power, self.power)

    def _forward(self, x: Array) -> Array:
        return np.sign(x) * special.boxcox1p(np.abs(x), self._side_power(x))

    def _inverse(self, z: Array) -> Array:
        power = self._side_power(z)
        size = np.abs(z)
        return np.sign(z) * np.where(power * size <= -1, np.inf, special.inv_boxcox1p(size, power))

    def _log_slope(self, x: Array) -> Array:
        return (self._side_power(x) - 1) * np.log1p(np.abs(x))
