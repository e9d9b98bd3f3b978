"""The futures of all the series together, which share their shocks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.arrays import in_blocks
from harlearn._core.cached import cached_property
from harlearn._core.input import Layout
from harlearn._core.jobs import in_threads, threads
from harlearn._core.progress import each_of, shows_progress
from harlearn._core.typing import Array, Progress
from harlearn.process._forecast.targets import Targets
from harlearn.process._future import Future
from harlearn.process._late_series import with_gaps
from harlearn.process._paths import Draws, check_path_cells, order_statistics, saturate
from harlearn.process._rows import Rows
from harlearn.process._shocks import Shocks
from harlearn.process._stack import Stack, join_columns

#: However many series there are, a sum gets this many paths by default, drawn in several goes.
_FEWEST_PATHS = 2000
#: The most cells of paths that are kept for the series' own cumulative quantiles.
_KEPT_CELLS = 40_000_000
#: Up to this many series x groups, a dense product is the quicker.
_DENSE_CELLS = 1_000_000

#: Some series, some of the paths, and steps x paths x series of values.
Batch = tuple[Array, slice, Array]


@dataclass(eq=False)
class JointFuture:
    """Results are steps x targets.

    A series' own mean and quantiles come from its process alone, so they do not depend on the
    others. Sums come from paths that all the series draw together.
    """

    stack: Stack
    series: Layout
    #: They end with `skipped` blank rows that are not reported, and then `horizon` that are.
    rows: Rows
    skipped: int
    horizon: int
    draws: Draws
    n_jobs: int | None = None
    #: Whether each process draws all its paths in one go, as it may if they are all returned.
    draws_at_once: bool = False
    _progress: Progress = "auto"

    @cached_property
    def parts(self) -> list[tuple[Array, Future[Any]]]:
        futures = self.stack.futures(self.rows, self.skipped + self.horizon, self.draws)
        return [(columns, with_gaps(future)) for columns, future in futures]

    @shows_progress("Forecasting")
    def each(self, ask: Callable[[Future[Any], Array], Array]) -> Array:
        """Join what each process says of its own columns. Steps are on the last axis but one."""
        with threads(self.n_jobs):
            results = in_threads(lambda p: ask(p[1], p[0]), self.parts, "batches of series")
        parts = [(columns, result) for (columns, _), result in zip(self.parts, results)]
        return join_columns(parts, self.stack.width)[..., self.skipped :, :]

    def checked(self, values: Array) -> Array:
        lacking = np.isnan(values).any(axis=tuple(range(values.ndim - 1)))
        if not lacking.any() or self.stack.parts[0][1].traits.may_skip:
            return values
        if (lacking := lacking & self.stack.covered()).any():
            needed = max(process.memory for _, process in self.stack.parts)
            raise ValueError(
                f"There is too little history to forecast "
                f"{self.series.describe(int(np.argmax(lacking)))}: the model looks {needed} rows "
                "back. Pass more rows to update."
            )
        return values

    @cached_property
    def means(self) -> Array:
        return self.checked(self.each(lambda future, _: future.mean()))

    def quantiles(self, levels: Array) -> Array:
        return self.checked(self.each(lambda future, _: future.quantiles(levels)))

    def cdf(self, values: Array) -> Array:
        padded = np.vstack([np.zeros((self.skipped, self.stack.width)), values])
        return self.each(lambda future, columns: future.cdf(padded[:, columns]))

    def first_step(self) -> "JointFuture":
        if self.horizon == 1:
            return self
        return replace(self, rows=self.rows.without_last(self.horizon - 1), horizon=1)

    @cached_property
    def n_paths(self) -> int:
        n_steps = self.skipped + self.horizon
        return self.draws.n_paths or max(
            self.draws.count(n_steps, 0, self.stack.width), _FEWEST_PATHS
        )

    @cached_property
    def _kept_batches(self) -> list[Batch] | None:
        may_keep = self.draws.may_keep(self.horizon * self.n_paths * self.stack.width)
        return list(self._drawn_batches()) if may_keep else None

    def _batches(self) -> Iterable[Batch]:
        return self._kept_batches or self._drawn_batches()

    def _drawn_batches(self) -> Iterator[Batch]:
        """One generator serves all the series in turn, so this stays on one thread."""
        assert self.draws.current_copula is not None
        copula = self.draws.current_copula()
        rng = self.draws.rng()
        n_steps = self.skipped + self.horizon
        check_path_cells(self.n_paths, n_steps, copula.n_factors + 1)
        factors = rng.standard_normal((n_steps, self.n_paths, copula.n_factors))
        draws = replace(self.draws, n_paths=self.n_paths if self.draws_at_once else None)
        plan = []
        for columns, future in self.parts:
            size = draws.count(n_steps, future.process.memory, len(columns))
            plan += [(columns, future, block) for block in in_blocks(self.n_paths, size)]
        for columns, future, chosen in each_of(plan, "batches of paths"):
            some = factors[:, chosen]
            if copula.n_factors:
                scores = copula.take(future.rows.positions).scores(some, rng)
                paths = future.sample(some.shape[1], Shocks(scores, int(rng.integers(2**63))))
            elif len(plan) == 1:
                paths = future.paths(self.n_paths)  # the very ones that its quantiles are of
            else:
                paths = future.sample(some.shape[1], rng)
            yield columns, chosen, paths[self.skipped :]

    def _empty_sums(self, targets: Targets) -> tuple[Array, Callable[[Batch], None]]:
        """Steps x paths x groups of zeros, and what adds a batch to them."""
        check_path_cells(self.n_paths, self.skipped + self.horizon, len(targets.groups))
        sums = np.zeros((self.horizon, self.n_paths, len(targets.groups)))
        sums[..., [not len(group.members) for group in targets.groups.values()]] = np.nan
        membership = targets.membership()

        def add(batch: Batch) -> None:
            columns, some, paths = batch
            if not targets.groups:
                return
            block = membership[columns]
            touched = np.unique(block.indices)
            block = block[:, touched]
            block = block.toarray() if len(columns) * len(touched) <= _DENSE_CELLS else block
            known = np.nan_to_num(paths) if np.isnan(paths).any() else paths
            added = known.reshape(-1, len(columns)) @ block
            sums[:, some, touched] += added.reshape(*paths.shape[:2], len(touched))

        return sums, add

    @shows_progress("Forecasting")
    def paths(self, targets: Targets) -> Array:
        """Steps x paths x targets."""
        width = self.stack.width * targets.has_series
        check_path_cells(self.n_paths, self.horizon, width)
        own = np.full((self.horizon, self.n_paths, width), np.nan)
        sums, add = self._empty_sums(targets)
        for columns, some, paths in self._batches():
            add((columns, some, paths))
            if width:
                own[:, some, columns] = paths
        own = self.checked(own) if width else own
        return targets.accumulate(np.dstack([own, saturate(sums)]) if targets.groups else own)

    @shows_progress("Forecasting")
    def tally(self, targets: Targets, levels: Array, thresholds: Array) -> tuple[Array, Array]:
        """Levels x steps x targets of quantiles, and thresholds x steps x targets of chances.

        The series' own quantiles are left NaN unless they accumulate. Memory does not grow with
        the series.
        """
        width = self.stack.width * targets.has_series
        shape = (self.horizon, width + len(targets.groups))
        quantiles = np.full((len(levels), *shape), np.nan)
        above = np.zeros((len(thresholds), *shape))
        sums, add = self._empty_sums(targets)
        kept: list[Array] = []
        for columns, some, paths in self._batches():
            paths = targets.accumulate(paths)
            add((columns, some, paths))
            if not width:
                continue
            for chance, threshold in zip(above, thresholds):
                chance[:, columns] += (paths > threshold).sum(axis=1) / self.n_paths
            if targets.cumulative and (len(kept) + 1) * paths.size <= max(_KEPT_CELLS, paths.size):
                kept.append(paths)
            if kept and some.stop >= self.n_paths:
                quantiles[..., columns] = order_statistics(np.concatenate(kept, axis=1), levels)
                kept = []
        quantiles[..., width:] = order_statistics(saturate(sums), levels)
        above[..., width:] = (sums > thresholds[:, None, None, None]).mean(axis=2)
        return quantiles, above
