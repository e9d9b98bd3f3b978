"""Many steps of a linear process whose errors do not simply add up, without paths."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import special

from harlearn._core.arrays import mean_or_zero
from harlearn._core.typing import Array
from harlearn.base._volatility.scales import USUAL_ERROR
from harlearn.models.har._future import LinearFuture
from harlearn.models.har._recursion import impulse_responses
from harlearn.process import Predictive
from harlearn.process._paths import PathMemory, saturate


class RoughFuture(LinearFuture):
    """The scale follows the course that errors of the usual size would give it. The means and the
    first step are exact."""

    @cached_property
    def _past(self) -> tuple[Predictive, Array]:
        """Of the rows up to the first step: their distributions and their errors."""
        known = self.rows.without_last(self.horizon - 1)
        steps = self.process.one_step(known)
        return steps, known.y - steps.mean()

    @cached_property
    def _means(self) -> Array:
        return super().mean()

    def mean(self) -> Array:
        return self._means

    def first_step(self) -> Predictive:
        return self._past[0].take(slice(-1, None))

    @cached_property
    def shock_sizes(self) -> Array:
        sizes = np.repeat(np.sqrt(self.first_step().variance()), self.horizon, axis=0)
        if volatility := self.process.volatility:
            waves = volatility.waves(self.rows.between(len(self.rows.y) - self.horizon))
            states = volatility.states(self._past[1])[-1:]
            for step in range(1, self.horizon):
                states = volatility.advance(states, USUAL_ERROR * sizes[step - 1])
                sizes[step] = volatility.scale(states, self._means[step - 1], waves[[step]])
        return sizes

    def shock_responses(self) -> Iterable[Array]:
        """To a shock of a series' own, and to one that all share."""
        own = impulse_responses(self.process.weights, self.horizon, self.width)
        if not self.is_coupled:
            return [own]
        steps, errors = self._past
        scores = errors / np.sqrt(steps.variance())
        share = (mean_or_zero(scores, 1) ** 2).sum() / max(mean_or_zero(scores**2, 1).sum(), 1e-300)
        length = min(self.horizon, self.process.memory)
        surprises = PathMemory(np.zeros((length, self.width)), length, 1)
        shared = own * self.shock_sizes[0]
        for step in range(1, self.horizon):
            surprises.push(shared[step - 1])
            shared[step] = saturate(self.process.carried(surprises))
        return [np.sqrt(1 - share) * own, np.sqrt(share) * shared / self.shock_sizes[0]]

    def quantiles(self, levels: Array) -> Array:
        """A step keeps the errors' shape as far as its variance is that of its own error."""
        variance = self.normal_variance()
        assert variance is not None
        errors = self.process.errors
        normal = special.ndtri(levels)[:, None, None]
        shaped = (errors.ppf(levels[:, None, None]) - errors.mean()) / np.sqrt(errors.var())
        own_share = self.shock_sizes**2 / variance
        return self._means + np.sqrt(variance) * (normal + own_share * (shaped - normal))
