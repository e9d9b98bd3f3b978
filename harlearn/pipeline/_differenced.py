"""A process of changes and its future, seen as one of levels."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from harlearn._core.arrays import inner_missing, shift
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.distributions import Normal
from harlearn.pipeline._predictives import Offset
from harlearn.pipeline._staged import StagedFuture, ThroughStage
from harlearn.process import Predictive, Rows, Traits, Walk
from harlearn.process._gaps import FillEffects, GapErrors, Patched, ratio
from harlearn.process._paths import Draws, PathMemory, saturate
from harlearn.process._predictive import Shifted, Stretched
from harlearn.process._rounding import Rounded


class ThroughDifference(ThroughStage):
    @property
    def traits(self) -> Traits:
        return super().traits._replace(allows_for_gaps=False)

    def _filled(self, y: Array, changes: Callable[[], Array]) -> Array:
        """Put predictions in place of missing levels. `changes()` gives the predicted changes."""
        missing = inner_missing(y)
        lag = self.stage.lag
        if not missing.any():
            return y
        levels = np.array(y)
        predicted = np.nan_to_num(changes())
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            guess: Any = levels[row - lag] + predicted[row] if row >= lag else np.nan
            guess = np.where(np.isnan(guess), levels[row - 1], saturate(guess))
            np.copyto(levels[row], guess, where=missing[row])
        return levels

    def one_step(self, rows: Rows) -> Predictive:
        inner = self.inner.one_step(self.forward(rows))
        levels = self._filled(rows.y, inner.mean)
        return Offset(inner, self.stage.baseline(levels), self.stage.baseline(rows.y))

    def after_gaps(self, rows: Rows, counted: Array | None = None) -> tuple[Predictive, GapErrors]:
        """A change from a filled-in level is as uncertain as the change and that level together."""
        if counted is not None:  # a missing level also hides the change after it
            later = (shift(counted * 1.0, self.stage.lag) == 1) & ~np.isnan(rows.y)
            counted = counted | (later & self.stage.active)
        inner, of_changes = self.inner.after_gaps(self.forward(rows), counted)
        level = self.stage.baseline(self._filled(rows.y, inner.mean))
        seen = self.stage.baseline(rows.y)
        weights = np.eye(self.stage.lag)[:, -1:] * self.stage.active
        errors = of_changes.passed_on(rows.y, FillEffects(weights))
        usual = Offset(inner, level, seen)
        patch: Predictive = Offset(
            Stretched(inner, ratio(errors.spread(), of_changes.spread())), level, level
        )
        if self.is_curved or self.traits.is_discrete:
            # The change has a floor, which the true value may lie below, so the normal stands in.
            patch = Shifted(usual.mean(), Normal(), np.maximum(errors.spread(), 1e-150))
        patch = Rounded(patch) if self.traits.is_discrete else patch
        return Patched(usual, patch, np.isnan(seen) & ~np.isnan(level)), errors

    def last_levels(self, rows: Rows, horizon: int) -> Array:
        """The last `lag` levels before the future."""
        seen = rows.without_last(horizon)
        lag = self.stage.lag
        past = seen.y[-lag:]
        if np.isnan(past).any():
            past = self._filled(seen.y, self.inner.one_step(self.forward(seen)).mean)[-lag:]
        return np.vstack([np.full((lag - len(past), past.shape[1]), np.nan), past])

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "DifferenceFuture":
        return DifferenceFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self.last_levels(rows, horizon), self.stage.lag, n_paths)
        for predictive, changes in self.inner.walk(self.forward(rows), horizon, n_paths, rng):
            level = np.where(self.stage.active, memory.lag(self.stage.lag), 0.0)
            values = saturate(level + changes)
            yield Offset(predictive, level, level), values
            memory.push(values)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        errors = 0.0 if levels is None else self.error_quantiles(rows, steps, draws, levels)
        if errors is None or origins.min() < self.memory:
            return super().rolling(rows, origins, steps, draws, levels)
        inner = self.forward(rows)
        changes = self.inner.rolling(inner, origins, np.arange(1, steps.max() + 1), draws)
        filled = self._filled(rows.y, lambda: self.inner.one_step(inner).mean())
        past = filled[origins + np.arange(-self.stage.lag, 0)[:, None]]
        return saturate(self.stage.integrate(changes, past)[steps - 1] + errors)


class DifferenceFuture(StagedFuture[ThroughDifference]):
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

    def moving_average(self) -> tuple[Iterable[Array], Array | None] | None:
        if (terms := self.inner.moving_average()) is None:
            return None
        return (self.process.stage.integrate(part, 0.0) for part in terms[0]), terms[1]
