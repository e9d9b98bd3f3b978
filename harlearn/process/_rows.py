"""The data that a process works on."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import first_valid, latest_complete, used_slots
from harlearn._core.input.clock import Clock
from harlearn._core.typing import Array


@dataclass(frozen=True)
class Rows:
    """Modelled series and covariates, one row per step.

    NaN in `y` is a missing value. `exog` has NaN only before a covariate starts. In a forecast,
    the last `horizon` rows are the future: blank in `y` and filled in `exog`.
    """

    #: Rows x series.
    y: Array
    #: Rows x covariates, for one series or for covariates that all share. Otherwise see `slots`.
    exog: Array
    #: Steps from the first training row to row 0.
    origin: int = 0
    #: Which of the estimator's modelled series these are; None for all.
    positions: Array | None = None
    #: Series x covariates: the column of `exog` that holds each, where series have their own.
    slots: Array | None = None
    #: When each row is; None if the data has no dates.
    clock: Clock | None = None
    #: How much each row counts in a fit; None for all alike.
    weights: Array | None = None

    def covariates(self, which: list[int] | slice = slice(None)) -> Array:
        """Rows x series x covariates. The series axis has length 1 if all share them all."""
        return (
            self.exog[:, None, which] if self.slots is None else self.exog[:, self.slots[:, which]]
        )

    def covariates_start(self) -> Array:
        """For each series, or for all, the first row that has every covariate."""
        start = first_valid(self.exog)
        return (start if self.slots is None else start[self.slots]).max(axis=-1, initial=0)

    def columns(self, columns: Array | slice) -> "Rows":
        """Some of the series, with only the covariates that they use."""
        positions = np.arange(self.y.shape[1]) if self.positions is None else self.positions
        exog = self.exog
        slots = self.slots
        if slots is not None:
            used, slots = used_slots(slots[columns])
            exog = exog[:, used]
        y = self.y[:, columns]
        return Rows(y, exog, self.origin, positions[columns], slots, self.clock, self.weights)

    def between(self, start: int, stop: int | None = None) -> "Rows":
        y = self.y[start:stop]
        clock = self.clock.after(start) if self.clock and start else self.clock
        weights = None if self.weights is None else self.weights[start:stop]
        exog = self.exog[start:stop]
        return Rows(y, exog, self.origin + start, self.positions, self.slots, clock, weights)

    def weights_of(self, start: int, is_used: Array | slice = slice(None)) -> Array | None:
        """Those of some of the rows from `start` on, with a mean of 1 over the positive ones."""
        if self.weights is None:
            return None
        weights = self.weights[start:][is_used]
        return weights * (np.count_nonzero(weights) / max(weights.sum(), 1e-300))

    def count_from(self, start: int) -> Array:
        """For each series, how many of the rows from `start` on have a value that counts."""
        is_left_out = np.isnan(self.y[start:])
        if self.weights is not None:
            is_left_out |= self.weights[start:, None] == 0
        if not np.count_nonzero(is_left_out):
            return np.array([len(is_left_out)] * self.y.shape[1])
        return len(is_left_out) - is_left_out.sum(axis=0)

    def weighted_sum(self, values: Array) -> float:
        """Of a value for each row, skipping NaN."""
        is_used = ~np.isnan(values)
        weights = self.weights_of(0, is_used)
        if weights is None:
            return float(np.nansum(values))
        return float(weights[weights > 0] @ values[is_used][weights > 0])

    def without_last(self, count: int) -> "Rows":
        return self.between(0, len(self.y) - count)

    def recent(self, reach: int | None, horizon: int) -> "Rows":
        """Drop what comes before the last `reach` complete rows of the past."""
        return self.between(latest_complete(self.y[:-horizon], reach)) if reach else self

    def from_origin(self, origin: int, horizon: int, reach: int | None = None) -> "Rows":
        """The `recent` rows before `origin`, and then `horizon` blank ones."""
        kept = self.between(0, origin + horizon).recent(reach, horizon)
        y = np.array(kept.y)
        y[-horizon:] = np.nan
        return replace(kept, y=y)
