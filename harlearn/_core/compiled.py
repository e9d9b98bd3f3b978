"""Compile kernels with numba. Import this, and any kernel module, only when a kernel is needed."""

import gc
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from harlearn._core.progress import explain_wait

_PACKAGE = Path(__file__).parents[1]
#: Every file with code that gets compiled, this one included, names this module.
_MARK = b"harlearn._core.compiled"
_CONFIG: Any = numba.config
_SETTING_FOLDER = threading.Lock()


class _Compiling(event.Listener):
    """Tells the user of the wait, and pauses the garbage collector, which would add a tenth to it.

    numba tells of each compilation, but not of what it loads from disk. They nest, under a lock.
    """

    def __init__(self) -> None:
        self._resumes_collector: list[bool] = []

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("harlearn.")
        if is_ours:
            once = "only once" if _cache_folder() else "in each process, with nowhere to keep it"
            explain_wait(f"harlearn is compiling this model's code, which happens {once}.")
        self._resumes_collector.append(is_ours and gc.isenabled())
        if is_ours:
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if self._resumes_collector and self._resumes_collector.pop():
            gc.enable()


event.register("numba:compile", _Compiling())


def _user_cache() -> Path:
    if folder := os.environ.get("XDG_CACHE_HOME"):
        return Path(folder)
    default = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform)
    return Path(os.path.expanduser(default or "~/.cache"))


@cache
def _cache_folder() -> str | None:
    """A writable folder outside the package, named after the source of every kernel.

    numba checks only a function's own file, so it would miss an edit to one that is inlined from
    another. Its default folder, beside the source, would outlive an uninstall.
    """
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if _MARK in text))
    folder = Path(_CONFIG.CACHE_DIR or _user_cache(), "harlearn", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, and keep the result on disk if there is anywhere to write it."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # numba picks a function's folder as it decorates it, so the user's setting can go back at once.
    with _SETTING_FOLDER:
        folder = _cache_folder()
        users_own = _CONFIG.CACHE_DIR
        _CONFIG.CACHE_DIR = folder
        try:
            return numba.njit(cache=folder is not None, **options)(function)
        finally:
            _CONFIG.CACHE_DIR = users_own


def compiled_sum(function: Callable[..., Any]) -> Any:
    """As `compiled`, but sums may be reordered, which lets them be vectorised."""
    return compiled(function, fastmath={"reassoc", "contract"})


def in_place(function: Callable[..., Any]) -> Any:
    """As `compiled`, for a kernel that makes no array, so that no references need counting."""
    return compiled(function, _nrt=False)


def inlined(function: Callable[..., Any], **options: Any) -> Any:
    """A small part of a kernel, which may not make arrays. LLVM inlines it where that pays."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", **options)(function)


def always_inlined(function: Callable[..., Any]) -> Any:
    return inlined(function, forceinline=True)


def expanded(function: Callable[..., Any]) -> Any:
    """Paste into each caller. With one caller it compiles sooner, and it can take another kernel
    as an argument and still be cached."""
    return numba.njit(inline="always", error_model="numpy")(function)
