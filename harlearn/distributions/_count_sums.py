"""Negative binomial quantiles, by adding up probabilities from zero for many cells at once.

Tables are rows x columns. The probability of k + 1 is that of k times
``ratio * (1 + k * dispersion) / (k + 1)``, which the processor can do for several cells at a time.
"""

import numpy as np

from harlearn._core.compiled import compiled_sum
from harlearn._core.typing import Array

_BLOCK = 64
_MOST_TERMS = 5000


@compiled_sum
def sum_to_levels(levels: Array, zeros: Array, ratios: Array, dispersions: Array) -> Array:
    """Each cell's quantile at its own level; infinite if that would take too long."""
    n_rows, width = levels.shape
    counts = np.empty((n_rows, width))
    mass = np.empty(_BLOCK)
    left = np.empty(_BLOCK)
    count = np.empty(_BLOCK)
    base = np.empty(_BLOCK)
    growth = np.empty(_BLOCK)
    for column in range(width):
        for start in range(0, n_rows, _BLOCK):
            size = min(_BLOCK, n_rows - start)
            for j in range(size):
                row = start + j
                mass[j] = zeros[row, column]
                base[j] = ratios[row, column]
                count[j] = 0.0
                left[j] = levels[row, column]
                growth[j] = base[j] * dispersions[row, column]
            term = 0.0
            unfinished = 1.0
            while unfinished and term < _MOST_TERMS:
                first = 1 / (term + 1)
                second = 1 / (term + 2)
                unfinished = 0.0
                third = 1 / (term + 3)
                fourth = 1 / (term + 4)
                for j in range(size):
                    this = mass[j]
                    rest = left[j]
                    passed = 0.0
                    step = base[j] + term * growth[j]
                    for share in (first, second, third, fourth):
                        rest -= this
                        passed += 1.0 if rest > 0 else 0.0
                        this = this * (step * share)
                        step = step + growth[j]
                    # The floor keeps clear of denormal numbers, which are slow.
                    mass[j] = this + 1e-280
                    left[j] = rest
                    count[j] = count[j] + passed
                    unfinished += 1.0 if rest > 0 else 0.0
                term += 4
            for j in range(size):
                counts[start + j, column] = np.inf if left[j] > 0 else count[j]
    return counts


@compiled_sum
def sum_mixtures(
    levels: Array, extra: Array, zeros: Array, ratios: Array, dispersions: Array
) -> Array:
    """Levels x columns, for the mean of each column's distributions; infinite if too long.

    `levels` rise. `extra` is each column's probability of an extra zero.
    """
    n_rows, width = zeros.shape
    counts = np.empty((len(levels), width))
    mass = np.empty(n_rows)
    base = np.empty(n_rows)
    growth = np.empty(n_rows)
    for column in range(width):
        for j in range(n_rows):
            mass[j] = zeros[j, column]
            base[j] = ratios[j, column]
            growth[j] = base[j] * dispersions[j, column]
        term = -1.0
        total = extra[column]
        for level in range(len(levels)):
            while (term < 0 or total < levels[level] - 1e-12) and term < _MOST_TERMS:
                term += 1
                share = 1 / (term + 1)
                added = 0.0
                for j in range(n_rows):
                    added += mass[j]
                    mass[j] = mass[j] * ((base[j] + term * growth[j]) * share) + 1e-280
                total += added / n_rows
            counts[level, column] = term if term < _MOST_TERMS else np.inf
    return counts
