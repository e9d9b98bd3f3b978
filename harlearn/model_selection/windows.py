"""Fit the training windows of many origins side by side, as the series of one batch."""

from typing import Any

import numpy as np
from sklearn.base import clone

from harlearn._input import Grid
from harlearn._typing import Array
from harlearn.base import SeriesModel
from harlearn.base.members import final_model
from harlearn.exceptions import collected_warnings


def fits_side_by_side(model: Any, grid: Grid) -> bool:
    """Whether it is least squares on each column alone, after any steps that treat all alike."""
    *steps, last = model._parts() if hasattr(model, "steps") else [model]
    if not isinstance(last, SeriesModel) or last._is_joint:
        return False
    if any(getattr(step, "columns", None) is not None for step in steps):
        return False
    roles = model._roles(grid)
    if len(roles.covariates) or len(grid.given_rows) < len(grid.values):
        return False
    estimation = last._estimation(grid.layout, roles)
    return estimation.is_vectorised and not estimation.needs_all_columns


def fit_windows(
    model: Any, values: Array, origins: Array, window: int | None
) -> tuple[Any, list[Any]] | None:
    """Return the batch, with origins x series as columns, and its warnings. None means that some
    window needs a fit of its own, if only to raise its error."""
    length = min(window or origins[-1], origins[-1])
    padded = np.vstack([np.full((length, values.shape[1]), np.nan), values[: origins[-1]]])
    windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=0)[origins]
    if np.isnan(windows[..., -1]).all(axis=1).any():
        return None
    batch = clone(model)
    final_model(batch).set_params(progress=False, on_error="raise")
    with collected_warnings() as caught:
        try:
            batch.fit(windows.reshape(-1, length).T)
        except ValueError:
            return None
    return batch, [(category, getattr(text, "remark", text)) for category, text in caught]


def is_exact(model: Any, horizon: int) -> bool:
    """Whether its quantiles need no paths, as they do if a log or root follows a difference."""
    stages = [stage for group in getattr(model, "_stages", ()) for stage in group]
    first = next(
        (place for place, stage in enumerate(stages) if hasattr(stage, "lag")), len(stages)
    )
    return horizon == 1 or not any(getattr(stage, "is_curved", False) for stage in stages[first:])
