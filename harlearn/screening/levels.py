"""New levels. Models would take one step for a trend or a season, so they are shown none."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harlearn._typing import Array
from harlearn.process import Rows
from harlearn.screening.jumps import Episode

#: The level on each side of a step is the median of this many values.
_SIDE = 3
#: A level is not new if this share of the earlier values went as far, as past outbreaks do.
_OFTEN = 0.05


@dataclass(frozen=True)
class NewLevel:
    """From its row on, a series is ``shift + factor *`` what it would have been."""

    row: int
    column: int
    #: The value in that row. If an update corrects it, there was no new level.
    value: float
    factor: float
    shift: float

    @classmethod
    def of(cls, episode: Episode, y: Array, is_signed: bool) -> Self | None:
        """None unless the series kept to one side of the jump before it, and the other since."""
        row = int(episode.rows[0])
        before, after = (own[~np.isnan(own)] for own in np.split(y[:, episode.column], [row]))
        if episode.has_ended or episode.is_growth or min(len(before), len(after)) < _SIDE:
            return None
        old = float(np.median(before[-_SIDE:]))
        new = float(np.median(after[:_SIDE]))
        if not is_signed and min(old, new) <= 0:
            return None
        middle = (old + new) / 2 if is_signed else np.sqrt(old) * np.sqrt(new)
        later = np.array([np.median(after), np.median(after[-_SIDE:])])
        sides = np.sign(new - old) * np.append(middle - np.median(before), later - middle)
        has_been_there = np.mean(np.sign(new - old) * (before - new) >= 0) > _OFTEN
        if has_been_there or not (sides > 0).all():
            return None
        factor, shift = (1.0, new - old) if is_signed else (new / old, 0.0)
        return cls(row, episode.column, after[0], factor, shift)

    def is_in(self, rows: Rows) -> bool:
        row = self.row - rows.origin
        return row < 0 or (row < len(rows.y) and rows.y[row, self.column] == self.value)


def factors_and_shifts(levels: tuple[NewLevel, ...], rows: Rows) -> tuple[Array, Array]:
    """For each cell, those of the new levels up to it."""
    factors = np.ones(rows.y.shape)
    shifts = np.zeros(rows.y.shape)
    for level in filter(lambda level: level.is_in(rows), levels):
        later = slice(max(level.row - rows.origin, 0), None), level.column
        factors[later] *= level.factor
        shifts[later] += level.shift
    return factors, shifts
