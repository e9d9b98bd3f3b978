"""The times of the week at which there are rows: open days, and opening hours."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harlearn._core.input.dates import DAY, DAYS_IN_YEAR
from harlearn._core.typing import Array

WEEK = 7 * DAY
#: Day 0 was a Thursday.
SINCE_MONDAY = 3 * DAY
#: A time is closed if it has at most this share of the rows that it could have.
_ALL_BUT_UNUSED = 0.2


@dataclass(frozen=True)
class Timetable:
    """A clock that ticks at each of some times of day, on each of some weekdays, row or no row."""

    weekmask: str = "1111111"
    #: Since midnight, in order.
    times: tuple[int, ...] = (0,)
    step: int = DAY

    @classmethod
    def of_slots(cls, slots: Array, step: int) -> "Timetable":
        """`slots` are times since the start of Monday."""
        weekmask = "".join("01"[day in slots // DAY] for day in range(7))
        return cls(weekmask, tuple(np.unique(slots % DAY).tolist()), step)

    @property
    def per_day(self) -> int:
        return len(self.times)

    @property
    def per_week(self) -> int:
        return self.per_day * self.weekmask.count("1")

    @property
    def per_year(self) -> float:
        return round(self.per_week * DAYS_IN_YEAR / 7, 2)

    def places(self, wall: Array) -> Array:
        """The clock's reading at these wall times."""
        days = wall // DAY
        weeks, weekday = np.divmod(days + 3, 7)
        open_before = np.cumsum([0, *map(int, self.weekmask)])
        within = np.maximum(np.searchsorted(self.times, wall - days * DAY, "right") - 1, 0)
        return weeks * self.per_week + open_before[weekday] * self.per_day + within

    def cycle(self, length: float) -> float | None:
        """The ticks in the day, week or year that a season length stands for; None for others.

        A length may count closed hours too, and a year closed days.
        """
        days = length * self.step / DAY
        if length in (self.per_day, self.per_week):
            return length
        # Before the fortnight: 168 hours are a week, even if two weeks have as many open hours.
        if self.per_day > 1 and days in (1, 7):
            return self.per_day if days == 1 else self.per_week
        if length == 2 * self.per_week or abs(length - self.per_year) < 1.5 * self.per_day:
            return length
        return self.per_year if abs(days - DAYS_IN_YEAR) < 1.5 else None


def _is_closed(groups: Array, is_given: Array, fewest: Array | int) -> Array:
    """For each step, whether its group has fewer rows than gaps by chance would leave it."""
    chances = np.bincount(groups)
    uses = np.bincount(groups, is_given).astype(int)
    if not is_given.any():
        return is_given
    best = (uses / np.maximum(chances, 1)).max()
    is_rare = (uses <= _ALL_BUT_UNUSED * best * chances) & (chances > 0)
    rate = (uses[~is_rare].sum() + 1) / (chances[~is_rare].sum() + 2)
    is_sure = special.bdtr(uses, chances, rate) < 0.05 / np.count_nonzero(chances)
    return (is_rare & is_sure)[groups] & (chances[groups] >= fewest)


def open_slots(wall: Array, step: int) -> Array | None:
    """The times since the start of Monday that are open; None if none is clearly closed."""
    if DAY % step or (wall[-1] - wall[0]) // step > 1000 * len(wall):
        return None
    every = np.arange(wall[0], wall[-1] + 1, step)
    is_given = np.zeros(len(every), bool)
    is_given[np.clip((wall - wall[0]) // step, 0, len(every) - 1)] = True
    per_day = DAY // step
    slot = (every + SINCE_MONDAY) % WEEK // step
    weekday, time = np.divmod(slot, per_day)
    is_closed: Array = np.zeros((7, per_day), bool)
    # Pooling the days, or the hours, shows a closure sooner than one slot of the week can.
    is_closed[:, time[_is_closed(time, is_given, 2)]] = True
    is_left = ~is_closed[weekday, time]
    days = weekday[is_left]
    fewest = np.count_nonzero(~is_closed[0]) * np.where(days >= 5, 1, 2)
    is_closed[days[_is_closed(days, is_given[is_left], fewest)]] = True
    is_closed = is_closed.ravel()
    # A late opening is open, however rare that hour is on the other days.
    uses = np.bincount(slot, is_given, len(is_closed))
    is_closed &= (uses < 2) | (uses <= 0.5 * np.bincount(slot, minlength=len(is_closed)))
    is_left = ~is_closed[slot]
    is_closed[slot[is_left][_is_closed(slot[is_left], is_given[is_left], 2)]] = True
    return np.flatnonzero(~is_closed) * step + wall[0] % step if is_closed.any() else None
