"""Find jumps: the values that begin an outlier or a level shift (Chen and Liu, 1993).

The test is that of ``robust=True``. A value is a jump if a model did not expect it, and it is far
beyond the values just before it. Here the model is a seasonal random walk in which a rise may go
on, and it needs no fit.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from harlearn._core.arrays import (
    carry_forward,
    column_quantiles,
    in_blocks,
    median_or_nan,
    previous_values,
    shift,
)
from harlearn._core.jobs import in_threads
from harlearn._core.typing import Array
from harlearn.ensemble._screening.kinds import Kinds
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Rows
from harlearn.process._cleaning import nearby_range, winsorised

#: A jump passes its neighbours by this many times what one value in seven does, and by this many
#: typical changes.
_MARGIN = 3.5
#: It also passes them by more than a series' third largest jump in that direction did. What has
#: happened three times is no outlier.
_PRECEDENTS = 3
#: The least margin, in logs.
_LEAST_MARGIN = 0.1
#: A value is a jump in part from the margin on, and in full from this many times it.
_IN_FULL = 1.6

Excesses: TypeAlias = tuple[Array, Array]


@dataclass(frozen=True)
class JumpDetector:
    """The last axis of each array is the series, or the columns of covariates."""

    #: A log, since outliers multiply; but not for running totals or values of either sign.
    scale: BoxCoxLinearTails
    is_count: Array
    is_total: Array
    seasons: tuple[float, ...]
    #: The season that best predicts each series' changes, in rows; 0 if none does.
    period: Array
    #: The median change that this leaves, in the series' own units.
    usual_change: Array
    #: Down and up: how far a value may pass those before it, in logs.
    margins: Array
    #: For each column of covariates: its median, a large distance from that, and a large change.
    covariate_limits: Array

    @classmethod
    def fit(cls, rows: Rows, kinds: Kinds, seasons: tuple[float, ...]) -> tuple[Self, Excesses]:
        """Also return the two-sided `excesses` of the rows."""
        y = rows.y
        changes = y - previous_values(y)
        periods = np.array([0, *map(round, seasons)])
        left = [changes, *(changes - shift(changes, period) for period in periods[1:])]
        usual = np.nan_to_num([median_or_nan(np.abs(each)) for each in left], nan=np.inf)
        centre = median_or_nan(rows.exog)
        far = column_quantiles(np.abs(rows.exog - centre), [0.9])
        sharp = column_quantiles(np.abs(rows.exog - shift(rows.exog, 1)), [0.75])
        detector = cls(
            _log_scale(y, kinds),
            kinds.is_count,
            kinds.is_total,
            seasons,
            periods[usual.argmin(axis=0)],
            usual.min(axis=0),
            np.zeros(0),
            np.vstack([centre, far, sharp]),
        )
        own, least = detector.excesses(rows, two_sided=True)
        # Rows in which nothing happens say nothing of how large an event may be.
        sizes = np.where((y == 0) & (changes == 0) | np.isnan(changes), np.nan, np.abs(least))
        count = np.maximum((~np.isnan(sizes)).sum(axis=0), 1)
        by_noise = _MARGIN * column_quantiles(sizes, [0.85])[0] * (1 + 10 / count)
        by_precedent = [_precedents(side * own)[-1] for side in (-1, 1)]
        margins = np.fmax(np.fmax(by_noise, by_precedent), _LEAST_MARGIN)
        return replace(detector, margins=margins), (own, least)

    def logs(self, y: Array) -> Array:
        return self.scale.forward(y) / self.scale.lower_knot

    def moved(self, y: Array, offsets: Array) -> Array:
        """The values, each moved by its offset in logs."""
        moved = self.scale.inverse(self.scale.forward(y) + offsets * self.scale.lower_knot)
        return np.where(offsets == 0, y, moved)

    def events(self, rows: Rows) -> Array:
        """Covariates x rows x series: whether each is far from usual, as in a promotion."""
        usual, far, _ = self.covariate_limits
        return np.moveaxis(_reaches(rows, rows.exog - usual, far), 2, 0)

    def excesses(self, rows: Rows, two_sided: bool = False) -> Excesses:
        """How far each value passes what was expected: given its series' own period, and given
        whichever season or covariate explains it best. If `two_sided`, later seasons count."""
        x = self.logs(rows.y)
        filled = carry_forward(x)
        moves = rows.exog - shift(rows.exog, 1)
        is_explained = _reaches(rows, moves, self.covariate_limits[2]).any(axis=2)
        lags = [round(n * length) for length in self.seasons for n in (1, 2)]
        sides = [slice(None), slice(None, None, -1)][: 1 + two_sided]
        others = [shift(filled[side], lag)[side] for lag in lags for side in sides]
        own, *seasonal = in_threads(lambda other: _excess(x - other), [0, *others])
        by_season = []
        for length, block in zip(self.seasons, in_blocks(len(others), 2 * len(sides))):
            each = np.array(seasonal[block])
            by_season.append(_least(each))
            # One other season may hold an outlier itself, so it takes two to overrule the values.
            is_own = (self.period == round(length)) & ((~np.isnan(each)).sum(axis=0) > 1)
            own = np.where(is_own, by_season[-1], own)
        least = _least(np.array([own, *by_season]))
        falls = x - previous_values(x)  # nothing explains one in a running total
        least = np.where(self.is_total & (falls < 0), falls, least)
        return np.nan_to_num(own), np.nan_to_num(least) * ~is_explained

    def degrees(self, rows: Rows, excesses: Excesses, least_margin: float = 0.0) -> Array:
        """How fully each value is a jump, from 0 to 1."""
        own, excess = excesses
        margin = np.maximum(np.where(excess < 0, *self.margins), least_margin)
        # Rows after the fit set precedents too.
        margin = np.maximum(margin, np.where(excess < 0, _precedents(-own), _precedents(own)))
        # Near zero an ordinary change is large in logs, and a count's is at least Poisson.
        expected = self.moved(rows.y, -excess)
        noise = np.sqrt(np.abs(rows.y + expected) / 2) * self.is_count
        # A total's scale is no log, so its noise goes with its latest rises.
        filled = carry_forward(rows.y)
        noise = np.where(self.is_total, np.abs(shift(filled, 1) - shift(filled, 4)) / 3, noise)
        with np.errstate(divide="ignore", invalid="ignore"):
            in_units = np.abs(rows.y - expected) / (_MARGIN * np.fmax(self.usual_change, noise))
        sizes = np.nan_to_num(np.minimum(np.abs(excess) / margin, in_units))
        return np.interp(sizes, (1, _IN_FULL), (0, 1))


def _precedents(values: Array) -> Array:
    """The largest value that each column has reached often enough so far to be no outlier."""
    values = np.nan_to_num(values)
    reached = np.maximum.accumulate(values, axis=0)
    for _ in range(_PRECEDENTS - 1):
        reached = np.maximum.accumulate(
            np.minimum(values, np.nan_to_num(shift(reached, 1))), axis=0
        )
    return reached


def _reaches(rows: Rows, distances: Array, limits: Array) -> Array:
    """Rows x series x covariates, from a distance for each cell of the covariates."""
    marks = replace(rows, exog=(np.abs(distances) >= limits) & (distances != 0)).covariates()
    return np.broadcast_to(marks, (*rows.y.shape, marks.shape[2]))


def _log_scale(y: Array, kinds: Kinds) -> BoxCoxLinearTails:
    """The jumps that are looked for move neither knot. Far above its precedents it is linear, so
    a huge value stands out even in a noisy series."""
    sizes = np.abs(np.where(kinds.is_total, y - previous_values(y), y))
    size = np.nan_to_num(median_or_nan(np.where(sizes > 0, sizes, np.nan)), nan=1.0)
    is_log = ~(kinds.is_total | kinds.is_signed)
    knot = np.fmax(np.where(is_log, size / 10, 3 * size), kinds.is_whole)
    upper_knot = np.fmax(5 * _precedents(y)[-1], knot)
    return BoxCoxLinearTails(is_log, 0.0, knot, upper_knot, np.full(len(knot), -np.inf))


def _excess(x: Array) -> Array:
    """What winsorising takes off each value, with no margin. NaN where nothing comes before."""
    last = previous_values(x)
    rise = np.fmax(previous_values(x - last), 0)
    return x - winsorised(x, np.clip(x, *nearby_range(x)), last, last + rise)


def _least(excesses: Array) -> Array:
    """The one nearest to zero along the first axis, skipping NaN; zero if their signs differ."""
    return np.clip(0, np.fmin.reduce(excesses), np.fmax.reduce(excesses))
