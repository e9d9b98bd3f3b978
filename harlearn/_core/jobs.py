"""Run jobs on whichever joblib backend is active, or in threads that share their arrays."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from joblib import Parallel, delayed

from harlearn._core.progress import quietly, track

Part = TypeVar("Part")
Result = TypeVar("Result")

_N_THREADS: ContextVar[int | None] = ContextVar("n_threads", default=None)


def run_jobs(jobs: Iterable[Any], n_jobs: int | None, **options: Any) -> Iterable[Any]:
    """Results come in order, and one by one where the backend can do that."""
    try:
        parallel = Parallel(n_jobs, return_as="generator", **options)
    except ValueError:
        parallel = Parallel(n_jobs, **options)
    return parallel(jobs)


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Inside it, the outermost `in_threads` that has several parts uses this many."""
    token = _N_THREADS.set(n_jobs)
    try:
        yield
    finally:
        _N_THREADS.reset(token)


def in_threads(
    task: Callable[[Part], Result], parts: Sequence[Part], unit: str | None = None
) -> list[Result]:
    """NumPy and the kernels release the GIL. With a `unit`, a progress bar counts the parts."""
    if len(parts) == 1:
        return [task(parts[0])]

    def alone(part: Part) -> Result:
        with threads(None):
            return quietly(task, part)

    results: Iterable[Result] = map(task, parts)
    if (n_jobs := _N_THREADS.get()) not in (None, 1):
        # Each gets the caller's context, in which warnings are collected.
        jobs = [delayed(copy_context().run)(alone, part) for part in parts]
        results = run_jobs(jobs, n_jobs, require="sharedmem", batch_size=len(parts) // 64 + 1)
    return list(track(results, [1] * len(parts), unit) if unit else results)
