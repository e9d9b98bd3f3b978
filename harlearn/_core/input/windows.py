"""The training windows of many origins, laid side by side as the columns of one grid."""

from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import side_by_side
from harlearn._core.input.grid import Grid
from harlearn._core.input.layout import Layout
from harlearn._core.input.roles import Roles


@dataclass(frozen=True)
class TrainingWindows:
    grid: Grid
    roles: Roles
    #: The rows up to the end of each window, and the most rows in one.
    ends: range
    length: int
    #: The columns that the model's parameters name.
    named: list[str]

    def last_rows(self, count: int) -> Grid:
        """Of every window, with windows x columns as columns. Where the model names any, each
        column becomes a variable, so that every window has its own covariates."""
        layout = self.grid.layout
        is_named = [name in self.named for name in layout.names]
        used = np.union1d(self.roles.targets, np.flatnonzero(is_named))
        values = side_by_side(self.grid.values[:, used], np.array(self.ends), count)
        names = layout.take(used).names if self.named else ()
        labels = tuple((name, end) for end in self.ends for name in names)
        return Grid(values, Layout("array", values.shape[1], labels=labels or None))
