"""Fit the training windows of many origins side by side, as the series of one batch."""

from contextlib import suppress

import numpy as np
import pandas as pd

from harlearn._core.arrays import carry_forward, side_by_side
from harlearn._core.input import Grid
from harlearn._core.input.columns import named_columns
from harlearn._core.typing import Array, Data
from harlearn.base import SeriesContract, final_model, series_tags
from harlearn.base._members import with_calendar
from harlearn.process._forecast import ForecastDistribution


def fits_side_by_side(model: SeriesContract, grid: Grid) -> bool:
    """Whether this fitted model is least squares on each series alone, with no absent dates."""
    is_whole = len(grid.given_rows) == len(grid.values) and not grid.layout.categories
    has_labels = all(isinstance(name, str) for name in grid.layout.names)
    named = named_columns(model)
    is_named = named == [] or (has_labels and named is not None)  # positions would change
    # A batch has no dates, so its seasons would count rows over holidays and clock changes.
    has_season = getattr(final_model(model), "season_length", None) is not None
    is_dated = has_season and grid.clock and grid.clock.timetable
    return series_tags(model).fits_many_at_once and is_whole and is_named and not is_dated


def forecast_windows(
    model: SeriesContract,
    grid: Grid,
    X: Data,
    origins: Array,
    window: int | None,
    horizon: int,
    n_paths: int | None,
) -> ForecastDistribution | None:
    """With origins x series as its series; None if the windows must be fitted one by one."""
    if hasattr(model, "forecast_windows"):
        with suppress(ValueError):
            ends = range(origins[0], origins[-1] + 1, np.diff(origins).max(initial=1))
            return model.forecast_windows(X, ends, window, horizon)
    if (batch := _fit_windows(model, grid, origins, window)) is None:
        return None
    exog = None
    if len(batch.exog_columns_):
        # Rows past the end are not scored, but every window forecasts as many.
        known = carry_forward(grid.values[:, np.sort(model.exog_columns_)])
        later = carry_forward(side_by_side(known, origins + horizon, horizon))
        exog = later[:, np.argsort(np.argsort(batch.exog_columns_))]
    return batch.forecast_distribution(horizon, exog, n_paths=n_paths)


def _fit_windows(
    model: SeriesContract, grid: Grid, origins: Array, window: int | None
) -> SeriesContract | None:
    """Return a clone fitted to the batch, with origins x series as its series. None means that some
    window needs a fit of its own, if only to raise its error."""
    if np.isnan(grid.values[origins - 1][:, model.series_columns_]).all(axis=1).any():
        return None
    length = min(window or origins[-1], origins[-1])
    if named_columns(model) == []:
        X = side_by_side(grid.values[:, model.series_columns_], origins, length)
    else:
        # Each column becomes a variable, so that every window has its own covariates.
        named = [name in (named_columns(model) or ()) for name in grid.layout.names]
        used = np.union1d(model.series_columns_, np.flatnonzero(named))
        steps = pd.RangeIndex(length, name="step")  # or the columns would be searched for dates
        labels = pd.MultiIndex.from_product([origins, grid.layout.take(used).names]).swaplevel()
        X = pd.DataFrame(
            side_by_side(grid.values[:, used], origins, length), steps, labels, copy=False
        )
    batch = with_calendar(model, "rows")
    final_model(batch).set_params(on_error="raise")
    try:
        return batch.fit(X)
    except ValueError:
        return None
