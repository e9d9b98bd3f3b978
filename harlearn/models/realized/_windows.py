"""Forecasts from many training windows of one series, as the series of one batch."""

from functools import partial

import numpy as np

from harlearn._core.arrays import side_by_side
from harlearn._core.input import Layout
from harlearn._core.typing import Array
from harlearn._core.validation import check_integer
from harlearn.exceptions import warn
from harlearn.models.realized._estimation import RealizedEstimation
from harlearn.process import Rows
from harlearn.process._forecast import ForecastDistribution
from harlearn.process._forecast.joint import JointFuture
from harlearn.process._forecast.targets import Targets
from harlearn.process._paths import Draws
from harlearn.process._stack import Stack


def forecast_windows(
    estimation: RealizedEstimation, rows: Rows, ends: range, window: int | None, horizon: int
) -> ForecastDistribution:
    if not (isinstance(ends, range) and ends and ends.step > 0 and ends[-1] <= len(rows.y)):
        raise ValueError(f"ends must be a rising range, up to {len(rows.y)}; got {ends!r}.")
    length = min(check_integer("window", window or ends[-1]), ends[-1])
    blocks = estimation.fit_windows(rows, ends, length)
    if not blocks or len(blocks[0][0]) < len(ends):
        raise ValueError(
            "These windows cannot be fitted at once. That takes one complete and positive "
            "series, and windows that each give an ordinary fit. Use backtest."
        )
    ((columns, fit),) = blocks
    for (category, text), concerned in fit.column_notes:
        if len(concerned):
            warn(text, category)
    future = _last_rows(rows, np.array(ends), fit.process.memory, check_integer("horizon", horizon))
    series = Layout("array", len(ends))
    stack = Stack(((columns, fit.process),), len(ends))
    independent = partial(stack.copula, partial(future.between, 0, 0))
    joint = JointFuture(
        stack, series, future, 0, horizon, Draws(None, 0, current_copula=independent)
    )
    return ForecastDistribution._of(joint, Targets(series), partial(np.arange, horizon))


def _last_rows(rows: Rows, ends: Array, count: int, horizon: int) -> Rows:
    """The last rows before each end as a series of their own, and then blank ones."""
    y, exog = (
        np.pad(side_by_side(values, ends, count), ((0, horizon), (0, 0)), constant_values=np.nan)
        for values in (rows.y, rows.exog)
    )
    return Rows(y, exog, slots=np.arange(exog.shape[1]).reshape(len(ends), rows.exog.shape[1]))
