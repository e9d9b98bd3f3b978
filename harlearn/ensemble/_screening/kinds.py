"""What kind of values each series holds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harlearn._core.arrays import are_whole, previous_values
from harlearn._core.typing import Array

#: A count may be negative, by a refund, and a running total may fall, by a revision, once or in
#: this share of its rows.
_EXCEPTIONS = 0.02
#: A trend also rises many times running, so a running total needs this many rises, and then
#: this many more for each fall.
_FEWEST_RISES = 20
_RISES_FOR_FALL = 5


@dataclass(frozen=True)
class Kinds:
    """Each field says yes or no for each series."""

    is_whole: Array
    #: Whether negative values are a normal part of it.
    is_signed: Array
    is_total: Array

    @classmethod
    def of(cls, y: Array) -> Self:
        is_signed = ((y < 0).sum(axis=0) > _allowed(y)) | negative_twice(y).any(axis=0)
        return cls(are_whole(y), is_signed, (rises_lacking(y) <= 0) & ~is_signed)

    @property
    def is_count(self) -> Array:
        return self.is_whole & ~self.is_signed


def _allowed(y: Array) -> Array:
    return np.maximum(_EXCEPTIONS * (~np.isnan(y)).sum(axis=0), 1)


def rises_lacking(y: Array) -> Array:
    """How many more rises would make each series a running total; infinite if none would."""
    changes = y - previous_values(y)
    falls = (changes < 0).sum(axis=0)
    lacking = _FEWEST_RISES + _RISES_FOR_FALL * falls - (changes > 0).sum(axis=0)
    return np.where(falls <= _allowed(y), lacking, np.inf)


def negative_twice(y: Array) -> Array:
    """Mark the negative values that follow another."""
    return (y < 0) & (previous_values(y) < 0)


def zero_runs(y: Array) -> Array:
    """For each cell, how many of the values up to it are zeros in a row."""
    n_zeros = np.cumsum(y == 0, axis=0)
    return n_zeros - np.maximum.accumulate(np.where(np.abs(y) > 0, n_zeros, 0), axis=0)
