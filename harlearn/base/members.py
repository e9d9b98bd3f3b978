"""The estimators inside another: ours, or a scikit-learn search or frozen estimator around one."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from harlearn._input import Grid
from harlearn._input.columns import Roles
from harlearn._typing import Array
from harlearn.base.contract import SeriesContract


def _is_search(estimator: Any) -> bool:
    return all(hasattr(estimator, name) for name in ("estimator", "cv", "refit", "scoring"))


def unwrap(estimator: Any) -> Any:
    """What answers for a search or a frozen estimator; before a search has run, its template."""
    if isinstance(estimator, FrozenEstimator):
        return unwrap(estimator.estimator)
    if _is_search(estimator):
        return unwrap(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def has_contract(estimator: Any) -> bool:
    core = unwrap(estimator)
    return isinstance(core, SeriesContract) and core._keeps_contract()


def is_frozen(estimator: Any) -> bool:
    return isinstance(estimator, FrozenEstimator)


def final_model(estimator: Any) -> Any:
    """The model at the end of any pipelines, searches and frozen estimators."""
    core = unwrap(estimator)
    return final_model(core.steps[-1][1]) if isinstance(core, Pipeline) else core


def calendar_of(estimator: Any) -> Any:
    core = unwrap(estimator)
    if isinstance(core, SeriesContract):
        return core._setting("calendar")
    return getattr(core, "calendar", "infer")


def member_roles(member: Any, grid: Grid) -> Roles:
    """The roles that it would give the columns. A search's winner may give others."""
    core = unwrap(member.estimator if _is_search(member) else member)
    return core._state.roles if is_frozen(member) else core._roles(grid)


def fit_member(member: Any, grid: Grid, roles: Roles) -> int:
    """Fit it in place. Return how many steps after its own first training row `grid` begins."""
    if is_frozen(member):
        return _place_frozen(unwrap(member), grid)
    if not _is_search(member):
        member._fit_grid(grid, roles)
        return 0
    if not member.refit:
        raise ValueError("A search inside a harlearn estimator needs refit=True, to keep a winner.")
    used = np.sort(np.concatenate([roles.targets, roles.covariates]))
    is_plain = len(used) == grid.layout.width and (
        grid.axis is None or calendar_of(member.estimator) == grid.axis.asked
    )
    # Otherwise the folds would read the dates on another calendar, so they get rows alone.
    given = grid if is_plain else replace(grid, axis=None)
    member.fit(given.to_data(used), given.to_data(roles.targets))
    if not is_plain:
        winner = unwrap(member)
        covariates = winner._roles(grid).covariates
        winner._fit_grid(grid, Roles(np.setdiff1d(used, covariates), covariates))
    return 0


def _place_frozen(model: Any, grid: Grid) -> int:
    history = model._fitted().history
    placed = history.place(grid.to_data(), type(model).__name__)
    if placed.order is not None:
        raise ValueError(
            "X must have its columns in the order that the frozen model was fitted on: "
            f"{list(history.training.layout.names)}."
        )
    model._check_values(placed.grid)
    return placed.grid.origin + int(placed.rows[0])


def member_covariates(member: Any, grid: Grid) -> Array:
    """Its covariates, without asking whether the other columns are all fit to be modelled."""
    core = unwrap(member.estimator if _is_search(member) else member)
    if is_frozen(member):
        return core._state.roles.covariates
    if isinstance(core, Pipeline):
        return member_covariates(core.steps[-1][1], grid)
    return (
        core._covariate_columns(grid.layout)
        if hasattr(core, "_covariate_columns")
        else core._roles(grid).covariates
    )


def describe(member: Any) -> str:
    """One line that says what it is."""
    core = unwrap(member)
    if isinstance(core, Pipeline):
        return " > ".join(describe(step) for _, step in core.steps)
    return re.sub("<Compressed Sparse[^>]*>", "<sparse matrix>", " ".join(repr(core).split()))
