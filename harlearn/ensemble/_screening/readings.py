"""After a jump, the series may be at its earlier level or its latest. Intervals hold both."""

import numpy as np

from harlearn._core.arrays import first_valid, previous_values
from harlearn._core.typing import Array
from harlearn.ensemble._screening.outliers import (
    CLEAR,
    HELD_BACK,
    LONGEST_CHANGE,
    Outlier,
    OutlierDetector,
)


def readings(
    detector: OutlierDetector, outliers: list[Outlier], y: Array, kept: Array, ceiling: Array
) -> Array:
    """For each cell, the lower and the higher of the levels that the rows above it leave in doubt;
    NaN if none is. Each goes on with the season, as far as the series' ceiling."""
    found = np.full((2, *y.shape), np.nan)
    if not outliers:
        return found
    x, sound = detector.scale.forward(y), detector.scale.forward(kept)
    for outlier in outliers:
        column = outlier.column
        own = outlier.rows[: 1 if outlier.is_growth else LONGEST_CHANGE]
        # Each value is the latest until the next one is known.
        n_blank = first_valid(y[own[-1] + 1 :, [column]])[0] if own[-1] + 1 < len(y) else 0
        rows = np.arange(own[0], min(own[-1] + n_blank + 2, len(y)))
        ages = np.searchsorted(own, rows[1:]) - 1
        shape = detector.season_from(outlier, sound, rows)
        old = np.full(len(ages), x[outlier.before, column])
        new = (x[own, column] - shape[own - own[0]])[ages]
        # At first the models follow the old level, with its season.
        followed, other = np.where(ages < HELD_BACK, [old, new], [new, old])
        unclear = max(1 - outlier.degree / CLEAR, 0)
        levels = np.sort([followed, other + unclear * (followed - other)], axis=0)
        levels[(levels == old) & (ages < HELD_BACK)] = np.nan
        found[:, rows[1:], column] = levels + shape[1:]
    most = np.fmax(ceiling, np.abs(previous_values(y)))
    return np.clip([detector.scale.inverse(side) for side in found], -most, most)
