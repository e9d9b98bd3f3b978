"""Score tests for an intervention in one series, at every date (Fokianos and Fried, 2010)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from harlearn._core.arrays import first_valid
from harlearn._core.least_squares import orthonormal
from harlearn._core.typing import Array
from harlearn.process._gaps import deviation_of
from harlearn.process._process import ModelProcess
from harlearn.process._rows import Rows

_PATHS_AT_ONCE = 200


class Scores(NamedTuple):
    #: For each first row, the squared score over its variance; NaN where none can be tested.
    statistics: Array
    #: For each first row, the first-order estimate of that row's change in the mean.
    effects: Array
    #: The sum of squares that is left in the Pearson residuals.
    dispersion: float


@dataclass(frozen=True)
class Intervention:
    process: ModelProcess
    #: The input at each step from its first.
    pattern: Array

    def scores(self, rows: Rows) -> Scores:
        """Each score is made orthogonal to the model's own (Neyman's C(alpha) test), so it holds
        at parameters that are merely close to the estimates."""
        from scipy import signal

        process = self.process
        step = process.one_step(rows)
        deviation = deviation_of(step) * np.ones(rows.y.shape)
        residuals = ((rows.y - step.mean()) / deviation)[:, 0]
        is_scored = ~np.isnan(residuals)
        slopes = (process.mean_slopes(rows) / deviation[..., None])[:, 0]
        basis = orthonormal(np.nan_to_num(slopes) * is_scored[:, None])
        residuals = np.nan_to_num(residuals)
        residuals -= basis @ (basis.T @ residuals)
        gain, feedback = process.intercept_effect(rows)
        weights = np.nan_to_num(gain / deviation)[:, 0] * is_scored
        response = signal.lfilter([1.0], np.r_[1.0, -feedback], self.pattern)

        def later_sums(kernel: Array, values: Array) -> Array:
            """For each row, the sum of the values from it on, weighted by the kernel."""
            return signal.fftconvolve(values[::-1], kernel[:, None], axes=0)[: len(values)][::-1]

        products = later_sums(response, weights[:, None] * np.column_stack([residuals, basis]))
        whole = later_sums(response**2, weights[:, None] ** 2)[:, 0]
        variance = whole - (products[:, 1:] ** 2).sum(axis=1)
        variance[~is_scored | (variance <= 1e-7 * whole + 1e-13 * whole.max())] = np.nan
        coefficient = products[:, 0] / variance
        effects = coefficient * weights * deviation[:, 0]
        return Scores(coefficient * products[:, 0], effects, float(residuals @ residuals))

    def null_series(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Iterator[Rows]:
        """Paths of the model, with the first rows, the gaps and the covariates of these rows."""
        means = self.process.one_step(rows).mean()
        start = max(int(first_valid(means)[0]), int(first_valid(rows.y)[0]) + 1)
        blank = replace(rows, y=np.where(np.arange(len(means))[:, None] < start, rows.y, np.nan))
        for done in range(0, n_paths, _PATHS_AT_ONCE):
            count = min(_PATHS_AT_ONCE, n_paths - done)
            walk = self.process.walk(blank, len(means) - start, count, rng)
            for path in np.stack([values for _, values in walk], axis=1):
                y = np.vstack([rows.y[:start], path])
                yield replace(rows, y=np.where(np.isnan(rows.y), np.nan, y))
