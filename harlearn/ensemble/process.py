"""The process behind Ensemble."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from harlearn._typing import Array
from harlearn.ensemble.combinations import (
    TABLE_SCORES,
    MixtureOfMembers,
    QuantileAverage,
    Tabulated,
    average,
    cell_weights,
)
from harlearn.process import Predictive, Process, Rows, Shocks, Walk
from harlearn.process.gaps import GapErrors
from harlearn.process.paths import Draws
from harlearn.process.rounding import Rounded, to_counts


@dataclass(frozen=True)
class _Combined(Process):
    """Each member follows its own path, and all get the same shocks."""

    members: tuple[Process, ...]
    weights: Array
    is_discrete: bool = False

    @property
    def memory(self) -> int:
        return max(member.memory for member in self.members)

    @property
    def has_light_tails(self) -> bool:  # type: ignore[override]
        return all(member.has_light_tails for member in self.members)

    @property
    def couples_columns(self) -> bool:  # type: ignore[override]
        return any(member.couples_columns for member in self.members)

    @property
    def paths_per_row(self) -> int:  # type: ignore[override]
        return max(member.paths_per_row for member in self.members)

    @abstractmethod
    def _combine(self, predictives: Iterable[Predictive]) -> Predictive: ...

    def overflow_cause(self) -> str | None:
        return next(filter(None, (member.overflow_cause() for member in self.members)), None)

    def _finish(self, values: Array) -> Array:
        return to_counts(values) if self.is_discrete else values

    def one_step(self, rows: Rows) -> Predictive:
        return self._combine(member.one_step(rows) for member in self.members)

    def after_gaps(self, rows: Rows) -> tuple[Predictive, GapErrors]:
        step = self.predictive(rows)
        return step, self._own_errors(rows, step)

    def predictive(self, rows: Rows) -> Predictive:
        return self._combine(member.predictive(rows) for member in self.members)

    def next_step(self, rows: Rows, horizon: int) -> Predictive:
        return self._combine(member.next_step(rows, horizon) for member in self.members)

    def path_mean(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        return average(
            self.weights, np.array([m.path_mean(rows, horizon, draws) for m in self.members])
        )

    def residual_scores(self, rows: Rows) -> Array:
        """The members' mean is near enough, and far cheaper."""
        scores = np.clip([member.residual_scores(rows) for member in self.members], -8, 8)
        return average(self.weights, scores)

    def _shocks(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> list[Shocks]:
        shape = horizon, n_paths, rows.y.shape[1]
        scores = rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)
        return [Shocks(scores, int(rng.integers(2**63))) for _ in self.members]

    def _walks(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> list[Walk]:
        shocks = self._shocks(rows, horizon, n_paths, rng)
        return [m.walk(rows, horizon, n_paths, own) for m, own in zip(self.members, shocks)]


class AveragedQuantiles(_Combined):
    def _combine(self, predictives: Iterable[Predictive]) -> Predictive:
        has_steps = any(member.is_discrete for member in self.members)
        combined = QuantileAverage(tuple(predictives), self.weights, has_steps)
        return Rounded(combined) if self.is_discrete else combined

    def _unrounded(self, rows: Rows, horizon: int, levels: Array, draws: Draws) -> Array:
        quantiles = [member.path_quantiles(rows, horizon, levels, draws) for member in self.members]
        return average(self.weights, np.array(quantiles))

    def path_quantiles(self, rows: Rows, horizon: int, levels: Array, draws: Draws) -> Array:
        return self._finish(self._unrounded(rows, horizon, levels, draws))

    def last_step(self, rows: Rows, horizon: int, draws: Draws) -> Predictive:
        quantiles = self._unrounded(rows, horizon, special.ndtr(TABLE_SCORES), draws)[:, -1:]
        table = Tabulated.of(quantiles, self.is_discrete)
        return Rounded(table) if self.is_discrete else table

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        for step in zip(*self._walks(rows, horizon, n_paths, rng)):
            predictives, values = zip(*step)
            yield self._combine(predictives), self._finish(average(self.weights, np.array(values)))

    def sample_paths(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> Array:
        """The members' mean path gives the order, and the mean of their sorted paths the values."""
        shocks = self._shocks(rows, horizon, n_paths, rng)
        # Tied counts are put in the order of their shocks.
        order = 1e-9 * self.is_discrete * shocks[0].scores
        ordered, total = np.zeros(order.shape), np.zeros(1)
        for member, own, weight in zip(self.members, shocks, self.weights):
            paths = member.sample_paths(rows, horizon, n_paths, own)
            total = total + weight * ~np.isnan(paths[:, :1])
            paths = weight * np.nan_to_num(paths)
            order, ordered = order + paths, ordered + np.sort(paths, axis=1)
        np.put_along_axis(order, np.argsort(order, axis=1), ordered, axis=1)
        with np.errstate(invalid="ignore"):
            return self._finish(order / total)


class MixedMembers(_Combined):
    def _as_mixed(self, predictives: Iterable[Predictive], weights: Array) -> Predictive:
        parts = (
            Rounded(predictive) if self.is_discrete and not member.is_discrete else predictive
            for member, predictive in zip(self.members, predictives)
        )
        return MixtureOfMembers(tuple(parts), weights, self.is_discrete)

    def _combine(self, predictives: Iterable[Predictive]) -> Predictive:
        return self._as_mixed(predictives, self.weights)

    def last_step(self, rows: Rows, horizon: int, draws: Draws) -> Predictive:
        return self._combine(member.last_step(rows, horizon, draws) for member in self.members)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        """A path follows one member throughout."""
        choice = rng.permutation(np.arange(n_paths) + rng.random())[:, None] / n_paths
        for step in zip(*self._walks(rows, horizon, n_paths, rng)):
            predictives, values = zip(*step)
            passed = np.cumsum(cell_weights(self.weights, np.array(values)), axis=0) > choice
            chosen = np.diff(passed * 1.0, axis=0, prepend=0)
            yield (
                self._as_mixed(predictives, chosen),
                self._finish(average(chosen, np.array(values))),
            )
