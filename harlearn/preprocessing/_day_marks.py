"""Which rows fall on, or near, certain days. Days are counted from 1970."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harlearn._core.input.clock import Clock
from harlearn._core.input.dates import DAY, ONE_DAY, ONE_MONTH, day_in_month
from harlearn._core.typing import Array
from harlearn.preprocessing._holidays import warn_of_unknown_years
from harlearn.preprocessing._stages import Stage


def _months(days: Array) -> Array:
    return days.view("M8[D]").astype("M8[M]")


@dataclass(frozen=True)
class Span:
    """The days that a row stands for."""

    #: How many, for a typical row.
    days: int
    weekmask: str
    #: Whether a row's label is its last day, as for month ends and for weeks dated at the weekend.
    is_dated_at_end: bool

    @classmethod
    def of(cls, clock: Clock, n_rows: int) -> Self:
        days = clock.wall(n_rows + 1) // DAY
        length = max(int(np.median(np.diff(days))), 1)
        is_month_end = (_months(days + 6) > _months(days)).all() and length >= 28
        is_weekend = length % 7 == 0 and ((days + 3) % 7 >= 5).all()
        is_end = clock.calendar.style.kind == "datetime" and (is_month_end or is_weekend)
        return cls(length, clock.timetable.weekmask if clock.timetable else "1111111", bool(is_end))

    def limits(self, days: Array, shift: int) -> tuple[Array, Array]:
        """The first day of the row `shift` steps before each, and the day after its last."""
        if self.days == 1:
            roll = "forward" if shift > 0 else "backward"
            moved = np.busday_offset(days.view("M8[D]"), -shift, roll, self.weekmask)  # type: ignore[call-overload]
            days = moved.view(np.int64) if shift else days
            return days, days + 1
        steps = np.array([[0], [1]]) - shift - self.is_dated_at_end
        if self.days < 28 or (self.days % 7 == 0 and self.days < 90):
            edges = days + self.is_dated_at_end + steps * self.days
        else:
            months = (
                _months(days) + (self.is_dated_at_end + steps * round(self.days / 30.4)) * ONE_MONTH
            )
            edges = months.astype("M8[D]").view(np.int64)
        return edges[0], edges[1]


@dataclass(frozen=True)
class Mark:
    name: str
    #: The days that it marks, in order, and how many steps after them.
    days: Array | None = None
    shift: int = 0
    #: In place of `days`, a day of each month; negative to count from the end.
    day_of_month: int = 0

    def _monthly(self, days: Array, weekmask: str) -> Array:
        """A closed day moves to the next open one; or the one before, if counted from the end."""
        months = np.arange(_months(days).min() - ONE_MONTH, _months(days).max() + 2 * ONE_MONTH)
        if self.day_of_month < 0:
            dates = (months + ONE_MONTH).astype("M8[D]") + self.day_of_month * ONE_DAY
            return np.busday_offset(dates, 0, "backward", weekmask).view(np.int64)
        dates = day_in_month(months, self.day_of_month)
        return np.busday_offset(dates, 0, "forward", weekmask).view(np.int64)

    def values(self, days: Array, span: Span) -> Array:
        marked = self._monthly(days, span.weekmask) if self.days is None else self.days
        start, stop = span.limits(days, self.shift)
        is_marked = np.searchsorted(marked, stop) > np.searchsorted(marked, start)
        # The second of two holidays is a holiday, and not also the day after one.
        return is_marked & ~replace(self, shift=0).values(days, span) if self.shift else is_marked


@dataclass(frozen=True)
class DayMarks(Stage):
    """Changes no column, but adds one for each mark."""

    marks: tuple[Mark, ...]
    span: Span
    #: The last year whose holidays were looked up, if any were.
    last_year: int | None = None

    @property
    def names(self) -> list[str]:
        return [mark.name for mark in self.marks]

    def forward(self, x: Array) -> Array:
        return x

    def values(self, clock: Clock | None, n_rows: int) -> Array:
        """Rows x marks."""
        assert clock is not None
        days, places = np.unique(clock.wall(n_rows) // DAY, return_inverse=True)
        if self.last_year is not None and n_rows:
            year = days[-1:].view("M8[D]").item().year
            warn_of_unknown_years(range(self.last_year + 1, year + 1), ())
        table = np.zeros((len(days), len(self.marks)))
        for column, mark in enumerate(self.marks if n_rows else ()):
            table[:, column] = mark.values(days, self.span)
        return table[places]

    def without_redundant(self, clock: Clock, n_rows: int, given: Array) -> Self:
        """Without the marks that say nothing of the `given` rows that earlier ones do not."""
        table = np.unique(self.values(clock, n_rows)[given], axis=0)
        basis = np.ones((len(table), 1)) / np.sqrt(len(table))
        kept = []
        for mark, column in zip(self.marks, table.T):
            rest = column - basis @ (basis.T @ column)
            if (size := np.linalg.norm(rest)) > 1e-6:
                basis = np.column_stack([basis, rest / size])
                kept.append(mark)
        return replace(self, marks=tuple(kept))
