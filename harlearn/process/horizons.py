"""Each row of given data, forecast from one or several steps before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from harlearn._arrays import first_valid, trailing_blank
from harlearn._typing import Array
from harlearn.process.core import Process
from harlearn.process.predictive import Predictive
from harlearn.process.rows import Rows

#: Origins are taken in groups of this many steps and lags x origins x columns.
_GROUP_CELLS = 1_000_000


def _own_gaps(y: Array) -> Array:
    """For each cell, the rows since its series' last value, if another series has a later one."""
    rows = np.arange(len(y))[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(y), -1, rows), axis=0)
    return np.where((last >= 0) & (last < last.max(axis=1, keepdims=True)), rows - last, 0)


@dataclass(frozen=True)
class RowQuery:
    """What is asked about each row, in three forms. An origin is the first row not yet seen."""

    #: From the one-step distribution of some rows, and their values.
    read: Callable[[Predictive, Array], Array]
    #: For the last of so many blank rows, given that row's own values.
    from_one_origin: Callable[[Process, Rows, int, Array], Any] | None = None
    #: Steps x ... x origins x columns, given origins and steps; None if there is no quick way.
    from_all_origins: Callable[[Process, Rows, Array, Array], Array | None] | None = None
    #: Whether filled-in values make a difference, by widening the distribution.
    needs_spread: bool = True

    def answer(self, process: Process, rows: Rows, wanted: Array, horizons: Array) -> Array:
        """Horizons x ... x wanted rows x columns."""
        answers = self._as_if_filled(process, rows, wanted, horizons)
        if answers.ndim < 3 or rows.y.shape[1] == 1 or horizons.max() == 1:
            return answers
        traits = process.traits
        if traits.couples_columns or (traits.has_linear_mean and not self.needs_spread):
            return answers
        # A value is forecast from its own series' last one, however far back that is.
        gaps = _own_gaps(rows.y)
        for answer, horizon in zip(answers, horizons.tolist()):
            own = gaps[np.maximum(wanted - horizon, 0)] * ~np.isnan(rows.y[wanted]) * (horizon > 1)
            for gap in np.unique(own[own > 0]).tolist():
                some = (own == gap).any(axis=1)
                (wider,) = self._as_if_filled(
                    process, rows, wanted[some], np.array([horizon + gap])
                )
                is_late = (own[some] == gap) & ~np.isnan(wider)
                answer[..., some, :] = np.where(is_late, wider, answer[..., some, :])
        return answers

    def _as_if_filled(self, process: Process, rows: Rows, wanted: Array, horizons: Array) -> Array:
        # A slice saves copying every array that it indexes.
        is_run = wanted[-1] - wanted[0] + 1 == len(wanted)
        chosen: Any = slice(int(wanted[0]), int(wanted[-1]) + 1) if is_run else wanted
        has_first = 1 in horizons.tolist()
        step = (
            process.predictive(rows) if self.needs_spread and has_first else process.one_step(rows)
        )
        chosen = chosen if has_first else slice(0, 1)
        first = self.read(step.take(chosen), rows.y[chosen])
        if has_first and len(horizons) == 1:
            return first[None]

        axis = max(first.ndim - 2, 0)
        shape = (*first.shape[:axis], len(wanted), *first.shape[axis + 1 :])
        answers = np.full((len(horizons), *shape), np.nan)
        answers[horizons == 1] = first
        by_row = np.moveaxis(answers, axis + 1, 1)
        earliest = int(first_valid(step.mean()).min())
        origins = wanted - horizons[:, None] + 1
        is_open = (origins >= earliest) & (horizons > 1)[:, None]
        # After a blank row there are more steps to forecast over.
        has_values: Any = ~np.isnan(rows.y).all(axis=1)
        is_usual = is_open & has_values[np.maximum(origins - 1, 0)]
        for places, values in self._at_once(process, rows, origins, horizons, is_usual):
            by_row[places] = values
            is_open[places] = False
        for which, place in np.argwhere(is_open).tolist():
            assert self.from_one_origin is not None
            origin = int(origins[which, place])
            horizon = int(horizons[which])
            row = wanted[place]
            blank = min(trailing_blank(rows.y[:origin]), row - earliest)
            blanked = rows.from_origin(origin - blank, horizon + blank, process.reach)
            by_row[which, place] = self.from_one_origin(
                process, blanked, horizon + blank, rows.y[row]
            )
        return answers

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
            for first in range(0, len(starts), size):
                some = starts[first : first + size]
                table = self.from_all_origins(process, rows, some, horizons[group])
                if table is None:
                    return
                places = in_group & (origins >= some[0]) & (origins <= some[-1])
                number = np.zeros(some[-1] + 1, int)
                number[some] = np.arange(len(some))
                steps = np.repeat(position, places.sum(axis=1))
                yield places, table[steps, ..., number[origins[places]], :]
