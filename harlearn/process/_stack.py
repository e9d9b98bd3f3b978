"""Independent processes side by side, each on its own columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harlearn._core.arrays import sum_observed
from harlearn._core.cached import cached_property
from harlearn._core.jobs import in_threads, threads
from harlearn._core.typing import Array
from harlearn.exceptions import NonStationaryWarning, warn
from harlearn.process._dependence import MOST_ROWS, RECENT_ROWS, Copula
from harlearn.process._future import Future
from harlearn.process._paths import HUGE, Draws
from harlearn.process._process import Process
from harlearn.process._rows import Rows


def join_columns(parts: list[tuple[Array, Array]], width: int) -> Array:
    """Put results, whose last axis is their own columns, side by side."""
    first = parts[0][1]
    if first.shape[-1] == width:
        return first
    joined = np.full((*first.shape[:-1], width), np.nan, order="F")
    for columns, result in parts:
        joined[..., columns] = result
    return joined


@dataclass(frozen=True)
class Stack:
    """A column that no process covers (a skipped series) comes out as NaN."""

    #: Each process with the modelled columns that it covers.
    parts: tuple[tuple[Array, Process], ...]
    width: int
    #: Columns that a process spans but has no forecast for, as when every member skipped them.
    blank: tuple[int, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def reach(self) -> int | None:
        """The longest `Process.reach`."""
        each = [process.reach or 0 for _, process in self.parts]
        return max(each) if all(each) else None

    def _scores(self, rows: Rows) -> Array:
        if self.width == 1 or not len(rows.y) or self.parts[0][1].traits.has_joint_errors:
            return np.zeros((0, self.width))
        return self.cells(rows, lambda p, part: p.residual_scores(part)[-MOST_ROWS:])

    def copula(self, training: Callable[[], Rows]) -> Copula:
        """The dependence in the training residuals. It is estimated on first use, and not saved."""
        if "_copula" not in self.__dict__:
            scores = self._scores(training())
            self.__dict__["_scored"] = np.array(scores[-RECENT_ROWS:])
            self.__dict__["_copula"] = Copula.fit(scores)
        return self.__dict__["_copula"]

    def current_copula(self, training: Callable[[], Rows], latest: Rows | None) -> Copula:
        """The same, but closer where the latest errors are. None stands for the training rows."""
        copula = self.copula(training)
        scores = self.__dict__["_scored"] if latest is None else self._scores(latest)[-RECENT_ROWS:]
        return copula.following(scores, (latest or training()).y[-RECENT_ROWS:])

    def _own_rows(self, rows: Rows, columns: Array) -> Rows:
        return rows if len(columns) == self.width else rows.columns(columns)

    def _each(
        self, rows: Rows, task: Callable[[Process, Rows], Array], n_jobs: int | None
    ) -> list[Array]:
        with threads(n_jobs):
            return in_threads(
                lambda part: task(part[1], self._own_rows(rows, part[0])),
                self.parts,
                "batches of series",
            )

    def futures(self, rows: Rows, horizon: int, draws: Draws) -> list[tuple[Array, Future[Any]]]:
        """Each process's future, with its columns."""
        return [
            (columns, process.future(self._own_rows(rows, columns), horizon, draws))
            for columns, process in self.parts
        ]

    def cells(
        self, rows: Rows, task: Callable[[Process, Rows], Array], n_jobs: int | None = None
    ) -> Array:
        """Join results whose last axis is the columns."""
        results = self._each(rows, task, n_jobs)
        return join_columns([(own, v) for (own, _), v in zip(self.parts, results)], self.width)

    def total(
        self, rows: Rows, task: Callable[[Process, Rows], Array], n_jobs: int | None = None
    ) -> Array:
        """Add up results that have one number per row."""
        return sum_observed(np.stack(self._each(rows, task, n_jobs), axis=-1))

    def covered(self) -> Array:
        covered = np.zeros(self.width, bool)
        for columns, _ in self.parts:
            covered[columns] = True
        covered[list(self.blank)] = False
        return covered

    def report_overflow(self, values: Array) -> Array:
        """Show saturated results as infinities, with a warning. The last axis is series or sums."""
        overflowed = np.abs(values) >= HUGE
        if overflowed.any():
            values = np.where(overflowed, np.copysign(np.inf, values), values)
            infinite = np.asarray(overflowed.reshape(-1, values.shape[-1]).any(axis=0))
            is_by_series = len(infinite) == self.width
            suspects = (p for own, p in self.parts if not is_by_series or infinite[own].any())
            causes = filter(None, (process.overflow_cause() for process in suspects))
            cause = next(causes, "the values grew past 1e150. Shorten the horizon.")
            warn(
                f"Some results overflowed and are given as infinite: {cause}", NonStationaryWarning
            )
        return values
