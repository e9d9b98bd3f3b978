"""Progress bars, which tqdm draws as the loops that they count go round."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, wraps
from typing import Any, TypeVar, cast

from harlearn._core.typing import Array, Progress

Item = TypeVar("Item")
Method = TypeVar("Method", bound=Callable[..., Any])

#: With ``progress="auto"``, the seconds after which a bar is shown.
_AUTO_DELAY = 3.0
_BAR_FORMAT = "{l_bar}{bar}| {n}/{total} {unit} [{elapsed}<{remaining}]"


@dataclass
class _Wait:
    title: str
    progress: Progress
    started: float = field(default_factory=time.monotonic)
    is_counting: bool = False


class _Stderr:
    """A stream that is absent, closed or broken loses the bar, and the work goes on."""

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        """Each write is flushed."""

    def is_watched(self) -> bool:
        """Whether it is a terminal or a notebook, and so no log."""
        with suppress(AttributeError, OSError, ValueError):
            return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
        return False


_STDERR = _Stderr()
_CURRENT: ContextVar[_Wait | None] = ContextVar("wait", default=None)


@cache
def _bar_class() -> Any:
    from tqdm import tqdm

    return type("Bar", (tqdm,), {"monitor_interval": 0})  # or tqdm starts a thread


def check_progress(progress: object) -> None:
    if progress not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto'; got {progress!r}.")


@contextmanager
def waiting(title: str, progress: Progress) -> Iterator[None]:
    """The outermost wait speaks for those inside it."""
    if _CURRENT.get() is not None:
        yield
        return
    token = _CURRENT.set(_Wait(title, progress))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def shows_progress(title: str) -> Callable[[Method], Method]:
    """For the methods of anything that has a `_progress` setting."""

    def decorate(method: Method) -> Method:
        @wraps(method)
        def call(self: Any, *args: Any, **kwargs: Any) -> Any:
            with waiting(title, self._progress):
                return method(self, *args, **kwargs)

        return cast(Method, call)

    return decorate


def quietly(function: Callable[..., Item], *args: Any) -> Item:
    """For a worker, which must not draw bars of its own."""
    token = _CURRENT.set(_Wait("", False))
    try:
        return function(*args)
    finally:
        _CURRENT.reset(token)


def explain_wait(note: str) -> None:
    """Say why the work is taking long, once in each process."""
    wait = _CURRENT.get()
    if wait and wait.progress and not os.environ.get("TQDM_DISABLE"):
        _say_once(note)


@cache
def _say_once(note: str) -> None:
    _bar_class().write(note, file=_STDERR)


def track(items: Iterable[Item], sizes: Sequence[int] | Array, unit: str) -> Iterator[Item]:
    """Yield `items`, and count their sizes on a bar unless an outer loop is being counted."""
    wait = _CURRENT.get()
    is_auto = wait is not None and wait.progress == "auto"
    if not wait or not wait.progress or wait.is_counting or (is_auto and not _STDERR.is_watched()):
        yield from items
        return
    delay = max(wait.started + _AUTO_DELAY - time.monotonic(), 0) if is_auto else 0
    style = {"bar_format": _BAR_FORMAT, "dynamic_ncols": True, "smoothing": 0, "miniters": 1}
    wait.is_counting = True
    try:
        with _bar_class()(
            desc=wait.title, total=int(sum(sizes)), unit=unit, file=_STDERR, delay=delay, **style
        ) as bar:
            for item, size in zip(items, sizes):
                yield item
                bar.update(int(size))
    finally:
        wait.is_counting = False


def each_of(items: Sequence[Item], unit: str) -> Iterable[Item]:
    """As `track`, by ones. A single item leaves the bar to the loops inside it."""
    return track(items, [1] * len(items), unit) if len(items) > 1 else items
