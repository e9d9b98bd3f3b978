"""Extend a grid by the rows to forecast, with their covariates."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harlearn._input.calendar import Consecutive, TradingDays
from harlearn._input.columns import Roles
from harlearn._input.grid import Grid
from harlearn._input.layout import list_some
from harlearn._input.panel import Panel, read_panel
from harlearn._typing import Array, Data
from harlearn._validation import is_integer


def extend(grid: Grid, roles: Roles, horizon: int, exog: Data) -> Grid:
    """Append `horizon` rows that are blank but for the covariates in `exog`."""
    future = np.full((horizon, grid.layout.width), np.nan)
    covariates = roles.covariates
    names = list_some([repr(grid.layout.names[column]) for column in covariates])
    if not len(covariates):
        if exog is not None:
            raise ValueError(
                "exog was given, but the model has no covariates. Leave it out, or name the "
                "covariate columns in the model's exog parameter and fit again."
            )
        return grid.append(future)
    if exog is None:
        raise ValueError(
            f"The model has covariates ({names}), so it needs their values for the {horizon} "
            "steps of the forecast horizon: pass exog= with one row per step."
        )
    wanted = [grid.layout.names[column] for column in covariates]
    panel = read_panel(_as_table(exog, wanted, horizon), grid.style, wanted)
    rows, ticks = _find_rows(grid, panel, horizon)
    future[:, covariates] = panel.values[rows][:, _find_columns(grid, panel, covariates, names)]
    extended = grid.append(future, ticks)
    missing = np.argwhere(np.isnan(future[:, covariates]))
    if len(missing):
        cell = extended.name_cell(len(grid.values) + missing[0, 0], covariates[missing[0, 1]])
        raise ValueError(f"exog is missing a covariate in {cell}. Every future step needs one.")
    return extended


def _as_table(exog: Data, names: list[Any], horizon: int) -> Data:
    """One row may come as a Series, a dict of numbers or a flat list."""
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
        return np.reshape(exog, (1, -1))
    return exog


def _find_columns(grid: Grid, panel: Panel, covariates: Array, names: str) -> Array:
    given = panel.layout
    if grid.layout.labels and given.labels and not given.is_1d:
        wanted = [grid.layout.labels[column] for column in covariates]
        lacking = [repr(label) for label in wanted if label not in given.labels]
        if lacking:
            raise ValueError(f"exog lacks the covariate column(s) {list_some(lacking)}. Add them.")
        return np.array([given.labels.index(label) for label in wanted])
    if given.width != len(covariates):
        raise ValueError(
            f"exog has {given.width} column(s), but the model has {len(covariates)} "
            f"covariate(s): {names}. Give one column for each, in that order."
        )
    return np.arange(given.width)


def _find_rows(grid: Grid, panel: Panel, horizon: int) -> tuple[Array, Array | None]:
    """Return the rows of `panel` that are the next steps, and their ticks if it dates them."""
    default_index = isinstance(panel.index, pd.RangeIndex) and panel.index.start == 0
    if grid.axis is not None and panel.ticks is not None and panel.style is not None:
        calendar, wanted = grid.axis.calendar, grid.next_ticks(horizon)
        comparable = panel.style.describe() == calendar.style.describe()
        if comparable and np.isin(wanted, panel.ticks).all():
            return np.searchsorted(panel.ticks, wanted), None
        if comparable and isinstance(calendar, TradingDays | Consecutive):
            # Future holidays cannot be guessed, so the user's dates win.
            last = grid.axis.ticks[-1]
            rows = np.flatnonzero(panel.ticks > last)[:horizon]
            if len(rows) == horizon and (calendar.steps(np.r_[last, panel.ticks[rows]]) == 1).all():
                return rows, panel.ticks[rows]
        if not default_index:
            show = calendar.style.show
            raise ValueError(
                f"exog is misaligned: the forecast horizon runs from {show(wanted[0])} to "
                f"{show(wanted[-1])}, but exog has {len(panel.ticks)} row(s) from "
                f"{panel.style.show(panel.ticks[0])} to {panel.style.show(panel.ticks[-1])}. "
                "Give it a row for each of those steps, or pass an array."
            )
    if len(panel.values) != horizon:
        raise ValueError(
            f"exog has {len(panel.values)} row(s), but the forecast horizon is {horizon}. "
            "Give one row per step."
        )
    return np.arange(horizon), None
