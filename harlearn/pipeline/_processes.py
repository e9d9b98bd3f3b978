"""A process seen through a stage: the same contract, in the units before that stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.arrays import inner_missing, shift
from harlearn._core.typing import Array
from harlearn.distributions import Normal
from harlearn.pipeline._futures import DifferenceFuture, PointwiseFuture, TrueMeansFuture, inner_rng
from harlearn.pipeline._moments import Quadrature
from harlearn.pipeline._predictives import Mapped, Offset, inner_levels
from harlearn.preprocessing._day_marks import DayMarks
from harlearn.preprocessing._evening import Evening
from harlearn.preprocessing._stages import Affine, Differencing, Root, Stage
from harlearn.process import Predictive, Process, Rows, Traits, Walk, Wrapper
from harlearn.process._gaps import FillEffects, GapErrors, Patched, ratio
from harlearn.process._paths import Draws, PathMemory, saturate
from harlearn.process._predictive import Shifted, Stretched
from harlearn.process._rounding import Rounded


@dataclass(frozen=True)
class _Staged(Wrapper):
    inner: Process
    stage: Any
    #: The same stage, for the covariate columns.
    exog_stage: Stage

    @property
    def parts(self) -> tuple[Process]:
        return (self.inner,)

    @property
    def traits(self) -> Traits:
        traits = super().traits
        # An exponential magnifies the noise in an upper bound.
        if getattr(self.stage, "is_curved", False) and not isinstance(self.stage, Root):
            traits = traits._replace(paths_per_row=Draws.most_paths)
        return traits._replace(has_light_tails=False) if self.is_curved else traits

    @property
    def memory(self) -> int:
        return self.inner.memory + getattr(self.stage, "lag", 0)

    @property
    def is_curved(self) -> bool:
        """Whether any stage so far is curved, so that moments do not pass straight through."""
        return getattr(self.stage, "is_curved", False) or getattr(self.inner, "is_curved", False)

    @property
    def quadrature(self) -> Quadrature:
        inner = getattr(self.inner, "quadrature", Quadrature(False))
        if not getattr(self.stage, "is_curved", False):
            return inner
        return Quadrature(self.stage.has_pole or not self.inner.traits.has_light_tails)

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

    def forward(self, rows: Rows) -> Rows:
        return replace(rows, y=self.stage.forward(rows.y), exog=self.exog_stage.forward(rows.exog))

    def residual_scores(self, rows: Rows) -> Array:
        return getattr(self.stage, "direction", 1) * self.inner.residual_scores(self.forward(rows))


class ThroughPointwise(_Staged):
    def mapped(self, inner: Predictive) -> Predictive:
        return Mapped(inner, self.stage, self.traits.is_discrete, self.quadrature)

    def one_step(self, rows: Rows) -> Predictive:
        return self.mapped(self.inner.one_step(self.forward(rows)))

    def after_gaps(self, rows: Rows, counted: Array | None = None) -> tuple[Predictive, GapErrors]:
        inner, errors = self.inner.after_gaps(self.forward(rows), counted)
        with np.errstate(over="ignore"):
            slope = np.exp(-self.stage.log_slope(self.stage.inverse(inner.mean())))
        return self.mapped(inner), errors.scaled(self.stage.direction * slope)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> PointwiseFuture:
        return PointwiseFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        steps = self.inner.walk(self.forward(rows), horizon, n_paths, inner_rng(self.stage, rng))
        for predictive, values in steps:
            yield self.mapped(predictive), self.stage.inverse(values)

    def rolling_means(self, rows: Rows, origins: Array, steps: Array, draws: Draws) -> Array | None:
        means = self.inner.rolling_means(self.forward(rows), origins, steps, draws)
        return None if means is None else self.stage.inverse(means)

    def rolling_quantiles(
        self, rows: Rows, origins: Array, horizon: int, levels: Array, draws: Draws
    ) -> Array | None:
        levels = inner_levels(self.stage, levels)
        inner = self.inner.rolling_quantiles(self.forward(rows), origins, horizon, levels, draws)
        return None if inner is None else self.stage.inverse(inner)

    def rolling_tables(
        self, rows: Rows, origins: Array, horizon: int, levels: Array, draws: Draws
    ) -> Array:
        levels = inner_levels(self.stage, levels)
        inner = self.inner.rolling_tables(self.forward(rows), origins, horizon, levels, draws)
        return self.stage.inverse(inner)


class TrueMeans(ThroughPointwise):
    """Its stage changes nothing, and its point forecasts are means."""

    @property
    def traits(self) -> Traits:
        return super().traits._replace(has_linear_mean=False)

    def mapped(self, inner: Predictive) -> Predictive:
        return Mapped(
            inner, self.stage, self.traits.is_discrete, self.quadrature, has_true_mean=True
        )

    def future(self, rows: Rows, horizon: int, draws: Draws) -> PointwiseFuture:
        return TrueMeansFuture(self, rows, horizon, draws)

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

    def future(self, rows: Rows, horizon: int, draws: Draws) -> DifferenceFuture:
        return DifferenceFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self.last_levels(rows, horizon), self.stage.lag, n_paths)
        for predictive, changes in self.inner.walk(self.forward(rows), horizon, n_paths, rng):
            level = np.where(self.stage.active, memory.lag(self.stage.lag), 0.0)
            values = saturate(level + changes)
            yield Offset(predictive, level, level), values
            memory.push(values)

    def rolling_means(self, rows: Rows, origins: Array, steps: Array, draws: Draws) -> Array | None:
        inner = self.forward(rows)
        lag = self.stage.lag
        changes = self.inner.rolling_means(inner, origins, np.arange(1, steps.max() + 1), draws)
        if changes is None:
            return None
        levels = self._filled(rows.y, lambda: self.inner.one_step(inner).mean())
        past = levels[origins + np.arange(-lag, 0)[:, None]]
        return self.stage.integrate(changes, past)[steps - 1]


@dataclass(frozen=True)
class WithMarks(ThroughPointwise):
    """Its stages change nothing, and it adds the calendar's marks to the covariates."""

    marks: DayMarks

    def forward(self, rows: Rows) -> Rows:
        added = self.marks.values(rows.clock, len(rows.y))
        slots = rows.slots
        if slots is not None:
            places = rows.exog.shape[1] + np.arange(added.shape[1])
            slots = np.hstack([slots, np.tile(places, (len(slots), 1))])
        return replace(rows, exog=np.hstack([rows.exog, added]), slots=slots)


def identity(width: int) -> Affine:
    return Affine(np.zeros(width, bool), np.zeros(width), np.ones(width))


def with_true_means(process: Process, n_columns: int, n_covariates: int) -> Process:
    if not getattr(process, "is_curved", False):
        return process
    return TrueMeans(process, identity(n_columns), identity(n_covariates))


def through(process: Process, stage: Stage, columns: Array, covariates: Array) -> Process:
    """Return `process` in the units before `stage`. `columns` are those that it models."""
    covariates = covariates[covariates < len(stage.active)]  # but for those that are added later
    if isinstance(stage, DayMarks):
        return WithMarks(process, identity(len(columns)), identity(len(covariates)), stage)
    kind = ThroughDifference if isinstance(stage, Differencing) else ThroughPointwise
    own = stage.take(columns)
    if not own.active.any():
        # Only covariates change, which must not cost the process its closed forms.
        own = identity(len(columns))
        kind = ThroughPointwise
    return kind(process, own, stage.take(covariates))


def before_evening(process: Process, stage: Evening, rows: Rows) -> Process:
    """`process` in the units of the data, with point forecasts that are means."""
    if stage.power == 1:  # as it is, with no floor at zero
        return process
    n_covariates = rows.exog.shape[1]
    through = ThroughPointwise(process, stage, identity(n_covariates))
    return with_true_means(through, len(stage.knee), n_covariates)
