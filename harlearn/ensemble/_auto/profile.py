"""What AutoForecaster reads off the data."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import mean_or_zero, shift
from harlearn._core.input import Grid
from harlearn._core.typing import Array
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.ensemble._auto.seasons import (
    Found,
    find_seasons,
    has_step_effects,
    is_significant,
    shrinkage_weight,
)
from harlearn.ensemble._screening import Kinds, Screen
from harlearn.ensemble._screening.kinds import rises_lacking
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Rows

#: Chance alone gives a count a variance of its mean. Far below that, count models are too wide.
_STEADY = 0.25


@dataclass(frozen=True)
class Profile:
    """The arrays have a value for each series. For a running total, they describe its rises."""

    kinds: Kinds
    n_values: Array
    zero_share: Array
    #: The square of the mean root, which one outbreak moves little.
    usual_value: Array
    varies: Array
    #: Whether it is of counts, and about as noisy as counts of its size.
    is_noisy_count: Array
    #: How many more rises would make it a running total; infinite for one that is, or cannot be.
    rises_lacking: Array
    n_rows: int
    seasons: tuple[float, ...]
    season_reason: str
    #: The shrinkage weight of the longest season, from 0 to 1.
    season_weight: float
    #: Whether the values bear out the shortest season.
    shows_season: bool
    #: Whether the steps of a long season differ by more than a few Fourier terms can draw.
    has_step_effects: bool
    #: Whether holidays have no rows, so that a season ago is no fixed number of rows ago.
    skips_steps: bool

    @classmethod
    def of(cls, grid: Grid, rows: Rows, seasons: tuple[float, ...] | None) -> "Profile":
        """`seasons` is None if they are to be found."""
        if np.isnan(rows.y).all():
            raise ValueError("X has no values: it is all NaN. Check how it was read or joined.")
        lacking = rises_lacking(rows.y)
        screen = Screen.fit(rows, seasons or ())
        y = screen.cleaned(rows)
        y = np.where(screen.kinds.is_total, y - shift(y, 1), y)
        n_values = (~np.isnan(y)).sum(axis=0)
        transformed = BoxCoxLinearTails.of(y, 0.25).forward(y)[:, n_values > 0]
        rows = replace(rows, y=transformed, exog=y[:, :0], slots=None)
        found = find_seasons(grid, rows) if seasons is None else Found(seasons, "it was given")
        seasons = (
            SeasonChoice(found.lengths, (None,) * len(found.lengths)).on_calendar(rows).lengths
        )
        clock = grid.clock if seasons else None
        noise = mean_or_zero((y - shift(y, 1)) ** 2) / 2
        return cls(
            screen.kinds,
            n_values,
            (y == 0).sum(axis=0) / np.maximum(n_values, 1),
            mean_or_zero(np.sqrt(np.abs(y))) ** 2,
            np.fmin.reduce(y, axis=0) < np.fmax.reduce(y, axis=0),
            screen.kinds.is_count & (noise >= _STEADY * mean_or_zero(y)),
            np.where(screen.kinds.is_total | screen.kinds.is_signed, np.inf, lacking),
            count_values(y),
            tuple(sorted(seasons)),
            found.reason,
            shrinkage_weight(rows, max(found.lengths), found.is_tested) if seasons else 1.0,
            bool(seasons) and is_significant(rows, min(seasons)),
            has_step_effects(rows, seasons),
            bool(clock and clock.timetable and (np.diff(clock.places(len(y))) != 1).any()),
        )

    def without_longest_season(self) -> "Profile":
        has_season = len(self.seasons) > 1
        return replace(
            self,
            seasons=self.seasons[:-1],
            season_weight=1.0,
            shows_season=self.shows_season and has_season,
            has_step_effects=self.has_step_effects and has_season,
        )

    def facts(self) -> dict[str, str]:
        kinds = self.kinds
        names = np.select(
            [
                self.n_values == 0,
                kinds.is_total,
                kinds.is_signed,
                ~kinds.is_count,
                self.zero_share > 0.5,
            ],
            [
                "no values",
                "running totals",
                "values of either sign",
                "values that are not negative",
                "counts that are mostly zero",
            ],
            "counts",
        )
        found = (f"{n} series of {kind}" for kind, n in zip(*np.unique(names, return_counts=True)))
        lengths = " and ".join(f"{length:g}" for length in self.seasons)
        season = f"The pattern repeats every {lengths} steps" if lengths else "No season is used"
        seen = f", which is {self.n_rows / self.seasons[0]:.1f} seasons" if self.seasons else ""
        doubt = (
            f" The season of {self.seasons[-1]:g} steps is not yet certain, so the members that "
            f"use it start with {self.season_weight:.0%} of the weight."
            if self.season_weight < 1
            else ""
        )
        return {
            "Data": f"The data holds {', and '.join(found)}.",
            "Season": f"{season}: {self.season_reason}.{doubt}",
            "History": f"There are {self.n_rows} rows{seen}.",
        }
