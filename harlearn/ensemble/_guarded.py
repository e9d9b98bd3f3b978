"""The process behind an ensemble with a guard."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from harlearn._core.arrays import CACHED_CELLS, in_blocks
from harlearn._core.cached import cached_property
from harlearn._core.jobs import in_threads
from harlearn._core.typing import Array
from harlearn.base._conformal import PRIOR_ERRORS, Calibration, uniforms
from harlearn.ensemble._combinations import average
from harlearn.ensemble._opinion_pool import TrimmedPool, with_other_readings
from harlearn.ensemble._screening import Kinds, Outlook, Screen
from harlearn.process import Future, Predictive, Process, Rows, Shocks, Traits, Walk, Wrapper
from harlearn.process._direct import StepsFuture, correlated
from harlearn.process._late_series import with_gaps
from harlearn.process._paths import Draws, check_forecast_cells
from harlearn.process._quantile_function import Z_VALUES, QuantileFunction
from harlearn.process._quantile_grid import QuantileGrid
from harlearn.process._rounding import to_counts

#: Gives members x z-values x rows x columns of quantiles, for some rows.
Tabulate: TypeAlias = Callable[[slice], Array]

_LEVELS = special.ndtr(Z_VALUES)
#: The members' noise partly cancels, so each needs fewer paths than it would alone.
_MOST_PATHS = 2000
_FEWEST_PATHS = 256
_PATH_CELLS = 250_000
_LARGE_GRID = 4_000_000
#: The members follow their latest errors themselves. So the calibration is slow: an error counts
#: half after this many rows, and the members' own intervals count as this many rows of errors.
_CALIBRATION_ROWS = 150


def as_taken(y: Array, is_discrete: bool) -> Array:
    """A count model gets the nearest counts."""
    return to_counts(y) if is_discrete else y


def rows_for(member: Process, cleaned: Rows) -> Rows:
    return replace(cleaned, y=as_taken(cleaned.y, member.traits.is_discrete))


def probabilities(member: Process, cleaned: Rows, start: int, kinds: Kinds, n_fitted: int) -> Array:
    """The member's one-step probability of at most each value from `start` on. A count, or a zero
    at the floor, has a range of them, and gets one at random (Dunn and Smyth, 1996)."""
    if member.traits.has_costly_rows:  # the others speak for it
        return np.full(cleaned.y[start:].shape, np.nan)
    own = rows_for(member, cleaned)
    step, y = member.predictive_from(own, start), own.y[start:]
    half = 0.5 * kinds.is_whole * (not member.traits.is_discrete)
    under = np.where((y <= 0) & ~kinds.is_signed, 0, step.cdf(y - half, strict=True))
    uniform = uniforms(cleaned.origin + start + np.arange(len(y)) - n_fitted, 1, 1)
    return under + uniform * (step.cdf(y + half) - under)


def pooled_errors(weights: Array, each: Sequence[Array]) -> Array:
    """The z-values of the linear pool, from each member's `probabilities`."""
    return special.ndtri(np.clip(average(weights, np.array(each)), 0, 1))


def cell_groups(screen: Screen, rows: Rows) -> Array:
    """Groups x rows x columns of marks: the ordinary cells, and then each covariate's events."""
    events = screen.detector.events(rows)
    return np.concatenate([~events.any(axis=0, keepdims=True), events])


@dataclass(frozen=True)
class GuardedMembers(Wrapper):
    """The members forecast the cleaned series. Means, quantiles and paths all come from one grid
    of their combined quantiles, so they agree."""

    members: tuple[Process, ...]
    screen: Screen
    combination: TrimmedPool
    #: The bounds that were given for each column; infinite where there is none.
    lower: Array
    upper: Array
    is_median: bool
    #: Whether every value so far is a count. An update may end that.
    are_counts: bool
    #: The last training rows x columns: the z-values of one-step forecasts that had not seen them,
    #: and their `cell_groups`.
    errors: Array
    groups: Array
    n_training_rows: int

    @property
    def parts(self) -> tuple[Process, ...]:
        return self.members

    @property
    def traits(self) -> Traits:
        return super().traits._replace(
            is_discrete=self.are_counts,
            has_light_tails=False,
            has_linear_mean=False,
            allows_for_gaps=True,
        )

    def read(self, rows: Rows) -> tuple[Rows, Outlook]:
        screened = self.screen.read(rows)
        return replace(rows, y=screened.cleaned), Outlook.of(self.screen, rows.y, screened)

    def scales(self, cleaned: Rows, n_known: int) -> Array:
        """For each cell, the factor on the z-values, by the errors above it in the known rows.

        A promotion has larger errors than an ordinary week, so each group of cells is calibrated
        by its own, as in Mondrian conformal prediction. A cell in several takes the widest.
        """
        start = max(self.n_training_rows - cleaned.origin, 0)
        later = cleaned.y[start:n_known]
        if not np.isnan(later).all():
            known, kinds = cleaned.between(0, n_known), self.screen.kinds
            each = [
                probabilities(m, known, start, kinds, self.n_training_rows) for m in self.members
            ]
            later = pooled_errors(self.combination.weights, each)
        # Series that came after the fit take the panel's scale, and add nothing to it.
        width = self.errors.shape[1]
        columns = np.minimum(np.arange(cleaned.y.shape[1]), width)
        errors = np.vstack([self.errors, later[:, :width]])
        origins = np.minimum(np.arange(len(cleaned.y)), n_known) - start + len(self.errors)
        # Series move together, so many of them count only as their square root.
        priors = [_CALIBRATION_ROWS * np.sqrt(width)] + [PRIOR_ERRORS] * len(self.groups)
        scales = np.zeros(cleaned.y.shape)
        for then, now, prior in zip(self.groups, cell_groups(self.screen, cleaned), priors):
            own = np.where(np.vstack([then, now[start:n_known, :width]]), errors, np.nan)
            found = Calibration(own, 0, _CALIBRATION_ROWS, prior).scales
            scales = np.maximum(scales, now * found[np.maximum(origins, 0)][:, columns])
        return scales

    def combine(self, tabulate: Tabulate, outlook: Outlook, scales: Array, into: Array) -> Array:
        """Fill z-values x rows x columns, a block of rows at a time."""
        is_discrete = np.array([each.traits.is_discrete for each in self.members])
        is_counted = (self.combination.weights[~is_discrete] > 0).any(axis=0)

        def fill(block: slice) -> None:
            own, grids = outlook.take(block), tabulate(block)
            # A count model gives way once a series is no longer of counts.
            gives_way = (own.is_signed | ~own.is_whole) & is_counted
            grids[is_discrete] = np.where(gives_way, np.nan, grids[is_discrete])
            pooled = self.combination.of(grids, own, scales[block])
            into[:, block] = with_other_readings(pooled, own, self.screen.detector)

        n_rows = CACHED_CELLS // (into[:, 0].size * len(self.members))
        in_threads(fill, in_blocks(len(scales), n_rows))
        return into

    def quantile_function(
        self, tabulate: Callable[[Array], Array], outlook: Outlook
    ) -> QuantileFunction:
        # A lower bound that was given replaces the one at zero.
        lowest = np.where(np.isfinite(self.lower) | outlook.is_signed, self.lower, 0)
        return QuantileFunction(
            tabulate,
            np.arange(len(lowest)),
            np.where(outlook.is_whole, np.ceil(lowest), lowest),
            np.where(outlook.is_whole, np.floor(self.upper), self.upper),
            outlook.is_whole,
            self.is_median,
        )

    def one_step(self, rows: Rows) -> QuantileFunction:
        cleaned, outlook = self.read(rows)
        steps = [each.predictive(rows_for(each, cleaned)) for each in self.members]
        scales = self.scales(cleaned, len(rows.y))

        def tabulate(wanted: Array) -> Array:
            some, places = np.unique(wanted, return_inverse=True)
            return self.combine(
                lambda block: np.array([s.take(some[block]).quantiles(_LEVELS) for s in steps]),
                outlook.take(some),
                scales[some],
                np.empty((len(Z_VALUES), len(some), len(self.upper))),
            )[:, places]

        return self.quantile_function(tabulate, outlook)

    def residual_scores(self, rows: Rows) -> Array:
        """The members' mean is near enough, and far cheaper."""
        cleaned = replace(rows, y=self.screen.cleaned(rows))
        is_costly = np.array([each.traits.has_costly_rows for each in self.members])
        is_asked = is_costly == is_costly.all()
        members = itertools.compress(self.members, is_asked)
        scores = [each.residual_scores(rows_for(each, cleaned)) for each in members]
        return average(self.combination.weights[is_asked], np.clip(scores, -8, 8))

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_GuardedFuture":
        check_forecast_cells(horizon, rows.y.shape[1], len(Z_VALUES))
        return _GuardedFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        future = self.future(rows, horizon, Draws(None, 0))
        for step, values in enumerate(future.sample(n_paths, rng)):
            yield future.step(step, n_paths), values


class _GuardedFuture(StepsFuture[GuardedMembers]):
    @cached_property
    def _read(self) -> tuple[Rows, Outlook]:
        cleaned, outlook = self.process.read(self.rows)
        return cleaned, outlook.take(np.arange(-self.horizon, 0))

    @cached_property
    def _members(self) -> list[Future[Any]]:
        cleaned = self._read[0]
        # Their paths are read once, so none need be kept.
        affordable = max(_PATH_CELLS // (self.horizon * self.width), _FEWEST_PATHS)
        most_paths = min(self.draws.most_paths, _MOST_PATHS, affordable)
        draws = replace(self.draws, most_paths=most_paths, allowance=None, may_be_rough=True)
        return [m.future(rows_for(m, cleaned), self.horizon, draws) for m in self.process.members]

    def _grid(self, member: Future[Any]) -> Array:
        """Z-values x steps x columns. A large one is asked for in parts, to save memory."""
        grid = np.empty((len(_LEVELS), self.horizon, self.width))
        n_parts = 7 if grid.size > _LARGE_GRID and not member.process.traits.is_discrete else 1
        for some in np.array_split(np.arange(len(grid)), n_parts):
            grid[some] = with_gaps(member).quantiles(_LEVELS[some])
        return grid

    @cached_property
    def _steps(self) -> QuantileFunction:
        cleaned, outlook = self._read
        scales = self.process.scales(cleaned, len(cleaned.y) - self.horizon)[-self.horizon :]
        # The result replaces the first grid. The others keep only the series that they count in.
        has_weight = self.process.combination.weights > 0
        members = self._members

        def grid_of(place: int) -> Array:
            return self._grid(members[place])[..., has_weight[place] if place else slice(None)]

        *kept, first = in_threads(grid_of, range(len(members))[::-1], "members")

        def tabulate(block: slice) -> Array:
            grids = np.full((len(has_weight), *first[:, block].shape), np.nan)
            grids[0] = first[:, block]
            for grid, own, columns in zip(grids[:0:-1], kept, has_weight[:0:-1]):
                grid[..., columns] = own[:, block]
            return grids

        pooled = self.process.combine(tabulate, outlook, scales, into=first)
        return self.process.quantile_function(partial(np.take, pooled, axis=1), outlook)

    def step(self, step: int, n_paths: int) -> Predictive:
        return self._steps.take(np.full(n_paths, step))

    def is_separable(self) -> bool:
        return self.width == 1

    def paths(self, n_paths: int) -> Array:
        return self._sampled(n_paths)

    @cached_property
    def _impulse_response(self) -> Array:
        """Steps x columns: how much of a shock is left. The members show it, when they are given
        one shock up or down. Counts tie, so they count only where no other member has weight."""
        shocks = np.zeros((self.horizon, 2, self.width))
        shocks[0] = [[1], [-1]]
        moves = []
        for member in self._members:
            grid = self._grid(member)
            paths = member.sample(2, Shocks(shocks)).swapaxes(0, 1)
            tilted = QuantileGrid.tilted(grid, Z_VALUES, 1e-9 * np.ptp(grid, axis=0) + 1e-100)
            with np.errstate(all="ignore"):
                moves.append((tilted.to_scores(paths[0]) - tilted.to_scores(paths[1])) / 2)
        is_smooth = np.array([[not each.traits.is_discrete] for each in self.process.members])
        weights = self.process.combination.weights * np.where(is_smooth, 1, 1e-6)
        # The first shock's correlation with each step. Even in a wandering trend, it fades.
        later = np.arange(1, self.horizon)[:, None]
        moved = np.nan_to_num(average(weights, np.clip(moves, -1, 1)))
        kept = moved[1:] / np.maximum(moved[0], 0.1)  # after a gap, the first error is larger
        most = np.sqrt(3 / (later + 2.7))
        kept = np.clip(kept, -most, most)
        return np.vstack([np.ones(self.width), kept / np.sqrt(np.cumprod(1 - kept**2, axis=0))])

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        shape = (self.horizon, n_paths, self.width)
        shocks = rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)
        paths = np.empty(shape)
        for some in in_blocks(n_paths, CACHED_CELLS // (self.horizon * self.width)):
            paths[:, some] = correlated(shocks[:, some], self._impulse_response)
        for steps in in_blocks(self.horizon, CACHED_CELLS // (len(Z_VALUES) * self.width)):
            quantile_function = self._steps.take(steps)
            scores = paths[steps].swapaxes(0, 1)
            for some in in_blocks(n_paths, CACHED_CELLS // scores[0].size):
                scores[some] = quantile_function.at(scores[some])
        outlook = self._read[1]
        # A running total's path falls only if it is one of those that read it as a trend.
        is_total = outlook.turn_chance[0] > 0
        last = self.process.screen.detector.moved(outlook.last[0], outlook.shift[0])[is_total]
        totals = paths[..., is_total]
        paths[..., is_total] = np.where((totals >= last).all(axis=0), np.sort(totals, 0), totals)
        return paths
