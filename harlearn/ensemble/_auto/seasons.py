"""Find the seasons of a panel, from its calendar and each series' values."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from harlearn._core.arrays import carry_forward, forward_mean, in_blocks, shift
from harlearn._core.input import Grid
from harlearn._core.input.calendar import PartsOfMonth
from harlearn._core.input.dates import DAY, DAYS_IN_YEAR
from harlearn._core.input.labels import has_year_name
from harlearn._core.least_squares import sweep
from harlearn._core.typing import Array
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.process import Rows

#: The seasons looked for in rows with no dates.
_USUAL = (4.0, 7.0, 12.0, 13.0, 24.0, 26.0, 52.0)
#: The level of the test. One series among many must pass at its square.
_LEVEL = 1e-3
#: Series are seldom independent, so a panel counts as at most this many.
_MOST_INDEPENDENT = 10
#: A season is learnt from the rows after the first one, and needs this many of them.
_SPARE_ROWS = 3
_GROUP_CELLS = 100_000


class Evidence(NamedTuple):
    """For each series, the F test that a season adds nothing to its recent values."""

    #: NaN for a series that is constant, or has under one and a half seasons.
    ratios: Array
    n_terms: int
    n_spare: Array

    @property
    def is_clear(self) -> Array:
        """Whether each series shows it on its own, allowing for their number (Bonferroni)."""
        chances = special.fdtrc(self.n_terms, self.n_spare, self.ratios)
        return np.asarray(chances * len(chances) < _LEVEL**2)

    @property
    def is_shared(self) -> bool:
        """Whether the series show it together."""
        is_tested = ~np.isnan(self.ratios)
        if not (count := min(is_tested.sum(), _MOST_INDEPENDENT)):
            return False
        n_spare, ratio = self.n_spare[is_tested].mean(), np.median(self.ratios[is_tested])
        return bool(special.fdtrc(self.n_terms * count, n_spare * count, ratio) < _LEVEL)


def evidence(rows: Rows, length: float, n_harmonics: int = 3) -> Evidence:
    """The season is some Fourier terms, and the change that came one season before."""
    season = SeasonChoice((length,), (n_harmonics,)).on_calendar(rows).after(0)
    fourier = season.terms(rows).T[..., None]
    places = season.places(rows, season.lengths[0])
    earlier = np.searchsorted(places, places - round(length))
    has_earlier = (places[earlier] == places - round(length))[:, None]
    ratios, n_spare = np.zeros((2, rows.y.shape[1]))
    for block in in_blocks(len(ratios), _GROUP_CELLS // len(rows.y)):
        y = rows.y[:, block]
        filled = carry_forward(y)
        recent = [shift(forward_mean(filled[::-1], n)[::-1], 1) for n in (1, 2, 4)]
        repeated = np.nan_to_num((y - recent[0])[earlier]) * has_earlier
        table = np.stack(np.broadcast_arrays(*recent, *fourier, repeated, y)).T
        is_used = ~np.isnan(table).any(axis=2, keepdims=True)
        count = is_used.sum(axis=(1, 2))
        table = np.where(is_used, table, 0)
        table -= is_used * table.sum(axis=1, keepdims=True) / np.maximum(count, 1)[:, None, None]
        table /= np.linalg.norm(table, axis=1, keepdims=True) + 1e-9 * np.abs(table).max() + 1e-300
        size = table.shape[2]
        without = sweep(table.swapaxes(1, 2) @ table + 1e-9 * np.eye(size), range(3))[0]
        left = sweep(without, range(3, size - 1))[0][:, -1, -1]
        n_spare[block] = np.maximum(count - size, 1)
        gains = (without[:, -1, -1] / left - 1) * n_spare[block] / (size - 4)
        is_tested = (count >= max(1.5 * length - 4, size + 4)) & (without[:, -1, -1] > 1e-6)
        ratios[block] = np.where(is_tested, gains, np.nan)
    return Evidence(ratios, len(fourier) + 1, n_spare)


def _without_season(rows: Rows, length: float) -> Rows:
    """Less the mean of each step, so that a longer season is not credited with this one."""
    season = SeasonChoice((length,), (1,)).on_calendar(rows).after(0)
    steps = season.places(rows, season.lengths[0]) % round(length)
    means = pd.DataFrame(rows.y).groupby(steps).transform("mean")
    return replace(rows, y=rows.y - means.to_numpy())


def _shown_cycles(rows: Rows, cycles: list[float]) -> tuple[float, ...]:
    found = []
    for length in sorted({float(length) for length in cycles if length >= 2}):
        tests = evidence(rows, length)
        if tests.is_shared or tests.is_clear.any():
            found.append(length)
            rows = _without_season(rows, length)
    return tuple(found)


def _shown_without_dates(rows: Rows) -> tuple[float, ...]:
    """The clearest usual season of the panel, and then that of any series which lacks it."""
    tests = {length: evidence(rows, length) for length in _USUAL}
    found: list[float] = []
    lacks = np.ones(rows.y.shape[1], bool)
    while shown := [
        length
        for length, own in tests.items()
        if (own.is_clear & lacks).any() or (own.is_shared and not found)
    ]:
        # A season's harmonics also belong to its multiples, so each is judged by its own first.
        firsts = {n: np.nansum(np.log1p(evidence(rows, n, 1).ratios[lacks])) for n in shown}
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
