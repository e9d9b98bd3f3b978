"""The compiled grid over skew and power that importance resampling integrates on."""

import math

import numpy as np

from harlearn._core.compiled import compiled
from harlearn._core.typing import Array

#: Cells this far below the best in log density add less than a part in a million between them.
_NEGLIGIBLE = 22.0


@compiled
def _tilt_sum(sizes: Array, slant: float, table: Array, first: float, per_unit: float) -> float:
    """Sum log(2 Phi(slant * size)), read off an even table that starts at `first`."""
    total = 0.0
    last = len(table) - 1.001
    for size in sizes:
        position = (slant * size - first) * per_unit
        if position < 0:
            total += table[0] - 0.5 * ((slant * size) ** 2 - first * first)
            continue
        position = min(position, last)
        cell = np.uint64(position)
        total += table[cell] + (position - cell) * (table[cell + np.uint64(1)] - table[cell])
    return total


@compiled
def grid_log_masses(
    z: Array,
    powers: Array,
    power_terms: Array,
    slants: Array,
    skew_terms: Array,
    table: Array,
    first: float,
    per_unit: float,
    masses: Array,
) -> None:
    """Fill powers x skews with the log posterior of standardised errors `z`; -inf if negligible.

    The likelihood is concave in the slant, so each row is climbed to its top and then followed
    down both sides only as far as it matters.
    """
    n_powers, n_skews = masses.shape
    logs = np.zeros(len(z))
    sizes = np.zeros(len(z))
    for t in range(len(z)):
        logs[t] = math.log(max(abs(z[t]), 1e-300))
    best = -np.inf
    top = n_skews // 2
    most_gained = len(z) * math.log(2)
    for turn in range(n_powers):
        row = (turn + n_powers // 4) % n_powers  # begin near the normal, to set the bar early
        base = power_terms[row]
        for t in range(len(z)):
            sizes[t] = math.copysign(math.exp(min(powers[row] * logs[t], 300.0)), z[t])
            base -= sizes[t] * sizes[t] / (2 * powers[row])
        for cell in range(n_skews):
            masses[row, cell] = -np.inf
        if base + most_gained < best - _NEGLIGIBLE:
            continue
        start = top
        for direction in (1, -1):
            cell = start if direction > 0 else start - 1
            previous = -np.inf if direction > 0 else masses[row, start] - skew_terms[start]
            while 0 <= cell < n_skews:
                value = base + _tilt_sum(sizes, slants[row, cell], table, first, per_unit)
                masses[row, cell] = value + skew_terms[cell]
                if masses[row, cell] > masses[row, top]:
                    top = cell
                best = max(best, masses[row, cell])
                if value < previous and value + 3 < best - _NEGLIGIBLE:
                    break
                previous = value
                cell = cell + direction
