"""Follow each jump until the series comes back.

One that is back at once was an additive outlier, and one that is soon back a temporary change.
One that has not come back may be a level shift.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import median_or_nan
from harlearn._core.typing import Array
from harlearn.ensemble._screening.jumps import JumpDetector

#: After a jump, this many values are held back. The next is believed.
HELD_BACK = 2
#: A temporary change has at most this many values. Until then, a level shift is in doubt.
LONGEST_CHANGE = 6
#: A level is the median of this many values, and a season's shape that of as many seasons.
_N_VALUES = HELD_BACK + 1
#: A jump begins an outbreak if the next value is this many times as far from the earlier level.
_GROWTH = 4 / 3
#: A level is not new if this share of the earlier values were nearer to it than to the last.
_SELDOM = 0.25


@dataclass(frozen=True)
class Outlier:
    column: int
    #: The rows of the jump, and of the later values until the series came back.
    rows: Array
    #: How far each of them is from the earlier level, in logs.
    departures: Array
    #: How fully it is a jump, up to 1.
    degree: float
    has_ended: bool
    #: Whether the second value rose well beyond the first, as in an outbreak.
    is_growth: bool
    #: Whether it went to a level that the series has seldom had.
    is_new: bool
    #: How many of the values, from the first on, are zeros.
    n_zeros: int

    @property
    def n_held_back(self) -> int:
        """Zeros are no level to rescale, so they are held back for as long as they are in doubt."""
        return 1 if self.is_growth else max(HELD_BACK, min(self.n_zeros, LONGEST_CHANGE))

    @property
    def n_in_doubt(self) -> int:
        """A return to a usual level is no longer in doubt once it is believed."""
        return LONGEST_CHANGE if self.is_new and not self.is_growth else self.n_held_back

    @property
    def level_shift(self) -> float:
        """What is taken off the values after those that are held back, in logs."""
        first = self.departures[:_N_VALUES]
        is_shift = len(first) == _N_VALUES and self.is_new and not (self.is_growth or self.n_zeros)
        return self.degree * float(np.median(first)) if is_shift else 0.0

    @property
    def offsets(self) -> Array:
        """What is taken off each value, in logs."""
        is_held = np.arange(len(self.rows)) < self.n_held_back
        return np.where(is_held, self.degree * self.departures, self.level_shift)


def follow(detector: JumpDetector, y: Array, degrees: Array) -> Iterator[Outlier]:
    """What it says of a row depends on no later row."""
    logs = detector.logs(y)
    for column in np.flatnonzero(degrees.any(axis=0)).tolist():
        x, is_total = np.array(logs[:, column]), detector.is_total[column]
        seen = np.flatnonzero(~np.isnan(x))
        for start in np.flatnonzero(degrees[seen, column]).tolist():
            before, rows = seen[max(start - _N_VALUES, 0) : start], seen[start:]
            course = _usual_course(x, before[-1], detector.period[column], is_total)
            departures = x - course - np.median((x - course)[before])
            earlier, departures = departures[seen[:start]], departures[rows]
            # An earlier jump has been taken out of `x`, and with it the way back from that jump.
            if abs(departures[0]) < detector.margins[:, column].min() / 2:
                continue
            is_back = departures / departures[0] < 0.5
            is_back[LONGEST_CHANGE:] &= not is_total  # which rises past any level
            count = int(np.append(is_back, True).argmax())
            outlier = Outlier(
                column,
                rows[:count],
                departures[:count],
                float(degrees[rows[0], column]),
                count < len(rows),
                bool(count > 1 and departures[1] > _GROWTH * departures[0] > 0),
                bool(np.mean(earlier / departures[0] > 0.5) < _SELDOM or is_total),
                int(np.cumprod(y[rows[:count], column] == 0).sum()),
            )
            x[outlier.rows] -= outlier.offsets
            yield outlier


def _usual_course(x: Array, last: int, period: int, is_total: bool) -> Array:
    """How each row would differ from row `last`, going by the rows up to that one."""
    steps = np.arange(len(x)) - last
    if is_total:
        rises = np.diff(x[max(last - LONGEST_CHANGE, 0) : last + 1], prepend=np.nan)
        return steps * np.nan_to_num(median_or_nan(rises[:, None]))
    if not 0 < period <= last:
        return np.zeros(len(x))
    starts = np.arange(last - period, -1, -period)[:_N_VALUES, None]
    return np.nan_to_num(median_or_nan(x[starts + np.arange(period)] - x[starts]))[steps % period]
