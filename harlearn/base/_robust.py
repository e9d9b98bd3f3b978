"""Robust fits of any model, by iterated winsorising: fit, pull in the outliers, and fit again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harlearn._core.arrays import column_quantiles, previous_values
from harlearn._core.typing import Array
from harlearn._core.validation import check_flag
from harlearn.base._batch import Estimation
from harlearn.base._fit import Block, Fit
from harlearn.process import Predictive, Rows
from harlearn.process._cleaning import EXPECTED, Cleaned, Limits, nearby_range
from harlearn.process._rounding import are_counts

_MOST_FITS = 6
#: The margin, in typical changes.
_MARGIN = 2.0
#: Moving a value by less than this share of the margin is not worth another fit.
_SETTLED = 0.25
#: Outliers that hide each other show as errors that are mostly smaller than the fit says. With
#: fewer rows than this, or by less than this factor, that could be chance.
_FEWEST_ROWS = 10
_CHANCE = 1.25


def _pilot(y: Array, are_whole: bool) -> tuple[Array, Limits]:
    """The data with each series' worst outlier pulled in, going by its neighbours alone.

    That one is then no worse than the next, so it cannot wreck the fit that is to judge it.
    """
    nearest = np.clip(y, *nearby_range(y, both_sides=True))
    worst = np.argmax(np.nan_to_num(np.abs(y - nearest)), axis=0), np.arange(y.shape[1])
    pilot = np.array(y)
    pilot[worst] = np.where(np.isnan(nearest[worst]), y[worst], nearest[worst])
    changes = np.abs(pilot - previous_values(pilot))
    margin = _MARGIN * column_quantiles(np.where(changes > 0, changes, np.nan), [0.5])[0]
    if are_whole:  # and anything else is left for the model to refuse
        margin = np.where(are_counts(y), np.floor(np.fmax(margin, _MARGIN)), np.inf)
    margin = np.where(np.isnan(margin), np.inf, margin)
    pilot[worst] = np.clip(y[worst], pilot[worst] - margin, pilot[worst] + margin)
    lowest = np.fmin.reduce(pilot, axis=0)
    return pilot, Limits(margin, lowest, np.fmax.reduce(pilot, axis=0))


def _expected_z_values(step: Predictive, y: Array) -> Array:
    """The two z-values, for each column, between which a value is no outlier."""
    low = column_quantiles(step.to_scores(y, strict=True), [0.1])[0]
    high = column_quantiles(step.to_scores(y), [0.9])[0]
    with np.errstate(invalid="ignore"):
        share = _CHANCE * (high - low) / 2.563
        is_narrow = (share < 1) & (step.scorable(y).sum(axis=0) >= _FEWEST_ROWS)
        scores = (1 - share) * (low + high) / 2 + share * np.array([[-EXPECTED], [EXPECTED]])
    return np.where(is_narrow, scores, [[-EXPECTED], [EXPECTED]])


@dataclass(frozen=True)
class RobustEstimation(Estimation):
    """Here later rows are known too, so the first value of a new level is no outlier."""

    inner: Estimation
    are_whole: bool

    def __post_init__(self) -> None:
        for name in ("is_vectorised", "most_columns", "needs_all_columns"):
            object.__setattr__(self, name, getattr(self.inner, name))

    def for_columns(self, columns: Array) -> Self:
        return replace(self, inner=self.inner.for_columns(columns))

    def fit(self, rows: Rows) -> Fit:
        columns = np.arange(rows.y.shape[1])
        return self._repeated(rows, lambda own: [(columns, self.inner.fit(own))])[0][1]

    def fit_many(self, rows: Rows) -> list[Block]:
        return self._repeated(rows, self.inner.fit_many)

    def _repeated(self, rows: Rows, fit_all: Callable[[Rows], list[Block]]) -> list[Block]:
        y = rows.y
        data, limits = _pilot(y, self.are_whole)
        allowed = limits.allowed(y, both_sides=True)
        for n_fits in range(1, _MOST_FITS + 1):
            given = replace(rows, y=data)
            blocks = fit_all(given)
            cleaned = np.array(data)
            for columns, fit in blocks if n_fits < _MOST_FITS else ():
                own = given if len(columns) == y.shape[1] else given.columns(columns)
                step = fit.process.predictive(own)
                scores = _expected_z_values(step, own.y)
                cleaned[:, columns] = limits.take(columns).judged(
                    y[:, columns], allowed[:, columns], step, scores
                )
            if n_fits == 1:  # or the worst value could creep back, as each fit moves toward it
                ends = np.fmin(cleaned, limits.lowest), np.fmax(cleaned, limits.highest)
            cleaned = np.clip(cleaned, *ends)
            # Each column stops for itself, so that it gets the fit that it would have alone.
            moved = np.abs(cleaned - data)
            is_moving = (moved > _SETTLED * limits.margin) | (moved > 0) & (cleaned == y)
            goes_on = is_moving.any(axis=0)
            if not goes_on.any():
                break
            data = np.where(goes_on, cleaned, data)
        return [
            (own, _robust(fit, limits.take(own), y[:, own], data[:, own])) for own, fit in blocks
        ]


def _robust(fit: Fit, limits: Limits, y: Array, data: Array) -> Fit:
    cells = np.nonzero(np.abs(y - data) > 0)
    predictor = Cleaned(fit.predictor or fit.process, fit.process, limits)
    return replace(fit, predictor=predictor, replaced=(*cells, data[cells]))


def robust_if(robust: object, estimation: Estimation, *, are_whole: bool = False) -> Estimation:
    return RobustEstimation(estimation, are_whole) if check_flag("robust", robust) else estimation
