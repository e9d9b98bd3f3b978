"""Append to a long array without copying it."""

import threading

import numpy as np

from harlearn._core.typing import Array

_SHORT = 4096
_CLAIMING = threading.Lock()


class _Reserve(np.ndarray):
    """Rows with room after them. Arrays that view its first rows never see a change."""

    used = 0


def grown(rows: Array, more: Array) -> Array:
    """Concatenate. The first to extend the result of an earlier call writes into its spare room."""
    total = len(rows) + len(more)
    if rows.size < _SHORT:
        return np.concatenate([rows, more])
    reserve = rows.base
    while isinstance(reserve, np.ndarray) and not isinstance(reserve, _Reserve):
        reserve = reserve.base
    with _CLAIMING:
        if not (
            isinstance(reserve, _Reserve)
            and reserve.used == len(rows)
            and total <= len(reserve)
            and rows.__array_interface__ == reserve[: len(rows)].__array_interface__
        ):
            reserve = _Reserve((total + total // 8, *rows.shape[1:]), np.result_type(rows, more))
            reserve[: len(rows)] = rows
        reserve.used = total
    reserve[len(rows) : total] = more
    return np.asarray(reserve)[:total]
