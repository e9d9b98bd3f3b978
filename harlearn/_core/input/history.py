"""What a fitted model or transformer remembers of its data."""

import datetime
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.dates import looks_like_date
from harlearn._core.input.grid import Grid
from harlearn._core.input.layout import Layout
from harlearn._core.input.panel import Panel, read_panel
from harlearn._core.input.variables import with_columns_like, with_ignored_like
from harlearn._core.optional import is_instance
from harlearn._core.saved.state import PlainState
from harlearn._core.typing import Array, Data
from harlearn._core.validation import is_integer


@dataclass(frozen=True)
class Placed:
    """New data joined to its history."""

    panel: Panel
    grid: Grid
    #: The rows of `grid` that are the new data.
    rows: Array
    #: Where each training column is in the new data; None if they are in the same order.
    order: Array | None

    def in_training_order(self) -> "Placed":
        if self.order is None:
            return self
        panel = replace(self.panel, layout=self.panel.layout.take(self.order))
        return replace(self, panel=panel, order=None)

    def wrap(self, values: Array, columns: Array, levels: Array | None = None) -> Data:
        """Hand back results for the new rows and these training columns, in the user's form."""
        if self.order is not None:
            given = self.order[columns]
            values = values[:, np.argsort(given)]
            columns = np.sort(given)
        layout = self.panel.layout.take(columns)
        if levels is None:
            return self.panel.wrap(values, layout)
        return layout.wrap_quantiles(self.panel.restore_rows(values), self.panel.index, levels)


@dataclass(frozen=True)
class History(PlainState):
    #: The series at fit.
    training: Grid
    #: The same with every update since.
    current: Grid
    calendar: Any

    def read(self, X: Data) -> Panel:
        """As the training data was read."""
        layout = self.current.layout
        labels = layout.labels
        is_dates = (
            isinstance(X, pd.DatetimeIndex | pd.PeriodIndex)
            or (isinstance(X, pd.Series | np.ndarray) and X.dtype.kind == "M")
            or (
                isinstance(X, list | tuple)
                and len(X)
                and (isinstance(X[0], datetime.date | pd.Period) or looks_like_date(X[0]))
            )
        )
        if (
            is_integer(X)
            or is_dates
            or is_instance(X, "sktime.forecasting.base", "ForecastingHorizon")
        ):
            raise ValueError(
                "X must be the series' values, each of which is predicted from the ones before it. "
                f"For steps or dates in the future, use forecast({X if is_integer(X) else len(X)})."
            )
        if (
            isinstance(X, pd.Series)
            and labels
            and len(X) == len(labels) > 1
            and tuple(X.index) == labels
        ):
            raise ValueError("X is one row as a Series. Pass it as a frame: frame.iloc[[row]].")
        select = None if layout.ignored is None else partial(Layout.reading_like, fitted=layout)
        panel = read_panel(X, self.current.style, labels or (), layout.coded_in, select)
        return panel if select is None else with_ignored_like(panel, layout)

    def _read(self, X: Data, owner: str) -> tuple[Panel, Array | None, Panel]:
        """The data as given, where each training column is in it, and it in their order."""
        labels = self.current.layout.labels
        panel = X if isinstance(X, Panel) else self.read(X)
        panel = with_columns_like(panel, labels) if labels else panel
        order = self.current.layout.order_of(panel.layout, owner)
        aligned = panel
        if order is not None:
            aligned = replace(panel, values=panel.values[:, order], layout=panel.layout.take(order))
        return panel, order, aligned

    def place(self, X: Data, owner: str) -> Placed:
        panel, order, aligned = self._read(X, owner)
        current = self.current.ready_for(aligned)
        return Placed(panel, *current.join(aligned, self.training.values, self.calendar), order)

    def extended(self, X: Data, owner: str) -> tuple[Grid, int]:
        """Return the current series with `X` taken in, and how many rows are sure to be old."""
        panel = self._read(X, owner)[2]
        current = self.current.ready_for(panel)
        grid, rows = current.join(panel, self.training.values, self.calendar, follows_on=True)
        if grid.axis and current.axis and grid.axis.ticks[-1] < current.axis.ticks[-1]:
            # Blank rows at the end hold nothing that a shorter update could lose.
            later = current.axis.rows[current.axis.ticks > grid.axis.ticks[-1]]
            if not np.isnan(current.values[later]).all():
                raise ValueError(
                    f"update takes newer rows, but X ends at {grid.name_row(len(grid.values) - 1)}"
                    f" and the data seen so far at {current.name_row(len(current.values) - 1)}. "
                    "To go back in time, fit again."
                )
        if panel.ticks is None and len(grid.values) < len(current.values) and grid.newest_from:
            raise ValueError(
                "update takes newer rows, but the array repeats rows from the middle of the data "
                "seen so far. To go back in time, fit again."
            )
        return grid, min(int(rows[0]), len(current.values))
