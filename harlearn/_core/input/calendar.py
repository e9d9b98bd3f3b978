"""Calendars: how many steps lie between two labels, and which labels come next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from harlearn._core.input.dates import DAY, ONE_DAY, day_in_month
from harlearn._core.input.labels import LabelStyle, read_labels
from harlearn._core.input.timetable import SINCE_MONDAY, WEEK, Timetable
from harlearn._core.saved.state import PlainState
from harlearn._core.typing import Array

#: The longest run of absent trading days that is a holiday, inside one series...
LONGEST_CLOSURE = 10
#: ...and between the training series and later rows, where it may be a deliberate gap.
LONGEST_CLOSURE_AT_SEAM = 2


@dataclass(frozen=True)
class Calendar(ABC):
    """What row labels mean, and which steps lie between them. It is never changed."""

    style: LabelStyle

    def __sklearn_clone__(self) -> Self:
        return self

    def numbered_like(self, style: LabelStyle) -> Self:
        """With the week numbering that later labels have narrowed its own down to."""
        own = self.style.numbering
        if own is None or style.numbering is None:
            return self
        numbering = replace(style.numbering, between=own.between, digits=own.digits)
        return replace(self, style=replace(self.style, numbering=numbering))

    @property
    def timetable(self) -> Timetable | None:
        """The clock that seasons follow; None where they just count the rows."""
        return None

    def rows_in(self, lag: int) -> int:
        """The rows that a seasonal lag stands for."""
        return lag

    @abstractmethod
    def steps(self, ticks: Array) -> Array:
        """Count the steps from each tick to the next; 0 where the next is off the calendar."""

    @abstractmethod
    def after(self, tick: int, count: int) -> Array:
        """Return the `count` ticks that follow `tick`."""

    def steps_at_seam(self, last: int, first: int) -> int:
        """Count the steps from the last remembered row to the first new one."""
        return int(self.steps(np.array([last, first]))[0])

    def offered_ticks(self, last: int, count: int, offered: Array) -> Array | None:
        """The next `count` of `offered`, where the user may know them better than the calendar."""
        # Only these have holidays or moves that cannot be guessed.
        if not isinstance(self, TradingDays | OpeningHours | Consecutive | MovedSteps):
            return None
        ticks = offered[offered > last][:count]
        follows = len(ticks) == count and (self.steps(np.r_[last, ticks]) == 1).all()
        return ticks if follows else None

    def labels_after(
        self, labels: pd.Index, count: int, offered: pd.Index | None = None
    ) -> pd.Index:
        """The `count` labels after the last of `labels`. On trading days, `offered` ones win."""
        ticks = read_labels(labels[-1:], self.style)[0]
        chosen = None
        if offered is not None and len(offered):
            chosen = self.offered_ticks(ticks[0], count, read_labels(offered, self.style)[0])
        return self.style.index_with_freq(self.after(ticks[0], count) if chosen is None else chosen)


#: The `calendar` parameter.
CalendarSetting: TypeAlias = str | pd.offsets.BaseOffset | Calendar


def _all_day(step: int) -> Timetable | None:
    """For steps of a minute or more that divide a day."""
    if DAY % step or not DAY // 1440 <= step < DAY:
        return None
    return Timetable(times=tuple(range(0, DAY, step)), step=step)


@dataclass(frozen=True)
class EvenSteps(Calendar):
    step: int
    on_wall_clock: bool = False

    @property
    def timetable(self) -> Timetable | None:
        return _all_day(self.step) if self.style.kind == "datetime" else None

    def steps(self, ticks: Array) -> Array:
        times = self.style.to_wall(ticks) if self.on_wall_clock else ticks
        gaps = times[1:] - times[:-1]
        steps = gaps // self.step
        return np.where(steps * self.step == gaps, steps, 0)

    def after(self, tick: int, count: int) -> Array:
        ahead = self.step * np.arange(1, count + 1)
        if not self.on_wall_clock:
            return tick + ahead
        return self.style.from_wall(self.style.to_wall(np.array([tick])) + ahead)


@dataclass(frozen=True)
class MovedSteps(EvenSteps):
    """Even steps whose day or time moved, for a holiday or for good. Gaps are rounded to steps."""

    #: The time within a step of future labels.
    phase: int = 0

    def steps(self, ticks: Array) -> Array:
        gaps = np.diff(self.style.to_wall(ticks) if self.on_wall_clock else ticks) / self.step
        return np.where(gaps > 1 / 3, np.maximum(np.ceil(gaps - 0.5), 1), 0).astype(np.int64)

    def after(self, tick: int, count: int) -> Array:
        time = self.style.to_wall(np.array([tick]))[0] if self.on_wall_clock else tick
        nearest = time + (self.phase - time + self.step // 2) % self.step - self.step // 2
        times = nearest + self.step * np.arange(1, count + 1)
        return self.style.from_wall(times) if self.on_wall_clock else times


@dataclass(frozen=True)
class Months(Calendar):
    step: int
    #: The day of the month for future labels; 31 stands for the last.
    day: int
    #: How `numpy.busday_offset` moves a label off a weekend, if it must be a weekday.
    roll: Literal["forward", "backward"] | None = None

    def steps(self, ticks: Array) -> Array:
        months: Array = self.style.to_wall(ticks).astype("M8[us]").astype("M8[M]")
        gaps: Array = np.diff(months.view(np.int64))
        return np.where(gaps % self.step == 0, gaps // self.step, 0)

    def after(self, tick: int, count: int) -> Array:
        wall = self.style.to_wall(np.array([tick]))
        ahead = (self.step * np.arange(1, count + 1)).astype("m8[M]")
        months = wall.astype("M8[us]").astype("M8[M]") + ahead
        days = day_in_month(months, self.day)
        if self.roll:
            days = np.busday_offset(days, 0, roll=self.roll)
        return self.style.from_wall(days.view(np.int64) * DAY + wall % DAY)


@dataclass(frozen=True)
class WeeksOfYear(Calendar):
    """Weeks that start again each January, so that the year's last is longer or shorter."""

    per_year: int
    #: Days from 1 January to the first label of a year.
    first_day: int

    def _numbers(self, wall: Array) -> Array:
        years = wall.astype("M8[us]").astype("M8[Y]")
        days = wall // DAY - years.astype("M8[D]").view(np.int64) - self.first_day
        return np.where(days % 7, np.nan, years.view(np.int64) * self.per_year + days // 7)

    def steps(self, ticks: Array) -> Array:
        return np.nan_to_num(np.diff(self._numbers(self.style.to_wall(ticks)))).astype(np.int64)

    def after(self, tick: int, count: int) -> Array:
        wall = self.style.to_wall(np.array([tick]))
        years, weeks = np.divmod(
            self._numbers(wall).astype(np.int64) + np.arange(1, count + 1), self.per_year
        )
        days = years.astype("M8[Y]").astype("M8[D]").view(np.int64) + self.first_day + 7 * weeks
        return self.style.from_wall(days * DAY + wall % DAY)


@dataclass(frozen=True)
class TradingDays(Calendar):
    """Closed weekdays and holidays are not missing values."""

    weekmask: str = "1111100"

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.weekmask)

    def steps(self, ticks: Array, longest_closure: int = LONGEST_CLOSURE) -> Array:
        wall = self.style.to_wall(ticks)
        steps = np.ones(len(wall) - 1, np.int64)
        apart = wall[1:] - wall[:-1] > longest_closure * DAY
        if np.count_nonzero(apart):
            dates = (wall // DAY).view("M8[D]")
            absent = np.busday_count(dates[:-1][apart] + ONE_DAY, dates[1:][apart], self.weekmask)
            steps[apart] += absent * (absent > longest_closure)
        return steps

    def steps_at_seam(self, last: int, first: int) -> int:
        return int(self.steps(np.array([last, first]), LONGEST_CLOSURE_AT_SEAM)[0])

    def after(self, tick: int, count: int) -> Array:
        wall = self.style.to_wall(np.array([tick]))
        days = np.busday_offset(
            (wall // DAY).view("M8[D]"), np.arange(1, count + 1), "backward", self.weekmask
        )
        return self.style.from_wall(days.view(np.int64) * DAY + wall % DAY)


@dataclass(frozen=True)
class OpeningHours(Calendar):
    """Closed hours are not missing values. A row in one is a step like any other."""

    #: The open times, since the start of Monday on the wall clock.
    slots: tuple[int, ...]
    step: int

    @property
    def timetable(self) -> Timetable:
        return Timetable.of_slots(np.array(self.slots), self.step)

    def rows_in(self, lag: int) -> int:
        """A lag of whole days or weeks, such as 24 or 168 hours, counts the closed hours too."""
        weeks, within_week = divmod(lag * self.step, WEEK)
        days, within_day = divmod(lag * self.step, DAY)
        timetable = self.timetable
        if lag == len(self.slots):  # a week of the open hours
            return lag
        if not within_week:
            return weeks * len(self.slots)
        are_days_alike = timetable.per_week == len(self.slots)
        return days * timetable.per_day if are_days_alike and not within_day else lag

    def _slots_before(self, wall: Array) -> Array:
        weeks, within = np.divmod(wall + SINCE_MONDAY, WEEK)
        return weeks * len(self.slots) + np.searchsorted(self.slots, within)

    def steps(self, ticks: Array) -> Array:
        wall = self.style.to_wall(ticks)
        between = self._slots_before(wall[1:]) - self._slots_before(wall[:-1] + 1)
        return np.where(np.diff(wall) % self.step, 0, np.maximum(between, 0) + 1)

    def after(self, tick: int, count: int) -> Array:
        first = self._slots_before(self.style.to_wall(np.array([tick])) + 1)
        # A few to spare, since a clock change may turn two of them into one.
        weeks, slot = np.divmod(first + np.arange(count + count // 100 + 60), len(self.slots))
        wall = weeks * WEEK + np.array(self.slots)[slot] - SINCE_MONDAY
        return np.unique(self.style.from_wall(wall))[:count]


@dataclass(frozen=True)
class PartsOfMonth(Calendar):
    """The same few days of each month, as for ten-day periods."""

    #: In order; 31 stands for the last.
    days: tuple[int, ...]

    def _numbers(self, wall: Array) -> Array:
        months, days = months_and_days((wall // DAY).view("M8[D]"))
        part = np.searchsorted(self.days, days)
        return np.where(np.isin(days, self.days), months * len(self.days) + part, np.nan)

    def steps(self, ticks: Array) -> Array:
        return np.nan_to_num(np.diff(self._numbers(self.style.to_wall(ticks)))).astype(np.int64)

    def after(self, tick: int, count: int) -> Array:
        wall = self.style.to_wall(np.array([tick]))
        numbers = self._numbers(wall).astype(np.int64) + np.arange(1, count + 1)
        months = (numbers // len(self.days)).astype("M8[M]")
        dates = day_in_month(months, np.array(self.days)[numbers % len(self.days)])
        return self.style.from_wall(dates.view(np.int64) * DAY + wall % DAY)


def months_and_days(dates: Array) -> tuple[Array, Array]:
    """Each date's month since 1970, and its day, with 31 for the last of any month."""
    months = dates.astype("M8[M]")
    days = (dates - months.astype("M8[D]")).view(np.int64) + 1
    return months.view(np.int64), np.where((dates + ONE_DAY).astype("M8[M]") > months, 31, days)


@dataclass(frozen=True)
class Consecutive(Calendar):
    """Each row is one step, whatever its label. Future labels go on at the typical spacing."""

    typical_step: int

    def steps(self, ticks: Array) -> Array:
        return np.ones(len(ticks) - 1, np.int64)

    def after(self, tick: int, count: int) -> Array:
        return tick + self.typical_step * np.arange(1, count + 1)


@dataclass(frozen=True)
class Frequency(Calendar, PlainState):
    """A pandas frequency: every date on it is a step."""

    offset: pd.offsets.BaseOffset

    @property
    def _on_wall_clock(self) -> bool:
        offset = self.offset
        return isinstance(offset, pd.offsets.Day) or not isinstance(offset, pd.offsets.Tick)

    @property
    def timetable(self) -> Timetable | None:
        offset = self.offset
        if not self._on_wall_clock:
            return _all_day(max(offset.nanos // 1000, 1))
        if offset.n != 1 or not isinstance(
            offset, pd.offsets.BusinessDay | pd.offsets.BusinessHour
        ):
            return None
        is_open = offset.calendar.weekmask if offset.calendar else np.arange(7) < 5
        weekmask = "".join("01"[int(day)] for day in is_open)
        if isinstance(offset, pd.offsets.BusinessDay):
            return Timetable(weekmask)
        hours = pd.date_range("2024-01-01", periods=24, freq=offset).as_unit("us").asi8
        return Timetable(weekmask, tuple(np.unique(hours % DAY).tolist()), DAY // 24)

    def _dates(self, ticks: Array) -> pd.DatetimeIndex:
        if self._on_wall_clock:
            return pd.DatetimeIndex(self.style.to_wall(ticks).astype("M8[us]"))
        return self.style.index(ticks)

    def steps(self, ticks: Array) -> Array:
        dates = self._dates(ticks)
        positions = pd.date_range(dates[0], dates[-1], freq=self.offset).get_indexer(dates)
        return np.where((positions[1:] < 0) | (positions[:-1] < 0), 0, np.diff(positions))

    def after(self, tick: int, count: int) -> Array:
        last = self._dates(np.array([tick]))[0]
        dates = pd.date_range(last, periods=count + 1, freq=self.offset)
        ticks = dates[dates > last][:count].as_unit("us").asi8
        return self.style.from_wall(ticks) if self._on_wall_clock else ticks
