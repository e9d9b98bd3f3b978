"""Many steps of a process, seen through a stage."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from harlearn._core.typing import Array
from harlearn.pipeline._predictives import Offset, inner_levels
from harlearn.preprocessing._stages import Affine, Floor, Pointwise
from harlearn.process import Future, Predictive, Shocks
from harlearn.process._paths import HUGE

if TYPE_CHECKING:
    from harlearn.pipeline._processes import ThroughDifference, ThroughPointwise, _Staged  # noqa: F401

Staged = TypeVar("Staged", bound="_Staged")


def inner_rng(stage: Pointwise, rng: np.random.Generator) -> np.random.Generator:
    """A high value after a decreasing stage is a low one before it."""
    if isinstance(rng, Shocks) and stage.direction < 0:
        return rng.with_scores(-rng.scores)
    return rng


class _StagedFuture(Future[Staged]):
    @cached_property
    def inner(self) -> Future[Any]:
        return self.process.inner.future(self.process.forward(self.rows), self.horizon, self.draws)

    @property
    def shock_sizes(self) -> Array | None:
        return self.inner.shock_sizes

    def variance(self) -> Array:
        if not self.process.is_curved:
            return super().variance()
        quadrature = self.process.quadrature
        return quadrature.variance(self.quantiles(quadrature.levels))


class PointwiseFuture(_StagedFuture["ThroughPointwise"]):
    def first_step(self) -> Predictive:
        return self.process.mapped(self.inner.first_step())

    def last_step(self) -> Predictive:
        return self.process.mapped(self.inner.last_step())

    def mean(self) -> Array:
        return self.process.stage.inverse(self.inner.mean())

    def quantiles(self, levels: Array) -> Array:
        # A monotone map takes quantiles to quantiles.
        stage = self.process.stage
        return stage.inverse(self.inner.quantiles(inner_levels(stage, levels)))

    def cdf(self, values: Array) -> Array:
        stage = self.process.stage
        mapped = stage.ranked(values)
        is_outside = np.abs(mapped) >= HUGE
        shares = self.inner.cdf(np.nan_to_num(mapped) * ~is_outside)
        shares = np.where(is_outside, mapped > 0, shares)
        shares = shares if stage.direction > 0 else 1 - shares
        is_below = isinstance(stage, Floor) & stage.active & (values < 0)
        return np.where(np.isnan(values), np.nan, shares * ~is_below)

    def is_separable(self) -> bool:
        return self.inner.is_separable()

    def with_parts(self, change: Callable[[Future[Any]], Future[Any]]) -> Future[Any]:
        twin = type(self)(self.process, self.rows, self.horizon, self.draws)
        twin.inner = change(self.inner)
        return twin

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        stage = self.process.stage
        return stage.inverse(self.inner.sample(n_paths, inner_rng(stage, rng)))

    def paths(self, n_paths: int) -> Array:
        return self.process.stage.inverse(self.inner.paths(n_paths))

    def error_paths(self, n_paths: int, rng: np.random.Generator) -> Array | None:
        stage = self.process.stage
        errors = self.inner.error_paths(n_paths, rng) if isinstance(stage, Affine) else None
        return None if errors is None else errors * np.where(stage.active, stage.scale, 1)

    def shock_responses(self) -> Iterable[Array] | None:
        stage = self.process.stage
        responses = self.inner.shock_responses() if isinstance(stage, Affine) else None
        return None if responses is None else (part * stage.scale for part in responses)


class TrueMeansFuture(PointwiseFuture):
    def mean(self) -> Array:
        quadrature = self.process.quadrature
        return quadrature.mean(self.quantiles(quadrature.levels))


class DifferenceFuture(_StagedFuture["ThroughDifference"]):
    @cached_property
    def _levels(self) -> Array:
        return self.process.last_levels(self.rows, self.horizon)

    def first_step(self) -> Predictive:
        level = np.where(self.process.stage.active, self._levels[:1], 0.0)
        return Offset(self.inner.first_step(), level, level)

    def mean(self) -> Array:
        return self.process.stage.integrate(self.inner.mean(), self._levels)

    def quantiles(self, levels: Array) -> Array:
        """For a guard, one column's sums must not make the others' quantiles depend on paths."""
        is_summed = self.process.stage.active
        if is_summed.all() or not self.draws.may_be_rough:
            return super().quantiles(levels)
        return np.where(is_summed, super().quantiles(levels), self.inner.quantiles(levels))

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        return self.process.stage.integrate(self.inner.sample(n_paths, rng), self._levels)

    def paths(self, n_paths: int) -> Array:
        return self.process.stage.integrate(self.inner.paths(n_paths), self._levels)

    def error_paths(self, n_paths: int, rng: np.random.Generator) -> Array | None:
        errors = self.inner.error_paths(n_paths, rng)
        return None if errors is None else self.process.stage.integrate(errors, 0.0)

    def shock_responses(self) -> Iterable[Array] | None:
        responses = self.inner.shock_responses()
        integrate = self.process.stage.integrate
        return None if responses is None else (integrate(part, 0.0) for part in responses)
