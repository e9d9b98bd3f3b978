"""A process seen through a stage: the same contract, in the units before that stage."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harlearn._arrays import inner_missing
from harlearn._typing import Array
from harlearn.base import Predictive, Process, Rows, Shocks
from harlearn.base.paths import HUGE, Draws, PathMemory, saturate
from harlearn.base.process import Walk
from harlearn.preprocessing.stages import Affine, Differencing, Pointwise, Stage


def _inner_levels(stage: Pointwise, levels: Array) -> Array:
    return levels if stage.direction > 0 else 1 - levels


@dataclass(frozen=True)
class _Mapped(Predictive):
    inner: Predictive
    stage: Pointwise
    is_discrete: bool

    def mean(self) -> Array:
        return self.stage.inverse(self.inner.mean())

    def variance(self) -> Array:
        if isinstance(self.stage, Affine):
            return self.inner.variance() * self.stage.scale**2
        # exp of a heavy-tailed variable has no variance, so the far tails are left out.
        scores = np.linspace(-4.5, 4.5, 61)
        weights = special.softmax(-0.5 * scores**2)[:, None, None]
        values = self.quantiles(special.ndtr(scores))
        return (weights * (values - (weights * values).sum(axis=0)) ** 2).sum(axis=0)

    def quantiles(self, levels: Array) -> Array:
        return self.stage.inverse(self.inner.quantiles(_inner_levels(self.stage, levels)))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        if self.stage.direction < 0:
            return 1 - self.inner.cdf(self.stage.forward(values), not strict)
        return self.inner.cdf(self.stage.forward(values), strict)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        sign = self.stage.direction
        return sign * self.inner.to_scores(self.stage.forward(values), strict == (sign > 0))

    def from_scores(self, scores: Array) -> Array:
        return self.stage.inverse(self.inner.from_scores(self.stage.direction * scores))

    def scorable(self, values: Array) -> Array:
        return self.inner.scorable(self.stage.forward(values))

    def log_density(self, values: Array) -> Array:
        mapped = self.stage.forward(values)
        density = self.inner.log_density(mapped)
        if not self.is_discrete:
            slopes = np.where(self.inner.scorable(mapped), self.stage.log_slope(values), 0.0)
            density = density + slopes.sum(axis=1)
        # A simulated path may have moved to where the observed value cannot follow it.
        return np.where((np.isnan(mapped) & ~np.isnan(values)).any(axis=1), -np.inf, density)

    def take(self, rows: Array | slice) -> "_Mapped":
        return _Mapped(self.inner.take(rows), self.stage, self.is_discrete)


@dataclass(frozen=True)
class _Offset(Predictive):
    inner: Predictive
    #: The earlier level that each change adds to, predicted where it is missing.
    level: Array
    #: The same where it was observed, else NaN: no change can be scored from a predicted level.
    observed_level: Array

    def mean(self) -> Array:
        return self._add(self.inner.mean())

    def _add(self, changes: Array) -> Array:
        return np.where(np.abs(changes) >= HUGE, changes, saturate(self.level + changes))

    def variance(self) -> Array:
        return np.where(np.isnan(self.level), np.nan, self.inner.variance())

    def quantiles(self, levels: Array) -> Array:
        return self._add(self.inner.quantiles(levels))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self.inner.cdf(values - self.observed_level, strict)

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self.inner.to_scores(values - self.observed_level, strict)

    def from_scores(self, scores: Array) -> Array:
        return self._add(self.inner.from_scores(scores))

    def scorable(self, values: Array) -> Array:
        return self.inner.scorable(values - self.observed_level)

    def log_density(self, values: Array) -> Array:
        return self.inner.log_density(values - self.observed_level)

    def take(self, rows: Array | slice) -> "_Offset":
        return _Offset(self.inner.take(rows), self.level[rows], self.observed_level[rows])


@dataclass(frozen=True)
class _Staged(Process):
    inner: Process
    stage: Any
    #: The same stage, for the covariate columns.
    exog_stage: Stage

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self.inner.is_discrete

    @property
    def memory(self) -> int:
        return self.inner.memory + getattr(self.stage, "lag", 0)

    def _forward(self, rows: Rows) -> Rows:
        return Rows(self.stage.forward(rows.y), self.exog_stage.forward(rows.exog), rows.origin)


class ThroughPointwise(_Staged):
    def _inner_rng(self, rng: np.random.Generator) -> np.random.Generator:
        if isinstance(rng, Shocks) and self.stage.direction < 0:
            return Shocks(-rng.scores, int(rng.integers(2**63)))
        return rng

    def one_step(self, rows: Rows) -> Predictive:
        return _Mapped(self.inner.one_step(self._forward(rows)), self.stage, self.is_discrete)

    def next_step(self, rows: Rows, horizon: int) -> Predictive:
        inner = self.inner.next_step(self._forward(rows), horizon)
        return _Mapped(inner, self.stage, self.is_discrete)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        steps = self.inner.walk(self._forward(rows), horizon, n_paths, self._inner_rng(rng))
        for predictive, values in steps:
            yield _Mapped(predictive, self.stage, self.is_discrete), self.stage.inverse(values)

    def sample_paths(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> Array:
        return self.stage.inverse(
            self.inner.sample_paths(self._forward(rows), horizon, n_paths, self._inner_rng(rng))
        )

    def path_mean(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        return self.stage.inverse(self.inner.path_mean(self._forward(rows), horizon, draws))

    def path_quantiles(self, rows: Rows, horizon: int, levels: Array, draws: Draws) -> Array:
        # A monotone map takes quantiles to quantiles.
        levels = _inner_levels(self.stage, levels)
        inner = self.inner.path_quantiles(self._forward(rows), horizon, levels, draws)
        return self.stage.inverse(inner)

    def last_log_density(self, rows: Rows, horizon: int, values: Array, draws: Draws) -> float:
        mapped = self.stage.forward(values)
        density = self.inner.last_log_density(self._forward(rows), horizon, mapped, draws)
        return density + (
            0.0 if self.is_discrete else self.stage.log_slope(values)[~np.isnan(values)].sum()
        )

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        if not isinstance(self.stage, Affine):
            return None
        responses = self.inner.shock_responses(self._forward(rows), horizon)
        return None if responses is None else (part * self.stage.scale for part in responses)


class ThroughDifference(_Staged):
    def _filled(self, y: Array, changes: Any) -> Array:
        """Put predictions in place of missing levels. `changes()` gives the predicted changes."""
        missing, lag = inner_missing(y), self.stage.lag
        if not missing.any():
            return y
        levels, predicted = np.array(y), np.nan_to_num(changes())
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            guess: Any = levels[row - lag] + predicted[row] if row >= lag else np.nan
            guess = np.where(np.isnan(guess), levels[row - 1], saturate(guess))
            np.copyto(levels[row], guess, where=missing[row])
        return levels

    def one_step(self, rows: Rows) -> Predictive:
        inner = self.inner.one_step(self._forward(rows))
        levels = self._filled(rows.y, inner.mean)
        return _Offset(inner, self.stage.baseline(levels), self.stage.baseline(rows.y))

    def _past(self, rows: Rows, horizon: int) -> Array:
        """The last `lag` levels before the future."""
        seen, lag = rows.without_last(horizon), self.stage.lag
        past = seen.y[-lag:]
        if np.isnan(past).any():
            past = self._filled(seen.y, self.inner.one_step(self._forward(seen)).mean)[-lag:]
        return np.vstack([np.full((lag - len(past), past.shape[1]), np.nan), past])

    def next_step(self, rows: Rows, horizon: int) -> Predictive:
        level = np.where(self.stage.active, self._past(rows, horizon)[:1], 0.0)
        return _Offset(self.inner.next_step(self._forward(rows), horizon), level, level)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self._past(rows, horizon), self.stage.lag, n_paths)
        for predictive, changes in self.inner.walk(self._forward(rows), horizon, n_paths, rng):
            level = np.where(self.stage.active, memory.lag(self.stage.lag), 0.0)
            values = saturate(level + changes)
            yield _Offset(predictive, level, level), values
            memory.push(values)

    def sample_paths(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> Array:
        changes = self.inner.sample_paths(self._forward(rows), horizon, n_paths, rng)
        return self.stage.integrate(changes, self._past(rows, horizon))

    def path_mean(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        changes = self.inner.path_mean(self._forward(rows), horizon, draws)
        return self.stage.integrate(changes, self._past(rows, horizon))

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        responses = self.inner.shock_responses(self._forward(rows), horizon)
        return None if responses is None else (self.stage.integrate(r, 0.0) for r in responses)


def through(process: Process, stage: Stage, columns: Array, covariates: Array) -> Process:
    """Return `process` in the units before `stage`. `columns` are those that it models."""
    kind = ThroughDifference if isinstance(stage, Differencing) else ThroughPointwise
    own = stage.take(columns)
    if not own.active.any():
        # Only covariates change, which must not cost the process its closed forms.
        own = Affine(own.active, np.zeros(len(columns)), np.ones(len(columns)))
        kind = ThroughPointwise
    return kind(process, own, stage.take(covariates))
