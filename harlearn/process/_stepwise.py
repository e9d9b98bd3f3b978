"""The shortest way to write a process: say how the next value follows from the last few."""

from abc import abstractmethod

import numpy as np

from harlearn._core.arrays import shift
from harlearn._core.typing import Array
from harlearn.process._dynamics import Walk
from harlearn.process._paths import PathMemory
from harlearn.process._predictive import Predictive
from harlearn.process._process import ModelProcess
from harlearn.process._rows import Rows
from harlearn.process._walking import fill_missing, walk_forward


class StepwiseProcess(ModelProcess):
    """A process of one series. Its predictions, its gaps and its paths all come from `step`."""

    @abstractmethod
    def step(self, past: Array, exog: Array) -> Predictive:
        """The distribution of the next value, in one column with a row for each case.

        `past` is cases x `memory` values, newest first, and `exog` is cases x covariates. Where
        either is NaN, the distribution must be too.
        """

    def _filled(self, rows: Rows) -> Array:
        def predict(row: int, past: Array) -> Array:
            return self.step(past.T, rows.exog[[row]]).mean()[0]

        return fill_missing(rows.y, self.memory, predict)

    def one_step(self, rows: Rows) -> Predictive:
        filled = self._filled(rows)
        past = np.hstack([shift(filled, lag) for lag in range(1, self.memory + 1)])
        return self.step(past, rows.exog)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self._filled(rows.without_last(horizon)), self.memory, n_paths)

        def predict(exog: Array) -> Predictive:
            past = np.hstack([memory.lag(lag) for lag in range(1, self.memory + 1)])
            return self.step(past, np.tile(exog, (n_paths, 1)))

        return walk_forward(memory, rows.exog[-horizon:], predict, rng)
