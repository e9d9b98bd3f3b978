"""A process that is fitted for each step ahead, rather than run on its own forecasts."""

from abc import abstractmethod

import numpy as np

from harlearn._core.arrays import in_parts
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.process._dynamics import Walk
from harlearn.process._future import Future, OfProcess
from harlearn.process._paths import Draws, saturate
from harlearn.process._predictive import Predictive
from harlearn.process._process import ModelProcess
from harlearn.process._rows import Rows
from harlearn.process._shocks import Shocks

#: Past this many steps, a Fourier transform is quicker than plain sums.
_STEPS_TO_SUM = 100


class DirectProcess(ModelProcess):
    """A subclass supplies `one_step` and `each_step`. Only sums need paths, which are made here."""

    @abstractmethod
    def each_step(self, rows: Rows, horizon: int) -> Predictive:
        """The distribution of each of the last `horizon` rows, given the rows before them all."""

    def impulse_response(self, steps: Predictive) -> Array:
        """Steps x columns: how much of a shock is left at each step. By default, all of it."""
        return self.lasting_shares(steps)

    def lasting_shares(self, steps: Predictive) -> Array:
        """The released name of `impulse_response`, which a subclass may still override."""
        return np.ones((len(steps.mean()), 1))

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        return DirectFuture(self, rows, horizon, Draws(None, 0)).walk(n_paths, rng)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "DirectFuture":
        return DirectFuture(self, rows, horizon, draws)


def by_step(table: Predictive, n_steps: int, levels: Array | None) -> Array:
    """As `Process.rolling`, from rows that are each origin's first step, then its second..."""
    values = table.mean() if levels is None else table.quantiles(levels)
    return values.reshape(*values.shape[:-2], n_steps, -1, values.shape[-1])


def correlated(shocks: Array, responses: Array) -> Array:
    """Filter steps x paths x columns of independent z-values through steps x columns of impulse
    responses, and keep their variance at 1: a Gaussian copula over the steps."""
    spreads = np.sqrt(np.cumsum(responses**2, axis=0))
    if len(shocks) > _STEPS_TO_SUM:
        from scipy.signal import fftconvolve

        return fftconvolve(shocks, responses[:, None], axes=0)[: len(shocks)] / spreads[:, None]
    sums = np.empty(shocks.shape)
    for step, total in enumerate(sums):
        np.einsum("lk,lpk->pk", responses[step::-1] / spreads[step], shocks[: step + 1], out=total)
    return sums


class StepsFuture(Future[OfProcess]):
    """A future that knows the distribution of each step without paths."""

    @cached_property
    def _steps(self) -> Predictive:
        raise NotImplementedError

    def first_step(self) -> Predictive:
        return self._steps.take(slice(0, 1))

    def last_step(self) -> Predictive:
        return self._steps.take(slice(-1, None))

    def is_separable(self) -> bool:
        return not self.is_coupled

    def mean(self) -> Array:
        return self._steps.mean()

    def variance(self) -> Array:
        return self._steps.variance()

    def quantiles(self, levels: Array) -> Array:
        return in_parts(self._steps.quantiles, levels, self.horizon * self.width)

    def cdf(self, values: Array) -> Array:
        return self._steps.cdf(values)


class DirectFuture(StepsFuture[DirectProcess]):
    @cached_property
    def _steps(self) -> Predictive:
        return self.process.each_step(self.rows, self.horizon)

    def walk(self, n_paths: int, rng: np.random.Generator) -> Walk:
        """Every batch of paths shares the steps."""
        shape = (self.horizon, n_paths, self.width)
        shocks = rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)
        for step, scores in enumerate(
            correlated(shocks, self.process.impulse_response(self._steps))
        ):
            predictive = self._steps.take(np.full(n_paths, step))
            yield predictive, saturate(predictive.from_scores(scores))
