"""A member's stack of processes, as one process over all the columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from harlearn._core.cached import cached_property
from harlearn._core.input import Grid, Roles
from harlearn._core.jobs import in_threads
from harlearn._core.typing import Array
from harlearn.base._members import fit_member, member_covariates, target_of, unwrap
from harlearn.exceptions import Remark, collected_warnings
from harlearn.process import Future, Predictive, Process, Rows, Shocks, Traits, Walk, Wrapper
from harlearn.process._components import Components
from harlearn.process._paths import Draws
from harlearn.process._predictive import IndependentCells
from harlearn.process._stack import Stack, join_columns


@dataclass(frozen=True)
class SideBySide(IndependentCells):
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

    def take(self, rows: Array | slice) -> "SideBySide":
        return replace(self, parts=tuple((own, part.take(rows)) for own, part in self.parts))


@dataclass(frozen=True)
class Joined(Wrapper):
    stack: Stack
    #: Where its columns of covariates are among the ensemble's.
    covariates: Array
    #: Steps from its first training row to the ensemble's.
    origin: int
    #: As in `Rows`, counted among its own columns of covariates.
    slots: Array | None = None

    @property
    def parts(self) -> list[Process]:
        return [process for _, process in self.stack.parts]

    @property
    def traits(self) -> Traits:
        """Its shocks are the ensemble's. So is its noise, which the members partly cancel."""
        is_coupled = any(len(own) > 1 and p.traits.couples_columns for own, p in self.stack.parts)
        return super().traits._replace(
            couples_columns=is_coupled, has_joint_errors=False, paths_per_row=Traits().paths_per_row
        )

    def own_rows(self, rows: Rows) -> Rows:
        exog = rows.exog[:, self.covariates]
        return replace(rows, exog=exog, origin=rows.origin + self.origin, slots=self.slots)

    def held_out(self) -> "Joined | None":
        parts = tuple((own, held) for own, part in self.stack.parts if (held := part.held_out()))
        is_whole = len(parts) == len(self.stack.parts)
        return replace(self, stack=replace(self.stack, parts=parts)) if is_whole else None

    def residual_scores(self, rows: Rows) -> Array:
        return self.stack.cells(self.own_rows(rows), lambda p, part: p.residual_scores(part))

    def components(self, rows: Rows) -> Components | None:
        rows = self.own_rows(rows)
        table = np.full((len(Components._fields), *rows.y.shape), np.nan)
        for own, process in self.stack.parts:
            if (found := process.components(rows.columns(own))) is None:
                return None
            for whole, part in zip(table, found):
                whole[:, own] = part
        return Components(*table)

    def _predictive(self, rows: Rows, ask: Callable[[Process, Rows], Predictive]) -> Predictive:
        rows = self.own_rows(rows)
        parts = tuple((own, ask(process, rows.columns(own))) for own, process in self.stack.parts)
        return SideBySide(parts, self.stack.width)

    def one_step(self, rows: Rows) -> Predictive:
        return self._predictive(rows, lambda process, part: process.one_step(part))

    def predictive(self, rows: Rows) -> Predictive:
        return self._predictive(rows, lambda process, part: process.predictive(part))

    def predictive_from(self, rows: Rows, start: int) -> Predictive:
        return self._predictive(rows, lambda process, part: process.predictive_from(part, start))

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_JoinedFuture":
        return _JoinedFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        rows = self.own_rows(rows)
        walks = [
            process.walk(rows.columns(own), horizon, n_paths, _share_of(rng, own))
            for own, process in self.stack.parts
        ]
        columns = [own for own, _ in self.stack.parts]
        for step in zip(*walks):
            predictives, values = zip(*step)
            yield (
                SideBySide(tuple(zip(columns, predictives)), self.stack.width),
                join_columns(list(zip(columns, values)), self.stack.width),
            )


def _share_of(rng: np.random.Generator, columns: Array) -> np.random.Generator:
    return rng.with_scores(rng.scores[..., columns]) if isinstance(rng, Shocks) else rng


class _JoinedFuture(Future[Joined]):
    @cached_property
    def _parts(self) -> list[tuple[Array, Future[Any]]]:
        rows = self.process.own_rows(self.rows)
        return self.process.stack.futures(rows, self.horizon, self.draws)

    def with_parts(self, change: Callable[[Future[Any]], Future[Any]]) -> Future[Any]:
        twin = _JoinedFuture(self.process, self.rows, self.horizon, self.draws)
        twin._parts = [(own, change(part)) for own, part in self._parts]
        return twin

    def first_step(self) -> Predictive:
        return SideBySide(tuple((own, part.first_step()) for own, part in self._parts), self.width)

    def last_step(self) -> Predictive:
        return SideBySide(tuple((own, part.last_step()) for own, part in self._parts), self.width)

    def mean(self) -> Array:
        return join_columns([(own, part.mean()) for own, part in self._parts], self.width)

    def quantiles(self, levels: Array) -> Array:
        return join_columns(
            [(own, part.quantiles(levels)) for own, part in self._parts], self.width
        )

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        paths = [(own, part.sample(n_paths, _share_of(rng, own))) for own, part in self._parts]
        return join_columns(paths, self.width)


def fit_joined(name: str, member: BaseEstimator, grid: Grid, roles: Roles) -> tuple[Any, Joined]:
    """The member, fitted in place, and its process."""
    own = Roles.assign(grid.layout, member_covariates(member, grid.layout), roles.targets)
    origin = fit_member(member, grid, own)
    state = unwrap(member)._state
    target = target_of(member)
    series = state.roles.targets if target is None else np.sort(grid.layout.find("target", target))
    if not np.array_equal(series, roles.targets):
        raise ValueError(
            f"The member {name!r} models other columns than the rest. Give all the same exog and "
            "target."
        )
    return member, Joined(state.stack, state.roles.regressors_in(roles), origin, state.roles.slots)


class Attempt(NamedTuple):
    """What a job on one member gave or raised, and the warnings that it held back."""

    result: Any
    error: Exception | None
    remarks: list[Remark]


def _attempt(job: Callable[[str], Any], name: str) -> Attempt:
    with collected_warnings() as remarks:
        try:
            return Attempt(job(name), None, remarks)
        except (ValueError, ArithmeticError) as error:
            return Attempt(None, error, remarks)


def attempt_each(job: Callable[[str], Any], names: list[str], done: str) -> dict[str, Attempt]:
    return dict(zip(names, in_threads(partial(_attempt, job), names, f"members {done}")))
