"""The model confidence set of Hansen, Lunde and Nason (2011), by their range statistic.

They bootstrap it, which rejects far too often when few origins overlap much. Here variances come
from the lowest-frequency cosines of the losses (Lazarus, Lewis, Stock and Watson, 2018), and the
null distribution is simulated with the error in those variances.
"""

import numpy as np
from scipy import fft

from harlearn._core.typing import Array

_N_DRAWS = 2000
_MOST_COSINES = 150
#: For each stretch of origins that do not overlap, this many cosines are used.
_COSINES_PER_STRETCH = 0.6


def _statistics(cosines: Array) -> Array:
    """From ... x cosines x models, of which the first is the mean, to the t of each pair's gap."""
    means = cosines[..., 0, :]
    products = cosines[..., 1:, :].swapaxes(-1, -2) @ cosines[..., 1:, :] / (cosines.shape[-2] - 1)
    own = np.einsum("...ii->...i", products)
    variances = own[..., :, None] + own[..., None, :] - 2 * products
    gaps = means[..., :, None] - means[..., None, :]
    return np.where(np.abs(gaps) > 1e-9, gaps, 0) / np.sqrt(np.maximum(variances, 1e-18))


def confidence_p_values(losses: Array, horizon: int) -> Array:
    """For origins x models of losses. A model is in the set at any level below its p-value."""
    p_values = np.zeros(losses.shape[1])
    left = np.flatnonzero(np.isfinite(losses).all(axis=0))
    n_origins = len(losses)
    if len(left) < 2 or n_origins <= horizon + 1:
        p_values[left] = 1.0
        return p_values
    gaps = losses[:, left] - losses[:, left].mean(axis=1, keepdims=True)
    gaps /= max(np.abs(gaps).max(), 1e-300)
    n_cosines = min(_COSINES_PER_STRETCH * n_origins / horizon, n_origins ** (2 / 3), _MOST_COSINES)
    n_cosines = max(round(n_cosines), 1)
    observed = _statistics(fft.dct(gaps, axis=0, norm="ortho")[: n_cosines + 1])
    root = np.linalg.qr(gaps - gaps.mean(axis=0), mode="r") / np.sqrt(n_origins)
    draws = np.random.default_rng(0).standard_normal((_N_DRAWS, n_cosines + 1, len(root)))
    by_chance = _statistics(draws @ root)
    places = list(range(len(left)))
    p_value = 0.0
    while len(places) > 1:
        own = observed[np.ix_(places, places)]
        ranges = by_chance[:, places][:, :, places].max(axis=(1, 2))
        p_value = max(p_value, float(np.mean(ranges >= own.max())))
        p_values[left[places.pop(int(own.max(axis=1).argmax()))]] = p_value
    p_values[left[places]] = 1.0
    return p_values
