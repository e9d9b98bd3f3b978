"""Extend a grid by the rows to forecast, with their covariates."""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from harlearn._core.arrays import inner_missing
from harlearn._core.input.grid import Grid
from harlearn._core.input.layout import Layout, variable_of
from harlearn._core.input.panel import Panel, Selection, read_panel
from harlearn._core.input.roles import Roles
from harlearn._core.input.variables import with_columns_like
from harlearn._core.typing import Array, Data
from harlearn._core.validation import is_integer, list_some
from harlearn.exceptions import DataWarning, warn


def extend(grid: Grid, roles: Roles, horizon: int, exog: Data) -> Grid:
    """Append `horizon` rows that are blank but for the covariates in `exog`."""
    future = np.full((horizon, grid.layout.width), np.nan)
    if not len(roles.known):
        if exog is not None:
            raise ValueError(
                "exog was given, but the model has no covariates. Leave it out, or name the "
                "covariate columns in the model's exog parameter and fit again."
            )
        return grid.append(future)
    wanted = grid.layout.take(roles.known)
    if exog is None:
        raise ValueError(
            f"The model has covariates ({_listed(wanted)}), so it needs their values for the "
            f"{horizon} steps of the forecast horizon: pass exog= with one row per step."
        )
    table = _as_table(exog, wanted, horizon)
    panel = read_panel(table, grid.style, wanted.names, wanted.coded_in, _selection(grid))
    rows, ticks = _find_rows(grid, panel, horizon)
    panel = with_columns_like(panel, wanted.names)
    # A last column of NaN stands for any that is absent.
    values = np.column_stack([panel.values[rows], np.full(horizon, np.nan)])
    future[:, roles.known] = values[:, _find_columns(wanted, panel.layout, roles)]
    extended = grid.append(future, ticks)
    if np.isnan(future[:, roles.known]).any():
        series = grid.layout.take(roles.targets).places_in(panel.layout)
        _check_missing(extended, roles, ~np.isnan(values[:, series]))
    return extended


def _selection(grid: Grid) -> Selection | None:
    """An array holds the covariates alone, so only labelled columns can be ignored."""
    if grid.layout.ignored is None or not grid.layout.labels:
        return None
    return lambda given: (
        given.reading_like(grid.layout) if given.labels and not given.is_1d else given
    )


def _listed(covariates: Layout) -> str:
    return list_some([repr(each.label) for each in covariates.variables()])


def _check_missing(grid: Grid, roles: Roles, is_observed: Array) -> None:
    """A series' own covariate keeps its last value, unless `exog` shows that the series went on."""
    first = len(grid.values) - len(is_observed)
    covariates = np.where(np.isin(roles.sources, roles.past), 0, grid.values[:, roles.sources])
    is_refused = np.isnan(covariates[first:]) & (roles.used_by(is_observed) | ~roles.is_own())
    is_carried = inner_missing(covariates)[first:]
    # Beside other series' values, a few blanks are rows that the long table did not have.
    is_doubtful = is_carried & (~is_observed.any(axis=1, keepdims=True) | is_carried.all(axis=0))

    def first_of(marks: Array) -> str:
        row, position = np.argwhere(marks)[0]
        return grid.name_cell(first + row, roles.sources[position])

    if is_refused.any():
        raise ValueError(
            f"exog is missing a covariate in {first_of(is_refused)}. Every future step needs one."
        )
    if is_doubtful.any():
        assert roles.slots is not None
        series = roles.targets[is_doubtful[:, roles.slots].any(axis=(0, 2))]
        names = list_some([repr(grid.layout.names[column]) for column in series.tolist()])
        warn(
            f"exog is missing a covariate in {first_of(is_doubtful)}, so its last value is carried "
            f"forward there and wherever else one is missing. That affects {names}. Fill exog to "
            "choose the values.",
            DataWarning,
        )


def _as_table(exog: Data, wanted: Layout, horizon: int) -> Data:
    """One row may come as a Series, a dict of numbers or a flat list. A variable may come as a
    frame of its own, alone or in a dict."""
    names = list(wanted.names)
    if isinstance(exog, pd.DataFrame) and isinstance(names[0], tuple):
        variable, *others = (each.label for each in wanted.variables())
        if not others and variable not in exog and exog.columns.nlevels == len(names[0]) - 1:
            exog = {variable: exog}
    if isinstance(exog, Mapping) and all(isinstance(v, pd.DataFrame) for v in exog.values()):
        return pd.concat(exog, axis=1)
    if isinstance(exog, pd.Series) and set(names) <= set(exog.index) and not is_integer(names[0]):
        is_dated = isinstance(exog.name, datetime.date | pd.Period)
        return pd.DataFrame([exog[names].tolist()], [exog.name] if is_dated else None, names)
    if isinstance(exog, Mapping):
        return pd.DataFrame([exog] if all(map(np.isscalar, exog.values())) else exog)
    if (
        horizon == 1
        and np.ndim(exog) < 2
        and not isinstance(exog, pd.Series)
        and np.size(exog) == len(names)
    ):
        return np.array(exog, object if wanted.categories else None).reshape(1, -1)
    return exog


def _find_columns(wanted: Layout, given: Layout, roles: Roles) -> Array:
    if wanted.labels and given.labels and not given.is_1d:
        columns = wanted.places_in(given)
        # A long table of the future has no column for a series that has ended.
        present = {variable_of(label) for label in given.labels} if roles.slots is not None else ()
        absent = (wanted.labels[column] for column in np.flatnonzero(columns < 0))
        if lacking := [repr(label) for label in absent if variable_of(label) not in present]:
            raise ValueError(f"exog lacks the covariate column(s) {list_some(lacking)}. Add them.")
        return columns
    if given.width != wanted.width:
        raise ValueError(
            f"exog has {given.width} column(s), but the model has {wanted.width} "
            f"covariate(s): {_listed(wanted)}. Give one column for each, in that order."
        )
    return np.arange(given.width)


def _find_rows(grid: Grid, panel: Panel, horizon: int) -> tuple[Array, Array | None]:
    """Return the rows of `panel` that are the next steps, and their ticks if it dates them."""
    default_index = isinstance(panel.index, pd.RangeIndex) and panel.index.start == 0
    if grid.axis is not None and panel.ticks is not None and panel.style is not None:
        calendar = grid.axis.calendar
        wanted = grid.next_ticks(horizon)
        comparable = panel.style.describe() == calendar.style.describe()
        if comparable and np.isin(wanted, panel.ticks).all():
            return np.searchsorted(panel.ticks, wanted), None
        ticks = (
            calendar.offered_ticks(grid.axis.ticks[-1], horizon, panel.ticks)
            if comparable
            else None
        )
        if ticks is not None:
            return np.searchsorted(panel.ticks, ticks), ticks
        if not default_index:
            show = calendar.style.show
            raise ValueError(
                f"exog is misaligned: the forecast horizon runs from {show(wanted[0])} to "
                f"{show(wanted[-1])}, but exog has {len(panel.ticks)} row(s) from "
                f"{panel.style.show(panel.ticks[0])} to {panel.style.show(panel.ticks[-1])}. "
                "Give it a row for each of those steps."
            )
    if len(panel.values) != horizon:
        raise ValueError(
            f"exog has {len(panel.values)} row(s), but the forecast horizon is {horizon}. "
            "Give one row per step."
        )
    return np.arange(horizon), None
