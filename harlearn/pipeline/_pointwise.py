"""A process and its future, seen through a monotone function of each value."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from harlearn._core.arrays import in_parts
from harlearn._core.typing import Array
from harlearn.pipeline._predictives import Mapped, inner_levels
from harlearn.pipeline._staged import StagedFuture, ThroughStage
from harlearn.preprocessing._stages import Affine, Floor, Pointwise
from harlearn.process import Future, Predictive, Rows, Shocks, Traits, Walk
from harlearn.process._gaps import GapErrors
from harlearn.process._paths import HUGE, Draws, check_forecast_cells


def inner_rng(stage: Pointwise, rng: np.random.Generator) -> np.random.Generator:
    """A high value after a decreasing stage is a low one before it."""
    if isinstance(rng, Shocks) and stage.direction < 0:
        return rng.with_scores(-rng.scores)
    return rng


class ThroughPointwise(ThroughStage):
    def mapped(self, inner: Predictive) -> Predictive:
        return Mapped(inner, self.stage, self.traits.is_discrete, self.quadrature)

    def one_step(self, rows: Rows) -> Predictive:
        return self.mapped(self.inner.one_step(self.forward(rows)))

    def predictive_from(self, rows: Rows, start: int) -> Predictive:
        return self.mapped(self.inner.predictive_from(self.forward(rows), start))

    def after_gaps(self, rows: Rows, counted: Array | None = None) -> tuple[Predictive, GapErrors]:
        inner, errors = self.inner.after_gaps(self.forward(rows), counted)
        with np.errstate(over="ignore"):
            slope = np.exp(-self.stage.log_slope(self.stage.inverse(inner.mean())))
        return self.mapped(inner), errors.scaled(self.stage.direction * slope)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "PointwiseFuture":
        return PointwiseFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        steps = self.inner.walk(self.forward(rows), horizon, n_paths, inner_rng(self.stage, rng))
        for predictive, values in steps:
            yield self.mapped(predictive), self.stage.inverse(values)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        levels = None if levels is None else inner_levels(self.stage, levels)
        return self.stage.inverse(
            self.inner.rolling(self.forward(rows), origins, steps, draws, levels)
        )


class TrueMeans(ThroughPointwise):
    """Its stage changes nothing, and its point forecasts are means."""

    @property
    def traits(self) -> Traits:
        return super().traits._replace(has_linear_mean=False)

    def mapped(self, inner: Predictive) -> Predictive:
        return Mapped(
            inner, self.stage, self.traits.is_discrete, self.quadrature, has_true_mean=True
        )

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "PointwiseFuture":
        return TrueMeansFuture(self, rows, horizon, draws)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        quantiles = partial(super().rolling, rows, origins, draws=draws)
        if levels is not None:
            return quantiles(steps, levels=levels)
        # One step at a time, since the quadrature takes many levels.
        each = (quantiles(step, levels=self.quadrature.levels)[:, 0] for step in steps[:, None])
        return np.array(list(map(self.quadrature.mean, each)))


class PointwiseFuture(StagedFuture[ThroughPointwise]):
    def first_step(self) -> Predictive:
        return self.process.mapped(self.inner.first_step())

    def last_step(self) -> Predictive:
        return self.process.mapped(self.inner.last_step())

    def mean(self) -> Array:
        return self.process.stage.inverse(self.inner.mean())

    def quantiles(self, levels: Array) -> Array:
        # A monotone map takes quantiles to quantiles.
        stage = self.process.stage
        inner = self.inner.quantiles(inner_levels(stage, levels))
        return in_parts(stage.inverse, inner, self.horizon * self.width)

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

    def moving_average(self) -> tuple[Iterable[Array], Array | None] | None:
        stage = self.process.stage
        if not isinstance(stage, Affine) or (terms := self.inner.moving_average()) is None:
            return None
        return (part * stage.scale for part in terms[0]), terms[1]


class TrueMeansFuture(PointwiseFuture):
    def mean(self) -> Array:
        quadrature = self.process.quadrature
        check_forecast_cells(self.horizon, self.width, len(quadrature.levels))
        return quadrature.mean(self.quantiles(quadrature.levels))
