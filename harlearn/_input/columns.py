"""Which columns are modelled and which are covariates, and whether each is fit for its part."""

import re
from dataclasses import dataclass

import numpy as np

from harlearn._arrays import inner_missing
from harlearn._input.dates import from_yyyymmdd
from harlearn._input.grid import Grid
from harlearn._input.layout import Layout
from harlearn._typing import Array

_LABEL_NAME = re.compile(r"(?i:id|index|date|year|week|month|unnamed: \d+|.*[_ ]id)")


@dataclass(frozen=True)
class Roles:
    """Column positions."""

    targets: Array
    covariates: Array

    @classmethod
    def assign(cls, layout: Layout, covariates: Array) -> "Roles":
        if not len(covariates):
            return cls(np.arange(layout.width), covariates)
        is_target = np.ones(layout.width, bool)
        is_target[covariates] = False
        if not is_target.any():
            raise ValueError(
                "Every column of X is named as a covariate, so none is left to model. X must hold "
                "the series and its covariates together."
            )
        return cls(np.flatnonzero(is_target), covariates)

    def modelled(self, values: Array) -> Array:
        return values if len(self.targets) == values.shape[1] else values[:, self.targets]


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


def refuse_label_columns(grid: Grid, columns: Array, *, counters: bool = True) -> None:
    """Refuse columns that say which row this is, rather than measure something."""
    values, layout = grid.values, grid.layout
    if layout.width == 1 or len(values) < 5:
        return
    may_count = counters and bool(layout.labels) and len(columns) > 1
    start = values[:5, columns]
    steps = np.diff(start, axis=0)
    # Only columns that begin like a label are read in full, which keeps wide frames cheap.
    counting = (steps == steps[0]).all(axis=0) & (steps[0] != 0) & may_count
    date_sized = (start[0] >= 1500_01_01) & (start[0] <= 2299_12_31)
    for position in np.flatnonzero(start[0] == np.round(start[0])).tolist():
        column = columns[position]
        label = layout.labels[column] if layout.labels else None
        named = isinstance(label, str) and _LABEL_NAME.fullmatch(label)
        if not (named or counting[position] or date_sized[position]):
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
        else:
            continue
        raise ValueError(
            f"In X, {layout.describe(column)} {problem}, and would be modelled as a series. Make "
            "it the index (X.set_index(...)), drop it, or name it in exog if it is a covariate."
        )


def refuse_missing_covariates(grid: Grid, roles: Roles) -> None:
    """A covariate may start late, but from then on it is needed wherever a series is observed."""
    if not len(roles.covariates):
        return
    covariates = grid.values[:, roles.covariates]
    missing = inner_missing(covariates) | np.isnan(covariates).all(axis=0)
    if missing.any():
        missing &= ~np.isnan(grid.values[:, roles.targets]).all(axis=1, keepdims=True)
    if missing.any():
        row, position = np.argwhere(missing)[0]
        raise ValueError(
            f"A covariate is missing in {grid.name_cell(row, roles.covariates[position])}. Fill "
            "it, or check that its dates were aligned with the series when they were joined."
        )
