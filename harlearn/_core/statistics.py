"""Small statistical formulas that several parts share."""

import numpy as np
from scipy import special

from harlearn._core.typing import Array


def bartlett_sum(values: Array, lags: int) -> Array:
    """Newey and West's estimate of the variance of each column's sum. `values` are centred."""
    total = (values**2).sum(axis=0)
    for lag in range(1, min(lags + 1, len(values))):
        total = total + 2 * (1 - lag / (lags + 1)) * (values[lag:] * values[:-lag]).sum(axis=0)
    return total


def bartlett_products(values: Array, lags: int) -> Array:
    """As `bartlett_sum` for ... x rows x columns, with the covariances between the columns too."""
    total = values.mT @ values
    for lag in range(1, min(lags + 1, values.shape[-2])):
        products = values[..., lag:, :].mT @ values[..., :-lag, :]
        total += (1 - lag / (lags + 1)) * (products + products.mT)
    return total


def weighted_chi2_sf(statistic: float, weights: Array) -> float:
    """The upper tail of a weighted sum of squared standard normals. It matches three cumulants
    (Buckley and Eagleson, 1988), and so is exact if the weights are equal."""
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    df = second**3 / third**2
    return float(special.chdtrc(df, max(df + (statistic - first) * second / third, 0)))


def quantile_residuals(below: Array, upto: Array, rng: np.random.Generator) -> Array:
    """Z-values of observations, each drawn from within its own step of the CDF."""
    uniform = below + rng.random(below.shape) * (upto - below)
    return special.ndtri(np.clip(uniform, 1e-15, 1 - 1e-15))


def pinball(errors: Array, levels: Array) -> Array:
    """The loss of quantiles, from the observed values less those quantiles."""
    return errors * (levels - (errors < 0))


def as_sample(values: Array, weights: Array | None) -> Array:
    """Values that all count alike, and are spread as these are with their weights."""
    if weights is None:
        return values
    order = np.argsort(values)
    count = np.count_nonzero(weights)
    shares = np.cumsum(weights[order]) / weights.sum()
    return values[order[shares.searchsorted((np.arange(count) + 0.5) / count)]]
