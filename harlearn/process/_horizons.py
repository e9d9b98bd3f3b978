"""Each row of given data, forecast from one or several steps before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.arrays import first_valid, in_blocks, inner_missing, trailing_blank
from harlearn._core.progress import each_of
from harlearn._core.typing import Array
from harlearn.process._filled_values import gap_reach
from harlearn.process._future import Future
from harlearn.process._late_series import with_gaps
from harlearn.process._paths import Draws
from harlearn.process._predictive import Predictive
from harlearn.process._process import Process
from harlearn.process._rows import Rows

#: Origins are taken in groups of this many steps and lags x origins x columns.
_GROUP_CELLS = 1_000_000


@dataclass(frozen=True)
class RowQuery:
    """What is asked about each row, in three forms. An origin is the first row not yet seen."""

    #: From the one-step distribution of some rows, and their values.
    read: Callable[[Predictive, Array], Array]
    #: For the last of so many blank rows, given that row's own values.
    from_one_origin: Callable[[Process, Rows, int, Array], Any] | None = None
    #: As `Process.rolling`, given origins and steps, where no gap is in the way.
    from_all_origins: Callable[[Process, Rows, Array, Array], Array] | None = None
    #: Whether filled-in values make a difference, by widening the distribution.
    needs_spread: bool = True

    def answer(self, process: Process, rows: Rows, wanted: Array, horizons: Array) -> Array:
        """Horizons x ... x wanted rows x columns."""
        # A slice saves copying every array that it indexes.
        is_run = wanted[-1] - wanted[0] + 1 == len(wanted)
        chosen: Any = slice(int(wanted[0]), int(wanted[-1]) + 1) if is_run else wanted
        has_first = 1 in horizons.tolist()
        is_widened = has_first and self._depends_on_spread(process)
        step = process.predictive(rows) if is_widened else process.one_step(rows)
        chosen = chosen if has_first else slice(0, 1)
        targets = process.targets(rows)
        first = self.read(step.take(chosen), targets[chosen])
        if has_first and len(horizons) == 1:
            return first[None]

        axis = max(first.ndim - 2, 0)
        shape = (*first.shape[:axis], len(wanted), *first.shape[axis + 1 :])
        answers = np.full((len(horizons), *shape), np.nan)
        answers[horizons == 1] = first
        by_row = np.moveaxis(answers, axis + 1, 1)
        origins = wanted - horizons[:, None] + 1
        start = max(int(origins.min()), 0)
        earliest = _first_predicted(step, start - trailing_blank(rows.y[:start]), len(rows.y))
        is_open = (origins >= earliest) & (horizons > 1)[:, None]
        is_usual = is_open & ~self._is_by_a_gap(process, rows.y)[np.maximum(origins - 1, 0)]
        for places, values in self._at_once(process, rows, origins, horizons, is_usual):
            by_row[places] = values
            is_open[places] = False
        for which, place in each_of(np.argwhere(is_open).tolist(), "rows"):
            assert self.from_one_origin is not None
            origin = int(origins[which, place])
            horizon = int(horizons[which])
            row = wanted[place]
            blank = min(trailing_blank(rows.y[:origin]), row - earliest)
            blanked = rows.from_origin(origin - blank, horizon + blank, process.reach)
            by_row[which, place] = self.from_one_origin(
                process, blanked, horizon + blank, targets[row]
            )
        return answers

    def _depends_on_spread(self, process: Process) -> bool:
        return self.needs_spread or process.traits.has_linear_mean is False

    def _is_by_a_gap(self, process: Process, y: Array) -> Array:
        """For each row, whether a forecast from just after it must allow for missing values."""
        missing = inner_missing(y)
        if not missing.any():
            return np.zeros(len(y), bool)
        traits = process.traits
        if traits.allows_for_gaps or (traits.has_linear_mean and not self.needs_spread):
            return np.asarray(np.isnan(y).all(axis=1))
        if self._depends_on_spread(process):
            n_values = np.cumsum(~np.isnan(y), axis=0)
            at_gap = np.maximum.accumulate(np.where(missing, n_values, -1), axis=0)
            missing = (at_gap >= 0) & (n_values - at_gap <= gap_reach(process))
        return np.asarray(missing.any(axis=1))

    def _at_once(
        self, process: Process, rows: Rows, origins: Array, horizons: Array, is_asked: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield masks of horizons x wanted rows, with their answers."""
        if self.from_all_origins is None:
            return
        is_later = horizons > 1
        # Means of all steps come from one pass. Quantiles are the same alone or in a list.
        groups = np.diag(is_later)[is_later] if self.needs_spread else [is_later]
        size = max(_GROUP_CELLS // ((int(horizons.max()) + process.memory) * rows.y.shape[1]), 1)
        for group in groups:
            in_group = is_asked & group[:, None]
            position = np.cumsum(group) - 1
            starts = np.flatnonzero(np.bincount(origins[in_group]))
            for block in in_blocks(len(starts), size):
                some = starts[block]
                table = self.from_all_origins(process, rows, some, horizons[group])
                places = in_group & (origins >= some[0]) & (origins <= some[-1])
                number = np.zeros(some[-1] + 1, int)
                number[some] = np.arange(len(some))
                steps = np.repeat(position, places.sum(axis=1))
                yield places, np.moveaxis(table, -3, 0)[steps, ..., number[origins[places]], :]


def _first_predicted(step: Predictive, start: int, stop: int) -> int:
    """The first row from `start` on that has a mean. Few are tried, since each may be costly."""
    size = 1
    while start < stop:
        found = int(first_valid(step.take(slice(start, start + size)).mean()).min())
        if found < min(size, stop - start):
            return start + found
        start, size = start + size, 4 * size
    return stop


def future_of(process: Process, rows: Rows, steps: int, draws: Draws) -> Future[Any]:
    return with_gaps(process.future(rows, steps, draws))


def row_query(draws: Draws, levels: Array | None = None) -> RowQuery:
    """For each row's mean, or its quantiles at these levels."""
    if levels is None:
        return RowQuery(
            lambda step, _: step.mean(),
            lambda process, rows, steps, _: future_of(process, rows, steps, draws).mean()[-1],
            lambda process, rows, origins, steps: process.rolling(rows, origins, steps, draws),
            needs_spread=False,
        )

    def enough(process: Process) -> Draws:
        return replace(draws, most_paths=process.traits.paths_per_row)

    return RowQuery(
        lambda step, _: step.quantiles(levels),
        lambda p, rows, steps, _: future_of(p, rows, steps, enough(p)).quantiles(levels)[:, -1],
        lambda p, rows, origins, steps: p.rolling(rows, origins, steps, enough(p), levels),
    )
