"""Progress bars. A second thread draws them, so that even one long step shows its time."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar, cast

from harlearn._core.typing import Array, Progress

Item = TypeVar("Item")
Method = TypeVar("Method", bound=Callable[..., Any])

#: With ``progress="auto"``, the seconds after which a wait is shown.
_AUTO_DELAY = 3.0
_REDRAW_SECONDS = 0.5


@dataclass(eq=False)
class _Count:
    total: int
    unit: str
    done: int = 0
    started: float = field(default_factory=time.monotonic)


@dataclass(eq=False)
class _Wait:
    title: str
    delay: float
    started: float = field(default_factory=time.monotonic)
    count: _Count | None = None
    #: Why it is taking long, if that would surprise.
    note: str = ""
    bar: Any = None
    drawn: _Count | None = None

    def draw(self) -> None:
        """Each count gets a line of its own. With none, the line has only the time."""
        count = self.count
        if self.bar is not None and count is not None and count is not self.drawn:
            self.close()
        if self.bar is None:
            if time.monotonic() - self.started < self.delay:
                return
            self._open(count)
        self.bar.n = self.drawn.done if self.drawn else 0
        self.bar.set_postfix_str(self.note)

    def _open(self, count: _Count | None) -> None:
        from tqdm import tqdm

        counted = "{l_bar}{bar}| {n}/{total} {unit} [{elapsed}<{remaining}{postfix}]"
        self.drawn = count
        self.bar = tqdm(
            desc=self.title,
            total=count and count.total,
            unit=count.unit if count else "",
            bar_format=counted if count else "{desc} [{elapsed}{postfix}]",
            smoothing=0,
        )
        if not self.bar.disable:  # as it is by TQDM_DISABLE
            self.bar.start_t -= time.monotonic() - (count or self).started

    def close(self) -> None:
        self.bar.n = self.drawn.done if self.drawn else 0
        self.bar.close()
        self.bar = None


class _Watcher:
    """Its thread lives only while something is being waited for."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.waits: set[_Wait] = set()
        self.is_running = False

    def add(self, wait: _Wait) -> None:
        with self.lock:
            self.waits.add(wait)
            if not self.is_running:
                threading.Thread(target=self._run, name="harlearn progress", daemon=True).start()
                self.is_running = True

    def _run(self) -> None:
        while True:
            time.sleep(_REDRAW_SECONDS)
            with self.lock:
                self.is_running = bool(self.waits)
                if not self.is_running:
                    return
                for wait in self.waits:
                    wait.draw()


_WATCHER = _Watcher()
if hasattr(os, "register_at_fork"):  # a child inherits the lock, but not the thread
    os.register_at_fork(after_in_child=lambda: _Watcher.__init__(_WATCHER))
_CURRENT: ContextVar[_Wait | None] = ContextVar("wait", default=None)


def check_progress(progress: object) -> None:
    if progress not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto'; got {progress!r}.")


@contextmanager
def waiting(title: str, progress: Progress) -> Iterator[None]:
    """The outermost wait speaks for those inside it."""
    if _CURRENT.get() is not None:
        yield
        return
    # A value that is about to be refused draws nothing.
    is_shown = progress in (True, "auto")
    wait = _Wait(title, _AUTO_DELAY if progress == "auto" else 0.0 if is_shown else math.inf)
    if is_shown:
        _WATCHER.add(wait)
    token = _CURRENT.set(wait)
    try:
        yield
    finally:
        _CURRENT.reset(token)
        with _WATCHER.lock:
            _WATCHER.waits.discard(wait)
            if wait.bar is not None:
                wait.close()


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
    with waiting("", False):
        return function(*args)


def explain_wait(note: str) -> None:
    if wait := _CURRENT.get():
        wait.note = note


def track(items: Iterable[Item], sizes: Sequence[int] | Array, unit: str) -> Iterator[Item]:
    """Yield `items`, and count their sizes on the bar unless an outer loop is being counted."""
    wait = _CURRENT.get()
    if wait is None or wait.count is not None:
        yield from items
        return
    count = wait.count = _Count(int(sum(sizes)), unit)
    try:
        if not wait.delay:
            with _WATCHER.lock:
                wait.draw()
        for item, size in zip(items, sizes):
            yield item
            count.done += int(size)
            wait.note = ""
    finally:
        wait.count = None


def each_of(items: Sequence[Item], unit: str) -> Iterable[Item]:
    """As `track`, by ones. A single item leaves the bar to the loops inside it."""
    return track(items, [1] * len(items), unit) if len(items) > 1 else items
