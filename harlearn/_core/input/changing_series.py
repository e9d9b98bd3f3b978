"""Newer data that lacks some of the series seen so far, or has new ones."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from harlearn._core.input.grid import Grid
from harlearn._core.input.history import History
from harlearn._core.input.layout import Layout, variable_of
from harlearn._core.input.panel import Panel
from harlearn._core.input.roles import Roles
from harlearn._core.input.variables import is_for_all, with_blank_columns, with_columns_like
from harlearn._core.typing import Data


def with_same_series(history: History, roles: Roles, X: Data) -> tuple[History, Panel]:
    """The history with blank columns for the new series, and the data with the absent ones.

    Any other difference, such as a covariate that is lacking, is left for `History` to refuse.
    """
    known = history.current.layout
    panel = history.read(X)
    given = panel.layout
    is_labelled = known.labels and given.labels and not (known.is_1d or given.is_1d)
    if not is_labelled or known.labels == given.labels or not len(history.current.values):
        return history, panel
    panel = with_columns_like(panel, [*known.names, *_for_new_series(known, roles, given)])
    has_variables = isinstance(known.labels_name, tuple) and known.labels_name[0] is None
    variables = set(map(variable_of, known.names))
    new = [
        panel.layout.names[column]
        for column in np.flatnonzero(panel.layout.places_in(known) < 0).tolist()
        if not has_variables or variable_of(panel.layout.names[column]) in variables
    ]
    present = set(map(variable_of, panel.layout.names))
    is_series = np.isin(np.arange(known.width), roles.targets)
    absent = [
        column
        for column in np.flatnonzero(known.places_in(panel.layout) < 0).tolist()
        if (is_series[column] and not has_variables) or variable_of(known.names[column]) in present
    ]
    if not new and is_series[absent].sum() == len(roles.targets):
        return history, panel
    training, current = (_with_columns(grid, new) for grid in (history.training, history.current))
    panel = _with_seen_values(panel, history.current, absent)
    return replace(history, training=training, current=current), panel


def _for_new_series(known: Layout, roles: Roles, given: Layout) -> list[Hashable]:
    """Their own covariates' labels. A short table may have one column for all in their place."""
    covariates = [known.names[column] for column in roles.covariates.tolist()]
    variables = dict.fromkeys(map(variable_of, covariates))
    shared = {variable_of(label) for label in covariates if is_for_all(label)}
    return [
        (variable, *given.keys_of(column))
        for column in np.flatnonzero(given.places_in(known) < 0).tolist()
        if variable_of(given.names[column]) not in variables
        for variable in variables
        if variable not in shared
    ]


def _with_columns(grid: Grid, labels: list[Hashable]) -> Grid:
    if not labels:
        return grid
    values = np.hstack([grid.values, np.full((len(grid.values), len(labels)), np.nan)])
    return replace(grid, values=values, layout=grid.layout.with_labels(labels))


def _with_seen_values(panel: Panel, seen: Grid, columns: list[int]) -> Panel:
    """With these columns too. Rows that overlap replace the old ones, but must not blank them."""
    if not columns:
        return panel
    width = panel.layout.width
    panel = with_blank_columns(panel, [seen.layout.names[column] for column in columns])
    if seen.axis and panel.ticks is not None:
        _, old, own = np.intersect1d(seen.axis.ticks, panel.ticks, return_indices=True)
        panel.values[own, width:] = seen.values[seen.axis.rows[old][:, None], columns]
    return panel
