"""Level shifts. Models would take one for a trend or a season, so they are taken out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harlearn._core.typing import Array
from harlearn.ensemble._screening.outliers import CLEAR, Outlier, OutlierDetector
from harlearn.process import Rows

#: The level on each side of a step is the median of this many values.
_SIDE = 3
#: A level is less new the more earlier values went as far, as past outbreaks do. It is not new at
#: all with this share of them, and this many more.
_OFTEN = (0.05, 2)
#: It is new in full if the medians on each side keep this share of the step from its middle.
_CLEAR_OF_MIDDLE = 0.2


@dataclass(frozen=True)
class LevelShift:
    """From its row on, a series is ``shift + factor *`` what it would have been."""

    row: int
    column: int
    #: The value in that row. If an update corrects it, there was no shift.
    value: float
    factor: float
    shift: float

    @classmethod
    def of(
        cls, outlier: Outlier, detector: OutlierDetector, y: Array, transformed: Array
    ) -> Self | None:
        """None unless the series kept to one side of the jump before it, and the other since.
        The less clearly it did, the smaller the share of the step that counts."""
        row, column = int(outlier.rows[0]), outlier.column
        clearness = (outlier.degree - CLEAR) / (1 - CLEAR)
        if (
            clearness <= 0
            or outlier.has_ended
            or outlier.is_growth
            or detector.kinds.is_total[column]
        ):
            return None
        season = detector.season_from(outlier, transformed, np.arange(len(y)))
        adjusted = detector.scale.take(np.array([column])).inverse(transformed[:, column] - season)
        adjusted = np.where(season * y[:, column] == 0, y[:, column], adjusted)  # zeros stay
        before, after = (own[~np.isnan(own)] for own in np.split(adjusted, [row]))
        if min(len(before), len(after)) < _SIDE:
            return None
        is_signed = detector.kinds.is_signed[column]
        old = float(np.median(before[-_SIDE:]))
        new = float(np.median(after[:_SIDE]))
        if not is_signed and min(old, new) <= 0:
            return None
        levels = np.array([old, new, *map(np.median, (before, after, after[-_SIDE:]))])
        levels = levels if is_signed else np.log(np.maximum(levels, 1e-300))
        step = levels[1] - levels[0]
        sides = (levels[2:] - levels[:2].mean()) / (step or np.inf) * [-1, 1, 1]
        n_as_far = np.sum(np.sign(step) * (before - new) >= 0)
        newness = 1 - n_as_far / (_OFTEN[0] * len(before) + _OFTEN[1])
        degree = float(np.min([clearness, newness, *sides / _CLEAR_OF_MIDDLE]))
        if degree <= 0:
            return None
        factor, shift = (1.0, degree * step) if is_signed else (np.exp(degree * step), 0.0)
        later = y[row:, column]
        return cls(row, column, later[~np.isnan(later)][0], factor, shift)

    def is_in(self, rows: Rows) -> bool:
        row = self.row - rows.origin
        return row < 0 or (row < len(rows.y) and rows.y[row, self.column] == self.value)


def factors_and_shifts(levels: tuple[LevelShift, ...], rows: Rows) -> tuple[Array, Array]:
    """For each cell, those of the level shifts up to it."""
    factors = np.ones(rows.y.shape)
    shifts = np.zeros(rows.y.shape)
    for level in filter(lambda level: level.is_in(rows), levels):
        later = slice(max(level.row - rows.origin, 0), None), level.column
        factors[later] *= level.factor
        shifts[later] += level.shift
    return factors, shifts
