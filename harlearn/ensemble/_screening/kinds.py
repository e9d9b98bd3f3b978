"""What kind of values each series holds. Each cell is judged by the rows up to its own."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harlearn._core.arrays import are_whole, previous_values, shift
from harlearn._core.typing import Array

#: A count may be negative, by a refund, and a running total may fall, by a revision, once or in
#: this share of its rows.
_EXCEPTIONS = 0.02
#: A trend also rises many times running, so a running total needs this many rises.
_FEWEST_RISES = 20


@dataclass(frozen=True)
class Kinds:
    """Each field says yes or no for each series."""

    is_whole: Array
    #: Whether negative values are a normal part of it.
    is_signed: Array
    is_total: Array

    @classmethod
    def of(cls, y: Array) -> Self:
        return cls(are_whole(y), signed_so_far(y)[-1], total_so_far(y)[-1])

    @property
    def is_count(self) -> Array:
        return self.is_whole & ~self.is_signed


def signed_so_far(y: Array) -> Array:
    """Whether it has been negative twice in a row, or too often for that to be an exception."""
    is_repeated = np.logical_or.accumulate((y < 0) & (previous_values(y) < 0), axis=0)
    allowed = np.maximum(_EXCEPTIONS * np.cumsum(~np.isnan(y), axis=0), 1)
    return is_repeated | (np.cumsum(y < 0, axis=0) > allowed)


def total_so_far(y: Array) -> Array:
    """Whether it is a running total: it rises, but for a few falls that undo little of that."""
    changes = y - previous_values(y)
    risen, fallen = (np.nancumsum(np.maximum(side * changes, 0), axis=0) for side in (1, -1))
    has_risen = np.cumsum(changes > 0, axis=0) >= _FEWEST_RISES
    return has_risen & (fallen < risen / 4) & ~signed_so_far(changes) & ~signed_so_far(y)


def chance_of_withdrawal(y: Array) -> Array:
    """That a series stays at zero. It grows as its zeros outlast twice any run of them before."""
    n_zeros = np.cumsum(y == 0, axis=0)
    runs = n_zeros - np.maximum.accumulate(np.where(np.abs(y) > 0, n_zeros, 0), axis=0)
    runs = runs * np.logical_or.accumulate(np.abs(y) > 0, axis=0)
    longest = np.maximum.accumulate(np.nan_to_num(shift(runs * 1.0, 1)) * (runs == 0), axis=0)
    return np.maximum(1 - (2 * (longest + 1) / np.maximum(runs, 1)) ** 2, 0)


def before_launch(y: Array) -> Array:
    """Mark the zeros at the start of a series that, read backward, has been withdrawn."""
    has_launched = chance_of_withdrawal(y[::-1])[-1] > 0.5
    # A few events after a long wait are what a sparse series looks like.
    n_events = np.where(are_whole(y), np.nansum(np.abs(y), axis=0), np.inf)
    is_sparse = (n_events < 10) | ((np.abs(y) > 0).sum(axis=0) < 3)
    return (np.cumsum(np.abs(y) > 0, axis=0) == 0) & (y == 0) & has_launched & ~is_sparse
