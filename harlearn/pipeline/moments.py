"""Means and variances after a curved transform, as integrals of the quantile function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from harlearn._typing import Array
from harlearn.base.paths import HUGE

#: Where the tails leave no finite moment, values beyond these quantiles count as the quantiles.
TAIL_SHARE = 0.005
_SCORES = np.linspace(-6, 6, 81)


@dataclass(frozen=True)
class Quadrature:
    is_trimmed: bool

    def _table(self, quantiles: Callable[[Array], Array]) -> tuple[Array, Array]:
        levels, weights = special.ndtr(_SCORES), special.softmax(-0.5 * _SCORES**2)
        if self.is_trimmed:
            levels, place = np.unique(
                np.clip(levels, TAIL_SHARE, 1 - TAIL_SHARE), return_inverse=True
            )
            weights = np.bincount(place, weights)
        return weights[:, None, None], quantiles(levels)

    def mean(self, quantiles: Callable[[Array], Array]) -> Array:
        weights, values = self._table(quantiles)
        return np.where(values[-1] >= HUGE, HUGE, (weights * values).sum(axis=0))

    def variance(self, quantiles: Callable[[Array], Array]) -> Array:
        weights, values = self._table(quantiles)
        variance = (weights * (values - (weights * values).sum(axis=0)) ** 2).sum(axis=0)
        return np.where(np.abs(values).max(axis=0) >= HUGE, np.inf, variance)
