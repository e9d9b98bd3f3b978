"""A series laid out one row per step, and the history rule that joins new rows to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.calendar import Calendar, CalendarSetting
from harlearn._core.input.calendar_choice import check_calendar, choose_calendar
from harlearn._core.input.clock import Clock
from harlearn._core.input.labels import SHUFFLED_CURE, LabelStyle
from harlearn._core.input.layout import Layout
from harlearn._core.input.panel import Panel
from harlearn._core.input.stretches import find_stretch
from harlearn._core.saved.state import PlainState
from harlearn._core.typing import Array, Data
from harlearn.exceptions import LookAheadWarning, warn

#: The most cells that absent dates may add to a series.
MAX_BRIDGED_CELLS = 50_000_000


@dataclass(frozen=True)
class TimeAxis(PlainState):
    """The labels that were given, and the grid rows they fall on."""

    calendar: Calendar
    ticks: Array
    rows: Array
    #: The `calendar` parameter that the calendar was chosen by.
    asked: Any = "infer"


@dataclass(frozen=True)
class Grid:
    """Values with one row per step; an absent date is a row of NaN. Never changed in place."""

    #: Rows x columns.
    values: Array
    layout: Layout
    axis: TimeAxis | None = None
    #: Steps from the first training row to row 0. Seasonal terms count from it.
    origin: int = 0
    #: The row at which the latest unlabelled data began, so that messages count from there.
    newest_from: int = 0

    @property
    def style(self) -> LabelStyle | None:
        return self.axis.calendar.style if self.axis else None

    @property
    def calendar(self) -> Calendar | None:
        return self.axis.calendar if self.axis else None

    @property
    def clock(self) -> Clock | None:
        """None if the rows have no dates."""
        axis = self.axis
        if axis is None or axis.calendar.style.kind in ("integer", "timedelta"):
            return None
        return Clock(axis.calendar, axis.ticks, axis.rows)

    @classmethod
    def lay_out(cls, panel: Panel, calendar: CalendarSetting = "infer") -> "Grid":
        check_calendar(calendar)
        if panel.ticks is None or panel.style is None:
            return cls(panel.values, panel.layout)
        freq = getattr(panel.index, "freq", None) if panel.source_rows is None else None
        chosen, steps = choose_calendar(panel.ticks, panel.style, freq, calendar)
        axis = TimeAxis(chosen, panel.ticks, _rows_from_steps(steps, panel.ticks, chosen), calendar)
        return cls(_spread(panel.values[:0], panel.values, axis.rows), panel.layout, axis)

    @property
    def given_rows(self) -> Array:
        return self.axis.rows if self.axis else np.arange(len(self.values))

    def with_values(self, values: Array) -> "Grid":
        return replace(self, values=values)

    def columns(self, columns: Array) -> "Grid":
        return replace(self, values=self.values[:, columns], layout=self.layout.take(columns))

    def ready_for(self, panel: Panel) -> "Grid":
        """With what newer rows add: more categories, or the answer to how weeks are numbered."""
        grid = self
        if self.layout.categories:
            grid = replace(grid, layout=replace(self.layout, categories=panel.layout.categories))
        if self.axis and panel.style and panel.style.numbering:
            calendar = self.axis.calendar.numbered_like(panel.style)
            grid = replace(grid, axis=replace(self.axis, calendar=calendar))
        return grid

    def name_row(self, row: int) -> str:
        if self.axis is None:
            return f"row {row - self.newest_from if row >= self.newest_from else row}"
        return self.axis.calendar.style.show(self._tick(row))

    def name_cell(self, row: int, column: int) -> str:
        return f"{self.layout.describe(column)} at {self.name_row(row)}"

    def _tick(self, row: int) -> int:
        assert self.axis is not None
        known = np.searchsorted(self.axis.rows, row, side="right") - 1
        tick = int(self.axis.ticks[known])
        ahead = int(row - self.axis.rows[known])
        return int(self.axis.calendar.after(tick, ahead)[-1]) if ahead else tick

    def next_ticks(self, count: int) -> Array:
        assert self.axis is not None
        return self.axis.calendar.after(self._tick(len(self.values) - 1), count)

    def labels(self, rows: Array) -> pd.Index | None:
        """Return the labels of rows that were given one."""
        if self.axis is None:
            return None
        ticks = self.axis.ticks[np.searchsorted(self.axis.rows, rows)]
        return self.axis.calendar.style.index_with_freq(ticks)

    def to_data(self, columns: Array | None = None) -> Data:
        """The rows that were given, in the user's container."""
        columns = np.arange(self.layout.width) if columns is None else columns
        values = self.values[self.given_rows][:, columns]
        return self.layout.take(columns).wrap(values, self.labels(self.given_rows))

    def head(self, n_rows: int) -> "Grid":
        if self.axis is None:
            return self.with_values(self.values[:n_rows])
        known = np.searchsorted(self.axis.rows, n_rows)
        axis = replace(self.axis, ticks=self.axis.ticks[:known], rows=self.axis.rows[:known])
        return replace(self, values=self.values[:n_rows], axis=axis)

    def tail(self, start: int) -> "Grid":
        """The rows from `start`, which must be one that was given."""
        if not start:
            return self
        axis = self.axis
        if axis is not None:
            known = np.searchsorted(axis.rows, start)
            axis = replace(axis, ticks=axis.ticks[known:], rows=axis.rows[known:] - start)
        return Grid(
            self.values[start:], self.layout, axis, self.origin + start, self.newest_from - start
        )

    def append(self, values: Array, ticks: Array | None = None) -> "Grid":
        """Add rows for the steps right after the last."""
        n_rows = len(self.values)
        axis = self.axis
        if axis is not None:
            ticks = self.next_ticks(len(values)) if ticks is None else ticks
            rows = np.concatenate([axis.rows, n_rows + np.arange(len(values))])
            axis = replace(axis, ticks=np.concatenate([axis.ticks, ticks]), rows=rows)
        joined = np.concatenate([self.values, values])
        return replace(self, values=joined, axis=axis, newest_from=n_rows)

    def with_rows_at(self, ticks: Array, style: LabelStyle | None) -> tuple["Grid", Array]:
        """With a row for each of these ticks, which is blank if it is new; and those rows."""
        assert self.axis is not None and style is not None
        axis, calendar = self.axis, self.axis.calendar
        show = calendar.style.show
        if style.describe() != calendar.style.describe():
            raise ValueError(
                f"X is labelled with {style.describe()}, but the training rows with "
                f"{calendar.style.describe()}. Give X the same kind of times."
            )
        if ticks[0] < axis.ticks[0]:
            raise ValueError(
                f"X has a row at {show(ticks[0])}, before the first training row, at "
                f"{show(axis.ticks[0])}. Split the rows by date, as DateSplit does."
            )
        merged = np.union1d(axis.ticks, ticks)
        place = np.searchsorted(axis.ticks, merged, side="right") - 1
        rows = axis.rows[place]
        # Each new tick is counted from the one before it, so the old rows stay where they are.
        for at in np.flatnonzero(merged != axis.ticks[place]).tolist():
            rows[at] = rows[at - 1] + calendar.steps(merged[at - 1 : at + 1])[0]
            if rows[at] == rows[at - 1] or rows[at] in axis.rows:
                raise ValueError(
                    f"X has a row at {show(merged[at])}, which is off the calendar of the training "
                    f"rows: after {show(merged[at - 1])} comes "
                    f"{show(calendar.after(merged[at - 1], 1)[0])}. Correct the date."
                )
        values = self.values
        if rows[-1] >= len(values):
            values = _spread(values, np.full((1, self.layout.width), np.nan), rows[-1:])
        grid = replace(self, values=values, axis=replace(axis, ticks=merged, rows=rows))
        return grid, rows[np.searchsorted(merged, ticks)]

    def join(
        self, panel: Panel, training: Array, calendar: CalendarSetting, *, follows_on: bool = False
    ) -> tuple["Grid", Array]:
        """Put the rows of this grid that come before `panel` in front of it.

        `panel` has this grid's column order. `training` is the fitted series, by which an
        unlabelled array is recognised. `follows_on` says that no gap was left on purpose.
        Returns the joined grid, and the rows of it that are `panel`'s.
        """
        if self.axis is not None and panel.ticks is not None:
            return self._join_by_label(panel, follows_on)
        own = Grid.lay_out(panel, calendar)
        if not len(self.values):
            return replace(own, layout=self.layout.named_after(own.layout)), own.given_rows
        # Absent dates are rows of the grid, but not of an array taken from the same data.
        dated = None if self.axis is None else self.axis.rows
        shared = slice(len(self.values)) if dated is None else dated[dated < len(training)]
        for expected in (training, training[shared]):
            if 0 < len(expected) <= len(own.values) and _begins_with(own.values, expected):
                rows = np.arange(len(training)) if expected is training else self.given_rows
                return self._continued(rows[: len(expected)], len(training), own, 0)
        given = self.values if dated is None else self.values[dated]
        if (first := find_stretch(given, own.values)) is not None:
            rows = self.given_rows[first : first + len(own.values)]
            return self._continued(rows, rows[-1] + 1, own, max(int(rows[0]), 1))
        return self.append(own.values), len(self.values) + own.given_rows

    def _continued(
        self, rows: Array, stop: int, own: "Grid", newest_from: int
    ) -> tuple["Grid", Array]:
        """As `join`, where `own` begins with these `rows`, and the rest of it follows `stop`."""
        rest = own.values[len(rows) :]
        joined = self.head(stop).append(rest) if len(rest) else self.head(stop)
        placed = np.concatenate([rows, stop + np.arange(len(rest))])
        return replace(joined, newest_from=newest_from), placed[own.given_rows]

    def _join_by_label(self, panel: Panel, follows_on: bool) -> tuple["Grid", Array]:
        assert self.axis is not None and panel.ticks is not None and panel.style is not None
        calendar = self.axis.calendar
        known = self.axis.ticks
        ticks = panel.ticks
        if panel.style.describe() != calendar.style.describe():
            raise ValueError(
                f"X is labelled with {panel.style.describe()}, but the training series with "
                f"{calendar.style.describe()}. Give X the same kind of index. Only if it comes "
                "right after the training rows, pass an array."
            )
        _refuse_interleaved(known, ticks, calendar.style)
        rows = _rows_from_steps(calendar.steps(ticks), ticks, calendar)
        before = int(np.searchsorted(known, ticks[0]))
        origin = self.origin
        if before < len(known) and known[before] == ticks[0]:
            rows += self.axis.rows[before]
        elif before:
            seam = np.array([known[before - 1], ticks[0]])
            steps = calendar.steps(seam)[0] if follows_on else calendar.steps_at_seam(*seam)
            rows += self.axis.rows[before - 1]
            rows += _rows_from_steps(np.array([steps]), seam, calendar)[1]
        else:
            if ticks[-1] < known[0]:
                warn(
                    "X ends before the training series begins, so the model has seen X's future. "
                    "For honest scores, sort the rows oldest first and use TimeSeriesSplit.",
                    LookAheadWarning,
                )
            origin -= int(calendar.steps(np.append(ticks[ticks < known[0]], known[0])).sum())
        past = self.values[: self.axis.rows[before - 1] + 1 if before else 0]
        axis = TimeAxis(
            calendar,
            np.concatenate([known[:before], ticks]),
            np.concatenate([self.axis.rows[:before], rows]),
            self.axis.asked,
        )
        return Grid(_spread(past, panel.values, rows), self.layout, axis, origin), rows


def _begins_with(values: Array, expected: Array) -> bool:
    """The first row settles most cases, without a pass over a long series."""
    return all(np.array_equal(values[:n], expected[:n], equal_nan=True) for n in (1, len(expected)))


def _rows_from_steps(steps: Array, ticks: Array, calendar: Calendar) -> Array:
    if np.count_nonzero(steps) < len(steps):
        row = int(np.argmin(steps != 0))
        show = calendar.style.show
        raise ValueError(
            f"The label {show(ticks[row + 1])} is not a whole number of steps after "
            f"{show(ticks[row])}: the series' calendar goes on with "
            f"{show(calendar.after(ticks[row], 1)[0])}. Give X that calendar's labels. Only if "
            "each row is one step all the same, set calendar='rows' and fit again."
        )
    rows = np.zeros(len(ticks), np.int64)
    steps.cumsum(out=rows[1:])
    return rows


def _spread(past: Array, values: Array, rows: Array) -> Array:
    """Put `values` on their rows after `past`, with NaN wherever neither reaches."""
    absent = int(rows[-1]) + 1 - len(past) - len(values)
    if not absent:
        return np.concatenate([past, values]) if len(past) else values
    if absent * values.shape[1] > MAX_BRIDGED_CELLS:
        raise ValueError(
            f"The labels leave {absent:,} steps without data, more than can be bridged "
            f"({MAX_BRIDGED_CELLS:,} cells). Check for a stray label."
        )
    spread = np.full((rows[-1] + 1, values.shape[1]), np.nan)
    spread[: len(past)] = past
    spread[rows] = values
    return spread


def _refuse_interleaved(known: Array, ticks: Array, style: LabelStyle) -> None:
    """Shuffled folds come back sorted, and show as two series that fill each other's holes."""
    if ticks[0] > known[-1]:
        return
    inside = ticks[(ticks > known[0]) & (ticks < known[-1])]
    skipped = known[(known > ticks[0]) & (known < ticks[-1])]
    if len(inside) and len(skipped) and not np.isin(ticks, known).any():
        raise ValueError(
            f"The rows of X lie between training rows (from {style.show(inside[0])}), as shuffled "
            f"folds do. {SHUFFLED_CURE}"
        )
