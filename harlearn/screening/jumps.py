"""Changes far larger than a series' others, which no season, covariate or growth explains."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from harlearn._arrays import column_quantiles, latest_rows, previous_values, shift
from harlearn._typing import Array
from harlearn.preprocessing.evening import Evening
from harlearn.process import Rows
from harlearn.process.cleaning import nearby_range
from harlearn.screening.kinds import Kinds

#: A jump is at least this many standard deviations of the changes. That deviation is read off
#: their tail, so a series that often leaps may go on doing so.
_DEVIATIONS = 5.0
#: It is also at least this share of the series' typical size, this many median changes, and this
#: far in square roots if it is a count.
_LEAST_SHARE = 0.1
_LEAST_CHANGES = 4.0
_LEAST_IN_ROOTS = 2.5
#: A rise is growth if it is at most this many times the rise before it.
_GROWTH = 3.0
#: A series that comes back within this many values had a flaw. Otherwise it has a new level.
LONGEST_FLAW = 6


@dataclass(frozen=True)
class Episode:
    """A jump, and the values after it until the series came back."""

    column: int
    #: The row of the last value before the jump.
    before: int
    rows: Array
    has_ended: bool
    #: Whether the second value rose well beyond the first, as in an outbreak.
    is_growth: bool


@dataclass(frozen=True)
class Jumps:
    #: A log, since flaws multiply. Running totals are left as they are.
    scale: Evening
    kinds: Kinds
    seasons: tuple[float, ...]
    #: Each series' median change, in its own units.
    usual_changes: Array
    #: The size of a jump in each series, and of a large change in each column of covariates.
    limits: Array
    covariate_limits: Array

    @classmethod
    def fit(cls, rows: Rows, kinds: Kinds, seasons: tuple[float, ...]) -> Self:
        y = rows.y
        scale = replace(Evening.of(y, 0.0), active=~kinds.is_total)
        moves = np.abs(rows.exog - shift(rows.exog, 1))
        usual = column_quantiles(np.abs(rates(y)), [0.5])[0]
        jumps = cls(scale, kinds, seasons, usual, np.zeros(0), column_quantiles(moves, [0.9])[0])
        surprises = jumps._surprises(rates(scale.forward(y)), in_hindsight=True)
        sizes = np.abs(np.where(kinds.is_total, rates(y), surprises))
        # Rows in which nothing happens say nothing of how large an event may be.
        is_idle = np.where(kinds.is_total, sizes == 0, (y == 0) & (previous_values(y) == 0))
        least = np.where(kinds.is_total, 0, _LEAST_SHARE * scale.knee)
        limits = _DEVIATIONS * _deviations(np.where(is_idle, np.nan, sizes))
        return replace(jumps, limits=np.maximum(limits, least))

    def _surprises(self, changes: Array, in_hindsight: bool) -> Array:
        """Each change, less the one a season or two away if that leaves less."""
        surprises = changes
        for lag in {round(n * length) for length in self.seasons for n in (1, 2)}:
            for usual in [shift(changes, lag), shift(changes[::-1], lag)[::-1]][: 1 + in_hindsight]:
                left = changes - usual
                surprises = np.where(np.abs(left) < np.abs(surprises), left, surprises)
        return surprises

    def _is_explained(self, rows: Rows) -> Array:
        moves = np.abs(rows.exog - shift(rows.exog, 1))
        is_large = (moves > 0) & (moves >= self.covariate_limits)
        return np.asarray(replace(rows, exog=is_large).covariates().any(axis=2))

    def find(self, rows: Rows, in_hindsight: bool = False) -> tuple[Array, Array]:
        """Which cells are jumps, and every cell's surprise."""
        y = rows.y
        x = self.scale.forward(y)
        changes = rates(x)
        surprises = self._surprises(changes, in_hindsight)
        is_jump = np.abs(surprises) > self.limits
        if not is_jump.any():
            return is_jump, surprises
        is_growth = (changes > 0) & (changes <= _GROWTH * previous_values(changes))
        # The way back from a spike that was let pass is no jump.
        is_new = np.abs(x - np.clip(x, *nearby_range(x))) > self.limits / 2
        before = previous_values(y)
        counts = np.where(self.kinds.is_total, [np.abs(y - before), 0 * y], [y, before])
        in_roots = np.ptp(np.sqrt(np.maximum(counts, 0)), axis=0)
        is_chance = self.kinds.is_count & (in_roots < _LEAST_IN_ROOTS)
        # Near zero, an ordinary change is large in logs.
        is_chance |= np.abs(y - before) < _LEAST_CHANGES * self.usual_changes
        return is_jump & is_new & ~(is_growth | is_chance | self._is_explained(rows)), surprises

    def episodes(self, rows: Rows, in_hindsight: bool = False) -> Iterator[Episode]:
        """But for hindsight, whether a row is in one depends on no later row."""
        is_jump, surprises = self.find(rows, in_hindsight)
        for column in np.flatnonzero(is_jump.any(axis=0)).tolist():
            seen = np.flatnonzero(~np.isnan(rows.y[:, column]))
            values = rows.y[seen, column]
            steps = surprises[seen, column] * np.diff(seen, prepend=0)
            free_from = 0
            for start in np.flatnonzero(is_jump[seen, column]).tolist():
                if start < free_from:
                    continue
                # Zeros are an outage, however long they last.
                longest = max(LONGEST_FLAW, int(np.cumprod(values[start:] == 0).sum()))
                is_back = np.cumsum(steps[start : start + longest + 1]) / steps[start] < 0.5
                has_ended = bool(is_back.any())
                stop = start + (int(is_back.argmax()) if has_ended else longest)
                first, second = np.append(steps[start : start + 2], 0)[:2]
                is_growth = bool(first > 0 and second > first / _GROWTH)
                yield Episode(column, seen[start - 1], seen[start:stop], has_ended, is_growth)
                free_from = stop + has_ended


def rates(x: Array) -> Array:
    """Each value's change since the one before it, for each step between them."""
    before = shift(latest_rows(x) * 1.0, 1)
    return (x - previous_values(x)) / (np.arange(len(x))[:, None] - before)


def _deviations(sizes: Array) -> Array:
    """For each column, the standard deviation that its largest sizes but a few imply."""
    count = (~np.isnan(sizes)).sum(axis=0)
    n_left_out = np.minimum(count // 3, 4) + count // 100  # a spike is two changes
    size = np.take_along_axis(-np.sort(-sizes, axis=0), n_left_out[None], axis=0)[0]
    known = np.maximum(count, 2)
    deviations = size / special.ndtri(1 - (n_left_out + 0.5) / (2 * known)) * (1 + 5 / known)
    return np.where(n_left_out < 2, np.inf, deviations)
