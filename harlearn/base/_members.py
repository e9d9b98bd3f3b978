"""The estimators inside another: ours, or a scikit-learn search or frozen estimator around one."""

import copy
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from harlearn._core.input import Grid, Layout, Named, Roles
from harlearn._core.input.calendar import Calendar
from harlearn._core.input.columns import COVARIATE_PARAMETERS
from harlearn._core.input.panel import Selection
from harlearn._core.typing import Array
from harlearn._core.validation import is_sequence
from harlearn.base._contract import SeriesContract
from harlearn.base._tags import SeriesTags


@runtime_checkable
class Search(Protocol):
    """scikit-learn's searches have no public base class, and other libraries' share only these."""

    estimator: Any
    cv: Any
    refit: Any
    scoring: Any


def _is_search(estimator: BaseEstimator) -> bool:
    return not isinstance(estimator, SeriesContract) and isinstance(estimator, Search)


def unwrap(estimator: BaseEstimator) -> Any:
    """What answers for a search or a frozen estimator; before a search has run, its template."""
    if isinstance(estimator, FrozenEstimator):
        return unwrap(estimator.estimator)
    if _is_search(estimator):
        return unwrap(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def has_contract(estimator: BaseEstimator) -> bool:
    core = unwrap(estimator)
    return isinstance(core, SeriesContract) and core._keeps_contract()


def is_frozen(estimator: BaseEstimator) -> bool:
    return isinstance(estimator, FrozenEstimator)


def has_given_parameters(estimator: BaseEstimator) -> bool:
    """Whether its model was made by `from_params`, and so was fitted to no data."""
    model = final_model(estimator)
    is_fitted = isinstance(model, SeriesContract) and model.__sklearn_is_fitted__()
    return is_fitted and model._state.resting is not None


def final_model(estimator: BaseEstimator) -> Any:
    """The model at the end of any pipelines, searches and frozen estimators."""
    core = unwrap(estimator)
    return final_model(core.steps[-1][1]) if isinstance(core, Pipeline) else core


def calendar_of(estimator: BaseEstimator) -> Any:
    core = unwrap(estimator)
    if isinstance(core, SeriesContract):
        return core._setting("calendar")
    return getattr(core, "calendar", "infer")


def target_of(estimator: BaseEstimator) -> Any:
    return unwrap(estimator)._setting("target")


def selection_of(estimator: BaseEstimator) -> Selection:
    return unwrap(estimator)._select


def with_calendar(estimator: BaseEstimator, calendar: Calendar | str | None) -> BaseEstimator:
    """A clone in which every part reads labels by this calendar, and guesses nothing."""
    twin = clone(estimator)
    names = [name for name in twin.get_params() if name.rpartition("__")[2] == "calendar"]
    return twin if calendar is None else twin.set_params(**dict.fromkeys(names, calendar))


def seeded(estimator: Any, seed: int) -> Any:
    """In place: any part that has no seed of its own gets this one."""
    settings = estimator.get_params()
    unseeded = [name for name, v in settings.items() if name.endswith("random_state") and v is None]
    return estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))


def series_tags(estimator: BaseEstimator) -> SeriesTags:
    """Return what a model, or the one inside a search or a frozen estimator, says of itself.

    Parameters
    ----------
    estimator : harlearn model, pipeline or ensemble
        Fitted or not.

    Returns
    -------
    SeriesTags
        A copy.
    """
    core = unwrap(estimator)
    tags = core.__sklearn_tags__().series_tags
    return tags if core is estimator else replace(tags, fits_many_at_once=False)


def copy_member(member: BaseEstimator) -> BaseEstimator:
    """A copy that can be updated or fitted with no effect on the original."""
    if is_frozen(member) or not isinstance(member, BaseEstimator):
        return member
    twin = copy.copy(member)
    if _is_search(member) and "best_estimator_" in vars(member):
        twin.best_estimator_ = copy_member(member.best_estimator_)
    elif isinstance(member, Pipeline) and twin.steps is member.steps:
        twin.steps = [(name, copy_member(step)) for name, step in member.steps]
    return twin


def fit_member(
    member: BaseEstimator, grid: Grid, roles: Roles, weights: Array | None = None
) -> int:
    """Fit it in place. Return how many steps after its own first training row `grid` begins."""
    if is_frozen(member):
        return _place_frozen(unwrap(member), grid)
    given_weights = {} if weights is None else {"weights": weights}
    if not _is_search(member):
        member._fit_grid(grid, roles, **given_weights)
        return 0
    if not member.refit:
        raise ValueError("A search inside a harlearn estimator needs refit=True, to keep a winner.")
    used = np.sort(np.concatenate([roles.targets, roles.covariates]))
    if has_target := target_of(member) is not None:
        used = np.arange(grid.layout.width)
    is_plain = len(used) == grid.layout.width and (
        grid.axis is None or calendar_of(member.estimator) == grid.axis.asked
    )
    # Otherwise the folds would read the dates on another calendar, so they get rows alone.
    given = grid if is_plain else replace(grid, axis=None)
    routed = {} if weights is None else {"sample_weight": weights[given.given_rows]}
    member.fit(given.to_data(used), given.to_data(roles.targets), **routed)
    if not is_plain or grid.layout.categories:  # whose codes must be this grid's
        winner = unwrap(member)
        covariates = winner._covariates(grid.layout)
        taken = [column for each in covariates for column in each.columns]
        series = roles.targets if has_target else np.setdiff1d(used, taken)
        own = Roles.assign(grid.layout, covariates, series)
        winner._fit_grid(grid, own, **given_weights)
    return 0


def _place_frozen(model: BaseEstimator, grid: Grid) -> int:
    history = model._fitted().history
    placed = history.place(grid.to_data(), type(model).__name__)
    if placed.order is not None:
        raise ValueError(
            "X must have its columns in the order that the frozen model was fitted on: "
            f"{list(history.training.layout.names)}."
        )
    if placed.grid.layout.categories != grid.layout.categories:
        raise ValueError(
            "The frozen model codes the categories of a covariate differently from the other "
            "models. Give them all the same exog, and fit the frozen ones on the same rows."
        )
    model._check_values(placed.grid)
    return placed.grid.origin + int(placed.rows[0])


def _searched_columns(search: BaseEstimator) -> list[tuple[str, Any]]:
    """Each value that a search tries for a covariate parameter, with that parameter's name."""
    settings = search.get_params(deep=False)
    grids = settings.get("param_grid", settings.get("param_distributions", []))
    return [
        (name, value)
        for grid in ([grids] if isinstance(grids, Mapping) else grids)
        for name, values in grid.items()
        if name.rpartition("__")[2] in COVARIATE_PARAMETERS
        for value in values
    ]


def member_covariates(member: BaseEstimator, layout: Layout) -> list[Named]:
    """Those that it would take. A search's winner may take others."""
    core = unwrap(member.estimator if _is_search(member) else member)
    covariates = core._covariates(layout)
    if _is_search(member) and target_of(core) is not None:  # or they would be ignored
        covariates += [each for c in _searched_columns(member) for each in layout.find_each(*c)]
    if not is_frozen(member):
        return covariates
    known = {each.label: each for each in core._fitted().history.current.layout.coded_in(layout)}
    return [known.get(each.label, each) for each in covariates]


def describe(member: BaseEstimator) -> str:
    """One line that says what it is."""
    core = unwrap(member)
    if isinstance(core, Pipeline):
        return " > ".join(describe(step) for _, step in core.steps)
    return re.sub("<Compressed Sparse[^>]*>", "<sparse matrix>", " ".join(repr(core).split()))


def with_covariates(model: Any, covariates: Sequence[Hashable], targets: list[Hashable]) -> Any:
    """In place: make `exog` of the covariates that have no other role, wherever it is None. A
    transformer that names no columns is kept to the series."""
    if not covariates or is_frozen(model) or not isinstance(model, BaseEstimator):
        return model
    settings = model.get_params(deep=False)
    if isinstance(model, Pipeline):
        for _, step in model.steps[:-1]:
            if getattr(step, "columns", ()) is None:
                step.set_params(columns=targets)
        with_covariates(model[-1], covariates, targets)
    elif "estimator" in settings:  # a search, or Calibrated
        with_covariates(model.estimator, covariates, targets)
    for _, member in settings.get("estimators", ()):
        with_covariates(member, covariates, targets)
    if settings.get("exog", ()) is not None:
        return model
    roles = [settings.get(name) for name in ("exposure", "zero_exog")]
    taken = [name for role in roles for name in (role if is_sequence(role) else [role])]
    return model.set_params(exog=[name for name in covariates if name not in taken])
