"""Independent processes side by side, each on its own columns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from harlearn._arrays import sum_observed
from harlearn._typing import Array
from harlearn.process.core import Process, Rows
from harlearn.process.dependence import MOST_ROWS, Copula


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

    def copula(self, training: Callable[[], Rows]) -> Copula:
        """The dependence in the training residuals. It is estimated on first use, and not saved."""
        if "_copula" not in self.__dict__:
            rows = training()
            scores = np.zeros((0, self.width))
            if self.width > 1 and len(rows.y) and not self.parts[0][1].has_joint_errors:
                scores = self.cells(rows, lambda p, part: p.residual_scores(part)[-MOST_ROWS:])
            self.__dict__["_copula"] = Copula.fit(scores)
        return self.__dict__["_copula"]

    def _each(
        self, rows: Rows, task: Callable[[Process, Rows], Array], n_jobs: int | None
    ) -> Iterable[Array]:
        def run(parts: Any) -> list[Array]:
            return [
                task(process, rows if len(columns) == self.width else rows.columns(columns))
                for columns, process in parts
            ]

        if n_jobs in (None, 1) or len(self.parts) == 1:
            return run(self.parts)
        size = -(-len(self.parts) // 64)
        groups = [self.parts[start : start + size] for start in range(0, len(self.parts), size)]
        # Threads: the arrays are shared, and NumPy and the kernels release the GIL.
        results = Parallel(n_jobs, require="sharedmem")(delayed(run)(group) for group in groups)
        return [result for group in results for result in group]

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
        return sum_observed(np.stack(list(self._each(rows, task, n_jobs)), axis=-1))

    def covered(self) -> Array:
        covered = np.zeros(self.width, bool)
        for columns, _ in self.parts:
            covered[columns] = True
        covered[list(self.blank)] = False
        return covered
