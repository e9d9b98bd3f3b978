"""A process: the mathematics of a fitted model, with arrays in and arrays out."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from harlearn._arrays import inner_missing, latest_complete
from harlearn._information import Information
from harlearn._statistics import quantile_residuals
from harlearn._typing import Array
from harlearn.distributions import Normal
from harlearn.process.dependence import Copula
from harlearn.process.gaps import FillEffects, GapErrors, Stretched, ratio
from harlearn.process.mixtures import OverPaths
from harlearn.process.paths import Draws, order_statistics, saturate, show_overflow
from harlearn.process.predictive import Predictive, Shifted
from harlearn.process.shocks import Shocks

#: For each step, every path's distribution and the values drawn from it.
Walk: TypeAlias = Iterator[tuple[Predictive, Array]]

#: Where errors add, one set of paths serves every origin, so it can be large.
SHARED_PATHS = 40_000


@dataclass(frozen=True)
class Rows:
    """Modelled series and covariates, one row per step.

    NaN in `y` is a missing value. `exog` has NaN only before a covariate starts. In a forecast,
    the last `horizon` rows are the future: blank in `y` and filled in `exog`.
    """

    y: Array
    exog: Array
    #: Steps from the first training row to row 0.
    origin: int = 0
    #: Which of the estimator's modelled series these are; None for all.
    positions: Array | None = None

    def columns(self, columns: Array | slice) -> "Rows":
        positions = np.arange(self.y.shape[1]) if self.positions is None else self.positions
        return Rows(self.y[:, columns], self.exog, self.origin, positions[columns])

    def between(self, start: int, stop: int | None = None) -> "Rows":
        return Rows(self.y[start:stop], self.exog[start:stop], self.origin + start, self.positions)

    def without_last(self, count: int) -> "Rows":
        return self.between(0, len(self.y) - count)

    def from_origin(self, origin: int, horizon: int) -> "Rows":
        """The rows before `origin`, and then `horizon` blank ones."""
        y = np.array(self.y[: origin + horizon])
        y[origin:] = np.nan
        return replace(self.between(0, origin + horizon), y=y)


class Process(ABC):
    """A subclass supplies `one_step` and `walk`. Many-step forecasts are built from those here."""

    #: Whether the values are counts.
    is_discrete = False
    #: Whether an exponential of the values has a mean.
    has_light_tails = True
    #: Whether a column's past drives other columns, or their errors are dependent.
    couples_columns = True
    #: Whether it models the dependence between its columns' errors itself.
    has_joint_errors = False
    #: Under `horizon=` every row is a forecast of its own, so each gets fewer paths.
    paths_per_row = 2000

    @property
    @abstractmethod
    def memory(self) -> int:
        """How many rows back the recursion looks."""

    @property
    def reach(self) -> int | None:
        """How many complete rows settle a forecast, whatever came before; None if not known."""
        return None

    def recent(self, rows: Rows, horizon: int) -> Rows:
        """Drop the rows that cannot affect a forecast."""
        reach = self.reach
        return rows.between(latest_complete(rows.y[:-horizon], reach)) if reach else rows

    @property
    def has_linear_mean(self) -> bool:
        """Whether the recursion run on its own predictions gives the many-step mean."""
        return True

    @abstractmethod
    def one_step(self, rows: Rows) -> Predictive:
        """The distribution of each row given the rows above it."""

    @abstractmethod
    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        """Step `n_paths` paths through the last `horizon` rows."""

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        """For a Gaussian process, the effect of one step's shocks on that step and later ones.

        Each array is steps x shocks x columns, for some of the independent unit shocks.
        """
        return None

    def error_paths(
        self, horizon: int, shape: tuple[int, int], rng: np.random.Generator
    ) -> Array | None:
        """Steps x paths x columns of departures from the mean path, if no origin changes them."""
        return None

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
        variance = self._gaussian_variance(rows, horizon, draws)
        if variance is not None:
            return means + special.ndtri(levels)[:, None, None] * np.sqrt(variance[-1])
        n_paths = self._n_paths(rows, horizon, replace(draws, most_paths=SHARED_PATHS))
        errors = self.error_paths(horizon, (n_paths, rows.y.shape[1]), draws.rng())
        return None if errors is None else saturate(means + order_statistics(errors[-1:], levels))

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects | None:
        """How the error in a filled-in value moves the later predictions of its own series."""
        return None

    def widened(self, step: Predictive, factor: Array) -> Predictive:
        """The same means, with each cell's spread multiplied by `factor`."""
        return step if self.is_discrete else Stretched(step, factor)

    def _own_errors(self, rows: Rows, step: Predictive) -> GapErrors:
        if self.is_discrete:
            return GapErrors.start(rows.y, np.sqrt(step.variance()))
        # Unlike the variance, this spread is finite for any tails.
        low, high = (step.from_scores(np.full(rows.y.shape, score)) for score in (-1.0, 1.0))
        return GapErrors.start(rows.y, (high - low) / 2)

    def after_gaps(self, rows: Rows) -> tuple[Predictive, GapErrors]:
        """As `one_step`, but wider where filled-in values were used; and their errors."""
        step = self.one_step(rows)
        errors, effects = self._own_errors(rows, step), self.fill_effects(rows, step)
        if effects is None:
            return step, errors
        errors = errors.passed_on(rows.y, effects)
        return self.widened(step, ratio(errors.spread(), errors.own)), errors

    def predictive(self, rows: Rows) -> Predictive:
        """Each row's distribution, given what was observed before it."""
        has_gaps = inner_missing(rows.y[:-1]).any()
        return self.after_gaps(rows)[0] if has_gaps else self.one_step(rows)

    def overflow_cause(self) -> str | None:
        """Why a result may be infinite, and the cure."""
        return None

    def _n_paths(self, rows: Rows, horizon: int, draws: Draws) -> int:
        return draws.count(horizon, self.memory, rows.y.shape[1])

    def _copula(self, rows: Rows, draws: Draws) -> Copula | None:
        """The dependence between the shocks, if it bears on any one column's future."""
        if rows.y.shape[1] == 1 or not self.couples_columns or self.has_joint_errors:
            return None
        copula = draws.copula and draws.copula()
        return copula.take(rows.positions) if copula and copula.n_factors else None

    def _randomness(
        self, rows: Rows, horizon: int, draws: Draws
    ) -> tuple[int, np.random.Generator]:
        """The number of paths, and what drives them."""
        n_paths, rng, copula = (
            self._n_paths(rows, horizon, draws),
            draws.rng(),
            self._copula(rows, draws),
        )
        if copula is None:
            return n_paths, rng
        factors = rng.standard_normal((horizon, n_paths, copula.n_factors))
        return n_paths, Shocks(copula.scores(factors, rng), draws.seed + 1)

    def residual_scores(self, rows: Rows) -> Array:
        """Each cell's one-step error as a normal score."""
        step = self.one_step(rows)
        if not self.is_discrete:
            return step.to_scores(rows.y)
        # Series in separate processes must not share the draws that spread their counts.
        rng = np.random.default_rng(0 if rows.positions is None else int(rows.positions[0]))
        return quantile_residuals(step.cdf(rows.y, strict=True), step.cdf(rows.y), rng)

    def next_step(self, rows: Rows, horizon: int) -> Predictive:
        """The exact distribution of the first future row."""
        return self.one_step(rows.without_last(horizon - 1)).take(slice(-1, None))

    def sample_paths(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> Array:
        """Steps x paths x columns."""
        paths = np.empty((horizon, n_paths, rows.y.shape[1]))
        for step, (_, values) in enumerate(self.walk(rows, horizon, n_paths, rng)):
            paths[step] = values
        return paths

    def path_mean(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        if self.has_linear_mean or horizon == 1:
            return self.one_step(rows).take(slice(-horizon, None)).mean()
        # Averaging conditional means has less noise than averaging the draws.
        steps = self.walk(rows, horizon, *self._randomness(rows, horizon, draws))
        means = np.array([_mean_over_paths(predictive.mean()) for predictive, _ in steps])
        means[:1] = self.next_step(rows, horizon).mean()
        return means

    def _gaussian_variance(self, rows: Rows, horizon: int, draws: Draws) -> Array | None:
        responses = self.shock_responses(rows, horizon)
        if responses is None:
            return None
        copula = self._copula(rows, draws)
        if copula is None:
            return np.cumsum(sum((saturate(part) ** 2).sum(axis=1) for part in responses), axis=0)
        return copula.variances(map(saturate, responses))

    def path_variance(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        variance = self._gaussian_variance(rows, horizon, draws)
        if variance is not None:
            return variance
        first = self.next_step(rows, horizon).variance()
        if horizon == 1:
            return first
        paths = self.sample_paths(rows, horizon, *self._randomness(rows, horizon, draws))
        return np.vstack([first, np.where(np.isinf(first), np.inf, paths[1:].var(axis=1))])

    def path_quantiles(self, rows: Rows, horizon: int, levels: Array, draws: Draws) -> Array:
        """Levels x steps x columns."""
        if horizon == 1:
            return self.next_step(rows, horizon).quantiles(levels)
        variance = self._gaussian_variance(rows, horizon, draws)
        if variance is not None:
            spread = special.ndtri(levels)[:, None, None] * np.sqrt(variance)
            return self.path_mean(rows, horizon, draws) + spread
        paths = self.sample_paths(rows, horizon, *self._randomness(rows, horizon, draws))
        quantiles = order_statistics(paths, levels)
        quantiles[:, :1] = self.next_step(rows, horizon).quantiles(levels)
        return quantiles

    def last_step(self, rows: Rows, horizon: int, draws: Draws) -> Predictive:
        """The distribution of the last future row."""
        is_joint = self.couples_columns and rows.y.shape[1] > 1
        variance = None if is_joint else self._gaussian_variance(rows, horizon, draws)
        if variance is not None:
            mean = self.path_mean(rows, horizon, draws)[-1:]
            return Shifted(mean, Normal(), np.sqrt(variance[-1:]))
        ((given_path, values),) = deque(
            self.walk(rows, horizon, *self._randomness(rows, horizon, draws)), maxlen=1
        )
        return OverPaths(given_path, values.shape, self.is_discrete, is_joint)

    def last_log_density(self, rows: Rows, horizon: int, values: Array, draws: Draws) -> float:
        """The joint log density of `values` in the last future row."""
        return self.last_step(rows, horizon, draws).log_density(values[None]).item()


def _mean_over_paths(means: Array) -> Array:
    """Average over paths; one saturated path saturates the mean."""
    average = saturate(means).mean(axis=0)
    overflowed = np.isinf(show_overflow(means)).any(axis=0)
    return saturate(np.where(overflowed, np.copysign(np.inf, average), average))


@dataclass(frozen=True)
class Curvature:
    """What standard errors are made from, in the order of the process's parameters."""

    information: Information
    #: Rows x parameters: each row's gradient of the log-likelihood.
    scores: Array
    #: Parameters that were not estimated, or ended on a bound. They get no standard error.
    held: Array
    #: Parameters on a bound, or in a constraint that binds.
    at_boundary: Array
    #: The small-sample factor on the classical variance.
    classical_factor: Any = 1.0
    #: If the rest is in other coordinates, the matrix that maps those to the parameters.
    to_parameters: Array | None = None
    #: A last factor on each standard error, for parameters reported on another scale.
    units: Any = 1.0


class ModelProcess(Process):
    """A process with parameters to report."""

    #: Whether it holds several independent series, with a leading series axis on its parameters.
    is_batch = False

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The estimates by name."""

    @abstractmethod
    def is_stationary(self) -> Any: ...

    @abstractmethod
    def resting_level(self) -> Array:
        """A value for each column from which to start when there is no data."""

    @abstractmethod
    def curvature(self, rows: Rows) -> Curvature: ...

    @property
    def n_estimated(self) -> int:
        return len(self.parameters())

    def overflow_cause(self) -> str | None:
        if np.all(self.is_stationary()):
            return None
        return "the recursion is explosive. Shorten the horizon, or difference the series."

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        """The limits of the parameters that have any."""
        return {"scale": (0.0, np.inf)}

    def split(self) -> "list[ModelProcess]":
        """A process for each independent series."""
        return [self]
