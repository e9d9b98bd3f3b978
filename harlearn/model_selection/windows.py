"""Fit the training windows of many origins side by side, as the series of one batch."""

import numpy as np
from sklearn.base import clone

from harlearn._input import Grid
from harlearn._typing import Array
from harlearn.base import SeriesContract, final_model, series_tags


def fits_side_by_side(model: SeriesContract, grid: Grid) -> bool:
    """Whether it is least squares on each column alone, with no covariates or absent dates."""
    is_whole = len(grid.given_rows) == len(grid.values) and not grid.layout.categories
    has_covariates = getattr(final_model(model), "exog", None) is not None
    is_plain = series_tags(model).fits_many_at_once and is_whole and not has_covariates
    # A batch has no dates, so its seasons would count rows over holidays and clock changes.
    has_season = getattr(final_model(model), "season_length", None) is not None
    return is_plain and not (has_season and grid.clock and grid.clock.timetable)


def fit_windows(
    model: SeriesContract, values: Array, origins: Array, window: int | None
) -> SeriesContract | None:
    """Return the batch, with origins x series as columns. None means that some window needs a fit
    of its own, if only to raise its error."""
    length = min(window or origins[-1], origins[-1])
    padded = np.vstack([np.full((length, values.shape[1]), np.nan), values[: origins[-1]]])
    windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=0)[origins]
    if np.isnan(windows[..., -1]).all(axis=1).any():
        return None
    batch = clone(model)
    final_model(batch).set_params(progress=False, on_error="raise")
    try:
        return batch.fit(windows.reshape(-1, length).T)
    except ValueError:
        return None
