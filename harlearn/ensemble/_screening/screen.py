"""Each series as the models get it, cleaned, and what their forecasts must then allow for."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from harlearn._core.arrays import carry_forward, latest_rows, previous_values, shift, spliced
from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn.ensemble._screening.ceiling import ceiling
from harlearn.ensemble._screening.kinds import Kinds, negative_twice, zero_runs
from harlearn.ensemble._screening.level_shifts import LevelShift, factors_and_shifts
from harlearn.ensemble._screening.outliers import (
    CLEAR,
    HELD_BACK,
    LONGEST_CHANGE,
    Outlier,
    OutlierDetector,
    rates,
)
from harlearn.ensemble._screening.readings import readings
from harlearn.process import Rows
from harlearn.process._rounding import are_counts

#: Before a lasting jump, up to the first of these numbers of values are outliers. From the second,
#: they are a level of their own.
_EARLY_VALUES = (HELD_BACK, 5)
#: The chance of the reading that the models do not follow. It puts that inside the 80% interval.
_OTHER_READING = 0.15
#: Zeros at the start were the time before a launch once this many values follow them, and if
#: those are counts, this many events.
_VALUES_SINCE_LAUNCH = 3
_EVENTS_SINCE_LAUNCH = 10


@dataclass(frozen=True)
class Outlook:
    """What is known before each cell, from the rows above it. Each is rows x series."""

    #: The series is ``shift + factor *`` the cleaned one.
    factor: Array
    shift: Array
    lowest: Array
    #: A lower and a higher level that the series may really be at, and the chance of each.
    low: Array
    high: Array
    low_chance: Array
    high_chance: Array
    #: The steps since the last value, and the greatest size of the median.
    ahead: Array
    ceiling: Array

    def take(self, rows: Array | slice) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Screen(RenamedFields):
    """Outliers become missing values, so each model bridges them in its own way. A value that is a
    jump only in part is winsorised: moved that far back to the earlier level.

    A later row is judged by the rows above it. The training rows are also judged from both
    sides, which is part of the fit.
    """

    detector: OutlierDetector
    #: The training cells that the two-sided rule judges otherwise: rows, columns, values, and what
    #: is kept of each.
    revised: tuple[Array, ...]
    level_shifts: tuple[LevelShift, ...]
    #: The greatest size of a training value that is no outlier; for counts, at least 1.
    record: Array

    _renamed: ClassVar = {"jumps": "detector", "new_levels": "level_shifts"}

    @classmethod
    def fit(cls, rows: Rows, seasons: tuple[float, ...] = ()) -> Self:
        kinds = Kinds.of(rows.y)
        detector = OutlierDetector.fit(rows, kinds, seasons)
        outliers = list(detector.outliers(rows, two_sided=True))
        kept = _winsorised(detector, rows.y, [_two_sided(outlier, rows.y) for outlier in outliers])
        kept[before_launch(rows.y)] = np.nan
        at_once = _winsorised(detector, rows.y, list(map(_held_back, detector.outliers(rows))))
        cells = np.nonzero((kept != at_once) & ~(np.isnan(kept) & np.isnan(at_once)))
        transformed = detector.scale.forward(kept)
        levels = (LevelShift.of(each, detector, kept, transformed) for each in outliers)
        return cls(
            detector,
            (*cells, rows.y[cells], kept[cells]),
            tuple(filter(None, levels)),
            np.fmax(np.fmax.reduce(np.abs(kept), axis=0), kinds.is_whole),
        )

    def with_new_series(self, rows: Rows, regressors: Array) -> Self:
        """They are the last of `rows`, and are judged as later rows are. `regressors` says where
        the old columns of covariates are now."""
        old = self.detector
        places = np.arange(len(self.record))
        new = OutlierDetector.fit(rows, Kinds.of(rows.y), old.seasons)
        new.usual_changes[places], new.limits[places] = old.usual_changes, old.limits
        new.covariate_limits[regressors] = old.covariate_limits
        kinds = spliced(new.kinds, old.kinds, places)
        detector = replace(new, scale=spliced(new.scale, old.scale, places), kinds=kinds)
        screen = replace(self, detector=detector)
        record = np.fmax(np.fmax.reduce(np.abs(screen.kept(rows)), axis=0), kinds.is_whole)
        return replace(screen, record=np.append(self.record, record[len(places) :]))

    @property
    def kinds(self) -> Kinds:
        return self.detector.kinds

    def _kept(self, rows: Rows, outliers: list[Outlier]) -> Array:
        kept = _winsorised(self.detector, rows.y, list(map(_held_back, outliers)))
        row, column, value, verdict = self.revised
        row = row - rows.origin
        applies = (row >= 0) & (row < len(rows.y))
        applies[applies] = rows.y[row[applies], column[applies]] == value[applies]
        kept[row[applies], column[applies]] = verdict[applies]
        return kept

    def _taken_out(self, rows: Rows) -> Array:
        """From running totals, so far: falls, and the jumps that have lasted."""
        if not self.kinds.is_total.any():
            return np.zeros(rows.y.shape)
        rate = rates(rows.y)
        degrees = np.maximum(self.detector.find(rows)[0], rate < 0)
        usual = np.nan_to_num(carry_forward(np.where(degrees > 0, np.nan, rate)))
        change = rows.y - previous_values(rows.y)
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.where(degrees > 0, degrees * change * (1 - usual / rate), 0)
        excess = np.where(self.kinds.is_whole, np.ceil(np.round(excess, 6) - 0.5), excess)
        return np.cumsum(np.nan_to_num(excess), axis=0) * self.kinds.is_total

    def _levelled(self, rows: Rows, kept: Array) -> tuple[Array, Array, Array]:
        """The cleaned series, and the factors and shifts that give `kept` back."""
        factors, shifts = factors_and_shifts(self.level_shifts, rows)
        shifts += self._taken_out(replace(rows, y=kept))
        return (kept - shifts) / factors, factors, shifts

    def kept(self, rows: Rows) -> Array:
        """The series without their outliers."""
        return self._kept(rows, list(self.detector.outliers(rows)))

    def cleaned(self, rows: Rows) -> Array:
        """As `kept`, and without level shifts."""
        return self._levelled(rows, self.kept(rows))[0]

    def read(self, rows: Rows, start: int = 0) -> tuple[Array, Outlook]:
        """As `cleaned`, with the outlook of the rows from `start` on."""
        outliers = list(self.detector.outliers(rows))
        kept = self._kept(rows, outliers)
        cleaned, factors, shifts = self._levelled(rows, kept)
        ahead = np.arange(len(kept))[:, None] - shift(latest_rows(kept) * 1.0, 1)
        farthest = ceiling(kept, ahead, self.record)
        latest = latest_rows(rows.y)[start - 1] if start else np.zeros(kept.shape[1])
        recent = [each for each in outliers if each.rows[-1] >= latest[each.column]]
        low, high = readings(self.detector, recent, rows.y, kept, farthest)
        low_chance, high_chance = (_OTHER_READING * ~np.isnan(level) for level in (low, high))
        withdrawn = shift(chance_of_withdrawal(kept) * ~self.kinds.is_signed, 1)
        low = np.where(withdrawn > low_chance, -np.inf, low)
        # One negative count is a refund.
        has_turned = negative_twice(rows.y) | (kept < 0) & ~self.kinds.is_count
        is_signed = self.kinds.is_signed | np.logical_or.accumulate(has_turned, axis=0)
        total = np.where(self.kinds.is_total, np.fmin(previous_values(kept), low), 0)
        lowest = np.fmax(total, 0) + shift(np.where(is_signed, -np.inf, 0), 1)
        others = low, high, np.maximum(low_chance, withdrawn), high_chance
        outlook = Outlook(shift(factors, 1), shift(shifts, 1), lowest, *others, ahead, farthest)
        return cleaned, outlook.take(slice(start, None))

    def doubts(self, rows: Rows) -> list[Outlier]:
        """The jumps in the last rows that may yet turn out either way."""
        return [
            outlier
            for outlier in self.detector.outliers(rows)
            if outlier.degree >= CLEAR
            and not (outlier.has_ended or outlier.is_growth)
            and len(outlier.rows) <= LONGEST_CHANGE
            and np.isnan(rows.y[outlier.rows[-1] + 1 :, outlier.column]).all()
        ]


def before_launch(y: Array) -> Array:
    """Mark the zeros at the start of a series, if there are far more in a row than ever after."""
    is_early = np.cumsum(np.abs(y) > 0, axis=0) == 0
    runs = zero_runs(y)
    first, later = ((runs * own).max(axis=0) for own in (is_early, ~is_early))
    has_launched = (first > 2 * later + 2) & ((np.abs(y) > 0).sum(axis=0) >= _VALUES_SINCE_LAUNCH)
    is_chance = are_counts(y) & (np.nansum(y, axis=0) < _EVENTS_SINCE_LAUNCH)
    return is_early & has_launched & ~is_chance & (y == 0)


def chance_of_withdrawal(y: Array) -> Array:
    """That a series stays at zero, which grows as its zeros outlast any run of them before."""
    runs = zero_runs(y) * np.logical_or.accumulate(np.abs(y) > 0, axis=0)
    ended = np.maximum.accumulate(np.nan_to_num(shift(runs * 1.0, 1)) * (runs == 0), axis=0)
    return np.maximum(1 - (2 * ended + 1) / np.maximum(runs, 1), 0) * (runs > HELD_BACK)


def _held_back(outlier: Outlier) -> Outlier:
    """The part of it that is taken for an outlier as its values come in."""
    return outlier.head(1 if outlier.is_growth else HELD_BACK)


def _two_sided(outlier: Outlier, y: Array) -> Outlier:
    """The outlier, going by the whole of `y`."""
    if outlier.is_growth:
        return outlier.head(0)
    if outlier.has_ended or len(outlier.rows) <= HELD_BACK:
        return outlier
    # If only the later level has more than a value or two, those were the outliers.
    early = np.flatnonzero(~np.isnan(y[: outlier.before + 1, outlier.column]))
    share = float(np.interp(len(early), _EARLY_VALUES, (1, 0)))
    departures = np.full(len(early), -outlier.departures[0])
    return replace(outlier, rows=early, degree=share * outlier.degree, departures=departures)


def _winsorised(detector: OutlierDetector, y: Array, outliers: list[Outlier]) -> Array:
    moves = np.zeros(y.shape)
    for outlier in outliers:
        share = outlier.degree if outlier.degree < 1 else np.nan
        moves[outlier.rows, outlier.column] += share * outlier.departures
    if not moves.any():
        return np.array(y)
    moved = detector.scale.inverse(detector.scale.forward(y) - moves)
    lowest = np.where(detector.kinds.is_signed, -np.inf, np.minimum(y, 0))
    return np.where(moves == 0, y, np.maximum(moved, lowest))
