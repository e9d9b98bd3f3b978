"""Outliers in the sense of Chen and Liu (1993): additive ones, temporary changes and level shifts.

Each begins with a jump: a change far larger than the series' others, which no season, covariate or
growth explains.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import special

from harlearn._core.arrays import column_quantiles, latest_rows, previous_values, shift
from harlearn._core.typing import Array
from harlearn.ensemble._screening.kinds import Kinds
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Rows
from harlearn.process._cleaning import nearby_range

#: A jump is at least this many standard deviations of the changes. That deviation is read off
#: their tail, so a series that often leaps may go on doing so.
_DEVIATIONS = 6.0
#: This many changes in the tail give it, since one alone would move with each new row.
_IN_TAIL = 4
#: From this share of that size on, a change is a jump in part. One more row moves the size a
#: little, and so cannot turn a verdict round.
_IN_PART = 0.6
#: From this degree on, users are told of a jump, intervals hold both readings in full, and it
#: may begin a level shift.
CLEAR = 0.5
#: A jump is also at least this share of the series' typical size, this many median changes, and
#: this far in square roots if it is a count.
_LEAST_SHARE = 0.125
_LEAST_CHANGES = 5.0
_LEAST_IN_ROOTS = 2.5
#: A rise is a full jump only at this many times the rise before it. A smaller one may be growth.
_NO_GROWTH = 3.75
#: A jump begins an outbreak if it is at most this many times the rise after it.
_GROWTH = 3.0
#: A series that comes back within this many values had a temporary change, not a level shift.
LONGEST_CHANGE = 6
#: After a jump, this many values are held back. The next is believed.
HELD_BACK = 2
#: The shape of the season before a jump is what this many seasons had in common.
_N_SEASONS = 3


@dataclass(frozen=True)
class Outlier:
    """A jump, and the values until the series came back: one for an additive outlier, a few for a
    temporary change. One that has not ended may be a level shift."""

    column: int
    #: The row of the last value before the jump.
    before: int
    rows: Array
    has_ended: bool
    #: Whether the second value rose well beyond the first, as in an outbreak.
    is_growth: bool
    #: How fully it is a jump, up to 1.
    degree: float
    #: How far each value is from the earlier level, on the detector's scale.
    departures: Array

    def head(self, count: int) -> Self:
        return replace(self, rows=self.rows[:count], departures=self.departures[:count])


@dataclass(frozen=True)
class OutlierDetector:
    #: A log, since outliers multiply. Running totals are left as they are.
    scale: BoxCoxLinearTails
    kinds: Kinds
    seasons: tuple[float, ...]
    #: Each series' median change in its own units, beyond any season that makes it less.
    usual_changes: Array
    #: The size of a jump in each series, and of a large change in each column of covariates.
    limits: Array
    covariate_limits: Array

    @classmethod
    def fit(cls, rows: Rows, kinds: Kinds, seasons: tuple[float, ...]) -> Self:
        y = rows.y
        no_floor = np.full(y.shape[1], -np.inf)  # later rows may be negative
        scale = replace(BoxCoxLinearTails.of(y, 0.0), active=~kinds.is_total, lowest=no_floor)
        moves = np.abs(rows.exog - shift(rows.exog, 1))
        changes = rates(y)
        beyond = [changes, *(changes - shift(changes, round(length)) for length in seasons)]
        usual = np.fmin.reduce([column_quantiles(np.abs(each), [0.5])[0] for each in beyond])
        detector = cls(scale, kinds, seasons, usual, np.zeros(0), column_quantiles(moves, [0.9])[0])
        surprises = detector._surprises(rows, rates(scale.forward(y)), two_sided=True)[0]
        sizes = np.abs(np.where(kinds.is_total, changes, surprises))
        # Rows in which nothing happens say nothing of how large an event may be.
        is_idle = np.where(kinds.is_total, sizes == 0, (y == 0) & (previous_values(y) == 0))
        least = np.where(kinds.is_total, 0, _LEAST_SHARE * scale.lower_knot)
        limits = _DEVIATIONS * _deviations(np.where(is_idle, np.nan, sizes))
        return replace(detector, limits=np.maximum(limits, least))

    def _in_other_seasons(self, changes: Array, two_sided: bool) -> list[Array]:
        """For each cell, the changes a season or two away."""
        lags = sorted({round(n * length) for length in self.seasons for n in (1, 2)})
        later = [shift(changes[::-1], lag)[::-1] for lag in lags if two_sided]
        return [shift(changes, lag) for lag in lags] + later

    def _is_explained(self, rows: Rows) -> Array:
        moves = np.abs(rows.exog - shift(rows.exog, 1))
        is_large = (moves > 0) & (moves >= self.covariate_limits)
        return np.asarray(replace(rows, exog=is_large).covariates().any(axis=2))

    def _surprises(self, rows: Rows, changes: Array, two_sided: bool) -> tuple[Array, Array]:
        """What the other seasons leave of each change, and the course that they all took."""
        if not self.seasons:
            return changes, np.zeros(changes.shape)
        # A peak or a trough that comes every season is a surprise if it stays away.
        seasonal = np.where(self._is_explained(rows) | self.kinds.is_total, np.nan, changes)
        due = _agreed(self._in_other_seasons(seasonal, two_sided))
        others = [due, *self._in_other_seasons(changes, two_sided)]
        if (follows_gap := ~np.isnan(changes) & np.isnan(shift(rows.y, 1))).any():
            # Such a change is compared with theirs over the same steps.
            spanned = (rates(np.nancumsum(each, axis=0) + 0 * rows.y) + 0 * each for each in others)
            others = [np.where(follows_gap, *pair) for pair in zip(spanned, others)]
        least = changes - others[0]
        for other in others[1:]:
            least = np.where(np.abs(changes - other) < np.abs(least), changes - other, least)
        return least, due.cumsum(axis=0)

    def find(self, rows: Rows, two_sided: bool = False) -> tuple[Array, Array]:
        """How fully each cell is a jump, from 0 to 1, and every cell's surprise."""
        y = rows.y
        x = self.scale.forward(y)
        surprises, season = self._surprises(rows, rates(x), two_sided)
        if not (np.abs(surprises) > _IN_PART * self.limits).any():
            return np.zeros(y.shape), surprises
        x = x - season
        expected = self.scale.inverse(previous_values(x) + season)
        rises = np.maximum(rates(x), 0)
        # The way back from a spike that was let pass is no jump.
        new = np.minimum(np.abs(surprises), 2 * np.abs(x - np.clip(x, *nearby_range(x))))
        with np.errstate(divide="ignore", invalid="ignore"):
            # Near zero, an ordinary change is large in logs.
            in_units = np.abs(y - expected) / (_LEAST_CHANGES * self.usual_changes)
            before = previous_values(rises)
            beyond_growth = np.where((rises > 0) & (before > 0), rises / (_NO_GROWTH * before), 1)
            sizes = np.minimum.reduce([new / self.limits, in_units, beyond_growth])
        counts = np.where(self.kinds.is_total, [np.abs(y - expected), 0 * y], [y, expected])
        in_roots = np.ptp(np.sqrt(np.maximum(counts, 0)), axis=0)
        is_chance = self.kinds.is_count & (in_roots < _LEAST_IN_ROOTS)
        sizes = np.where(is_chance | self._is_explained(rows) | np.isnan(sizes), 0, sizes)
        return np.interp(sizes, (_IN_PART, 1), (0, 1)), surprises

    def season_from(self, outlier: Outlier, transformed: Array, rows: Array) -> Array:
        """The season's move from just before the jump to each of `rows`, going by earlier rows."""
        x = transformed[:, outlier.column]
        moves = [np.full(len(rows), np.nan)]
        for length in () if self.kinds.is_total[outlier.column] else self.seasons:
            phases = ((rows - outlier.before) % length).astype(int)
            ends = [outlier.before - round(n * length) for n in range(_N_SEASONS + 1)]
            for end, start in pairwise(row for row in ends if row >= 0):
                trend = (x[end] - x[start]) * phases / length
                moves.append(x[start + phases] - x[start] - trend)
        return _agreed(moves)

    def outliers(self, rows: Rows, two_sided: bool = False) -> Iterator[Outlier]:
        """Unless it is `two_sided`, whether a row is in one depends on no later row."""
        degrees, surprises = self.find(rows, two_sided)
        for column in np.flatnonzero(degrees.any(axis=0)).tolist():
            seen = np.flatnonzero(~np.isnan(rows.y[:, column]))
            values = rows.y[seen, column]
            steps = surprises[seen, column] * np.ediff1d(seen, to_begin=0)
            free_from = 0
            degree = 0.0
            for start in np.flatnonzero(degrees[seen, column]).tolist():
                # Only a fuller jump begins an outlier inside another.
                if start < free_from and degrees[seen[start], column] <= degree:
                    continue
                degree = float(degrees[seen[start], column])
                # Zeros are an outage, however long they last.
                longest = max(LONGEST_CHANGE, int(np.cumprod(values[start:] == 0).sum()))
                departures = np.cumsum(steps[start : start + longest + 1])
                is_back = departures / steps[start] < 0.5
                has_ended = bool(is_back.any())
                count = int(is_back.argmax()) if has_ended else longest
                first, second = np.append(steps[start : start + 2], 0)[:2]
                is_growth = bool(first > 0 and second > first / _GROWTH)
                own = seen[start : start + count]
                yield Outlier(
                    column, seen[start - 1], own, has_ended, is_growth, degree, departures[:count]
                )
                free_from = start + count + has_ended


def _agreed(changes: list[Array]) -> Array:
    """How far they all went the same way, where at least two are known."""
    nearest = np.clip(0, np.fmin.reduce(changes), np.fmax.reduce(changes))
    return np.where((~np.isnan(changes)).sum(axis=0) > 1, nearest, 0)


def rates(x: Array) -> Array:
    """Each value's change since the one before it, for each step between them."""
    before = shift(latest_rows(x) * 1.0, 1)
    return (x - previous_values(x)) / (np.arange(len(x))[:, None] - before)


def _deviations(sizes: Array) -> Array:
    """For each column, an L-estimate of the standard deviation, from all but the very largest."""
    count = (~np.isnan(sizes)).sum(axis=0)
    n_left_out = np.minimum(count // 3, 4) + count // 100  # a spike is two changes
    ranks = np.minimum(n_left_out + np.arange(_IN_TAIL)[:, None], 2 * count // 3)
    largest = np.take_along_axis(-np.sort(-sizes, axis=0), ranks, axis=0)
    known = np.maximum(count, 2)
    normal = special.ndtri(1 - (ranks + 0.5) / (2 * known))
    deviations = largest.sum(axis=0) / normal.sum(axis=0) * (1 + 5 / known)
    return np.where(n_left_out < 2, np.inf, deviations)
