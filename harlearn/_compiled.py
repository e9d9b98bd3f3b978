"""Compile kernels with numba. Import this, and any kernel module, only when a kernel is needed."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, and keep the result on disk if there is anywhere to write it."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install, for a user with no writable cache folder
        return numba.njit(**options)(function)


def compiled_sum(function: Callable[..., Any]) -> Any:
    """As `compiled`, but sums may be reordered, which lets them be vectorised."""
    return compiled(function, fastmath={"reassoc", "contract"})


def inlined(function: Callable[..., Any]) -> Any:
    """Compile into each caller, which lets it take another kernel as an argument and be cached."""
    return numba.njit(inline="always", error_model="numpy")(function)
