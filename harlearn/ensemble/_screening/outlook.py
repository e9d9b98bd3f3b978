"""What a forecast of the cleaned series must still allow for. No verdict of the screen is certain,
so each other reading of the data gets a share of the probability."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harlearn._core.arrays import carry_forward, forward_mean, latest_rows, previous_values, shift
from harlearn._core.typing import Array
from harlearn.ensemble._screening.jumps import JumpDetector
from harlearn.ensemble._screening.kinds import chance_of_withdrawal, signed_so_far, total_so_far
from harlearn.ensemble._screening.outliers import Outlier
from harlearn.ensemble._screening.screen import Screen, Screened

#: After a jump, the chance of the level that is not followed. The 80% interval then reaches it.
_OTHER_LEVEL = 0.15
#: One value that is over this many times the level is that much less likely to last. So a code
#: such as 99999 moves the mean no more than a tenfold value does.
_LIKELY_RISE = 10
#: The chance that a series which has only risen is a trend that will turn, and no running total.
_TREND = 0.1
#: Growth is a wave in full from this rate, in logs. Slower growth can go on for years.
_WAVE_RATE = 0.3
#: The doubt fades by this factor in each step, as a damped trend does.
_DAMPING = 0.8


@dataclass(frozen=True)
class Outlook:
    """What is known before each cell, from the rows above it. Each is rows x series."""

    #: The steps since the last value.
    ahead: Array
    is_whole: Array
    is_signed: Array
    #: The range of the cleaned values.
    least: Array
    most: Array
    #: In logs: the level shifts to put back, and the least standard deviation in a wave.
    shift: Array
    wave: Array
    #: After a jump: the other level, in logs from the one that is followed, and its chance.
    other_level: Array
    other_chance: Array
    withdrawal_chance: Array
    #: For a running total: its last cleaned value, and the chance that it was a trend which turns.
    last: Array
    turn_chance: Array

    @classmethod
    def of(cls, screen: Screen, y: Array, screened: Screened) -> Self:
        cleaned, kinds = screened.cleaned, screen.kinds
        ahead = np.arange(len(y))[:, None] - shift(latest_rows(cleaned) * 1.0, 1)
        is_whole = kinds.is_whole & ~_above(np.logical_or.accumulate(np.floor(y) < y, axis=0))
        has_turned = np.logical_or.accumulate((cleaned < 0) & ~kinds.is_count, axis=0)
        is_signed = kinds.is_signed | _above(signed_so_far(y) | has_turned)
        is_total = _above(total_so_far(cleaned))
        n_values = shift(np.cumsum(~np.isnan(y), axis=0) * 1.0, 1)
        return cls(
            ahead,
            is_whole,
            is_signed,
            shift(np.fmin.accumulate(cleaned, axis=0), 1),
            shift(np.fmax.accumulate(cleaned, axis=0), 1),
            np.nan_to_num(previous_values(screened.shifts + 0 * y)),
            np.nan_to_num(_wave(screen, cleaned, ahead)),
            *_other_levels(screen.detector, screened.outliers, y),
            np.nan_to_num(shift(chance_of_withdrawal(y), 1)) * ~is_signed,
            np.where(is_total, previous_values(cleaned), -np.inf),
            # Laplace's rule of succession: the longer it has risen, the longer it will.
            np.where(is_total, _TREND * ahead / (ahead + n_values), 0),
        )

    def take(self, rows: Array | slice) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))


def _above(holds: Array) -> Array:
    """Whether it held in the row before."""
    return shift(holds * 1.0, 1) > 0


def _other_levels(detector: JumpDetector, outliers: list[Outlier], y: Array) -> tuple[Array, Array]:
    """At first the earlier level is followed and the latest is the other. Then they swap."""
    levels, chances = np.where(np.isnan(y), np.nan, np.zeros((2, *y.shape)))
    for outlier in outliers:
        column = outlier.column
        rows = outlier.rows[: outlier.n_in_doubt]
        ages = np.arange(len(rows))
        departures = outlier.departures[ages]
        other = np.where(ages < outlier.n_held_back, departures, -departures)
        chance = np.full(len(rows), outlier.degree * _OTHER_LEVEL)
        level = np.abs(detector.moved(y[rows[0]], -departures[0])) + detector.scale.lower_knot
        chance[0] /= max(abs(y[rows[0], column]) / level[column] / _LIKELY_RISE, 1)
        levels[rows, column], chances[rows, column] = other, chance
    return np.nan_to_num(previous_values(levels)), np.nan_to_num(previous_values(chances))


def _wave(screen: Screen, y: Array, ahead: Array) -> Array:
    """A series that has grown or fallen fast and steadily may go on, or may turn. So its growth
    rate is in doubt by as much as the rate itself."""
    # The means over a week or another short season are free of its pattern.
    span = round(min((length for length in screen.detector.seasons if length < 50), default=1))
    means = forward_mean(carry_forward(y)[::-1], span)[::-1]
    scale = screen.detector.scale
    logs = np.log(np.maximum(means, 0) + scale.lower_knot) * scale.active
    rates = np.array([shift(logs, n * span) - shift(logs, (n + 1) * span) for n in range(3)])
    steadiness = np.abs(rates.sum(axis=0)) / (np.abs(rates).sum(axis=0) + 1e-12)
    rate = np.abs(np.median(rates, axis=0)) * steadiness**2
    rate = previous_values(np.nan_to_num(rate) + 0 * y)
    steps = (1 - _DAMPING ** (ahead / span)) / (1 - _DAMPING)
    return rate * np.minimum(rate / _WAVE_RATE, 1) * steps
