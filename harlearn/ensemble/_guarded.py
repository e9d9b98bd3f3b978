"""The process behind an ensemble with a guard."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import special

from harlearn._core.arrays import in_blocks
from harlearn._core.progress import each_of
from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn.ensemble._combinations import QuantileGrid, average
from harlearn.ensemble._quantile_function import Z_VALUES, QuantileFunction
from harlearn.ensemble._screening import Outlook, Screen
from harlearn.ensemble._trimmed_average import TrimmedQuantileAverage
from harlearn.process import Future, Predictive, Process, Rows, Shocks, Traits, Walk, Wrapper
from harlearn.process._direct import StepsFuture, correlated
from harlearn.process._late_series import with_gaps
from harlearn.process._paths import Draws
from harlearn.process._rounding import to_counts

#: Gives members x z-values x rows x columns of quantiles, for some rows.
Tabulate: TypeAlias = Callable[[Array], Array]

_LEVELS = special.ndtr(Z_VALUES)
#: The members' noise partly cancels, so each needs fewer paths than it would alone.
_MOST_PATHS = 2000
_FEWEST_PATHS = 256
_PATH_CELLS = 250_000
#: Rows x columns that are combined at a time.
_GROUP_CELLS = 2000
#: Paths and their grids are taken this many cells at a time, to stay in cache.
_CACHED_CELLS = 50_000


def as_taken(y: Array, is_discrete: bool) -> Array:
    """A count model gets the nearest counts."""
    return to_counts(y) if is_discrete else y


def rows_for(member: Process, cleaned: Rows) -> Rows:
    return replace(cleaned, y=as_taken(cleaned.y, member.traits.is_discrete))


@dataclass(frozen=True)
class GuardedMembers(Wrapper, RenamedFields):
    """The members forecast the cleaned series. Means, quantiles and paths all come from one grid
    of their combined quantiles, so they agree."""

    members: tuple[Process, ...]
    screen: Screen
    combination: TrimmedQuantileAverage
    #: The bounds that were given for each column; infinite where there is none.
    lower: Array
    upper: Array
    is_median: bool

    _renamed: ClassVar = {"vote": "combination"}

    @property
    def parts(self) -> tuple[Process, ...]:
        return self.members

    @property
    def traits(self) -> Traits:
        return super().traits._replace(
            is_discrete=bool(self.screen.kinds.is_count.all()),
            has_light_tails=False,
            has_linear_mean=False,
            allows_for_gaps=True,
        )

    def _combined(self, tabulate: Tabulate, outlook: Outlook, rows: Array) -> Array:
        rows, places = np.unique(rows, return_inverse=True)
        n_groups = min(1 + len(rows) * len(self.upper) // _GROUP_CELLS, len(rows))
        groups = np.array_split(rows, max(n_groups, 1))
        grids = [self.combination.of(tabulate(own), outlook.take(own)) for own in groups]
        return np.concatenate(grids, axis=1)[:, places]

    def quantile_function(self, tabulate: Tabulate, outlook: Outlook) -> QuantileFunction:
        combined = partial(self._combined, tabulate, outlook)
        is_whole = self.screen.kinds.is_whole
        # A lower bound that was given replaces the one at zero.
        is_replaced = np.isfinite(self.lower) & (outlook.lowest == 0)
        lowest = np.where(is_replaced, self.lower, np.fmax(outlook.lowest, self.lower))
        lowest = np.where(is_whole, np.ceil(lowest), lowest)
        highest = np.where(is_whole, np.floor(self.upper), self.upper)
        return QuantileFunction(
            combined, np.arange(len(lowest)), lowest, highest, is_whole, self.is_median
        )

    def one_step(self, rows: Rows) -> QuantileFunction:
        y, outlook = self.screen.read(rows)
        steps = [each.predictive(rows_for(each, replace(rows, y=y))) for each in self.members]
        return self.quantile_function(
            lambda some: np.array([step.take(some).quantiles(_LEVELS) for step in steps]), outlook
        )

    def residual_scores(self, rows: Rows) -> Array:
        """The members' mean is near enough, and far cheaper."""
        cleaned = replace(rows, y=self.screen.cleaned(rows))
        scores = [each.residual_scores(rows_for(each, cleaned)) for each in self.members]
        return average(self.combination.weights, np.clip(scores, -8, 8))

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_GuardedFuture":
        return _GuardedFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        future = self.future(rows, horizon, Draws(None, 0))
        for step, values in enumerate(future.sample(n_paths, rng)):
            yield future.step(step, n_paths), values


class _GuardedFuture(StepsFuture[GuardedMembers]):
    @cached_property
    def _read(self) -> tuple[Array, Outlook]:
        return self.process.screen.read(self.rows, len(self.rows.y) - self.horizon)

    @cached_property
    def _members(self) -> list[Future[Any]]:
        cleaned = replace(self.rows, y=self._read[0])
        # Their paths are read once, so none need be kept.
        affordable = max(_PATH_CELLS // (self.horizon * self.width), _FEWEST_PATHS)
        most_paths = min(self.draws.most_paths, _MOST_PATHS, affordable)
        draws = replace(self.draws, most_paths=most_paths, allowance=None, may_be_rough=True)
        return [m.future(rows_for(m, cleaned), self.horizon, draws) for m in self.process.members]

    @cached_property
    def _grids(self) -> Array:
        members = each_of(self._members, "members")
        return np.array([with_gaps(member).quantiles(_LEVELS) for member in members])

    @cached_property
    def _steps(self) -> QuantileFunction:
        return self.process.quantile_function(partial(np.take, self._grids, axis=2), self._read[1])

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
        for member, grid in zip(self._members, self._grids):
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
        for some in in_blocks(n_paths, _CACHED_CELLS // (self.horizon * self.width)):
            paths[:, some] = correlated(shocks[:, some], self._impulse_response)
        for steps in in_blocks(self.horizon, _CACHED_CELLS // (len(Z_VALUES) * self.width)):
            quantile_function = self._steps.take(steps)
            scores = paths[steps].swapaxes(0, 1)
            for some in in_blocks(n_paths, _CACHED_CELLS // scores[0].size):
                scores[some] = quantile_function.at(scores[some])
        is_total = self.process.screen.kinds.is_total
        paths[..., is_total] = np.sort(paths[..., is_total], axis=0)
        return paths
