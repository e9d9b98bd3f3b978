"""The process behind Ensemble."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import special

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.ensemble._combinations import (
    MixtureOfMembers,
    QuantileAverage,
    QuantileMedian,
    average,
    cell_weights,
    mean_of_quantiles,
    median,
)
from harlearn.process import Future, Predictive, Process, Rows, Shocks, Traits, Walk, Wrapper
from harlearn.process._components import Components
from harlearn.process._gaps import GapErrors, spread_of
from harlearn.process._paths import Draws
from harlearn.process._quantile_grid import GRID_Z_VALUES, MEAN_Z_VALUES, QuantileGrid
from harlearn.process._rounding import Rounded, to_counts

Combined = TypeVar("Combined", bound="_Combined")


@dataclass(frozen=True)
class _Combined(Wrapper):
    """Each member follows its own path, and all get the same shocks."""

    members: tuple[Process, ...]
    #: One for each member, or members x columns.
    weights: Array
    is_discrete: bool = False

    @property
    def parts(self) -> tuple[Process, ...]:
        return self.members

    @property
    def traits(self) -> Traits:
        return super().traits._replace(is_discrete=self.is_discrete)

    @abstractmethod
    def combine(self, predictives: Iterable[Predictive]) -> Predictive: ...

    def finish(self, values: Array) -> Array:
        return to_counts(values) if self.is_discrete else values

    def one_step(self, rows: Rows) -> Predictive:
        return self.combine(member.one_step(rows) for member in self.members)

    def after_gaps(self, rows: Rows, counted: Array | None = None) -> tuple[Predictive, GapErrors]:
        step = self.predictive(rows)
        return step, GapErrors.start(rows.y, spread_of(step, self.is_discrete), counted)

    def predictive(self, rows: Rows) -> Predictive:
        return self.combine(member.predictive(rows) for member in self.members)

    def residual_scores(self, rows: Rows) -> Array:
        """The members' mean is near enough, and far cheaper."""
        scores = np.clip([member.residual_scores(rows) for member in self.members], -8, 8)
        return average(self.weights, scores)

    def components(self, rows: Rows) -> Components | None:
        """Weighted as the members' means are."""
        each = [member.components(rows) for member in self.members]
        if any(own is None for own in each):
            return None
        means = np.array([member.one_step(rows).mean() for member in self.members])
        return Components(
            *np.nansum(cell_weights(self.weights, means)[:, None] * np.array(each), axis=0)
        )

    def member_shocks(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> list[Shocks]:
        shape = horizon, n_paths, rows.y.shape[1]
        scores = rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)
        return [Shocks(scores, int(rng.integers(2**63))) for _ in self.members]

    def _walks(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> list[Walk]:
        shocks = self.member_shocks(rows, horizon, n_paths, rng)
        return [m.walk(rows, horizon, n_paths, own) for m, own in zip(self.members, shocks)]


class AveragedQuantiles(_Combined):
    _kind: ClassVar[type[QuantileAverage]] = QuantileAverage

    def middle(self, forecasts: Array) -> Array:
        return average(self.weights, forecasts)

    def combine(self, predictives: Iterable[Predictive]) -> Predictive:
        has_steps = any(member.traits.is_discrete for member in self.members)
        combined = self._kind(tuple(predictives), self.weights, has_steps)
        return Rounded(combined) if self.is_discrete else combined

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_AveragedFuture":
        return _AveragedFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        for step in zip(*self._walks(rows, horizon, n_paths, rng)):
            predictives, values = zip(*step)
            yield self.combine(predictives), self.finish(self.middle(np.array(values)))


class MedianQuantiles(AveragedQuantiles):
    _kind = QuantileMedian

    def components(self, rows: Rows) -> None:
        """A median is no sum."""

    @property
    def traits(self) -> Traits:
        return super().traits._replace(has_linear_mean=False)

    def middle(self, forecasts: Array) -> Array:
        return median(self.weights, forecasts)

    def residual_scores(self, rows: Rows) -> Array:
        return self.middle(np.clip([each.residual_scores(rows) for each in self.members], -8, 8))

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_MedianFuture":
        return _MedianFuture(self, rows, horizon, draws)


class MixedMembers(_Combined):
    def _as_mixed(self, predictives: Iterable[Predictive], weights: Array) -> Predictive:
        parts = (
            Rounded(predictive)
            if self.is_discrete and not member.traits.is_discrete
            else predictive
            for member, predictive in zip(self.members, predictives)
        )
        return MixtureOfMembers(tuple(parts), weights, self.is_discrete)

    def combine(self, predictives: Iterable[Predictive]) -> Predictive:
        return self._as_mixed(predictives, self.weights)

    def chosen(self, values: Array, choice: Array) -> Array:
        """Members x paths x columns: 1 for the member that each path follows."""
        passed = np.cumsum(cell_weights(self.weights, values), axis=0) > choice
        return np.diff(passed * 1.0, axis=0, prepend=0)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_MixedFuture":
        return _MixedFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        """A path follows one member throughout."""
        choice = _spread_choices(n_paths, rng)
        for step in zip(*self._walks(rows, horizon, n_paths, rng)):
            predictives, values = zip(*step)
            chosen = self.chosen(np.array(values), choice)
            yield (
                self._as_mixed(predictives, chosen),
                self.finish(average(chosen, np.array(values))),
            )


def _spread_choices(n_paths: int, rng: np.random.Generator) -> Array:
    return rng.permutation(np.arange(n_paths) + rng.random())[:, None] / n_paths


class _CombinedFuture(Future[Combined]):
    @cached_property
    def _members(self) -> list[Future[Any]]:
        return [m.future(self.rows, self.horizon, self.draws) for m in self.process.members]

    def with_parts(self, change: Callable[[Future[Any]], Future[Any]]) -> Future[Any]:
        twin = type(self)(self.process, self.rows, self.horizon, self.draws)
        twin._members = list(map(change, self._members))
        return twin

    def first_step(self) -> Predictive:
        return self.process.combine(member.first_step() for member in self._members)

    def last_step(self) -> Predictive:
        return self.process.combine(member.last_step() for member in self._members)

    def mean(self) -> Array:
        return average(self.process.weights, np.array([member.mean() for member in self._members]))

    def paths(self, n_paths: int) -> Array:
        return self._sampled(n_paths)


class _MixedFuture(_CombinedFuture[MixedMembers]):
    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        process = self.process
        choice = _spread_choices(n_paths, rng)
        shocks = process.member_shocks(self.rows, self.horizon, n_paths, rng)
        paths = np.array([one.sample(n_paths, own) for one, own in zip(self._members, shocks)])
        steps = (average(process.chosen(step, choice), step) for step in paths.swapaxes(0, 1))
        return process.finish(np.array(list(steps)))


class _AveragedFuture(_CombinedFuture[AveragedQuantiles]):
    def _unrounded(self, levels: Array) -> Array:
        quantiles = [member.quantiles(levels) for member in self._members]
        return self.process.middle(np.array(quantiles))

    def quantiles(self, levels: Array) -> Array:
        return self.process.finish(self._unrounded(levels))

    def last_step(self) -> Predictive:
        is_discrete = self.process.is_discrete
        grid = QuantileGrid.of(self._unrounded(special.ndtr(GRID_Z_VALUES))[:, -1:], is_discrete)
        return Rounded(grid) if is_discrete else grid

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        """The members' mean path gives the order, and the mean of their sorted paths the values."""
        process = self.process
        shocks = process.member_shocks(self.rows, self.horizon, n_paths, rng)
        # Tied counts are put in the order of their shocks.
        order = 1e-9 * process.is_discrete * shocks[0].scores
        ordered = np.zeros(order.shape)
        total = np.zeros(1)
        lowest = highest = np.full(1, np.nan)
        for member, own, weight in zip(self._members, shocks, process.weights):
            paths = member.sample(n_paths, own)
            total = total + weight * ~np.isnan(paths[:, :1])
            lowest = np.fmin(lowest, paths.min(axis=1, keepdims=True))
            highest = np.fmax(highest, paths.max(axis=1, keepdims=True))
            paths = weight * np.nan_to_num(paths)
            order = order + paths
            ordered = ordered + np.sort(paths, axis=1)
        np.put_along_axis(order, np.argsort(order, axis=1), ordered, axis=1)
        with np.errstate(invalid="ignore"):
            return process.finish(np.clip(order / total, lowest, highest))  # as in `average`


class _MedianFuture(_AveragedFuture):
    def mean(self) -> Array:
        return mean_of_quantiles(self._unrounded(special.ndtr(MEAN_Z_VALUES)))

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        """The median path gives the order, and the median of the sorted paths the values."""
        process = self.process
        shocks = process.member_shocks(self.rows, self.horizon, n_paths, rng)
        each = [member.sample(n_paths, own) for member, own in zip(self._members, shocks)]
        paths = np.empty(each[0].shape)
        for step, scores in enumerate(shocks[0].scores):
            values = np.array([own[step] for own in each])
            order = process.middle(values) + 1e-9 * process.is_discrete * scores
            ordered = process.middle(np.sort(values, axis=1))
            np.put_along_axis(paths[step], np.argsort(order, axis=0), ordered, axis=0)
        return process.finish(paths)
