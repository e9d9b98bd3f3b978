"""How far from zero a forecast may go, given what the series has done."""

import numpy as np

from harlearn._arrays import carry_forward, first_valid, shift
from harlearn._typing import Array

#: A median may always reach this many times the series' record. With the tails that go with it,
#: the mean then stays under three times.
_RECORDS = 2.3
#: It may go on in a straight line for ever, at this many times the series' pace so far.
_PACE = 1.25
#: Growth that has been kept up for this many steps may go on for this many more.
_STEPS_GROWN = 5
_STEPS_TO_GROW = 4


def reach(y: Array, ahead: Array, least_record: Array) -> Array:
    """For each cell, the greatest size of its median, going by the rows above it.

    `ahead` counts the steps since the last value.
    """
    last = shift(carry_forward(y), 1)
    record = np.fmax(shift(np.fmax.accumulate(np.abs(y), axis=0), 1), least_record)
    start = first_valid(y)
    first = y[np.minimum(start, len(y) - 1), np.arange(y.shape[1])]
    n_steps = np.arange(len(y))[:, None] - ahead - start
    pace = np.sign(last) * (last - first) / np.maximum(n_steps, _STEPS_GROWN)
    ratios = y / np.where(shift(y, 1) > 0, shift(y, 1), np.inf)
    kept_up = np.min([shift(ratios, lag) for lag in range(_STEPS_GROWN)], axis=0)
    growth = shift(carry_forward(np.where(np.isnan(y), np.nan, np.nan_to_num(kept_up))), 1)
    grown = last * np.maximum(growth, 1) ** np.minimum(ahead, _STEPS_TO_GROW)
    return np.fmax(np.fmax(_RECORDS * record, record + _PACE * pace * ahead), grown)
