"""A process that winsorises the outliers in its past, like Martin and Thomson's filter-cleaner.

A value is an outlier if the model did not expect it, and it is also far beyond the values just
before it. So a promotion that the model knows of is kept, and a new level is believed as soon as
a second value bears it out.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from harlearn._core.arrays import shift
from harlearn._core.typing import Array
from harlearn.process._components import Components
from harlearn.process._dynamics import Traits, Walk
from harlearn.process._future import Future
from harlearn.process._gaps import GapErrors
from harlearn.process._paths import Draws
from harlearn.process._predictive import Predictive
from harlearn.process._process import Process, Wrapper
from harlearn.process._rows import Rows

#: The model expects values up to this z-value.
EXPECTED = 3.0
_NEIGHBORS = 3


def nearby_range(y: Array, both_sides: bool = False) -> Array:
    """The lowest and the highest of the few values before each cell, and perhaps after it."""
    order = np.argsort(np.isnan(y), axis=0, kind="stable")  # gaps go to the end
    cells = order * y.shape[1] + np.arange(y.shape[1])
    packed = y.take(cells)
    near = [shift(packed, lag) for lag in range(1, _NEIGHBORS + 1)]
    if both_sides:
        near += [shift(packed[::-1], lag)[::-1] for lag in range(1, _NEIGHBORS + 1)]
    ends = np.empty((2, *y.shape))
    for end, extreme in zip(ends, (np.fmin, np.fmax)):
        end.ravel()[cells] = reduce(extreme, near)
    return ends


def winsorised(y: Array, allowed: Array, low: Array, high: Array) -> Array:
    """Each value, moved until either its neighbours allow it or a model's range holds it."""
    return np.clip(y, np.minimum(low, allowed), np.maximum(high, allowed))


@dataclass(frozen=True)
class Limits:
    """For each column."""

    #: How far a value may pass those near it, whatever the model says.
    margin: Array
    #: The range for values that the model has too little history to judge.
    lowest: Array
    highest: Array

    def take(self, columns: Array) -> "Limits":
        return Limits(self.margin[columns], self.lowest[columns], self.highest[columns])

    def allowed(self, y: Array, both_sides: bool = False) -> Array:
        """Each value, moved as far as those near it call for."""
        low, high = nearby_range(y, both_sides)
        moved = np.clip(y, low - self.margin, high + self.margin)
        return np.where(np.isnan(low), np.clip(y, self.lowest, self.highest), moved)

    def judged(self, y: Array, allowed: Array, step: Predictive, scores: Array) -> Array:
        """Each value, but no farther out than `allowed` or than `step` at these two z-values."""
        rows = np.flatnonzero((np.abs(allowed - y) > 0).any(axis=1))
        cleaned = np.array(y)
        if len(rows):
            low, high = (step.take(rows).from_scores(z + np.zeros(y[rows].shape)) for z in scores)
            low = np.where(np.isnan(low), self.lowest, low)
            high = np.where(np.isnan(high), self.highest, high)
            cleaned[rows] = winsorised(y[rows], allowed[rows], low, high)
        return cleaned


@dataclass(frozen=True)
class Cleaned(Wrapper):
    inner: Process
    #: The same at its point estimates, which says what was expected.
    judge: Process
    limits: Limits

    @property
    def parts(self) -> tuple[Process]:
        return (self.inner,)

    @property
    def traits(self) -> Traits:
        return self.inner.traits

    @property
    def reach(self) -> int | None:
        return self.inner.reach and 3 * (self.inner.reach + _NEIGHBORS)

    def cleaned(self, rows: Rows) -> Rows:
        """No row's value depends on a later one."""
        y = rows.y
        allowed = self.limits.allowed(y)
        if not (np.abs(allowed - y) > 0).any():
            return rows
        for _ in range(2):  # in the first pass, one outlier can hide another
            step = self.judge.predictive(rows)
            cleaned = self.limits.judged(y, allowed, step, np.array([-EXPECTED, EXPECTED]))
            if np.array_equal(cleaned, rows.y, equal_nan=True):
                break
            rows = replace(rows, y=cleaned)
        return rows

    def one_step(self, rows: Rows) -> Predictive:
        return self.inner.one_step(self.cleaned(rows))

    def after_gaps(self, rows: Rows, counted: Array | None = None) -> tuple[Predictive, GapErrors]:
        return self.inner.after_gaps(self.cleaned(rows), counted)

    def components(self, rows: Rows) -> Components | None:
        return self.inner.components(self.cleaned(rows))

    def residual_scores(self, rows: Rows) -> Array:
        return self.inner.residual_scores(self.cleaned(rows))

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        return self.inner.walk(self.cleaned(rows), horizon, n_paths, rng)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> Future[Any]:
        return self.inner.future(self.cleaned(rows), horizon, draws)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        return self.inner.rolling(self.cleaned(rows), origins, steps, draws, levels)
