"""What the screen found, in sentences."""

import numpy as np

from harlearn._core.input import Grid, Roles
from harlearn._core.typing import Array
from harlearn._core.validation import list_some
from harlearn.base._state import to_rows
from harlearn.ensemble._screening.kinds import before_launch, chance_of_withdrawal, total_so_far
from harlearn.ensemble._screening.outliers import HELD_BACK, Outlier
from harlearn.ensemble._screening.screen import Screen
from harlearn.exceptions import LastRowsWarning, warn

#: Only this many series get a sentence each.
_MOST_TOLD = 3


def names_of(grid: Grid, columns: Array) -> str:
    return list_some([repr(grid.layout.names[column]) for column in columns])


def in_doubt(outliers: list[Outlier]) -> list[Outlier]:
    """The clear jumps in the last rows, which may yet turn out either way."""
    return [
        each
        for each in outliers
        if each.degree >= 0.5
        and len(each.rows) <= each.n_in_doubt
        and not (each.has_ended or each.is_growth)
    ]


def _doubt(outlier: Outlier, screen: Screen, grid: Grid, roles: Roles) -> str:
    values = grid.values[outlier.rows[:1]][:, roles.targets]
    new = values[0, outlier.column]
    expected = screen.detector.moved(values, -outlier.departures[0])[0, outlier.column]
    decimals = 1 - int(np.floor(np.log10(abs(new - expected) or 1)))
    where = grid.layout.describe(roles.targets[outlier.column])
    cause = "a data dump" if outlier.departures[0] > 0 else "an incomplete report"
    followed = "earlier" if len(outlier.rows) <= HELD_BACK else "latest"
    return (
        f"{where[0].upper()}{where[1:]} is {new:.7g} at {grid.name_row(int(outlier.rows[0]))}, "
        f"where about {round(expected, decimals) + 0:.7g} was expected. That may be {cause} or a "
        f"new level. The forecast goes by the {followed} values, and allows for both readings."
    )


def warn_of_last_rows(screen: Screen, grid: Grid, roles: Roles) -> None:
    doubts = in_doubt(screen.read(to_rows(grid, roles)).outliers)
    told = [_doubt(outlier, screen, grid, roles) for outlier in doubts[:_MOST_TOLD]]
    if rest := [outlier.column for outlier in doubts[_MOST_TOLD:]]:
        told.append(f"The last rows of {names_of(grid, roles.targets[rest])} jump too.")
    if told:
        warn(" ".join([*told, "If the values are wrong, set them to NaN."]), LastRowsWarning)


def findings(screen: Screen, grid: Grid, roles: Roles) -> list[str]:
    rows = to_rows(grid, roles)
    cleaned, shifts, outliers = screen.read(rows)
    is_early = before_launch(rows.y) & np.isnan(cleaned)
    is_outlier = (cleaned != rows.y) & ~np.isnan(rows.y) & ~is_early & (shifts == 0)
    is_doubted = np.isin(
        np.arange(len(roles.targets)), [each.column for each in in_doubt(outliers)]
    )
    sentences = {
        "The last rows are a data dump, an incomplete report or a new level": is_doubted[None],
        f"{is_outlier.sum()} outlier(s) are left out or winsorised": is_outlier,
        "Level shifts are taken out, and put back in the forecast": shifts != 0,
        "Zeros before a launch are left out": is_early,
        "These have long been zero, and probably stay so": chance_of_withdrawal(rows.y)[-1:] > 0.5,
        "These are running totals, which are unlikely to fall": total_so_far(cleaned)[-1:],
    }
    found = [
        f"{text}: {names_of(grid, roles.targets[cells.any(axis=0)])}."
        for text, cells in sentences.items()
        if cells.any()
    ]
    return found or ["No outlier was found, so the members got the data as it is."]
