"""Small array helpers. Time runs along the first axis."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from harlearn._core.typing import Array

#: So many numbers stay in cache.
CACHED_CELLS = 50_000

Fields = TypeVar("Fields")


def first_valid(values: Array) -> Array:
    """Return each column's first row that is not NaN, or the row count if there is none."""
    valid = ~np.isnan(values)
    return np.where(valid.any(axis=0), valid.argmax(axis=0), len(values))


def inner_missing(values: Array) -> Array:
    """Mark the NaN cells that come after their column's first value."""
    missing = np.isnan(values)
    if missing.any():
        missing &= np.logical_or.accumulate(~missing, axis=0)
    return missing


def latest_rows(values: Array) -> Array:
    """For each cell, the last row up to its own that is not NaN, or -1."""
    rows = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
    return np.maximum.accumulate(rows, axis=0)


def carry_forward(values: Array) -> Array:
    """Replace each NaN by the last value above it. Leading NaN stay."""
    if not values.size or not np.count_nonzero(np.isnan(values)):
        return values
    rows, columns = np.nonzero(np.isnan(values))
    filled = np.array(values)
    filled[rows, columns] = values[np.maximum(latest_rows(values)[rows, columns], 0), columns]
    return filled


def shift(values: Array, lag: int) -> Array:
    """Move rows down by `lag`, with NaN on top."""
    shifted = np.empty_like(values)
    shifted[:lag] = np.nan
    shifted[lag:] = values[: max(len(values) - lag, 0)]
    return shifted


def forward_mean(values: Array, count: int) -> Array:
    """The mean of `count` rows from each on; NaN if any is missing or past the end."""
    if count == 1:
        return values
    # Sums of 2, 4, 8... rows are built from their halves, and so keep each row's precision.
    half = forward_mean(values, count // 2) * (count // 2)
    sums = half + shift(half[::-1], count // 2)[::-1]
    return (sums + shift(values[::-1], count - 1)[::-1] if count % 2 else sums) / count


def previous_values(values: Array) -> Array:
    """For each cell, the last value above it that is not NaN."""
    return shift(carry_forward(values), 1)


def are_whole(values: Array) -> Array:
    """For each column, whether it holds no fractions."""
    return np.count_nonzero(np.floor(values) < values, axis=0) == 0


def sum_observed(cells: Array) -> Array:
    """Sum over the last axis, skipping NaN; NaN where there is nothing to sum."""
    missing = np.isnan(cells)
    return np.where(missing.all(axis=-1), np.nan, np.where(missing, 0.0, cells).sum(axis=-1))


def mean_or_zero(values: Array, axis: int = 0) -> Array:
    """Average along an axis, skipping NaN; 0 where there is nothing to average."""
    is_seen = ~np.isnan(values)
    return np.where(is_seen, values, 0).sum(axis=axis) / np.maximum(is_seen.sum(axis=axis), 1)


def mean_or_nan(values: Array) -> Array:
    """Average along the first axis, skipping NaN, with no warning where there is nothing else."""
    is_seen = ~np.isnan(values)
    count = is_seen.sum(axis=0)
    return np.where(is_seen, values, 0).sum(axis=0) / np.where(count, count, np.nan)


def in_parts(function: Callable[[Array], Array], stack: Array, size: int) -> Array:
    """`function(stack)`, where it treats each item alone and makes `size` numbers of it. A few
    items go at a time, so that its working arrays stay small."""
    first, *later = list(in_blocks(len(stack), CACHED_CELLS // max(size, 1))) or [slice(0)]
    part = function(stack[first])
    if not later:
        return part
    result = np.empty((len(stack), *part.shape[1:]))
    result[first] = part
    for block in later:
        result[block] = function(stack[block])
    return result


def middle_values(values: Array) -> Array:
    """The lower and the upper median along the first axis, skipping NaN."""
    count = (~np.isnan(values)).sum(axis=0)
    middle = np.array([np.maximum(count - 1, 0) // 2, count // 2])
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0)


def median_or_nan(values: Array) -> Array:
    """Along the first axis. `numpy.nanmedian` is far slower."""
    return middle_values(values).mean(axis=0)


def trailing_blank(values: Array) -> int:
    """Count the all-NaN rows at the end."""
    if not len(values) or not np.isnan(values[-1]).all():
        return 0
    return int(first_valid(values[::-1]).min())


def latest_complete(values: Array, count: int) -> int:
    """Return where a late run of `count` rows with no NaN begins; 0 if none is soon found."""
    stop = len(values)
    for _ in range(20):
        if stop <= count:
            break
        missing = np.isnan(values[stop - count : stop]).any(axis=1)
        if not missing.any():
            return stop - count
        stop -= count - int(np.argmax(missing))
    return 0


def used_slots(slots: Array) -> tuple[Array, Array | None]:
    """Given series x covariates of column numbers, return the columns in use and the same table
    counted among those. One series needs no table: its columns come in their order."""
    if len(slots) == 1:
        return slots[0], None
    used, renumbered = np.unique(slots, return_inverse=True)
    return used, renumbered.reshape(slots.shape)


def trailing_gaps(y: Array) -> Array:
    """For each column, the rows since its last value; 0 if it has none."""
    return np.argmax(~np.isnan(y[::-1]), axis=0)


def column_quantiles(values: Array, levels: list[float]) -> Array:
    """Levels x columns of the nearest values, skipping NaN. `numpy.nanquantile` is far slower."""
    counts = (~np.isnan(values)).sum(axis=0)
    ranks = np.round(np.outer(levels, np.maximum(counts - 1, 0))).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)


def in_blocks(count: int, size: int) -> list[slice]:
    """Cover `count` places, `size` at a time, and at least one."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def side_by_side(values: Array, ends: Array, length: int) -> Array:
    """The rows before each end, with ends x columns as columns. Rows beyond the data are NaN."""
    start = ends[0] - length
    padding = (max(-start, 0), max(ends[-1] - len(values), 0)), (0, 0)
    padded = np.pad(values[max(start, 0) : ends[-1]], padding, constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=0)[ends - ends[0]]
    return windows.reshape(len(ends) * values.shape[1], length).T


def spliced(wide: Fields, narrow: Fields, places: Array) -> Fields:
    """For a dataclass whose arrays have columns on the last axis: the narrow one, with the columns
    that only the wide one has. `places` says where the narrow one's columns are in the wide one."""
    changes = {}
    for name, value in vars(narrow).items():
        if isinstance(value, np.ndarray):
            changes[name] = np.array(getattr(wide, name))
            changes[name][..., places] = value
    return replace(narrow, **changes)  # type: ignore[type-var]
