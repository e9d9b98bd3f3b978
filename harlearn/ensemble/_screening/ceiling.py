"""How far from zero a forecast may go, given what the series has done."""

import numpy as np

from harlearn._core.arrays import first_valid, previous_values, shift
from harlearn._core.typing import Array

#: A median may always reach this many times the series' record. With the tails that go with it,
#: the mean then stays under three times.
_RECORDS = 2.3
#: It may go on in a straight line for ever, at this many times the series' pace so far. That pace
#: counts from the first of these numbers of steps, and in full from the second.
_PACE = 1.25
_STEPS_FOR_PACE = (4, 9)
#: After six rises in a row, it may grow for this many steps at the rate of their slowest pair.
#: Of real outbreaks, only about one in eight goes further within four steps.
_STEPS_TO_GROW = 2


def _pace(y: Array, last: Array, ahead: Array) -> Array:
    """Away from zero, in a step. It is less for a series that went back and forth on its way."""
    start = first_valid(y)
    first = y[np.minimum(start, len(y) - 1), np.arange(y.shape[1])]
    n_steps = np.maximum(np.arange(len(y))[:, None] - ahead - start, 1)
    travelled = shift(np.nancumsum(np.abs(y - last), axis=0), 1)
    steadiness = np.abs(last - first) / np.where(travelled > 0, travelled, np.inf)
    weight = steadiness * np.interp(n_steps, _STEPS_FOR_PACE, (0, 1))
    return weight * np.sign(last) * (last - first) / n_steps


def _growth(y: Array) -> Array:
    """The factor in a step that was kept up to the last value above each cell; at least 1."""
    ratios = np.nan_to_num(y / np.where(shift(y, 2) > 0, shift(y, 2), np.inf))
    has_risen = np.all([shift(y, lag) > shift(y, lag + 1) for lag in range(6)], axis=0)
    slowest = np.where(has_risen, np.min([shift(ratios, lag) for lag in (0, 2, 4)], axis=0), 1)
    return previous_values(np.sqrt(np.fmax(slowest, 1)) + 0 * y)


def ceiling(y: Array, ahead: Array, least_record: Array) -> Array:
    """For each cell, the greatest size of its median, going by the rows above it.

    `ahead` counts the steps since the last value.
    """
    last = previous_values(y)
    record = np.fmax(shift(np.fmax.accumulate(np.abs(y), axis=0), 1), least_record)
    straight = record + _PACE * _pace(y, last, ahead) * ahead
    grown = last * _growth(y) ** np.minimum(ahead, _STEPS_TO_GROW)
    return np.fmax(np.fmax(_RECORDS * record, straight), grown)
