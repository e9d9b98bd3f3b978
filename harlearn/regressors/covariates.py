"""Covariates that have nothing to say yet, as a dummy has in a search's early folds."""

from collections.abc import Sequence

import numpy as np

from harlearn._typing import Array
from harlearn.base.fit import Note
from harlearn.exceptions import DataWarning


def idle_covariates(
    exog: Array, y: Array, names: Sequence[str], has_intercept: bool = True
) -> tuple[str, ...]:
    """Name those that are constant on the rows with a value; with no intercept, constant at 0."""
    if not len(names):
        return ()
    used = exog[~np.isnan(y).all(axis=1)]
    if not len(used):
        return ()
    lowest, highest = np.fmin.reduce(used, axis=0), np.fmax.reduce(used, axis=0)
    is_idle = (lowest == highest) & (has_intercept | (highest == 0))
    return tuple(name for name, idle in zip(names, is_idle) if idle)


def idle_notes(names: Sequence[str]) -> list[Note]:
    text = (
        "is constant over the fitted rows, so its effect cannot be learnt and its coefficient is 0."
    )
    return [(DataWarning, f"The covariate {name!r} {text}") for name in names]
