"""A process: the mathematics of a fitted model, with arrays in and arrays out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from harlearn._core.arrays import first_valid, forward_mean, inner_missing
from harlearn._core.statistics import quantile_residuals
from harlearn._core.typing import Array
from harlearn.process._curvature import Curvature, curvature_of_fields
from harlearn.process._future import Future
from harlearn.process._gaps import FillEffects, GapErrors, ratio, spread_of
from harlearn.process._paths import Draws, order_statistics, saturate
from harlearn.process._predictive import Predictive
from harlearn.process._rows import Rows

#: For each step, every path's distribution and the values drawn from it.
Walk: TypeAlias = Iterator[tuple[Predictive, Array]]

#: Where errors add, one set of paths serves every origin, so it can be large.
SHARED_PATHS = 40_000


class Traits(NamedTuple):
    """What a process is like. Each default is safe for any continuous process."""

    #: Whether the values are counts.
    is_discrete: bool = False
    #: Whether an exponential of the values is known to have a mean.
    has_light_tails: bool = False
    #: Whether a column's past may drive other columns, or their errors be dependent.
    couples_columns: bool = True
    #: Whether it models the dependence between its columns' errors itself.
    has_joint_errors: bool = False
    #: Whether the recursion run on its own predictions gives the many-step mean. If None, that is
    #: checked against paths.
    has_linear_mean: bool | None = None
    #: Under `horizon=` every row is a forecast of its own, so each gets fewer paths.
    paths_per_row: int = 2000
    #: Whether its own predictions and forecasts are already as wide as gaps make them.
    allows_for_gaps: bool = False
    #: Each row's distribution is of the mean of this many rows, from it on.
    aggregate: int = 1


class Process(ABC):
    """A subclass supplies `memory`, `one_step` and `walk`. The rest have safe defaults."""

    @property
    def traits(self) -> Traits:
        """By default, any that the class sets as attributes, such as ``is_discrete = True``."""
        given = {name: getattr(self, name) for name in Traits._fields if hasattr(self, name)}
        return Traits(**given)

    @property
    @abstractmethod
    def memory(self) -> int:
        """How many rows back the recursion looks."""

    @property
    def reach(self) -> int | None:
        """How many complete rows settle a forecast, whatever came before; None if not known."""
        return None

    @abstractmethod
    def one_step(self, rows: Rows) -> Predictive:
        """The distribution of each row given the rows above it, with filled-in values as known."""

    @abstractmethod
    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        """Step `n_paths` paths through the last `horizon` rows."""

    def targets(self, rows: Rows) -> Array:
        """The values that `one_step` is about."""
        return forward_mean(rows.y, self.traits.aggregate)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> Future[Any]:
        """The distribution of the last `horizon` rows. Nothing is worked out until it is asked."""
        return Future(self, rows, horizon, draws)

    def rolling_means(self, rows: Rows, origins: Array, steps: Array, draws: Draws) -> Array | None:
        """Steps x origins x columns, if all origins can be done at once. The steps count from 1,
        and results past the last row are meaningless."""
        return None

    def rolling_quantiles(
        self, rows: Rows, origins: Array, horizon: int, levels: Array, draws: Draws
    ) -> Array | None:
        """Levels x origins x columns, `horizon` steps ahead, if all can be done at once."""
        means = self.rolling_means(rows, origins, np.array([horizon]), draws)
        if means is None:
            return None
        future = self.future(rows, horizon, replace(draws, most_paths=SHARED_PATHS))
        variance = future.normal_variance()
        if variance is not None:
            return means + special.ndtri(levels)[:, None, None] * np.sqrt(variance[-1])
        errors = future.error_paths(future.n_paths(), draws.rng())
        return None if errors is None else saturate(means + order_statistics(errors[-1:], levels))

    def rolling_tables(
        self, rows: Rows, origins: Array, horizon: int, levels: Array, draws: Draws
    ) -> Array:
        """Levels x steps x origins x columns, with filled-in values as known. Results past the
        last row are meaningless. By default each origin has a future, unless errors simply add."""
        steps = np.arange(1, horizon + 1)
        is_warm = origins.min() >= self.memory
        if is_warm and (means := self.rolling_means(rows, origins, steps, draws)) is not None:
            future = self.future(rows, horizon, draws)
            if future.shock_sizes is None and (variance := future.normal_variance()) is not None:
                spread = np.sqrt(variance)[:, None]
                return means + special.ndtri(levels)[:, None, None, None] * spread
        tables = np.full((len(levels), horizon, len(origins), rows.y.shape[1]), np.nan)
        for place, origin in enumerate(origins.tolist()):
            count = min(horizon, len(rows.y) - origin)
            future = self.future(rows.from_origin(origin, count), count, draws)
            tables[:, :count, place] = future.quantiles(levels)
        return tables

    def predictive(self, rows: Rows) -> Predictive:
        """Each row's distribution, given what was observed before it."""
        has_gaps = inner_missing(rows.y[:-1]).any() and not self.traits.allows_for_gaps
        return self.after_gaps(rows)[0] if has_gaps else self.one_step(rows)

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
        """Each cell's one-step error as a normal score."""
        step = self.one_step(rows)
        if not self.traits.is_discrete:
            return step.to_scores(self.targets(rows))
        # Series in separate processes must not share the draws that spread their counts.
        rng = np.random.default_rng(0 if rows.positions is None else int(rows.positions[0]))
        return quantile_residuals(step.cdf(rows.y, strict=True), step.cdf(rows.y), rng)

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
