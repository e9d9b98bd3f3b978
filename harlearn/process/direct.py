"""A process that is fitted for each step ahead, rather than run on its own forecasts."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from harlearn._typing import Array
from harlearn.process.core import ModelProcess, Walk
from harlearn.process.future import Future
from harlearn.process.paths import Draws, saturate
from harlearn.process.predictive import Predictive
from harlearn.process.rows import Rows
from harlearn.process.shocks import Shocks


class DirectProcess(ModelProcess):
    """A subclass supplies `one_step` and `each_step`. Only sums need paths, which are made here."""

    @abstractmethod
    def each_step(self, rows: Rows, horizon: int) -> Predictive:
        """The distribution of each of the last `horizon` rows, given the rows before them all."""

    def link_steps(self, shocks: Array) -> Array:
        """Turn steps x paths x columns of independent normal scores into ones that hang together.

        By default they are related as the steps of a random walk are.
        """
        return np.cumsum(shocks, axis=0) / np.sqrt(np.arange(1, len(shocks) + 1))[:, None, None]

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        shape = (horizon, n_paths, rows.y.shape[1])
        shocks = rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)
        steps = self.each_step(rows, horizon)
        for step, scores in enumerate(self.link_steps(shocks)):
            predictive = steps.take(np.full(n_paths, step))
            yield predictive, saturate(predictive.from_scores(scores))

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "DirectFuture":
        return DirectFuture(self, rows, horizon, draws)


class DirectFuture(Future[DirectProcess]):
    @cached_property
    def _steps(self) -> Predictive:
        return self.process.each_step(self.rows, self.horizon)

    def first_step(self) -> Predictive:
        return self._steps.take(slice(0, 1))

    def last_step(self) -> Predictive:
        return self._steps.take(slice(-1, None))

    def mean(self) -> Array:
        return self._steps.mean()

    def variance(self) -> Array:
        return self._steps.variance()

    def quantiles(self, levels: Array) -> Array:
        return self._steps.quantiles(levels)

    def cdf(self, values: Array) -> Array:
        return self._steps.cdf(values)
