"""Whether each column is fit for its part, as a series or as a covariate."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.arrays import inner_missing
from harlearn._core.input.dates import could_be_stamp, from_yyyymmdd
from harlearn._core.input.grid import Grid
from harlearn._core.input.labels import LONG_TABLE_CURE
from harlearn._core.input.layout import Layout, variable_of
from harlearn._core.input.roles import Roles
from harlearn._core.typing import Array
from harlearn._core.validation import is_integer, list_some
from harlearn.exceptions import DataWarning, warn

#: RealizedHAR's are the last four.
COVARIATE_PARAMETERS = (
    "exog",
    "exposure",
    "zero_exog",
    "quarticity",
    "bipower",
    "semivariance",
    "returns",
)
SERIES_PARAMETERS = ("columns", "variance", "target")
_LABEL_NAME = re.compile(r"(?i:id|index|date|year|week|month|unnamed: \d+|.*[_ ]id)")
#: Quarters, weekdays, months, four-week periods, hours, fortnights, days of a month, weeks, days.
_CYCLES = (4, 7, 12, 13, 24, 26, 27, 30, 31, 52, 53, 365, 366)


def _is_orderly(values: Array) -> bool:
    """Whether they run as ids and parts of dates do, unlike the counts of Idaho (ID)."""
    steps = np.diff(values)
    is_sorted = ((steps >= 0).all() or (steps <= 0).all()) and values.any()
    is_cyclic = (
        np.count_nonzero((steps == 1) | (steps == 0)) >= 0.7 * len(steps) and values.min() > 0
    )
    periods = 1 + np.flatnonzero(values[1 : len(values) // 2] == values[0])[:3]
    repeats = any(np.array_equal(values[period:], values[:-period]) for period in periods)
    return bool(is_sorted or is_cyclic or (repeats and values.any()))


def _cycles(values: Array) -> bool:
    """Whether they count up by one and start again, as the numbers of weeks and months do."""
    steps = np.diff(values)
    restarts = steps < 0
    if not restarts.any() or steps.max() > 1 or np.ptp(values) + 1 not in _CYCLES:
        return False
    return bool(
        (values[1:][restarts] == values.min()).all()
        and values.min() in (0, 1)
        and (values[:-1][restarts] >= 0.9 * values.max()).all()
        and (steps > 0).sum() >= 7
    )


def refuse_label_columns(grid: Grid, columns: Array, *, counters: bool = True) -> None:
    """Refuse columns that say which row this is, rather than measure something."""
    values = grid.values
    layout = grid.layout
    if layout.width == 1 or len(values) < 5:
        return
    may_count = counters and bool(layout.labels) and len(columns) > 1
    start = values[:5, columns]
    steps = np.diff(start, axis=0)
    # Only columns that begin like a label are read in full, which keeps wide frames cheap.
    counting = (steps == steps[0]).all(axis=0) & (steps[0] != 0) & may_count
    date_sized = could_be_stamp(start[0])
    rising = (
        ((steps == 0) | (steps == 1) | (start[1:] <= 1)).all(axis=0) & start.any(axis=0) & may_count
    )
    for position in np.flatnonzero(start[0] == np.round(start[0])).tolist():
        column = columns[position]
        label = layout.labels[column] if layout.labels else None
        named = isinstance(label, str) and _LABEL_NAME.fullmatch(label)
        if label in layout.declared or not (
            named or counting[position] or date_sized[position] or rising[position]
        ):
            continue
        present = values[~np.isnan(values[:, column]), column]
        if (present % 1).any():
            continue
        if from_yyyymmdd(present) is not None:
            problem = "holds yyyymmdd dates"
        elif (named and _is_orderly(present)) or (
            counting[position] and np.ptp(np.diff(present)) == 0
        ):
            problem = "looks like an id, a row counter or part of a date"
        elif rising[position] and _cycles(present):
            problem = "cycles like the number of a week or a month"
        else:
            continue
        raise ValueError(
            f"In X, {layout.describe(column)} {problem}, and would be modelled as a series. "
            f"{_label_cure(present, label, grid)} If it is a series, use "
            f"harlearn.preprocessing.declare_series(X, {label!r})."
        )


def _label_cure(values: Array, label: Hashable, grid: Grid) -> str:
    is_labelled = grid.style is not None and (grid.style.kind != "integer" or grid.style.name)
    steps = np.diff(values)
    drop = f"it, with X.drop(columns=[{label!r}]), or name it in exog."
    may_label = not is_labelled or from_yyyymmdd(values) is not None
    if may_label and ((steps > 0).all() or (steps < 0).all()):
        return f"If it is the time, use X.set_index({label!r}). Otherwise drop {drop}"
    # Without its keys, a long table would pass for one series.
    return f"Drop {drop}" if is_labelled else f"{LONG_TABLE_CURE} Otherwise drop {drop}"


def warn_of_several_variables(layout: Layout, roles: Roles) -> None:
    """A covariate that `exog` leaves out becomes a series, and its errors enter the score."""
    if not (len(roles.known) and isinstance(layout.labels_name, tuple)) or layout.labels_name[0]:
        return
    series = [layout.names[column] for column in roles.targets.tolist()]
    variables = dict.fromkeys(map(variable_of, set(series) - set(layout.declared)))
    if len(variables) > 1:
        names = list(map(repr, dict.fromkeys(map(variable_of, series))))
        warn(
            f"X has variables that exog does not name, so all of {list_some(names)} are modelled "
            f"and scored. Say which to model, as in target={names[0]}.",
            DataWarning,
        )


def refuse_missing_covariates(grid: Grid, roles: Roles) -> None:
    """A covariate may start late, but from then on it is needed wherever its series is observed."""
    if not len(roles.known):
        return
    covariates = grid.values[:, roles.sources]
    missing = inner_missing(covariates) | np.isnan(covariates).all(axis=0)
    if missing.any():
        missing &= ~np.isin(roles.sources, roles.past)
        missing &= roles.used_by(~np.isnan(roles.modelled(grid.values)))
    if missing.any():
        row, position = np.argwhere(missing)[0]
        raise ValueError(
            f"A covariate is missing in {grid.name_cell(row, roles.sources[position])}. Fill "
            "it, or check that its dates were aligned with the series when they were joined."
        )


def named_columns(
    estimator: BaseEstimator,
    roles: Collection[str] = (*COVARIATE_PARAMETERS, *SERIES_PARAMETERS),
) -> list[str] | None:
    """The columns that its parameters name; None if any is named by position."""
    settings = vars(estimator)
    if not settings.keys().isdisjoint(("steps", "estimators", "estimator")):
        nested = estimator.get_params().items()
        values = [v for name, v in nested if name.rpartition("__")[2] in roles]
    else:
        values = [v for name, v in settings.items() if name in roles]
    names = [
        name
        for v in values
        if v is not None
        for name in (v if isinstance(v, list | tuple | pd.Index | np.ndarray) else [v])
    ]
    if any(map(is_integer, names)):
        return None
    return [name for name in names if isinstance(name, str)]
