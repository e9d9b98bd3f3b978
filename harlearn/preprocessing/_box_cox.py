"""The variance-stabilising transform that a model applies for itself."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from harlearn._core.arrays import mean_or_zero
from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn._core.validation import check_number
from harlearn.preprocessing._stages import Pointwise
from harlearn.process._paths import HUGE

#: The lower knot, as a share of a series' typical size.
_LOWER_KNOT = 0.1
#: It is at least this many times the mean of the part below zero, so a series that is often
#: negative is left as it is, and one refund changes little.
_BELOW_ZERO = 10.0
#: A series of zeros has no size to go by, so it is left as it is.
_NO_KNOT = 1e100
#: The upper knot, over the largest value.
_UPPER_KNOT = 2.0


def check_power(power: object) -> float:
    checked = check_number("power", power)
    if not 0 <= checked <= 1:
        raise ValueError(f"power must be from 0 (a log) to 1 (no change); got {power!r}.")
    return checked


@dataclass(frozen=True)
class BoxCoxLinearTails(Pointwise, RenamedFields):
    """The Box-Cox (1964) transform between two knots, with linear tails outside them.

    So it takes any value, and a forecast that is far off does not come back vastly so.
    """

    power: float
    #: Each of these has a value for each column.
    lower_knot: Array
    upper_knot: Array
    #: Where results stop: at zero, for a series that was never negative.
    lowest: Array

    _renamed: ClassVar = {"knee": "lower_knot", "top": "upper_knot"}

    @classmethod
    def of(cls, y: Array, power: float, least_knot: Array | float = 0.0) -> Self:
        sizes = np.fmax(np.abs(y), 0)  # a missing value counts as zero
        # One outlier moves a mean of roots little.
        size = (np.sqrt(sizes).sum(axis=0) / np.maximum((sizes > 0).sum(axis=0), 1)) ** 2
        below = mean_or_zero(np.maximum(-y, 0))
        lower_knot = np.maximum(_LOWER_KNOT * size, _BELOW_ZERO * below)
        lowest = np.where(below > 0, -np.inf, 0.0)
        lower_knot = np.where(lower_knot > 0, np.maximum(lower_knot, least_knot), _NO_KNOT)
        upper_knot = np.fmax(_UPPER_KNOT * np.fmax.reduce(y, axis=0), lower_knot)
        return cls(np.ones(len(lower_knot), bool), power, lower_knot, upper_knot, lowest)

    def _on_curve(self, x: Array) -> Array:
        """The part of a value that is on the curve, over the lower knot."""
        return np.minimum(np.maximum(x, self.lower_knot), self.upper_knot) / self.lower_knot

    @property
    def _upper_slope(self) -> Array:
        return (self.upper_knot / self.lower_knot) ** (self.power - 1)

    def _forward(self, x: Array) -> Array:
        ratio = self._on_curve(x)
        is_root = self.power > 0.01  # for which the plain formula is exact enough, and far quicker
        curve = (
            (ratio**self.power - 1) / self.power if is_root else special.boxcox(ratio, self.power)
        )
        curved = self.lower_knot * curve
        if (x > self.upper_knot).any():
            curved += self._upper_slope * np.maximum(x - self.upper_knot, 0)
        return np.minimum(x, self.lower_knot) + curved

    def _inverse(self, z: Array) -> Array:
        upper_knot = self._forward(self.upper_knot)
        above = np.clip(z, self.lower_knot, upper_knot) / self.lower_knot - 1
        grown = (1 + self.power * above) ** (1 / self.power) if self.power else np.exp(above)
        x = np.minimum(z, self.lower_knot) + self.lower_knot * (grown - 1)
        if (z > upper_knot).any():
            x += np.maximum(z - upper_knot, 0) / self._upper_slope
        return np.maximum(x, self.lowest)

    def _log_slope(self, x: Array) -> Array:
        return (self.power - 1) * np.log(self._on_curve(x))

    def ranked(self, x: Array, strict: bool = False) -> Array:
        is_bottom = x <= self.lowest if strict else x < self.lowest
        return np.where(is_bottom, -HUGE, self.forward(x))
