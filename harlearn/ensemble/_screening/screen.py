"""Each series as the members get it: without its outliers and level shifts."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from harlearn._core.arrays import spliced
from harlearn._core.typing import Array
from harlearn.ensemble._screening.jumps import JumpDetector
from harlearn.ensemble._screening.kinds import Kinds, before_launch
from harlearn.ensemble._screening.outliers import HELD_BACK, LONGEST_CHANGE, Outlier, follow
from harlearn.process import Rows

#: An outlier that is over is taken out only if it passed its neighbours by this much, in logs.
#: A smaller one harms the members little, and may be a peak that comes again next year.
_GROSS = 1.0


class Screened(NamedTuple):
    """Each array is rows x series."""

    cleaned: Array
    #: What was taken off each value as a level shift, in logs.
    shifts: Array
    #: Those that the fit has not settled.
    outliers: list[Outlier]


@dataclass(frozen=True)
class Screen:
    """An outlier becomes a missing value, so each member bridges it in its own way. One that is a
    jump only in part is winsorised: moved that far back to the earlier level.

    Each row is judged by the rows up to it. The fit also knows how each jump in the training rows
    ended, and keeps what follows from that.
    """

    kinds: Kinds
    detector: JumpDetector
    #: The training cells that turned out to be outliers: rows, columns, values, and what is kept.
    revised: tuple[Array, ...]
    #: The rows and columns of the training jumps that turned out to be real.
    believed: tuple[Array, ...]

    @classmethod
    def fit(cls, rows: Rows, seasons: tuple[float, ...] = ()) -> Self:
        y = np.where(before_launch(rows.y), np.nan, rows.y)
        kinds = Kinds.of(y)
        launched = replace(rows, y=y)
        detector, excesses = JumpDetector.fit(launched, kinds, seasons)
        degrees = detector.degrees(launched, excesses)
        gross = detector.degrees(launched, excesses, _GROSS) if degrees.any() else degrees
        offsets = np.zeros(y.shape)
        is_open = np.zeros(y.shape, bool)
        for outlier in follow(detector, y, degrees):
            own, column = outlier.rows, outlier.column
            if outlier.is_growth:
                continue
            share = gross[own[0], column]
            if outlier.has_ended and len(own) <= max(LONGEST_CHANGE, outlier.n_zeros):
                offsets[own, column] = np.nan if share == 1 else -share * outlier.departures
            elif share == 1 and np.count_nonzero(~np.isnan(y[: own[0], column])) <= HELD_BACK:
                offsets[: own[0], column] = np.nan  # the few values before it were the outliers
            else:
                is_open[own[0], column] = not outlier.has_ended
        kept = _moved(detector, y, offsets, kinds)
        cells = np.nonzero((kept != rows.y) & ~np.isnan(rows.y))
        left = replace(rows, y=kept)
        believed = np.nonzero((detector.degrees(left, detector.excesses(left)) > 0) & ~is_open)
        return cls(kinds, detector, (*cells, rows.y[cells], kept[cells]), believed)

    def with_new_series(self, rows: Rows, regressors: Array) -> Self:
        """They are the last of `rows`, and are judged as later rows are. `regressors` says where
        the old columns of covariates are now."""
        old, places = self.detector, np.arange(len(self.kinds.is_whole))
        kinds = spliced(Kinds.of(rows.y), self.kinds, places)
        new = JumpDetector.fit(rows, kinds, old.seasons)[0]
        limits = np.array(new.covariate_limits)
        limits[:, regressors] = old.covariate_limits
        detector = spliced(new, replace(old, covariate_limits=None), places)  # type: ignore[arg-type]
        scale = spliced(new.scale, old.scale, places)
        detector = replace(detector, scale=scale, covariate_limits=limits)
        return replace(self, kinds=kinds, detector=detector)

    def read(self, rows: Rows) -> Screened:
        y = np.array(rows.y)
        row, column, value, kept = _among(rows, *self.revised)
        is_same = y[row, column] == value  # or an update has corrected it
        y[row[is_same], column[is_same]] = kept[is_same]
        left = replace(rows, y=y)
        degrees = self.detector.degrees(left, self.detector.excesses(left))
        degrees[_among(rows, *self.believed)] = 0
        outliers = list(follow(self.detector, y, degrees))
        offsets, shifts = np.zeros((2, *y.shape))
        for outlier in outliers:
            held, later = np.split(outlier.rows, [outlier.n_held_back])
            offsets[outlier.rows, outlier.column] -= outlier.offsets
            offsets[held, outlier.column] += np.nan if outlier.degree == 1 else 0
            shifts[later, outlier.column] += outlier.level_shift
        return Screened(_moved(self.detector, y, offsets, self.kinds), shifts, outliers)

    def cleaned(self, rows: Rows) -> Array:
        return self.read(rows).cleaned


def _moved(detector: JumpDetector, y: Array, offsets: Array, kinds: Kinds) -> Array:
    """A NaN offset makes a missing value, and none makes a value negative that should not be."""
    lowest = np.where(kinds.is_signed, -np.inf, np.minimum(y, 0))
    return np.maximum(detector.moved(y, offsets), lowest)


def _among(rows: Rows, row: Array, *others: Array) -> tuple[Array, ...]:
    """Of some training cells, those in `rows`, and counted from there."""
    row = row - rows.origin
    is_inside = (row >= 0) & (row < len(rows.y))
    return tuple(each[is_inside] for each in (row, *others))
