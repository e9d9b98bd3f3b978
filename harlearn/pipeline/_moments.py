"""Means and variances after a curved transform, as integrals of the quantile function."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.process._paths import HUGE

#: Where the tails leave no finite moment, values beyond these quantiles count as the quantiles.
TAIL_SHARE = 0.005

_SCORES = np.linspace(-6, 6, 81)


@dataclass(frozen=True)
class Quadrature:
    """Its methods take the quantiles at `levels`, as levels x rows x columns."""

    is_trimmed: bool

    def _nodes(self) -> tuple[Array, Array]:
        levels = special.ndtr(_SCORES)
        weights = special.softmax(-0.5 * _SCORES**2)
        if self.is_trimmed:
            levels, place = np.unique(
                np.clip(levels, TAIL_SHARE, 1 - TAIL_SHARE), return_inverse=True
            )
            weights = np.bincount(place, weights)
        return levels, weights[:, None, None]

    @property
    def levels(self) -> Array:
        return self._nodes()[0]

    def mean(self, values: Array) -> Array:
        return np.where(
            values[-1] >= HUGE, HUGE, np.einsum("l,l...->...", self._nodes()[1].ravel(), values)
        )

    def variance(self, values: Array) -> Array:
        weights = self._nodes()[1]
        variance = (weights * (values - (weights * values).sum(axis=0)) ** 2).sum(axis=0)
        return np.where(np.abs(values).max(axis=0) >= HUGE, np.inf, variance)
