"""Find the seasons of a panel, from its calendar and each series' values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from harlearn._core.input import Grid
from harlearn._core.input.calendar import PartsOfMonth
from harlearn._core.input.dates import DAY, DAYS_IN_YEAR
from harlearn._core.input.labels import has_year_name
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.ensemble._auto.regression import quick_fit
from harlearn.process import Rows

#: The seasons looked for in rows with no dates.
_USUAL = (4.0, 7.0, 12.0, 13.0, 24.0, 26.0, 52.0)
#: A season is learnt from the rows after the first one, and needs this many of them.
_SPARE_ROWS = 3


def _without_season(rows: Rows, length: float) -> Rows:
    """Less the mean of each step, so that a longer season is not credited with this one."""
    season = SeasonChoice((length,), (1,)).on_calendar(rows).after(0)
    steps = season.places(rows, season.lengths[0]) % round(length)
    means = pd.DataFrame(rows.y).groupby(steps).transform("mean")
    return replace(rows, y=rows.y - means.to_numpy())


def _shown_cycles(rows: Rows, cycles: list[float]) -> tuple[float, ...]:
    found = []
    for length in sorted({float(length) for length in cycles if length >= 2}):
        tests = quick_fit(rows, length)
        if tests.is_shared or tests.is_clear.any():
            found.append(length)
            rows = _without_season(rows, length)
    return tuple(found)


def _shown_without_dates(rows: Rows) -> tuple[float, ...]:
    """The clearest usual season of the panel, and then that of any series which lacks it."""
    tests = {length: quick_fit(rows, length) for length in _USUAL}
    found: list[float] = []
    lacks = np.ones(rows.y.shape[1], bool)
    while shown := [
        length
        for length, own in tests.items()
        if (own.is_clear & lacks).any() or (own.is_shared and not found)
    ]:
        # A season's harmonics also belong to its multiples, so each is judged by its own first.
        judges = lacks & np.any([tests[n].is_clear | tests[n].is_shared for n in shown], axis=0)
        firsts = {n: np.nansum(np.log1p(quick_fit(rows, n, 1).ratios[judges])) for n in shown}
        found.append(max(shown, key=firsts.__getitem__))
        lacks &= ~tests[found[-1]].is_clear
    return tuple(sorted(found))


def _days_per_step(grid: Grid) -> float | None:
    if grid.axis is None or grid.axis.calendar.style.kind == "integer" or len(grid.axis.ticks) < 2:
        return None
    ends = grid.axis.calendar.style.dates(grid.axis.ticks[[0, -1]])
    return (
        (ends[1] - ends[0]).total_seconds() * 1e6 / DAY / (grid.axis.rows[-1] - grid.axis.rows[0])
    )


def find_seasons(grid: Grid, rows: Rows) -> tuple[tuple[float, ...], str]:
    """The seasons, and the reason for them. The rows have an even variance."""
    days = _days_per_step(grid)
    if days is None and grid.style and has_year_name(grid.style.name):
        return (), "the rows are years"
    if days is None:
        return _shown_without_dates(rows), "with no dates, the usual seasons were tested"
    if days > 6.5:
        length: float = round(DAYS_IN_YEAR / days)
        if isinstance(grid.calendar, PartsOfMonth):
            length = 12 * len(grid.calendar.days)
        elif days <= 29 and abs(days - round(days)) <= 0.05:
            length = round(DAYS_IN_YEAR / round(days), 2)
        if 2 <= length <= count_values(rows.y) - _SPARE_ROWS:
            return (float(length),), "that many steps make a year"
        return (), "the rows do not show a year repeating"
    timetable = rows.clock and rows.clock.timetable
    cycles: list[float]
    if timetable and timetable.per_day > 1:
        cycles = [timetable.per_day, timetable.per_week]
    elif timetable:
        cycles = [timetable.per_week, timetable.per_year]
    elif days > 0.9:
        cycles = [round(7 / days), DAYS_IN_YEAR if days < 1.05 else round(DAYS_IN_YEAR / days, 1)]
    else:
        cycles = [round(1 / days), round(7 / days)]
    return _shown_cycles(rows, cycles), "the calendar's cycles were tested"
