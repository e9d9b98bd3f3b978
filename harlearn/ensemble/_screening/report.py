"""What the screen found, in sentences."""

import numpy as np

from harlearn._core.input import Grid, Roles
from harlearn._core.validation import list_some
from harlearn.base._state import to_rows
from harlearn.ensemble._screening.outliers import HELD_BACK, Outlier
from harlearn.ensemble._screening.screen import Screen, before_launch, chance_of_withdrawal
from harlearn.exceptions import LastRowsWarning, warn

#: Only this many series get a sentence each.
_MOST_TOLD = 3


def _names(grid: Grid, columns: list[int]) -> str:
    return list_some([repr(grid.layout.names[column]) for column in columns])


def _doubt(outlier: Outlier, screen: Screen, grid: Grid, roles: Roles) -> str:
    values = grid.values[outlier.rows[:1]][:, roles.targets]
    scale = screen.detector.scale
    new = values[0, outlier.column]
    expected = scale.inverse(scale.forward(values) - outlier.departures[0])[0, outlier.column]
    decimals = 1 - int(np.floor(np.log10(abs(new - expected) or 1)))
    where = grid.layout.describe(roles.targets[outlier.column])
    cause = "a data dump" if outlier.departures[0] > 0 else "an incomplete report"
    followed = "earlier" if len(outlier.rows) <= HELD_BACK else "latest"
    return (
        f"{where[0].upper()}{where[1:]} is {new:.7g} at {grid.name_row(int(outlier.rows[0]))}, "
        f"where about {round(expected, decimals) + 0:.7g} was expected. That may be {cause} or a "
        f"new level. The forecast goes by the {followed} values, and its intervals hold both "
        "readings."
    )


def last_rows_in_doubt(screen: Screen, grid: Grid, roles: Roles) -> str | None:
    outliers = screen.doubts(to_rows(grid, roles))
    if not outliers:
        return None
    told = [_doubt(outlier, screen, grid, roles) for outlier in outliers[:_MOST_TOLD]]
    if rest := [roles.targets[outlier.column] for outlier in outliers[_MOST_TOLD:]]:
        told.append(f"The last rows of {_names(grid, rest)} jump too.")
    return " ".join([*told, "If the values are wrong, set them to NaN."])


def warn_of_last_rows(screen: Screen, grid: Grid, roles: Roles) -> None:
    if text := last_rows_in_doubt(screen, grid, roles):
        warn(text, LastRowsWarning)


def findings(screen: Screen, grid: Grid, roles: Roles) -> list[str]:
    rows = to_rows(grid, roles)
    kept = screen.kept(rows)
    is_early = before_launch(rows.y)
    is_outlier = (kept != rows.y) & ~np.isnan(rows.y) & ~is_early
    first = np.argwhere(is_outlier)[:1].tolist()
    example = "".join(grid.name_cell(row, roles.targets[column]) for row, column in first)
    moved = [level.column for level in screen.level_shifts if level.is_in(rows)]
    sentences = {
        f"{is_outlier.sum()} value(s) far from their neighbours count as missing, or are moved "
        f"toward them. The first is in {example}. The series with such values: ": (
            is_outlier.any(axis=0)
        ),
        "Zeros at the start are taken for the time before a launch, and left out, in: ": (
            is_early.any(axis=0)
        ),
        "These have been zero for far longer than ever before, and probably stay so: ": (
            chance_of_withdrawal(kept)[-1] > 0.5
        ),
        "These moved to a new level, and their earlier values are read as if at that level: ": (
            np.isin(np.arange(kept.shape[1]), moved)
        ),
        "These are running totals, so their forecasts never fall: ": screen.kinds.is_total,
    }
    found = [
        f"{text}{_names(grid, roles.targets[concerns].tolist())}."
        for text, concerns in sentences.items()
        if concerns.any()
    ]
    return [*filter(None, [last_rows_in_doubt(screen, grid, roles)]), *found]
