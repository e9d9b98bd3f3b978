"""Adaptive conformal calibration, on errors that are z-values of a model's own forecasts.

Each error is divided by a running scale, as in normalised conformal prediction (Papadopoulos and
others, 2008). The quantiles of the results are weighted by recency (Barber and others, 2023).
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.base._volatility.scales import decayed_sums

#: At first the model's own distribution counts as this many errors, in the scale and the shape.
PRIOR_ERRORS = 20.0
#: For ever after, a series' scale counts that of the whole panel as this many.
_POOLED_ERRORS = 3.0
#: The shape takes far more errors to learn than the scale, so it remembers this much longer.
_SHAPE_MEMORY = 10
#: The scale is a mean of roots, which one wild error moves little. This is the normal's.
_MEAN_ROOT = 2**0.25 * special.gamma(0.75) / np.sqrt(np.pi)
#: Errors are counted between these z-values, which are closest together near zero. They are
#: winsorised at the ends: a value that the model rules out has an all but infinite z-value.
_EDGES = 0.5 * np.sinh(np.linspace(-6, 6, 241))
#: The counts are smoothed over this many bins, as a kernel density is. It adds 1% to the width.
_BANDWIDTH = 3
#: Multiples of this spread evenly between 0 and 1, whichever of them are taken.
_GOLDEN = (np.sqrt(5) - 1) / 2


def uniforms(rows: Array, n_series: int, width: int) -> Array:
    """Rows x series of numbers that stand in for random draws, and are each cell's own."""
    return (rows[:, None] * width + np.arange(n_series) + 0.5) * _GOLDEN % 1


@dataclass(frozen=True)
class Calibration:
    """For one step ahead. An origin is the first row not yet seen, from 0 to the number of rows."""

    #: Rows x series, each in the row at which it became known.
    errors: Array
    #: The rows from a forecast's origin to the row that settles it.
    delay: int
    half_life: float
    prior_errors: float = PRIOR_ERRORS

    @cached_property
    def scales(self) -> Array:
        """Origins x (series, and then the panel): how many times too large the errors have been."""
        decay = 0.5 ** (1 / self.half_life)
        roots = np.sqrt(np.minimum(np.abs(self.errors), _EDGES[-1])) / _MEAN_ROOT
        is_seen = ~np.isnan(roots)
        sums, counts = (decayed_sums(each, decay, 0.0) for each in (np.nan_to_num(roots), is_seen))
        n_errors = np.cumsum(np.pad(is_seen, ((1, 0), (0, 0))), axis=0)
        prior = self.prior_errors * decay**n_errors
        # After a very long gap, nothing may be left of either the errors or the prior.
        first = prior.min(axis=1, keepdims=True) + 1e-6
        pooled = (sums.sum(1, keepdims=True) + first) / (counts.sum(1, keepdims=True) + first)
        own = (sums + (prior + _POOLED_ERRORS) * pooled) / (counts + prior + _POOLED_ERRORS)
        return np.maximum(np.hstack([own, pooled]) ** 2, 1e-6)

    def _counts(self, origins: Array) -> Array:
        """Sorted origins x bins of the errors before each, over the scales that they were given."""
        row, series = np.nonzero(~np.isnan(self.errors[: origins.max(initial=0)]))
        scaled = self.errors[row, series] / self.scales[np.maximum(row - self.delay, 0), series]
        n_bins = len(_EDGES) - 1
        bins = np.clip(np.searchsorted(_EDGES, scaled) - 1, 0, n_bins - 1)
        decay = 0.5 ** (1 / (_SHAPE_MEMORY * self.half_life))
        # Each error enters at the first origin after it, and is carried on from there.
        place = np.searchsorted(origins, row, "right")
        weights = decay ** (origins[place] - row - 1.0)
        counts = np.bincount(place * n_bins + bins, weights, len(origins) * n_bins).astype(float)
        counts = counts.reshape(-1, n_bins)
        for before, after, carried in zip(counts, counts[1:], decay ** np.diff(origins)):
            after += carried * before
        return counts

    def model_scores(self, origins: Array, z: Array, width: int) -> Array:
        """Z-values x origins x series: the model's z-value whose quantile really has each of these.

        Series beyond those of the errors take the panel's scale.
        """
        origins, which = np.unique(np.clip(origins, 0, len(self.errors)), return_inverse=True)
        counts = ndimage.gaussian_filter1d(self._counts(origins), _BANDWIDTH, axis=1)
        under = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))
        over = np.pad(np.cumsum(counts[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        under += self.prior_errors * special.ndtr(_EDGES)
        over += self.prior_errors * special.ndtr(-_EDGES)
        # Each tail is read from its own side, where its small probabilities keep their digits.
        tails = special.ndtri(np.maximum(np.minimum(under, over) / (under + over), 1e-300))
        shapes = [np.interp(z, own, _EDGES) for own in np.where(under < over, tails, -tails)]
        scales = self.scales[origins][:, np.minimum(np.arange(width), self.errors.shape[1])]
        return (np.reshape(shapes, (len(origins), len(z))).T[..., None] * scales)[:, which]
