"""Recognise an unlabelled array as a stretch of the series seen so far."""

import numpy as np

from harlearn._core.typing import Array

#: A match counts if chance would give it less often than this, anywhere in the series.
_BY_CHANCE = 1e-7
#: Minus the log of the chance of a value with so many digits that it cannot recur.
_UNIQUE = 30.0


def _has_digits(values: Array) -> Array:
    return np.abs(values * 1e3 - np.round(values * 1e3)) > 1e-4


def find_stretch(seen: Array, values: Array) -> int | None:
    """The row of `seen` at which `values` begin, if there is one beyond doubt. They may run on
    past its end."""
    needed = np.log(len(seen) / _BY_CHANCE)
    if np.where(_has_digits(values[:200]), _UNIQUE, 0.5 * np.log(len(seen))).sum() <= needed:
        return None  # no match could be surprising enough, as for one new count
    column = int(np.argmin(np.isnan(values[0])))
    starts = np.flatnonzero(seen[:, column] == values[0, column])
    for row in range(1, len(values)):
        if len(starts) <= 1 or row > 200:
            break
        inside = np.minimum(starts + row, len(seen) - 1)
        differs = (seen[inside, column] != values[row, column]) & ~np.isnan(values[row, column])
        starts = starts[(starts + row >= len(seen)) | ~differs]
    matches = [
        start
        for start in starts[:20].tolist()
        if np.array_equal(seen[start : start + len(values)], values[: len(seen) - start], True)
        and _surprise(seen, values[: len(seen) - start]) > needed
    ]
    return matches[0] if len(matches) == 1 else None  # a series that repeats may do so again


def _surprise(seen: Array, values: Array) -> float:
    """Minus the log of the chance of these values. A run of one value counts once."""
    total = 0.0
    for known, given in zip(seen.T[:20], values[:200].T):
        given = given[np.append(True, given[1:] != given[:-1]) & ~np.isnan(given)]
        ordered = np.sort(known)
        counts = np.searchsorted(ordered, given, "right") - np.searchsorted(ordered, given)
        # Neighbouring rows are alike, so a value is less of a surprise than its frequency says,
        # unless it has so many digits that it cannot recur.
        is_unique = _has_digits(given) & (counts == 1)
        total += np.where(is_unique, _UNIQUE, 0.5 * np.log(len(known) / counts)).sum()
    return total
