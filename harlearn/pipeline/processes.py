"""A process seen through a stage: the same contract, in the units before that stage."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._arrays import inner_missing
from harlearn._typing import Array
from harlearn.distributions import Normal
from harlearn.pipeline.moments import Quadrature
from harlearn.pipeline.predictives import Mapped, Offset, inner_levels
from harlearn.preprocessing.stages import Affine, Differencing, Root, Stage
from harlearn.process import Predictive, Process, Rows, Shocks, Walk
from harlearn.process.gaps import FillEffects, GapErrors, Patched, Stretched, ratio
from harlearn.process.paths import Draws, PathMemory, saturate
from harlearn.process.predictive import Shifted
from harlearn.process.rounding import Rounded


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

    @property
    def couples_columns(self) -> bool:  # type: ignore[override]
        return self.inner.couples_columns

    @property
    def has_joint_errors(self) -> bool:  # type: ignore[override]
        return self.inner.has_joint_errors

    @property
    def is_curved(self) -> bool:
        """Whether any stage so far is curved, so that moments do not pass straight through."""
        return getattr(self.stage, "is_curved", False) or getattr(self.inner, "is_curved", False)

    @property
    def has_light_tails(self) -> bool:  # type: ignore[override]
        return self.inner.has_light_tails and not self.is_curved

    @property
    def paths_per_row(self) -> int:  # type: ignore[override]
        """An exponential magnifies the noise in an upper bound."""
        is_steep = getattr(self.stage, "is_curved", False) and not isinstance(self.stage, Root)
        return Draws.most_paths if is_steep else self.inner.paths_per_row

    @property
    def quadrature(self) -> Quadrature:
        inner = getattr(self.inner, "quadrature", Quadrature(False))
        if not getattr(self.stage, "is_curved", False):
            return inner
        return Quadrature(self.stage.has_pole or not self.inner.has_light_tails)

    def overflow_cause(self) -> str | None:
        if getattr(self.stage, "has_pole", False):
            return (
                "the fitted power transform has a bounded range, and the model puts some "
                "probability beyond it. Use VarianceStabilizer('log') instead, or a lower coverage."
            )
        if (cause := self.inner.overflow_cause()) or not getattr(self.stage, "is_curved", False):
            return cause
        return (
            "wide errors were carried through an exponential. Shorten the horizon, choose "
            "lighter-tailed errors, or use a root in place of the log."
        )

    def path_variance(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        if not self.is_curved:
            return super().path_variance(rows, horizon, draws)
        levels = self.quadrature.levels
        return self.quadrature.variance(self.path_quantiles(rows, horizon, levels, draws))

    def _forward(self, rows: Rows) -> Rows:
        return replace(rows, y=self.stage.forward(rows.y), exog=self.exog_stage.forward(rows.exog))

    def residual_scores(self, rows: Rows) -> Array:
        return getattr(self.stage, "direction", 1) * self.inner.residual_scores(self._forward(rows))


class ThroughPointwise(_Staged):
    def _mapped(self, inner: Predictive) -> Predictive:
        return Mapped(inner, self.stage, self.is_discrete, self.quadrature)

    def _inner_rng(self, rng: np.random.Generator) -> np.random.Generator:
        if isinstance(rng, Shocks) and self.stage.direction < 0:
            return rng.with_scores(-rng.scores)
        return rng

    def one_step(self, rows: Rows) -> Predictive:
        return self._mapped(self.inner.one_step(self._forward(rows)))

    def after_gaps(self, rows: Rows) -> tuple[Predictive, GapErrors]:
        inner, errors = self.inner.after_gaps(self._forward(rows))
        with np.errstate(over="ignore"):
            slope = np.exp(-self.stage.log_slope(self.stage.inverse(inner.mean())))
        return self._mapped(inner), errors.scaled(self.stage.direction * slope)

    def next_step(self, rows: Rows, horizon: int) -> Predictive:
        return self._mapped(self.inner.next_step(self._forward(rows), horizon))

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        steps = self.inner.walk(self._forward(rows), horizon, n_paths, self._inner_rng(rng))
        for predictive, values in steps:
            yield self._mapped(predictive), self.stage.inverse(values)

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
        levels = inner_levels(self.stage, levels)
        inner = self.inner.path_quantiles(self._forward(rows), horizon, levels, draws)
        return self.stage.inverse(inner)

    def rolling_means(self, rows: Rows, origins: Array, steps: Array, draws: Draws) -> Array | None:
        means = self.inner.rolling_means(self._forward(rows), origins, steps, draws)
        return None if means is None else self.stage.inverse(means)

    def rolling_quantiles(
        self, rows: Rows, origins: Array, horizon: int, levels: Array, draws: Draws
    ) -> Array | None:
        levels = inner_levels(self.stage, levels)
        inner = self.inner.rolling_quantiles(self._forward(rows), origins, horizon, levels, draws)
        return None if inner is None else self.stage.inverse(inner)

    def error_paths(
        self, horizon: int, shape: tuple[int, int], rng: np.random.Generator
    ) -> Array | None:
        is_affine = isinstance(self.stage, Affine)
        errors = self.inner.error_paths(horizon, shape, rng) if is_affine else None
        return None if errors is None else errors * np.where(self.stage.active, self.stage.scale, 1)

    def last_step(self, rows: Rows, horizon: int, draws: Draws) -> Predictive:
        return self._mapped(self.inner.last_step(self._forward(rows), horizon, draws))

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        if not isinstance(self.stage, Affine):
            return None
        responses = self.inner.shock_responses(self._forward(rows), horizon)
        return None if responses is None else (part * self.stage.scale for part in responses)


class TrueMeans(ThroughPointwise):
    """Its stage changes nothing, and its point forecasts are means."""

    def _mapped(self, inner: Predictive) -> Predictive:
        return Mapped(inner, self.stage, self.is_discrete, self.quadrature, has_true_mean=True)

    def path_mean(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        return self.quadrature.mean(
            self.path_quantiles(rows, horizon, self.quadrature.levels, draws)
        )

    def rolling_means(self, rows: Rows, origins: Array, steps: Array, draws: Draws) -> Array | None:
        means = []
        for horizon in steps.tolist():
            # An origin may be too late for a step, and then gets the mean of an earlier one.
            valid = np.minimum(origins, len(rows.y) - horizon)
            table = self.rolling_quantiles(rows, valid, horizon, self.quadrature.levels, draws)
            if table is None:
                return None
            means.append(self.quadrature.mean(table))
        return np.array(means)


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
        return Offset(inner, self.stage.baseline(levels), self.stage.baseline(rows.y))

    def after_gaps(self, rows: Rows) -> tuple[Predictive, GapErrors]:
        """A change from a filled-in level is as uncertain as the change and that level together."""
        inner, of_changes = self.inner.after_gaps(self._forward(rows))
        level, seen = (
            self.stage.baseline(self._filled(rows.y, inner.mean)),
            self.stage.baseline(rows.y),
        )
        weights = np.eye(self.stage.lag)[:, -1:] * self.stage.active
        errors, usual = (
            of_changes.passed_on(rows.y, FillEffects(weights)),
            Offset(inner, level, seen),
        )
        patch: Predictive = Offset(
            Stretched(inner, ratio(errors.spread(), of_changes.spread())), level, level
        )
        if self.is_curved or self.is_discrete:
            # The change has a floor, which the true value may lie below, so the normal stands in.
            patch = Shifted(usual.mean(), Normal(), np.maximum(errors.spread(), 1e-150))
        patch = Rounded(patch) if self.is_discrete else patch
        return Patched(usual, patch, np.isnan(seen) & ~np.isnan(level)), errors

    def _past(self, rows: Rows, horizon: int) -> Array:
        """The last `lag` levels before the future."""
        seen, lag = rows.without_last(horizon), self.stage.lag
        past = seen.y[-lag:]
        if np.isnan(past).any():
            past = self._filled(seen.y, self.inner.one_step(self._forward(seen)).mean)[-lag:]
        return np.vstack([np.full((lag - len(past), past.shape[1]), np.nan), past])

    def next_step(self, rows: Rows, horizon: int) -> Predictive:
        level = np.where(self.stage.active, self._past(rows, horizon)[:1], 0.0)
        return Offset(self.inner.next_step(self._forward(rows), horizon), level, level)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self._past(rows, horizon), self.stage.lag, n_paths)
        for predictive, changes in self.inner.walk(self._forward(rows), horizon, n_paths, rng):
            level = np.where(self.stage.active, memory.lag(self.stage.lag), 0.0)
            values = saturate(level + changes)
            yield Offset(predictive, level, level), values
            memory.push(values)

    def sample_paths(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> Array:
        changes = self.inner.sample_paths(self._forward(rows), horizon, n_paths, rng)
        return self.stage.integrate(changes, self._past(rows, horizon))

    def path_mean(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        changes = self.inner.path_mean(self._forward(rows), horizon, draws)
        return self.stage.integrate(changes, self._past(rows, horizon))

    def rolling_means(self, rows: Rows, origins: Array, steps: Array, draws: Draws) -> Array | None:
        inner, lag = self._forward(rows), self.stage.lag
        changes = self.inner.rolling_means(inner, origins, np.arange(1, steps.max() + 1), draws)
        if changes is None:
            return None
        levels = self._filled(rows.y, lambda: self.inner.one_step(inner).mean())
        past = levels[origins + np.arange(-lag, 0)[:, None]]
        return self.stage.integrate(changes, past)[steps - 1]

    def error_paths(
        self, horizon: int, shape: tuple[int, int], rng: np.random.Generator
    ) -> Array | None:
        errors = self.inner.error_paths(horizon, shape, rng)
        return None if errors is None else self.stage.integrate(errors, 0.0)

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        responses = self.inner.shock_responses(self._forward(rows), horizon)
        return None if responses is None else (self.stage.integrate(r, 0.0) for r in responses)


def _identity(width: int) -> Affine:
    return Affine(np.zeros(width, bool), np.zeros(width), np.ones(width))


def with_true_means(process: Process, n_columns: int, n_covariates: int) -> Process:
    if not getattr(process, "is_curved", False):
        return process
    return TrueMeans(process, _identity(n_columns), _identity(n_covariates))


def through(process: Process, stage: Stage, columns: Array, covariates: Array) -> Process:
    """Return `process` in the units before `stage`. `columns` are those that it models."""
    kind = ThroughDifference if isinstance(stage, Differencing) else ThroughPointwise
    own = stage.take(columns)
    if not own.active.any():
        # Only covariates change, which must not cost the process its closed forms.
        own = _identity(len(columns))
        kind = ThroughPointwise
    return kind(process, own, stage.take(covariates))
