"""Find a series' seasons, from its calendar and its values."""

from typing import NamedTuple

import numpy as np
from scipy import special

from harlearn._core.arrays import carry_forward
from harlearn._core.input import Grid
from harlearn._core.input.calendar import PartsOfMonth
from harlearn._core.input.dates import DAY, DAYS_IN_YEAR
from harlearn._core.input.labels import has_year_name
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.base._terms.step_effects import is_clear_gain, shrunk_means, some_series
from harlearn.process import Rows

#: The seasons looked for in rows with no dates.
_USUAL = (4.0, 7.0, 12.0, 13.0, 24.0, 26.0, 52.0)
#: More series than this add little to the test, and they are seldom independent.
_MOST_SERIES = 50
_MOST_INDEPENDENT = 10

#: A season is learnt from the rows after the first one, and needs this many of them.
_SPARE_ROWS = 3

#: The test of a season needs this many rows, and two seasons.
_ROWS_TO_TEST = 19
#: The values show a season at this level. It has its full weight at the square of that.
_LEVEL = 1e-3
#: A season has its full weight once it has this many rows more than it needs.
_ROWS_TO_FADE_IN = 7

_RECENT = Lags((1, 2, 4), windows=True)


def _days_per_step(grid: Grid) -> float | None:
    if grid.axis is None or grid.axis.calendar.style.kind == "integer" or len(grid.axis.ticks) < 2:
        return None
    ends = grid.axis.calendar.style.dates(grid.axis.ticks[[0, -1]])
    return (
        (ends[1] - ends[0]).total_seconds() * 1e6 / DAY / (grid.axis.rows[-1] - grid.axis.rows[0])
    )


def evidence(rows: Rows, length: float, most_harmonics: int = 3) -> float:
    """Minus the log p-value of an F test that harmonics add nothing to the recent values."""
    z = rows.y
    terms = (
        SeasonChoice((length,), (most_harmonics,)).on_calendar(rows).after(0).terms(rows).T[:, 4:]
    )
    ratios = []
    spare = []
    for column in z.T[some_series(z.shape[1], _MOST_SERIES)]:
        own = _RECENT.regressors(carry_forward(column[:, None])[:, 0])
        table = np.vstack([np.ones(own.shape[1]), own, terms, column[4:]]).T
        table = table[~np.isnan(table).any(axis=1)]
        if len(table) >= max(2 * length - 4, table.shape[1] + 4):
            gains = np.asarray(np.linalg.qr(table, mode="r"))[4:, -1] ** 2
            if gains.sum() > 1e-20 * (table[:, -1] ** 2).sum():
                spare.append(len(table) - table.shape[1] + 1)
                ratios.append(gains[:-1].mean() / max(gains[-1] / spare[-1], 1e-12 * gains.sum()))
    if not ratios:
        return 0.0
    count = min(len(ratios), _MOST_INDEPENDENT)
    chance = special.fdtrc(len(terms) * count, np.mean(spare) * count, np.mean(ratios))
    return float(-np.log(chance) if chance > 1e-290 else 668 + np.log(np.mean(ratios)))


def is_significant(rows: Rows, length: float) -> bool:
    return evidence(rows, length) > -np.log(_LEVEL)


def shrinkage_weight(rows: Rows, length: float, is_tested: bool) -> float:
    """The weight of a season, from 0 to 1. It fades in, so that no one row switches it on."""
    needed = max(2 * length, _ROWS_TO_TEST) if is_tested else length + _SPARE_ROWS
    by_rows = (count_values(rows.y) - needed + 1) / (_ROWS_TO_FADE_IN + 1)
    by_evidence = evidence(rows, length) / -np.log(_LEVEL) - 1 if is_tested else 1
    return float(np.clip(min(by_rows, by_evidence), 0, 1))


def has_step_effects(rows: Rows, lengths: tuple[float, ...], in_longest: bool = False) -> bool:
    """Whether steps differ by more than Fourier terms can draw, or than in the shorter season."""
    choice = SeasonChoice(lengths, (None,) * len(lengths), True).on_calendar(rows)
    if not (stepped := choice.stepped_in(rows)):
        return False
    left, places = choice.after(count_values(rows.y)).unexplained(rows, _RECENT, stepped)
    before = shrunk_means(left, places, stepped[:-1])[1] if in_longest and stepped[:-1] else 0.0
    return is_clear_gain(left, before, shrunk_means(left, places, stepped)[1])


class Found(NamedTuple):
    lengths: tuple[float, ...]
    reason: str
    #: Whether the longest owes its place to `is_significant`.
    is_tested: bool = False


def find_seasons(grid: Grid, rows: Rows) -> Found:
    """The rows have an even variance."""
    days = _days_per_step(grid)
    if days is None and grid.style and has_year_name(grid.style.name):
        return Found((), "the rows are years")
    if days is None:
        found = [length for length in _USUAL if is_significant(rows, length)]
        if not found:
            return Found((), "the rows have no dates, and show none of the usual seasons")
        # A season's harmonics also belong to its multiples, so each is judged by its own first.
        best = max(found, key=lambda length: evidence(rows, length, 1))
        return Found((best,), "the rows have no dates, and it is the clearest usual season", True)
    if days > 6.5:
        length: float = round(DAYS_IN_YEAR / days)
        if isinstance(grid.calendar, PartsOfMonth):
            length = 12 * len(grid.calendar.days)
        elif days <= 29 and abs(days - round(days)) <= 0.05:
            length = round(DAYS_IN_YEAR / round(days), 2)
        if 2 <= length <= count_values(rows.y) - _SPARE_ROWS:
            return Found((float(length),), "that many steps make a year")
        return Found((), "the rows do not show a year repeating")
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
    cycles = list(dict.fromkeys(map(float, cycles)))
    found = [length for length in cycles if length >= 2 and is_significant(rows, length)]
    by_steps = (
        days < 0.9 and cycles[-1] not in found and has_step_effects(rows, tuple(cycles), True)
    )
    looked_for = " and ".join(f"{length:g}" for length in cycles)
    reason = f"the values were tested for the calendar's cycles of {looked_for} steps"
    return Found(tuple(cycles if by_steps else found), reason, not by_steps)
