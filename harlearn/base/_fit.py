"""The outcome of estimation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.typing import Array
from harlearn.exceptions import (
    ConvergenceWarning,
    DataWarning,
    HarlearnWarning,
    NonStationaryWarning,
)
from harlearn.process import ModelProcess, Process, Rows

Note = tuple[type[HarlearnWarning], str]

NOT_CONVERGED: Note = (
    ConvergenceWarning,
    "The fit did not converge, so the estimates may be short of the maximum likelihood. "
    "Try a simpler model, or more data.",
)
CONSTANT: Note = (DataWarning, "The series is constant, so its intervals have next to no width.")
NO_VALUES = "has no values: it is all NaN. Check how it was read or joined, or drop it."
#: Below this many rows for each parameter, plug-in intervals cover far less than they claim.
ROWS_PER_PARAMETER = 3
FEW_ROWS: Note = (
    DataWarning,
    f"After the warm-up there are fewer than {ROWS_PER_PARAMETER} rows for each parameter, so the "
    "fit follows noise and its intervals are far too narrow. Use shorter or fewer lags, more "
    "data, or parameter_uncertainty=True where the model has it.",
)


def explosive(cure: str = "") -> Note:
    """`cure` is the model's own advice, which comes before the general one."""
    return (
        NonStationaryWarning,
        "The fitted model is not stationary (it is explosive or has a unit root), so long "
        f"forecasts grow without bound. {cure}If the series trends, put Difference or "
        "LogDifference in front of the model.",
    )


def few_rows(nobs: int, n_parameters: float) -> list[Note]:
    return [FEW_ROWS] if nobs < ROWS_PER_PARAMETER * n_parameters else []


@dataclass(frozen=True)
class Fit:
    """For a batch process, `loglik` and `nobs` have a value for each series."""

    process: ModelProcess
    #: None leaves it, and `nobs`, to be worked out on first use.
    loglik: Any = np.nan
    nobs: Any = 0
    converged: bool = True
    #: Warnings, which travel with the result because a worker's own would be lost.
    notes: tuple[Note, ...] = ()
    #: What predicts, if that is more than the process at its estimates.
    predictor: Process | None = None
    #: Warnings about only some of a joint fit's columns, with their positions.
    column_notes: tuple[tuple[Note, Array], ...] = ()
    #: The rows and columns of any outliers, and the values that were fitted in their place.
    replaced: tuple[Array, ...] = ()

    @classmethod
    def of(cls, process: ModelProcess, rows: Rows, converged: bool = True) -> "Fit":
        """With the likelihood of `rows`, and any warnings that the fit calls for."""
        scores = process.one_step(rows).log_density(rows.y)
        nobs = int(np.count_nonzero(~np.isnan(scores)))
        notes = [NOT_CONVERGED] * (not converged) + [explosive()] * (not process.is_stationary())
        notes += few_rows(nobs, float(process.n_estimated))
        return cls(process, float(np.nansum(scores)), nobs, converged, tuple(notes))

    def scored(self, rows: Rows) -> "Fit":
        """With the likelihood of its training rows."""
        densities = (self.predictor or self.process).one_step(rows).log_densities(rows.y)
        axis = 0 if self.process.is_batch else None
        return replace(
            self, loglik=np.nansum(densities, axis), nobs=(~np.isnan(densities)).sum(axis)
        )

    def moved_by(self, n_columns: int) -> "Fit":
        """The same, once its columns are counted from that many earlier."""
        if not (self.column_notes and n_columns):
            return self
        moved = tuple((note, columns + n_columns) for note, columns in self.column_notes)
        return replace(self, column_notes=moved)


#: A fit, and the modelled columns that it covers.
Block = tuple[Array, Fit]


class SeriesError(ValueError):
    """A problem with one series. The base class puts the series' name in front of it."""

    def __init__(self, problem: str, column: int | None = None, row: int | None = None) -> None:
        super().__init__(problem, column, row)
        self.problem = problem
        self.column = column
        self.row = row


class DataError(ValueError):
    """A `SeriesError` once it has been given the series' name."""


class NewSeriesError(ValueError):
    """Why a fitted model cannot take new series. The base class names them."""


def refuse_blank_or_constant(y: Array, *, allow_constant: bool = False) -> None:
    if y.shape[1] == 1 and abs(y[0, 0] - y[-1, 0]) > 0:  # the usual case, settled without a pass
        return
    lowest = np.fmin.reduce(y, axis=0)
    highest = np.fmax.reduce(y, axis=0)
    if np.isnan(lowest).any():
        raise SeriesError(NO_VALUES, int(np.argmax(np.isnan(lowest))))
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


def refuse_fractions(y: Array) -> None:
    if np.count_nonzero(bad := (y < 0) | (np.floor(y) < y)):
        row, column = np.argwhere(bad)[0].tolist()
        raise SeriesError(
            f"holds {y[row, column]:.10g}, but counts must be whole numbers and not negative. "
            "Negative values in data are often revisions of a total: correct them, or set them to "
            "NaN. For fractions, round, give a rate's denominator as exposure, or use HAR.",
            column,
            row,
        )
