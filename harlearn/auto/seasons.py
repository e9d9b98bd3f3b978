"""Find a series' seasons, from its calendar and its values."""

import numpy as np
from scipy import stats

from harlearn._arrays import carry_forward
from harlearn._input import Grid
from harlearn._input.dates import DAY
from harlearn._typing import Array
from harlearn.regressors.lags import Lags
from harlearn.regressors.seasons import Season, count_values

_YEAR = 365.25
#: The seasons looked for in rows with no dates.
_USUAL = (4.0, 7.0, 12.0, 13.0, 24.0, 26.0, 52.0)
#: More series than this add little to the test, and they are seldom independent.
_MOST_SERIES = 50
_MOST_INDEPENDENT = 10


def _days_per_step(grid: Grid) -> float | None:
    if grid.axis is None or grid.axis.calendar.style.kind == "integer" or len(grid.axis.ticks) < 2:
        return None
    ends = grid.axis.calendar.style.dates(grid.axis.ticks[[0, -1]])
    return (
        (ends[1] - ends[0]).total_seconds() * 1e6 / DAY / (grid.axis.rows[-1] - grid.axis.rows[0])
    )


def evidence(z: Array, length: float, most_harmonics: int = 3) -> float:
    """Minus the log of the p-value that harmonics add nothing to the series' own recent values."""
    season = Season((length,), (min(int(length // 2), most_harmonics),))
    waves = season.terms(0, len(z)).T[:, 4:]
    recent = Lags((1, 2, 4), windows=True)
    ratios = []
    spare = []
    for column in z.T[np.linspace(0, z.shape[1] - 1, min(z.shape[1], _MOST_SERIES)).astype(int)]:
        own = recent.regressors(carry_forward(column[:, None])[:, 0])
        table = np.vstack([np.ones(own.shape[1]), own, waves, column[4:]]).T
        table = table[~np.isnan(table).any(axis=1)]
        if len(table) >= max(2 * length - 4, table.shape[1] + 4):
            gains = np.asarray(np.linalg.qr(table, mode="r"))[4:, -1] ** 2
            if gains.sum() > 1e-20 * (table[:, -1] ** 2).sum():
                spare.append(len(table) - table.shape[1] + 1)
                ratios.append(gains[:-1].mean() / max(gains[-1] / spare[-1], 1e-12 * gains.sum()))
    if not ratios:
        return 0.0
    count = min(len(ratios), _MOST_INDEPENDENT)
    chance = stats.f.sf(np.mean(ratios), len(waves) * count, np.mean(spare) * count)
    return float(-np.log(chance) if chance > 1e-290 else 668 + np.log(np.mean(ratios)))


def is_shown(z: Array, length: float) -> bool:
    return evidence(z, length) > np.log(1000)


def find_seasons(grid: Grid, z: Array) -> tuple[tuple[float, ...], str]:
    """Return the season lengths, and how they were found. `z` has an even variance."""
    days = _days_per_step(grid)
    if days is None:
        shown = [length for length in _USUAL if is_shown(z, length)]
        if not shown:
            return (), "the rows have no dates, and show none of the usual seasons"
        # A season's harmonics also belong to its multiples, so each is judged by its own first.
        best = max(shown, key=lambda length: evidence(z, length, 1))
        return (best,), "the rows have no dates, and it is the clearest of the usual seasons"
    if days > 6.5:
        length = _YEAR / days
        length = (
            round(length)
            if days > 29 or abs(days - round(days)) > 0.05
            else round(_YEAR / round(days), 2)
        )
        if 2 <= length <= count_values(z):
            return (float(length),), "that many steps make a year"
        return (), "the rows do not span a year in at least two steps"
    if days > 0.9:  # on trading days a week has fewer steps, and holidays blur its phase
        cycles = [round(7 / days), _YEAR if days < 1.05 else round(_YEAR / days, 1)]
    else:
        cycles = [round(1 / days), round(7 / days)]
    shown = [float(length) for length in cycles if length >= 2 and is_shown(z, length)]
    looked_for = f"{cycles[0]:g} and {cycles[1]:g} steps"
    return tuple(shown), f"of the calendar's cycles, {looked_for}, the values show {len(shown)}"
