"""Covariates that have nothing to say yet, as a dummy has in a search's early folds."""

from collections.abc import Sequence

import numpy as np

from harlearn._core.typing import Array
from harlearn.base._fit import Note
from harlearn.exceptions import IdleCovariateWarning


def idle_covariates(
    exog: Array,
    y: Array,
    names: Sequence[str],
    has_intercept: bool = True,
    shares_intercept: bool = False,
) -> tuple[str, ...]:
    """Name those that an intercept already explains; with no intercept, those that stay at 0.

    `exog` is as from `Rows.covariates`. Only rows with a value count.
    """
    if not len(names) or np.isnan(y).all():
        return ()
    used = where_observed(exog, y)
    axis = (0, 1) if shares_intercept else 0
    lowest = np.fmin.reduce(used, axis=axis, keepdims=True)
    highest = np.fmax.reduce(used, axis=axis, keepdims=True)
    is_useful = (lowest < highest) | ((np.abs(highest) > 0) & (not has_intercept))
    is_idle = ~np.asarray(is_useful.any(axis=(0, 1)))
    if has_intercept and len(names) - is_idle.sum() > 1:
        varying = np.flatnonzero(~is_idle)
        is_idle[varying[_implied_categories(used[~np.isnan(used).any(axis=2)][:, varying])]] = True
    return tuple(name for name, idle in zip(names, is_idle) if idle)


def where_observed(exog: Array, y: Array) -> Array:
    """Blank the covariates of rows x series that have no value."""
    is_blank = np.isnan(y) if exog.shape[1] > 1 else np.isnan(y).all(axis=1, keepdims=True)
    return np.where(np.expand_dims(is_blank, 2), np.nan, exog)


def _implied_categories(table: Array) -> list[int]:
    """Where a series never has the baseline category, its other dummies add up to the intercept.
    The first of each such run of columns takes the baseline's place."""
    is_dummy = ((table == 0) | (table == 1)).all(axis=0)
    found = []
    for first in np.flatnonzero(is_dummy).tolist():
        totals = np.cumsum(table[:, first:], axis=1)
        if ((totals == 1).all(axis=0) & np.logical_and.accumulate(is_dummy[first:])).any():
            found.append(first)
    return found


def idle_notes(names: Sequence[str]) -> list[Note]:
    text = (
        "is constant over the fitted rows, or is implied by the other categories, so its effect "
        "cannot be learnt and its coefficient is 0."
    )
    return [(IdleCovariateWarning, f"The covariate {name!r} {text}") for name in names]
