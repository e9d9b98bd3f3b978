"""What AutoForecaster reads off the data."""

from dataclasses import dataclass

import numpy as np

from harlearn._arrays import carry_forward, shift
from harlearn._input import Grid
from harlearn._typing import Array
from harlearn.auto.seasons import find_seasons, has_step_effects, is_shown
from harlearn.process import Rows
from harlearn.process.rounding import are_counts
from harlearn.regressors.seasons import FEWEST_SEASONS_FOR_WINDOW, SeasonChoice, count_values

#: Below this many rows, only the simplest models can be estimated.
_FEWEST_ROWS = 30
#: A running total may fall, by a revision, in this share of its steps.
_REVISED = 0.02


def _is_cumulative(y: Array) -> bool:
    steps = y - shift(carry_forward(y), 1)
    rises = (steps > 0).sum(axis=0)
    falls = (steps < 0).sum(axis=0)
    # By chance, a short series rises a few times running, and a sparse one has one late case.
    return bool(
        rises.max() >= 8
        and (falls <= _REVISED * (~np.isnan(steps)).sum(axis=0)).all()
        and falls.sum() <= 0.05 * rises.sum()
    )


@dataclass(frozen=True)
class Profile:
    """For a running total, all but `is_whole` describe its increments."""

    n_rows: int
    n_series: int
    is_cumulative: bool
    is_whole: bool
    is_counts: bool
    is_constant: bool
    lowest: float
    mean: float
    zero_share: float
    seasons: tuple[float, ...]
    season_reason: str
    #: Whether the values bear out the shortest season.
    shows_season: bool
    #: Whether the steps of a long season differ by more than a few waves can draw.
    has_step_effects: bool
    #: Whether holidays have no rows, so that a season ago is no fixed number of rows ago.
    skips_steps: bool

    @classmethod
    def of(cls, grid: Grid, y: Array, seasons: tuple[float, ...] | None) -> "Profile":
        """`seasons` is None if they are to be found."""
        is_whole = bool(are_counts(y).all())
        is_cumulative = _is_cumulative(y)
        y = (y - shift(y, 1) if is_cumulative else y)[:, ~np.isnan(y).all(axis=0)]
        values = y[~np.isnan(y)]
        if not len(values):
            raise ValueError("X has no values: it is all NaN. Check how it was read or joined.")
        rows = Rows(y**0.25 if values.min() >= 0 else y, y[:, :0], clock=grid.clock)
        reason = "it was given"
        if seasons is None:
            seasons, reason = find_seasons(grid, rows)
        seasons = SeasonChoice(seasons, (None,) * len(seasons)).on_calendar(rows).lengths
        clock = grid.clock if seasons else None
        return cls(
            count_values(y),
            y.shape[1],
            is_cumulative,
            is_whole,
            bool(are_counts(y).all()),
            bool((np.fmin.reduce(y, axis=0) == np.fmax.reduce(y, axis=0)).all()),
            float(values.min()),
            float(values.mean()),
            float(np.mean(values == 0)),
            tuple(sorted(seasons)),
            reason,
            bool(seasons) and is_shown(rows, min(seasons)),
            has_step_effects(rows, seasons),
            bool(clock and clock.timetable and (np.diff(clock.places(len(y))) != 1).any()),
        )

    @property
    def is_short(self) -> bool:
        return self.n_rows < _FEWEST_ROWS

    @property
    def is_sparse(self) -> bool:
        return self.is_counts and self.zero_share > 0.5

    @property
    def is_long(self) -> bool:
        """Whether there is history enough for long windows, and to test members on."""
        if not self.seasons:
            return self.n_rows >= 200
        return self.n_rows >= max(FEWEST_SEASONS_FOR_WINDOW * self.seasons[0], 60)

    def facts(self) -> dict[str, str]:
        kind = "values of either sign" if self.lowest < 0 else "values that are never negative"
        if self.is_counts:
            kind = f"{'sparse ' * self.is_sparse}counts, {self.zero_share:.0%} of them zero"
        lengths = " and ".join(f"{length:g}" for length in self.seasons) or "none"
        seen = f", which is {self.n_rows / self.seasons[0]:.1f} seasons" if self.seasons else ""
        return {
            "Data": f"{self.n_series} series of {'running totals of ' * self.is_cumulative}{kind}",
            "Season": f"{lengths}: {self.season_reason}",
            "History": f"{self.n_rows} rows{seen}",
        }
