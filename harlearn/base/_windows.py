"""Forecast from many origins at once, as one batch."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from harlearn._core.arrays import carry_forward, side_by_side
from harlearn._core.input import Grid
from harlearn._core.input.columns import named_columns
from harlearn._core.input.windows import TrainingWindows
from harlearn.base._contract import SeriesContract
from harlearn.base._members import final_model, series_tags, with_calendar
from harlearn.process import Future
from harlearn.process._forecast import ForecastDistribution
from harlearn.process._stepwise_quantiles import StepwiseQuantiles, Window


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
    model: Any,
    grid: Grid,
    ends: range,
    window: int | None,
    horizon: int,
    n_paths: int | None = None,
) -> ForecastDistribution:
    """Fit a clone to the rows before each end, and forecast. The series are ends x series.

    A `ValueError` means that some window needs a fit of its own, if only to name its fault.
    """
    roles = model._roles(grid)
    if np.isnan(grid.values[np.array(ends) - 1][:, roles.targets]).all(axis=1).any():
        raise ValueError("A window ends with a blank row, so they cannot be fitted at once.")
    length = min(window or ends[-1], ends[-1])
    batch: Any = with_calendar(model, "rows")
    final_model(batch).set_params(on_error="raise")
    batch._fit_windows(TrainingWindows(grid, roles, ends, length, named_columns(model) or []))
    exog = None
    if len(roles.known):
        # Rows past the end are not scored, but every window forecasts as many.
        known = carry_forward(grid.values[:, np.sort(roles.known)])
        later = carry_forward(side_by_side(known, np.array(ends) + horizon, horizon))
        exog = later[:, np.argsort(np.argsort(batch.exog_columns_))]
    return batch.forecast_distribution(horizon, exog, n_paths=n_paths)


def work_out_together(forecasts: Iterable[ForecastDistribution]) -> None:
    """Make the forecasts of a pretrained model, or of its clones, in batches for later reading."""
    alike: dict[StepwiseQuantiles, list[Future[Any]]] = defaultdict(list)

    def collect(future: Future[Any]) -> None:
        if isinstance(future.process, StepwiseQuantiles):
            alike[future.process].append(future)
        elif isinstance(inner := getattr(future, "inner", None), Future):  # a pipeline's
            collect(inner)

    for forecast in forecasts:
        for _, future in forecast._future.parts:
            collect(future)
    for process, futures in alike.items():
        windows = [Window(future.rows, future.horizon) for future in futures]
        for future, window, table in zip(futures, windows, process.forecast_each(windows)):
            future.process.remember(window, table)
