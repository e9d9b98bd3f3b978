"""Load a guarded ensemble that was saved in format 3. It keeps its members and their weights."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.typing import Array
from harlearn.ensemble._combinations import average
from harlearn.ensemble._guarded import GuardedMembers, cell_groups
from harlearn.ensemble._opinion_pool import TrimmedPool
from harlearn.ensemble._screening import Screen
from harlearn.process import Rows
from harlearn.process._quantile_grid import MEAN_Z_VALUES, QuantileGrid


class Format3Part:
    """Holds the fields of a class that is gone, until `migrate` has read them."""


@dataclass(frozen=True)
class Format3Average(TrimmedPool):
    """Format 3 averaged quantiles. It kept no errors to calibrate by, but a factor on the z-values
    of each series that it had."""

    widening: Array

    def _pooled(self, weights: Array, grids: Array, scales: Array) -> Array:
        n_new = scales.shape[1] - len(self.widening)
        widening = np.pad(self.widening, (0, n_new), constant_values=1)
        grid = QuantileGrid(average(weights, grids), MEAN_Z_VALUES)
        return grid.at(MEAN_Z_VALUES[:, None, None] * widening * scales)


def _screen_of(old: Any, rows: Rows) -> Screen:
    """Today's, but with no level shift in a series that the members learnt without one."""
    screen = Screen.fit(rows, old.jumps.seasons)
    shifted = {level.column for level in old.new_levels}
    jumps = [
        (each.rows[0], each.column)
        for each in screen.read(rows).outliers
        if each.level_shift and each.column not in shifted
    ]
    believed = np.hstack([screen.believed, np.reshape(jumps, (-1, 2)).T]).astype(int)
    return replace(screen, believed=tuple(believed))


def migrate(process: GuardedMembers, rows: Rows) -> None:
    """In place, since a pipeline or an `AutoForecaster` around the ensemble holds it too."""
    state: dict[str, Any] = vars(process)
    if (old := state.pop("vote", None)) is not None:
        screen = _screen_of(state["screen"], rows)
        state.update(
            screen=screen,
            combination=Format3Average(old.weights, old.is_explosive, old.is_tested, old.widening),
            are_counts=bool(screen.kinds.is_count.all()),
            errors=np.zeros((0, rows.y.shape[1])),
            groups=cell_groups(screen, rows.between(len(rows.y))),
            n_training_rows=len(rows.y),
        )
