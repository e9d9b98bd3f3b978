"""The root that a model takes for itself, so that its errors are alike at every level."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from harlearn._core.arrays import mean_or_zero
from harlearn._core.typing import Array
from harlearn._core.validation import check_number
from harlearn.preprocessing._stages import Pointwise
from harlearn.process._paths import HUGE

#: The knee, as a share of a series' typical size.
_KNEE = 0.1
#: It is at least this many times the mean of the part below zero, so a series that is often
#: negative is left as it is, and one refund changes little.
_BELOW_ZERO = 10.0
#: A series of zeros has no size to go by, so it is left as it is.
_NO_KNEE = 1e100
#: The top, over the largest value.
_TOP = 2.0


def check_power(power: object) -> float:
    checked = check_number("power", power)
    if not 0 <= checked <= 1:
        raise ValueError(f"power must be from 0 (a log) to 1 (no change); got {power!r}.")
    return checked


@dataclass(frozen=True)
class Evening(Pointwise):
    """A Box-Cox curve from a knee to a top, and straight lines outside them.

    So it takes any value, and a forecast that is far off does not come back vastly so.
    """

    power: float
    knee: Array
    top: Array
    #: Where results stop: at zero, for a series that was never negative.
    lowest: Array

    @classmethod
    def of(cls, y: Array, power: float, least_knee: Array | float = 0.0) -> Self:
        sizes = np.fmax(np.abs(y), 0)  # a missing value counts as zero
        # One outlier moves a mean of roots little.
        size = (np.sqrt(sizes).sum(axis=0) / np.maximum((sizes > 0).sum(axis=0), 1)) ** 2
        below = mean_or_zero(np.maximum(-y, 0))
        knee = np.maximum(_KNEE * size, _BELOW_ZERO * below)
        lowest = np.where(below > 0, -np.inf, 0.0)
        knee = np.where(knee > 0, np.maximum(knee, least_knee), _NO_KNEE)
        top = np.fmax(_TOP * np.fmax.reduce(y, axis=0), knee)
        return cls(np.ones(len(knee), bool), power, knee, top, lowest)

    def _bent(self, x: Array) -> Array:
        """The part of a value that is on the curve, in knees."""
        return np.minimum(np.maximum(x, self.knee), self.top) / self.knee

    @property
    def _top_slope(self) -> Array:
        return (self.top / self.knee) ** (self.power - 1)

    def _forward(self, x: Array) -> Array:
        bent = self._bent(x)
        is_root = self.power > 0.01  # for which the plain formula is exact enough, and far quicker
        curve = (bent**self.power - 1) / self.power if is_root else special.boxcox(bent, self.power)
        curved = self.knee * curve
        if (x > self.top).any():
            curved += self._top_slope * np.maximum(x - self.top, 0)
        return np.minimum(x, self.knee) + curved

    def _inverse(self, z: Array) -> Array:
        top = self._forward(self.top)
        above = np.clip(z, self.knee, top) / self.knee - 1
        grown = (1 + self.power * above) ** (1 / self.power) if self.power else np.exp(above)
        x = np.minimum(z, self.knee) + self.knee * (grown - 1)
        if (z > top).any():
            x += np.maximum(z - top, 0) / self._top_slope
        return np.maximum(x, self.lowest)

    def _log_slope(self, x: Array) -> Array:
        return (self.power - 1) * np.log(self._bent(x))

    def ranked(self, x: Array, strict: bool = False) -> Array:
        is_bottom = x <= self.lowest if strict else x < self.lowest
        return np.where(is_bottom, -HUGE, self.forward(x))
