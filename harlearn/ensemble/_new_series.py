"""An ensemble's process for series that came after the fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from harlearn._core.input import Grid, Roles
from harlearn._core.typing import Array
from harlearn.base._fit import NewSeriesError
from harlearn.base._members import final_model, unwrap
from harlearn.base._state import State, to_rows
from harlearn.ensemble._guard import refuse_out_of_bounds, with_series
from harlearn.ensemble._guarded import GuardedMembers
from harlearn.ensemble._joined import Joined
from harlearn.process._stack import Stack


def with_new_series(state: State, estimators: list[Any], grid: Grid, roles: Roles) -> Stack:
    """The members that can forecast a new series do so, in the proportions of their weights."""
    process: Any = state.stack.parts[0][1]
    n_old, width = state.stack.width, len(roles.targets)
    given = grid
    if isinstance(process, GuardedMembers):
        rows = to_rows(grid, roles)
        places = state.history.training.layout.places_in(grid.layout)
        screen = process.screen.with_new_series(rows, state.roles.regressors_in(roles, places))
        given = with_series(grid, roles, screen.cleaned(rows))
    members, are_able = zip(
        *(_member(*pair, given, roles) for pair in zip(estimators, process.members))
    )
    if not any(are_able):
        raise NewSeriesError(
            "No member of this ensemble is learnt from all the series, so none can forecast a new "
            "one. Fit it again on all of them, or drop the new columns."
        )
    covered = np.array([member.stack.covered()[n_old:] for member in members])
    if isinstance(process, GuardedMembers):
        process = replace(process, members=members, screen=screen)
        process = _guarded(process, covered)
        refuse_out_of_bounds(grid, roles, process.lower, process.upper)
    else:
        weights = process.weights.reshape(len(members), -1) * np.ones(n_old)
        process = replace(process, members=members, weights=_extended(weights, covered))
    blank = n_old + np.flatnonzero(~covered.any(axis=0))
    return Stack(((np.arange(width), process),), width, (*state.stack.blank, *blank.tolist()))


def _member(estimator: Any, joined: Joined, grid: Grid, roles: Roles) -> tuple[Joined, bool]:
    """Its process over all the columns, and whether it takes new ones."""
    try:
        own, stack = unwrap(estimator)._widen(grid, roles.targets)
        is_able = True
    except NewSeriesError:
        own = final_model(estimator)._roles_in(grid.layout, roles.targets)
        stack, is_able = replace(joined.stack, width=len(roles.targets)), False
    return Joined(stack, own.regressors_in(roles), joined.origin, own.slots), is_able


def _extended(weights: Array, covered: Array) -> Array:
    """Members x series. A new series gets the members' mean weights, among those that cover it."""
    new = covered * (weights.mean(axis=1, keepdims=True) + 1e-9)
    return np.hstack([weights, new / np.maximum(new.sum(axis=0), 1e-300)])


def _guarded(process: GuardedMembers, covered: Array) -> GuardedMembers:
    n_new = covered.shape[1]
    pool = process.combination
    is_explosive = np.pad(pool.is_explosive, ((0, 0), (0, n_new)))
    return replace(
        process,
        combination=replace(
            pool, weights=_extended(pool.weights, covered), is_explosive=is_explosive
        ),
        lower=np.append(process.lower, np.full(n_new, process.lower.min())),
        upper=np.append(process.upper, np.full(n_new, process.upper.max())),
        are_counts=bool(process.are_counts and process.screen.kinds.is_count.all()),
    )
