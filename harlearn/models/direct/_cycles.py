"""Cycles that a series may repeat, and the rows that stood at the same place in earlier ones."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from harlearn._core.arrays import mean_or_zero
from harlearn._core.input.dates import DAY, DAYS_IN_YEAR
from harlearn._core.input.timetable import Timetable
from harlearn._core.typing import Array
from harlearn.process import Rows

#: A row's anomaly is measured from the median of itself and this many neighbours on each side.
N_NEIGHBOURS = 3
#: A cycle holds at least this many such windows. A shorter one is left to the seasonal inputs.
_FEWEST_WINDOWS = 3
#: A period is looked for only if the rows hold this many of it.
_FEWEST_PERIODS = 4


@dataclass(frozen=True)
class Cycle:
    name: str
    #: In rows.
    length: float
    #: For a cycle of dates: its number of months, and whether days count from a month's end.
    months: int = 0
    is_from_end: bool = False
    #: Any other goes back a whole number of these rows, which keeps the weekday.
    stride: int = 1

    def earlier(self, row: Array, count: Array, month_starts: Array) -> Array:
        """The row at the same place `count` cycles back. It is negative if there is none."""
        if not self.months:
            return row - self.stride * np.rint(count * self.length / self.stride).astype(int)
        month = np.searchsorted(month_starts, row, "right") - 1
        then = np.maximum(month - count * self.months, 0)
        side = int(self.is_from_end)
        same = month_starts[then + side] + row - month_starts[month + side]
        return np.where((month_starts[then] <= same) & (same < month_starts[then + 1]), same, -1)


def month_starts(timetable: Timetable, wall: Array) -> Array:
    """The place on the timetable of each month's first row, from before `wall` until after it."""
    first, last = wall[[0, -1]].astype("M8[us]").astype("M8[M]")
    return timetable.places(np.arange(first - 1, last + 2).astype("M8[us]").astype(np.int64))


def _days_per_row(rows: Rows) -> float | None:
    if rows.clock is None or rows.clock.calendar.style.kind == "integer":
        return None
    return float(np.ptp(rows.clock.wall(len(rows.y))) / (len(rows.y) - 1) / DAY)


def timetable_of(rows: Rows) -> Timetable | None:
    """For rows that are at most a day apart."""
    own = rows.clock.timetable if rows.clock else None
    return own or (Timetable() if _days_per_row(rows) == 1 else None)


def cycles_in(rows: Rows, seasons: tuple[float, ...]) -> tuple[Cycle, ...]:
    """The months of dated rows, and then their year, or else their longest season."""
    shortest = _FEWEST_WINDOWS * (2 * N_NEIGHBOURS + 1)
    months, years = [], []
    if timetable := timetable_of(rows):
        year, week = timetable.per_year, timetable.per_week
        months = [
            Cycle("month_start", year / 12, 1, stride=week),
            Cycle("month_end", year / 12, 1, True, week),
        ]
        years = [Cycle("year_by_date", year, 12), Cycle("year_by_weekday", year, stride=week)]
    elif days := _days_per_row(rows):
        years = [Cycle("year", DAYS_IN_YEAR / days)]
    stride = round(seasons[-2]) if len(seasons) > 1 else 1
    own = [Cycle("season", length, stride=stride) for length in seasons[-1:]]
    months, years, own = (
        [cycle for cycle in cycles if shortest <= cycle.length < len(rows.y)]
        for cycles in (months, years, own)
    )
    return (*months, *(years or own))


def clearest_period(y: Array, seasons: tuple[float, ...]) -> int | None:
    """A period beside the seasons, from the autocorrelation of the changes that they leave.

    It must pass a half at one and two periods: only then does repeating a change beat ignoring it.
    """
    changes = np.diff(y, axis=0)
    for length in map(round, seasons):
        padded = np.pad(changes, ((0, -len(changes) % length), (0, 0)), constant_values=np.nan)
        usual = mean_or_zero(padded.reshape(-1, length, y.shape[1]))
        changes = changes - usual[np.arange(len(changes)) % length]
    changes = np.nan_to_num(changes - mean_or_zero(changes))
    sizes = np.linalg.norm(changes, axis=0)
    changes /= np.where(sizes > 1e-9 * np.nanmax(np.abs(y), axis=0), sizes, np.inf)
    size = fft.next_fast_len(2 * len(changes))
    correlations = fft.irfft((np.abs(fft.rfft(changes, size, axis=0)) ** 2).mean(axis=1), size)
    lags = np.arange(2, len(y) // _FEWEST_PERIODS + 1)
    # Growth that lasts is correlated at every short lag, so only a rise after a dip counts.
    dips = np.maximum(np.minimum.accumulate(correlations)[lags], 0)
    peaks = np.minimum(correlations[lags], correlations[2 * lags]) - dips
    best = int(lags[peaks.argmax()]) if peaks.max(initial=0) > 0.5 else None
    return None if best is None or any(abs(best - length) < 1 for length in seasons) else best
