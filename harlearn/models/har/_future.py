"""Many steps of a linear process, whose errors simply add up."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from harlearn._core.typing import Array
from harlearn.distributions import Normal
from harlearn.models.har._recursion import impulse_responses, propagate
from harlearn.process import Future, Predictive, Shocks
from harlearn.process._paths import saturate

if TYPE_CHECKING:
    from harlearn.models.har._process import LinearProcess


class LinearFuture(Future["LinearProcess"]):
    def first_step(self) -> Predictive:
        recent = self.rows.recent(self.process.reach, self.horizon)
        return self.process.one_step(recent.without_last(self.horizon - 1)).take(slice(-1, None))

    def mean(self) -> Array:
        return self.process.mean_path(self.rows, self.horizon)

    def variance(self) -> Array:
        if not self.process.is_additive:
            return super().variance()
        variance = self.process.errors.var()
        if not np.isfinite(variance).all():
            return np.full((self.horizon, self.width), np.inf)
        normal = replace(self.process, errors=Normal(np.sqrt(variance)))
        return np.cumsum(saturate(self._responses(normal)[:, 0]) ** 2, axis=0)

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        errors = self.error_paths(n_paths, rng)
        if errors is None:
            return super().sample(n_paths, rng)
        return saturate(self.mean()[:, None] + errors)

    def error_paths(self, n_paths: int, rng: np.random.Generator) -> Array | None:
        process = self.process
        if not process.is_additive:
            return None
        if isinstance(rng, Shocks):
            errors = process.errors.at_scores(rng.scores)
        else:
            errors = process.errors.rvs((self.horizon, n_paths, self.width), rng)
        shocks = errors - process.errors.mean()
        return propagate(
            process.weights, shocks if process.spread is None else shocks * process.spread
        )

    def shock_responses(self) -> Iterable[Array] | None:
        is_normal = isinstance(self.process.errors, Normal) and self.process.is_additive
        return [self._responses(self.process)] if is_normal else None

    def _responses(self, normal: "LinearProcess") -> Array:
        """The series are independent, so one shock can stand for each one's own."""
        size = normal.fitted_errors.typical_scale
        return impulse_responses(normal.weights, self.horizon, self.width, size)
