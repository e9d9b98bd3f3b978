"""A process: the mathematics of a fitted model, with arrays in and arrays out."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from harlearn._core.arrays import first_valid, forward_mean, inner_missing
from harlearn._core.progress import each_of
from harlearn._core.statistics import quantile_residuals
from harlearn._core.typing import Array
from harlearn.process._components import Components
from harlearn.process._curvature import Curvature, curvature_of_fields
from harlearn.process._dynamics import Dynamics, Traits
from harlearn.process._future import Future
from harlearn.process._gaps import FillEffects, GapErrors, ratio, spread_of
from harlearn.process._paths import Draws, order_statistics
from harlearn.process._predictive import Predictive
from harlearn.process._rows import Rows

#: Where errors add, one set of paths serves every origin, so it can be large.
SHARED_PATHS = 40_000


class Process(Dynamics):
    """A subclass supplies `memory`, `one_step` and `walk`. The rest have safe defaults."""

    def targets(self, rows: Rows) -> Array:
        """The values that `one_step` is about."""
        return forward_mean(rows.y, self.traits.aggregate)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> Future[Any]:
        """The distribution of the last `horizon` rows. Nothing is worked out until it is asked."""
        return Future(self, rows, horizon, draws)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        """Forecasts from many origins, with filled-in values as known: steps x origins x columns
        of means, or levels x steps x origins x columns of quantiles.

        An origin is the first row not yet seen, and steps count from 1. Results past the last row
        are meaningless. Here each origin gets a future; a subclass may do them all at once.
        """
        shape = (steps.max(), len(origins), rows.y.shape[1])
        table = np.full(shape if levels is None else (len(levels), *shape), np.nan)
        for place, origin in enumerate(each_of(origins.tolist(), "origins")):
            count = min(shape[0], len(rows.y) - origin)
            future = self.future(rows.from_origin(origin, count, self.reach), count, draws)
            table[..., :count, place, :] = (
                future.mean() if levels is None else future.quantiles(levels)
            )
        return table[..., steps - 1, :, :]

    def error_quantiles(
        self, rows: Rows, steps: Array, draws: Draws, levels: Array
    ) -> Array | None:
        """Levels x steps x 1 x columns: what `rolling` adds to its means to get quantiles, if the
        errors are the same from every origin."""
        future = self.future(rows, int(steps.max()), replace(draws, most_paths=SHARED_PATHS))
        if future.shock_sizes is not None:
            return None
        if (variance := future.normal_variance()) is not None:
            return special.ndtri(levels)[:, None, None, None] * np.sqrt(variance[steps - 1, None])
        errors = future.error_paths(future.n_paths(), draws.rng())
        return None if errors is None else order_statistics(errors[steps - 1], levels)[:, :, None]

    def predictive(self, rows: Rows) -> Predictive:
        """Each row's distribution, given what was observed before it."""
        has_gaps = inner_missing(rows.y[:-1]).any() and not self.traits.allows_for_gaps
        return self.after_gaps(rows)[0] if has_gaps else self.one_step(rows)

    def predictive_from(self, rows: Rows, start: int) -> Predictive:
        """The same for the rows from `start` on. A subclass may spare the work on earlier ones."""
        return self.predictive(rows).take(slice(start, None))

    def after_gaps(self, rows: Rows, counted: Array | None = None) -> tuple[Predictive, GapErrors]:
        """As `one_step`, but wider where filled-in values were used; and their errors.

        `counted` marks the missing cells to allow for, if not all.
        """
        step = self.one_step(rows)
        errors = GapErrors.start(rows.y, spread_of(step, self.traits.is_discrete), counted)
        effects = self.fill_effects(rows, step)
        if effects is None:
            return step, errors
        errors = errors.passed_on(rows.y, effects)
        return step.widened(ratio(errors.spread(), errors.own)), errors

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects | None:
        """How the error in a filled-in value moves the later predictions of its own series.

        By default it is measured, by nudging one row of a series that stays at its first value.
        """
        if self.traits.is_discrete or self.traits.allows_for_gaps:
            return None
        n_rows, width = rows.y.shape
        first = rows.y[np.minimum(first_valid(rows.y), n_rows - 1), np.arange(width)]
        y = np.tile(first, (2 * self.memory + 1, 1))
        calm = replace(rows, y=y, exog=np.ones((len(y), rows.exog.shape[1])))
        before = self.one_step(calm)
        nudge = spread_of(before, is_discrete=False)[-1]
        is_nudged = np.arange(len(y))[:, None] == self.memory
        after = self.one_step(replace(calm, y=y + is_nudged * nudge))
        return FillEffects(np.nan_to_num((after.mean() - before.mean())[self.memory + 1 :] / nudge))

    def residual_scores(self, rows: Rows) -> Array:
        """Each cell's one-step error as a z-value."""
        step = self.one_step(rows)
        if not self.traits.is_discrete:
            return step.to_scores(self.targets(rows))
        # Series in separate processes must not share the draws that spread their counts.
        rng = np.random.default_rng(0 if rows.positions is None else int(rows.positions[0]))
        return quantile_residuals(step.cdf(rows.y, strict=True), step.cdf(rows.y), rng)

    def held_out(self) -> "Process | None":
        """The process with coefficients that have not seen its latest training rows, if its fit
        has found those on the way. A test on those rows then needs no second fit."""
        return None

    def components(self, rows: Rows) -> Components | None:
        """The terms of the one-step means, if those are a sum of terms."""
        return None

    def overflow_cause(self) -> str | None:
        """Why a result may be infinite, and the cure."""
        return None


class Wrapper(Process):
    """A process made of others. It has what they have together, but for what it says otherwise."""

    @property
    @abstractmethod
    def parts(self) -> Sequence[Process]: ...

    @property
    def traits(self) -> Traits:
        each = [part.traits for part in self.parts]
        return Traits(
            is_discrete=all(traits.is_discrete for traits in each),
            has_light_tails=all(traits.has_light_tails for traits in each),
            couples_columns=any(traits.couples_columns for traits in each),
            has_joint_errors=all(traits.has_joint_errors for traits in each),
            paths_per_row=max(traits.paths_per_row for traits in each),
            allows_for_gaps=all(traits.allows_for_gaps for traits in each),
            aggregate=max(traits.aggregate for traits in each),
            has_costly_rows=any(traits.has_costly_rows for traits in each),
            may_skip=all(traits.may_skip for traits in each),
        )

    @property
    def memory(self) -> int:
        return max(part.memory for part in self.parts)

    def overflow_cause(self) -> str | None:
        return next(filter(None, (part.overflow_cause() for part in self.parts)), None)


class ModelProcess(Process):
    """A process with parameters to report."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The estimates by name."""

    @abstractmethod
    def is_stationary(self) -> Any:
        """Whether forecasts settle; for a batch, a value for each series."""

    @property
    def is_batch(self) -> bool:
        """Whether it holds independent series, with a leading series axis on its parameters."""
        return False

    @property
    def n_estimated(self) -> float | Array:
        return len(self.parameters())

    def resting_level(self) -> Array:
        """A value for each column from which to start when there is no data."""
        return np.zeros(1)

    def curvature(self, rows: Rows) -> Curvature:
        """By default from differences, for a dataclass whose fields are its parameters."""
        return curvature_of_fields(
            self, self.parameters(), lambda moved: moved.one_step(rows).log_density(rows.y)
        )

    def nudged(self) -> "Iterable[ModelProcess]":
        """The process with each coefficient moved a little, from which diagnostics learn what the
        fit has taken out of the residuals. By default, those parameters that are its fields."""
        own: set[str] = {field.name for field in fields(self)} if is_dataclass(self) else set()
        for name, value in self.parameters().items():
            if name in own:
                yield replace(self, **{name: value * (1 + 1e-6)})  # type: ignore[type-var]

    def mean_slopes(self, rows: Rows) -> Array:
        """Rows x columns x coefficients: the derivatives of the one-step means, in any units."""
        means = self.one_step(rows).mean()
        slopes = [moved.one_step(rows).mean() - means for moved in self.nudged()]
        return np.moveaxis(np.reshape(slopes, (-1, *means.shape)), 0, -1)

    def intercept_effect(self, rows: Rows) -> tuple[Array | float, Array]:
        """How one series' one-step means answer an input beside the intercept: each row's gain,
        and the weights on lags 1, 2... with which the input feeds back into later means."""
        return 1.0, np.zeros(0)

    def is_identified_without(self, names: Collection[str]) -> bool:
        """Whether the other parameters can be told apart when these are zero. If not, the usual
        tests that they are zero do not hold (Davies, 1977)."""
        return True

    def overflow_cause(self) -> str | None:
        if np.all(self.is_stationary()):
            return None
        return "the recursion is explosive. Shorten the horizon, or difference the series."

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        """The limits of the parameters that have any."""
        return {"scale": (0.0, np.inf)}

    def split(self) -> "Sequence[ModelProcess]":
        """A process for each independent series."""
        return [self]
