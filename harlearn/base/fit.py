"""The outcome of estimation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harlearn._typing import Array
from harlearn.base.process import ModelProcess
from harlearn.exceptions import ConvergenceWarning, HarlearnWarning, NonStationaryWarning

Note = tuple[type[HarlearnWarning], str]

NOT_CONVERGED: Note = (
    ConvergenceWarning,
    "The fit did not converge, so the estimates may be short of the maximum likelihood. "
    "Try a simpler model, or more data.",
)
EXPLOSIVE: Note = (
    NonStationaryWarning,
    "The fitted model is not stationary (it is explosive or has a unit root), so long forecasts "
    "grow without bound. Consider Difference or LogDifference.",
)


@dataclass(frozen=True)
class Fit:
    """For a batch process, `loglik` and `nobs` have a value for each series."""

    process: ModelProcess
    loglik: Any = np.nan
    nobs: Any = 0
    converged: bool = True
    #: Warnings, which travel with the result because a worker's own would be lost.
    notes: tuple[Note, ...] = ()


#: A fit, and the modelled columns that it covers.
Block = tuple[Array, Fit]


class SeriesError(ValueError):
    """A problem with one series. The base class puts the series' name in front of it."""

    def __init__(self, problem: str, column: int | None = None, row: int | None = None) -> None:
        super().__init__(problem, column, row)
        self.problem, self.column, self.row = problem, column, row


class DataError(ValueError):
    """A `SeriesError` once it has been given the series' name."""


def refuse_blank_or_constant(y: Array, *, allow_constant: bool = False) -> None:
    if y.shape[1] == 1 and abs(y[0, 0] - y[-1, 0]) > 0:  # the usual case, settled without a pass
        return
    lowest, highest = np.fmin.reduce(y, axis=0), np.fmax.reduce(y, axis=0)
    if np.isnan(lowest).any():
        problem = "has no values: it is all NaN. Check how it was read or joined, or drop it."
        raise SeriesError(problem, int(np.argmax(np.isnan(lowest))))
    if not allow_constant and (lowest == highest).any():
        column = int(np.argmax(lowest == highest))
        if np.count_nonzero(~np.isnan(y[:, column])) > 1:
            problem = f"is constant at {lowest[column]:g}, so there is nothing to fit. Drop it."
            raise SeriesError(problem, column)


def require_rows(n_rows: int, warmup: int, n_parameters: int) -> None:
    """`n_rows` counts the warm-up and the observed rows after it."""
    if n_rows <= warmup + n_parameters:
        lags = f"{warmup} for the lags, and " if warmup else ""
        raise SeriesError(
            f"is too short: it has {n_rows} usable rows (n_samples={n_rows}), and the model needs "
            f"at least {warmup + n_parameters + 1} rows ({lags}more than {n_parameters} for the "
            "parameters). Use a longer series or shorter lags."
        )
