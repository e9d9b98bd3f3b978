"""Wrap a model's process in the stages of the steps before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.input import Roles
from harlearn._core.typing import Array
from harlearn.pipeline._differenced import ThroughDifference
from harlearn.pipeline._pointwise import ThroughPointwise, TrueMeans
from harlearn.pipeline._staged import is_curved
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.preprocessing._day_marks import DayMarks
from harlearn.preprocessing._stages import Affine, Differencing, Floor, Stage
from harlearn.process import Process, Rows
from harlearn.process._stack import Stack


@dataclass(frozen=True)
class WithMarks(ThroughPointwise):
    """Its stages change nothing, and it adds the calendar's marks to the covariates."""

    marks: DayMarks

    def forward(self, rows: Rows) -> Rows:
        added = self.marks.values(rows.clock, len(rows.y))
        slots = rows.slots
        if slots is not None:
            places = rows.exog.shape[1] + np.arange(added.shape[1])
            slots = np.hstack([slots, np.tile(places, (len(slots), 1))])
        return replace(rows, exog=np.hstack([rows.exog, added]), slots=slots)


def identity(width: int) -> Affine:
    return Affine(np.zeros(width, bool), np.zeros(width), np.ones(width))


def with_true_means(process: Process, n_columns: int, n_covariates: int) -> Process:
    if not is_curved(process):
        return process
    return TrueMeans(process, identity(n_columns), identity(n_covariates))


def through(process: Process, stage: Stage, columns: Array, covariates: Array) -> Process:
    """Return `process` in the units before `stage`. `columns` are those that it models."""
    covariates = covariates[covariates < len(stage.active)]  # but for those that are added later
    if isinstance(stage, DayMarks):
        return WithMarks(process, identity(len(columns)), identity(len(covariates)), stage)
    kind = ThroughDifference if isinstance(stage, Differencing) else ThroughPointwise
    own = stage.take(columns)
    if not own.active.any():
        # Only covariates change, which must not cost the process its closed forms.
        own = identity(len(columns))
        kind = ThroughPointwise
    return kind(process, own, stage.take(covariates))


def in_original_units(
    stack: Stack, roles: Roles, stages: Sequence[Sequence[Stage]], is_signed: Array, point: str
) -> Stack:
    """A model's processes, given its roles. `is_signed` marks the columns of the original data
    that have been negative."""
    width = len(is_signed)
    flat = [stage for group in stages for stage in group]
    floored = np.any([s.active[:width] for s in flat if s.can_undershoot], axis=0) & ~is_signed
    floored[roles.covariates[roles.covariates < width]] = False
    flat = [Floor(floored)] * bool(floored.any()) + flat
    parts = []
    for columns, process in stack.parts:
        covariates = roles.sources_of(columns)
        for stage in reversed(flat):
            process = through(process, stage, roles.targets[columns], covariates)
        if point == "mean":
            process = with_true_means(process, len(columns), int((covariates < width).sum()))
        parts.append((columns, process))
    return replace(stack, parts=tuple(parts))


def before_box_cox(process: Process, stage: BoxCoxLinearTails, rows: Rows) -> Process:
    """`process` in the units of the data, with point forecasts that are means."""
    if stage.power == 1:  # as it is, with no floor at zero
        return process
    n_covariates = rows.exog.shape[1]
    through = ThroughPointwise(process, stage, identity(n_covariates))
    return with_true_means(through, len(stage.lower_knot), n_covariates)
