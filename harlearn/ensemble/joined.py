"""A member's stack of processes, as one process over all the columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from harlearn._arrays import sum_observed
from harlearn._typing import Array
from harlearn.process import Predictive, Process, Rows, Shocks, Walk
from harlearn.process.paths import Draws
from harlearn.process.stack import Stack, join_columns


@dataclass(frozen=True)
class SideBySide(Predictive):
    parts: tuple[tuple[Array, Predictive], ...]
    width: int

    def _join(self, ask: Callable[[Predictive, Array], Array]) -> Array:
        return join_columns(
            [(columns, ask(part, columns)) for columns, part in self.parts], self.width
        )

    def mean(self) -> Array:
        return self._join(lambda part, _: part.mean())

    def variance(self) -> Array:
        return self._join(lambda part, _: part.variance())

    def quantiles(self, levels: Array) -> Array:
        return self._join(lambda part, _: part.quantiles(levels))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self._join(lambda part, own: part.cdf(values[:, own], strict))

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self._join(lambda part, own: part.to_scores(values[:, own], strict))

    def from_scores(self, scores: Array) -> Array:
        return self._join(lambda part, own: part.from_scores(scores[:, own]))

    def log_densities(self, values: Array) -> Array:
        return self._join(lambda part, own: part.log_densities(values[:, own]))

    def log_density(self, values: Array) -> Array:
        return sum_observed(self.log_densities(values))

    def take(self, rows: Array | slice) -> "SideBySide":
        return replace(self, parts=tuple((own, part.take(rows)) for own, part in self.parts))


@dataclass(frozen=True)
class Joined(Process):
    stack: Stack
    #: Where its covariates are among the ensemble's.
    covariates: Array
    #: Steps from its first training row to the ensemble's.
    origin: int

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self.stack.parts[0][1].is_discrete

    @property
    def has_light_tails(self) -> bool:  # type: ignore[override]
        return all(process.has_light_tails for _, process in self.stack.parts)

    @property
    def couples_columns(self) -> bool:  # type: ignore[override]
        return any(len(own) > 1 and process.couples_columns for own, process in self.stack.parts)

    @property
    def memory(self) -> int:
        return max(process.memory for _, process in self.stack.parts)

    def overflow_cause(self) -> str | None:
        return next(filter(None, (p.overflow_cause() for _, p in self.stack.parts)), None)

    def _own(self, rows: Rows) -> Rows:
        return replace(rows, exog=rows.exog[:, self.covariates], origin=rows.origin + self.origin)

    def residual_scores(self, rows: Rows) -> Array:
        return self.stack.cells(self._own(rows), lambda p, part: p.residual_scores(part))

    def _predictive(self, rows: Rows, ask: Callable[[Process, Rows], Predictive]) -> Predictive:
        rows = self._own(rows)
        parts = tuple((own, ask(process, rows.columns(own))) for own, process in self.stack.parts)
        return SideBySide(parts, self.stack.width)

    def one_step(self, rows: Rows) -> Predictive:
        return self._predictive(rows, lambda process, part: process.one_step(part))

    def predictive(self, rows: Rows) -> Predictive:
        return self._predictive(rows, lambda process, part: process.predictive(part))

    def next_step(self, rows: Rows, horizon: int) -> Predictive:
        return self._predictive(rows, lambda process, part: process.next_step(part, horizon))

    def last_step(self, rows: Rows, horizon: int, draws: Draws) -> Predictive:
        return self._predictive(rows, lambda p, part: p.last_step(part, horizon, draws))

    def path_mean(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        return self.stack.cells(self._own(rows), lambda p, part: p.path_mean(part, horizon, draws))

    def path_quantiles(self, rows: Rows, horizon: int, levels: Array, draws: Draws) -> Array:
        return self.stack.cells(
            self._own(rows), lambda p, part: p.path_quantiles(part, horizon, levels, draws)
        )

    def _split(
        self, rows: Rows, rng: np.random.Generator
    ) -> list[tuple[Process, Rows, np.random.Generator]]:
        rows = self._own(rows)
        return [
            (
                p,
                rows.columns(own),
                rng.with_scores(rng.scores[..., own]) if isinstance(rng, Shocks) else rng,
            )
            for own, p in self.stack.parts
        ]

    def sample_paths(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> Array:
        paths = [
            p.sample_paths(part, horizon, n_paths, own) for p, part, own in self._split(rows, rng)
        ]
        return join_columns(
            [(own, v) for (own, _), v in zip(self.stack.parts, paths)], self.stack.width
        )

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        walks = [p.walk(part, horizon, n_paths, own) for p, part, own in self._split(rows, rng)]
        columns, width = [own for own, _ in self.stack.parts], self.stack.width
        for step in zip(*walks):
            predictives, values = zip(*step)
            yield (
                SideBySide(tuple(zip(columns, predictives)), width),
                join_columns(list(zip(columns, values)), width),
            )
