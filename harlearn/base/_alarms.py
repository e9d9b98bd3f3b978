"""One-step thresholds that no earlier alarm has lifted."""

from dataclasses import replace

import numpy as np

from harlearn._core.typing import Array, Data
from harlearn.base._prediction import Prediction
from harlearn.process import Process, Rows


def _without_alarms(process: Process, rows: Rows, level: float) -> Array:
    """Means and thresholds x rows x columns, with each value above its threshold made missing.

    A threshold depends only on earlier rows, so every pass settles at least one more row, and the
    fixed point is what going row by row would give.
    """
    is_alarm = np.zeros(rows.y.shape, bool)
    for _ in range(len(rows.y) + 1):
        step = process.predictive(replace(rows, y=np.where(is_alarm, np.nan, rows.y)))
        (threshold,) = step.quantiles(np.array([level]))
        before, is_alarm = is_alarm, rows.y > threshold
        if np.array_equal(before, is_alarm):
            break
    return np.array([step.mean(), threshold])


def thresholds(model: Prediction, X: Data, level: float) -> list[Data]:
    """The expected values and the thresholds, each shaped like `predict`."""
    placed, rows = model._place(X)
    stack = model._latest().stack
    found = stack.cells(rows, lambda p, own: _without_alarms(p, own, level))
    return [model._wrap(placed, each) for each in stack.report_overflow(found[:, placed.rows])]
