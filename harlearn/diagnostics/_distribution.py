"""Measures of a distribution's shape, and of how well a fitted density matches it."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.base._members import final_model
from harlearn.base._residuals import family_errors
from harlearn.diagnostics._reading import read_series


def _counts(x: Data) -> Array:
    values, grid = read_series(x, may_be_constant=True)
    if (values < 0).any():
        raise ValueError(
            f"Counts cannot be negative; see {grid.name_row(int(np.argmax(values < 0)))}."
        )
    if not np.nansum(values):
        raise ValueError("The counts are all zero, so this index is undefined for them.")
    return values[~np.isnan(values)]


def dispersion_index(x: Data) -> float:
    """Return the variance over the mean: 1 for Poisson counts, more if overdispersed.

    Parameters
    ----------
    x : array or Series
        Counts.

    Returns
    -------
    float
        The ratio.
    """
    counts = _counts(x)
    return float(counts.var(ddof=1) / counts.mean())


def zero_inflation_index(x: Data) -> float:
    """Return ``1 + log(share of zeros) / mean``: 0 for Poisson counts, more with extra zeros.

    It is minus infinity if there are no zeros.

    Parameters
    ----------
    x : array or Series
        Counts.

    Returns
    -------
    float
        The index.
    """
    counts = _counts(x)
    return float(1 + np.log(np.mean(counts == 0)) / counts.mean()) if 0 in counts else -np.inf


def fitted_errors(model: BaseEstimator, column: int | None = None) -> tuple[Array, Any]:
    """Return a linear model's errors about its location, and their fitted distribution. Under a
    changing scale, both are in units of that scale. `column` picks one of several series."""
    model = final_model(model)
    distribution = getattr(model, "error_distribution_", None)
    if isinstance(distribution, list) and column is not None:
        distribution = distribution[column]
    if distribution is None or isinstance(distribution, list):
        raise ValueError(
            f"{type(model).__name__} does not have one error distribution here. Pass one series' "
            "residuals and their density instead."
        )
    return family_errors(model, distribution, column or 0), distribution


def msd(residuals: Data, density: Any = None, bins: int = 15) -> float:
    """Return the mean squared gap, at the residuals, between their histogram and a density.

    Parameters
    ----------
    residuals : array, Series, or a fitted linear model or pipeline
        A model supplies its own errors and density.
    density : callable, or an object with ``pdf``
        The fitted density.
    bins : int, default 15
        Equal bins from the smallest residual to the largest.

    Returns
    -------
    float
        Lower is better.
    """
    if density is None:
        if not isinstance(residuals, BaseEstimator):
            raise ValueError("msd needs a density for these residuals, or a fitted model alone.")
        residuals, density = fitted_errors(residuals)
    values = read_series(residuals)[0]
    values = values[~np.isnan(values)]
    heights, edges = np.histogram(values, check_integer("bins", bins), density=True)
    histogram = heights[np.searchsorted(edges[1:-1], values, side="right")]
    return float(np.mean((histogram - getattr(density, "pdf", density)(values)) ** 2))
