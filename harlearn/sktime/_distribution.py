"""A forecast's quantiles as an skpro distribution with a density."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special
from skpro.distributions.base import BaseDistribution

from harlearn._core.typing import Array, Data
from harlearn.process._quantile_grid import GRID_Z_VALUES, QuantileGrid
from harlearn.process._rounding import log_mass_between


class QuantileDistribution(BaseDistribution):
    """Straight lines between quantiles on the normal scale, which go on into normal tails.

    Parameters
    ----------
    table : array of scores x rows x columns
    index, columns : pandas Index, optional
    """

    #: The z-values that the quantiles are at.
    scores: ClassVar[Array] = GRID_Z_VALUES
    _tags: ClassVar[dict[str, Any]] = {
        "capabilities:exact": ["pdf", "log_pdf", "cdf", "ppf"],
        "capabilities:approx": ["mean", "var", "energy", "pdfnorm"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    def __init__(
        self, table: Array, index: pd.Index | None = None, columns: pd.Index | None = None
    ) -> None:
        self.table = table
        super().__init__(index=index, columns=columns)

    @property
    def _lines(self) -> QuantileGrid:
        return QuantileGrid.of(self.table.reshape(len(self.table), 1, -1), False)

    def _each(self, method: Callable[[Array], Array], values: Data) -> Array:
        values = np.broadcast_to(np.asarray(values, float), self.table.shape[1:])
        return method(values.reshape(1, -1)).reshape(values.shape)

    def _log_pdf(self, x: Data) -> Array:
        return self._each(self._lines.log_densities, x)

    def _pdf(self, x: Data) -> Array:
        return np.exp(self._log_pdf(x))

    def _cdf(self, x: Data) -> Array:
        return self._each(self._lines.cdf, x)

    def _ppf(self, p: Data) -> Array:
        return self._each(self._lines.from_scores, special.ndtri(np.asarray(p, float)))

    def _mean(self) -> Array:
        return self._lines.mean().reshape(self.table.shape[1:])

    def _var(self) -> Array:
        return self._lines.variance().reshape(self.table.shape[1:])

    def _iloc(self, rowidx: Data = None, colidx: Data = None) -> Self:
        if np.isscalar(rowidx) and np.isscalar(colidx):
            return self._iat(rowidx, colidx)
        rows, columns = (
            np.atleast_1d(np.arange(size)[slice(None) if chosen is None else chosen])
            for size, chosen in zip(self.table.shape[1:], (rowidx, colidx))
        )
        return type(self)(
            self.table[:, rows][:, :, columns], self.index[rows], self.columns[columns]
        )

    def _iat(self, rowidx: Data = None, colidx: Data = None) -> Self:
        return type(self)(self.table[:, rowidx, colidx])


class CountQuantileDistribution(QuantileDistribution):
    """Whole numbers, from quantiles fine enough to show where each one begins and ends.

    A count's probability is its density too, since sktime's `LogLoss` asks for that.

    Parameters
    ----------
    table : array of scores x rows x columns
    index, columns : pandas Index, optional
    """

    scores: ClassVar[Array] = np.linspace(-3.7, 3.7, 741)
    _tags: ClassVar[dict[str, Any]] = {"distr:measuretype": "mixed"}

    def _by_cell(self, read: Callable[[Array, Array, float], float], values: Data) -> Array:
        """`read` gets a cell's `_steps`, and its value."""
        values = np.broadcast_to(np.asarray(values, float), self.table.shape[1:])
        cells = zip(self.table.reshape(len(self.table), -1).T, values.ravel())
        found = [
            np.nan if np.isnan(own[0]) else read(*_steps(own, self.scores), x) for own, x in cells
        ]
        return np.reshape(found, values.shape)

    def _scores_at(self, x: Data) -> Array:
        counts = np.floor(np.asarray(x, float))
        scores = self._by_cell(lambda steps, scores, count: _on_line(count, steps, scores), counts)
        return np.where((counts < 0) & (self.table[0] >= 0), -np.inf, scores)

    def _cdf(self, x: Data) -> Array:
        return special.ndtr(self._scores_at(x))

    def _log_pmf(self, x: Data) -> Array:
        x = np.asarray(x, float)
        masses = log_mass_between(self._scores_at(x - 1), self._scores_at(x))
        return np.where((x > np.floor(x)) | ((x < 0) & (self.table[0] >= 0)), -np.inf, masses)

    def _pmf(self, x: Data) -> Array:
        return np.exp(self._log_pmf(x))

    def _log_pdf(self, x: Data) -> Array:
        return self._log_pmf(np.round(np.asarray(x, float)))

    def _ppf(self, p: Data) -> Array:
        scores = special.ndtri(np.asarray(p, float))
        counts = np.ceil(self._by_cell(lambda steps, at, z: _on_line(z, at, steps), scores) - 1e-9)
        return np.where(self.table[0] >= 0, np.maximum(counts, 0), counts)

    def _mean(self) -> Array:
        return np.tensordot(special.softmax(-0.5 * self.scores**2), self.table, 1)

    def _var(self) -> Array:
        return np.tensordot(
            special.softmax(-0.5 * self.scores**2), (self.table - self._mean()) ** 2, 1
        )


def _steps(quantiles: Array, scores: Array) -> tuple[Array, Array]:
    """Counts, and the z-value of the probability of at most each."""
    rises = np.flatnonzero(np.diff(quantiles))
    counts = np.floor((quantiles[rises] + quantiles[rises + 1] - 1) / 2)
    at = (scores[rises] + scores[rises + 1]) / 2
    if len(rises) > 1:
        return counts, at
    # The tails need a slope, which a count that is all but certain does not show.
    last = quantiles[-1]
    return np.array([last - 1, last]), np.array(
        [at[0] if len(at) else scores[0] - 0.5, scores[-1] + 0.5]
    )


def _on_line(x: float, xs: Array, ys: Array) -> float:
    """The broken line through the points, which goes on at its average slope."""
    beyond = x - np.clip(x, xs[0], xs[-1])
    return float(np.interp(x, xs, ys) + beyond * (ys[-1] - ys[0]) / (xs[-1] - xs[0]))
