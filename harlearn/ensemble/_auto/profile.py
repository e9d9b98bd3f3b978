"""What AutoForecaster reads off the data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from harlearn._core.arrays import first_valid, mean_or_zero, shift
from harlearn._core.input import Grid
from harlearn._core.typing import Array
from harlearn.base._terms.seasons import Season, SeasonChoice, count_values
from harlearn.ensemble._auto.regression import quick_fit
from harlearn.ensemble._auto.seasons import find_seasons
from harlearn.ensemble._screening import Kinds, Screen
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Rows

#: The power that evens out the variance of most series.
ROOT = 0.25
#: A series goes without it if that gains this much log-likelihood.
_CLEAR_GAIN = 5.0


@dataclass(frozen=True)
class Profile:
    """The arrays have a value for each series. For a running total, they describe its rises."""

    kinds: Kinds
    n_values: Array
    #: Whether it is of counts that are mostly zero.
    is_sparse: Array
    #: The square of the mean root, which one outbreak moves little.
    usual_value: Array
    varies: Array
    #: Whether it is better modelled as it is than by a root.
    is_additive: Array
    #: Whether part of its season never has values.
    has_closed_season: Array
    n_rows: int
    seasons: tuple[float, ...]
    season_reason: str

    @classmethod
    def of(cls, grid: Grid, rows: Rows, seasons: tuple[float, ...] | None) -> "Profile":
        """`seasons` is None if they are to be found."""
        if np.isnan(rows.y).all():
            raise ValueError("X has no values: it is all NaN. Check how it was read or joined.")
        screen = Screen.fit(rows, seasons or ())
        y = screen.cleaned(rows)
        y = np.where(screen.kinds.is_total, y - shift(y, 1), y)
        n_values = (~np.isnan(y)).sum(axis=0)
        rows = replace(rows, y=y)
        rooted = replace(rows, y=BoxCoxLinearTails.of(y, ROOT).forward(y))
        seasons, reason = find_seasons(grid, rooted) if seasons is None else (seasons, "as given")
        season = SeasonChoice(seasons, (None,) * len(seasons)).on_calendar(rows).after(0)
        gain = _gain_without_root(rows, min(season.lengths, default=1))
        return cls(
            screen.kinds,
            n_values,
            screen.kinds.is_count & ((y == 0).sum(axis=0) > n_values / 2),
            mean_or_zero(np.sqrt(np.abs(y))) ** 2,
            np.fmax.reduce(y) - np.fmin.reduce(y) > 1e-9 * np.fmax.reduce(np.abs(y)),
            # A trend's changes may turn negative, so a root of them must earn its place.
            gain > np.where(screen.kinds.is_total, -_CLEAR_GAIN, _CLEAR_GAIN),
            _has_closed_season(rows, season),
            count_values(y),
            tuple(sorted(season.lengths)),
            reason,
        )

    def facts(self) -> dict[str, str]:
        kinds = {
            "no values": self.n_values == 0,
            "running totals": self.kinds.is_total,
            "values of either sign": self.kinds.is_signed,
            "counts that are mostly zero": self.is_sparse,
            "counts": self.kinds.is_count,
        }
        names = np.select(list(kinds.values()), list(kinds), "values that are not negative")
        found = (f"{n} series of {kind}" for kind, n in zip(*np.unique(names, return_counts=True)))
        lengths = " and ".join(f"{length:g}" for length in self.seasons)
        season = f"Every {lengths} steps" if lengths else "None"
        return {
            "Data": f"{self.n_rows} rows; {', '.join(found)}.",
            "Season": f"{season}: {self.season_reason}.",
        }


def _gain_without_root(rows: Rows, season: float) -> Array:
    """The log-likelihood ratio of Box and Cox (1964)."""
    root = BoxCoxLinearTails.of(rows.y, ROOT)
    plain, rooted = (quick_fit(replace(rows, y=y), season) for y in (rows.y, root.forward(rows.y)))
    slopes = mean_or_zero(root.log_slope(rows.y) + 0 * rows.y)
    return plain.n_spare * (np.log(rooted.left / plain.left) / 2 - slopes)


def _has_closed_season(rows: Rows, season: Season) -> Array:
    length = max(season.lengths, default=1)
    steps = season.places(rows, length) % length // 1
    unseen = 1 - pd.DataFrame(~np.isnan(rows.y)).groupby(steps).any().mean().to_numpy()
    return (unseen > 0.1) & (len(rows.y) - first_valid(rows.y) > 2 * length)
