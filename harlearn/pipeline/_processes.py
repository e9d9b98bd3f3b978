"""Wrap a model's process in the stages of the steps before it."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.typing import Array
from harlearn.pipeline._differenced import ThroughDifference
from harlearn.pipeline._pointwise import ThroughPointwise, TrueMeans
from harlearn.pipeline._staged import is_curved
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.preprocessing._day_marks import DayMarks
from harlearn.preprocessing._stages import Affine, Differencing, Stage
from harlearn.process import Process, Rows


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


def before_box_cox(process: Process, stage: BoxCoxLinearTails, rows: Rows) -> Process:
    """`process` in the units of the data, with point forecasts that are means."""
    if stage.power == 1:  # as it is, with no floor at zero
        return process
    n_covariates = rows.exog.shape[1]
    through = ThroughPointwise(process, stage, identity(n_covariates))
    return with_true_means(through, len(stage.lower_knot), n_covariates)
