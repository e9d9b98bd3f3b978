"""Fit a univariate model to many columns, in chunks that workers can take."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import numpy as np
from joblib import delayed, effective_n_jobs

from harlearn._core.jobs import run_jobs
from harlearn._core.progress import track
from harlearn._core.typing import Array
from harlearn.base._fit import Block, Fit, SeriesError
from harlearn.process import Rows

#: A chunk holds at most this many cells (8 MB), unless one column is longer.
CHUNK_CELLS = 1_000_000


class Estimation(ABC):
    """Checked settings that turn rows into a `Fit`. It is all that a worker needs of a model."""

    #: Whether `fit_many` takes most series, so that a chunk costs less than sending it.
    is_vectorised = False
    #: Otherwise, the most series in a chunk.
    most_columns = 100
    #: Whether the series learn from each other, so that they cannot be split into chunks.
    needs_all_columns = False

    @abstractmethod
    def fit(self, rows: Rows) -> Fit:
        """Fit one series, or all of them for a joint model. Bad data raises `SeriesError`."""

    def fit_many(self, rows: Rows) -> list[Block]:
        """Fit any columns that can be done together. The others go through `fit`."""
        return []

    def for_columns(self, columns: Array) -> Self:
        """For a joint model: the same settings, for only these of its series."""
        return self


def _fit_chunk(
    estimation: Estimation, rows: Rows, first: int, stop_at_error: bool
) -> tuple[list[Block], dict[int, SeriesError]]:
    blocks = estimation.fit_many(rows)
    failures = {}
    remaining = np.ones(rows.y.shape[1], bool)
    for columns, _ in blocks:
        remaining[columns] = False
    for column in np.flatnonzero(remaining).tolist():
        try:
            fit = estimation.fit(rows.columns(slice(column, column + 1)))
        except SeriesError as error:
            failures[first + column] = error
            if stop_at_error:
                break
        else:
            blocks.append((np.array([column]), fit))
    return [(columns + first, fit.moved_by(first)) for columns, fit in blocks], failures


def chunk_bounds(shape: tuple[int, ...], n_workers: int, estimation: Estimation) -> Array:
    n_rows, width = shape
    size = max(CHUNK_CELLS // n_rows, 1)
    if not estimation.is_vectorised:
        # Several chunks per worker even out the load and keep the progress bar moving.
        size = min(size, estimation.most_columns, -(-width // (4 * n_workers)))
    return np.append(np.arange(0, width, size), width)


def fit_columns(
    estimation: Estimation,
    rows: Rows,
    *,
    n_jobs: int | None,
    stop_at_error: bool,
) -> tuple[list[Block], dict[int, SeriesError]]:
    """Return the fits, and the error of each column that has none."""
    bounds = chunk_bounds(rows.y.shape, effective_n_jobs(n_jobs), estimation)
    bounds = bounds[[0, -1]] if estimation.needs_all_columns else bounds

    def tasks(wrap: Callable[..., Any]) -> Iterator[Any]:
        for start, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist()):
            yield wrap(_fit_chunk)(
                estimation, rows.columns(slice(start, stop)), start, stop_at_error
            )

    results: Iterable[Any]
    if effective_n_jobs(n_jobs) == 1:
        results = tasks(lambda function: function)
    else:
        prefer = "threads" if estimation.is_vectorised else None
        results = run_jobs(tasks(delayed), n_jobs, prefer=prefer)
    blocks: list[Block] = []
    failures: dict[int, SeriesError] = {}
    for chunk_blocks, chunk_failures in track(results, np.diff(bounds), "series"):
        blocks += chunk_blocks
        failures |= chunk_failures
        # Parallel runs are left to finish, so that no running worker is abandoned.
        if failures and stop_at_error and effective_n_jobs(n_jobs) == 1:
            break
    return blocks, failures
