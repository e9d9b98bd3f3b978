"""A forecast's quantiles as an skpro distribution with a density."""

from typing import Any, ClassVar

import numpy as np
from scipy import special
from skpro.distributions.base import BaseDistribution

from harlearn._typing import Array
from harlearn.ensemble.combinations import TABLE_SCORES, Tabulated

#: Counts are read on a finer grid, to find where each one begins and ends.
_FINER = 8
COUNT_SCORES = np.linspace(TABLE_SCORES[0], TABLE_SCORES[-1], _FINER * (len(TABLE_SCORES) - 1) + 1)


class QuantileDistribution(BaseDistribution):
    """Straight lines between quantiles on the normal scale, which go on into normal tails.

    Parameters
    ----------
    table : array of scores x rows x columns
    is_counts : bool, default False
        If so, each whole number's probability is spread over the unit around it.
    index, columns : pandas Index, optional
    """

    _tags: ClassVar[dict[str, Any]] = {
        "capabilities:exact": ["pdf", "log_pdf", "cdf", "ppf"],
        "capabilities:approx": ["mean", "var", "energy", "pdfnorm"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    def __init__(
        self, table: Array, is_counts: bool = False, index: Any = None, columns: Any = None
    ) -> None:
        self.table, self.is_counts = table, is_counts
        super().__init__(index=index, columns=columns)
        cells = table.reshape(len(table), -1)
        cells = np.apply_along_axis(_spread_counts, 0, cells) if is_counts else cells
        self._lines = Tabulated.of(cells[:, None], False)

    def _each(self, method: Any, values: Any) -> Array:
        values = np.broadcast_to(np.asarray(values, float), self.table.shape[1:])
        return method(values.reshape(1, -1)).reshape(values.shape)

    def _log_pdf(self, x: Any) -> Array:
        return self._each(self._lines.log_densities, x)

    def _pdf(self, x: Any) -> Array:
        return np.exp(self._log_pdf(x))

    def _cdf(self, x: Any) -> Array:
        return self._each(self._lines.cdf, x)

    def _ppf(self, p: Any) -> Array:
        return self._each(self._lines.from_scores, special.ndtri(np.asarray(p, float)))

    def _mean(self) -> Array:
        return self._lines.mean().reshape(self.table.shape[1:])

    def _var(self) -> Array:
        return self._lines.variance().reshape(self.table.shape[1:])

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> "QuantileDistribution":
        if np.isscalar(rowidx) and np.isscalar(colidx):
            return self._iat(rowidx, colidx)
        rows, columns = (
            np.atleast_1d(np.arange(size)[slice(None) if chosen is None else chosen])
            for size, chosen in zip(self.table.shape[1:], (rowidx, colidx))
        )
        table = self.table[:, rows][:, :, columns]
        return QuantileDistribution(table, self.is_counts, self.index[rows], self.columns[columns])

    def _iat(self, rowidx: Any = None, colidx: Any = None) -> "QuantileDistribution":
        return QuantileDistribution(self.table[:, rowidx, colidx], self.is_counts)


def _spread_counts(quantiles: Array) -> Array:
    """Draw a line through the middle of each run of one count."""
    counts, runs = np.unique(quantiles, return_inverse=True)
    middles = np.bincount(runs, COUNT_SCORES) / np.bincount(runs)
    ends = [COUNT_SCORES[0] - 0.25, *middles, COUNT_SCORES[-1] + 0.25]
    return np.interp(TABLE_SCORES, ends, [counts[0] - 0.5, *counts, counts[-1] + 0.5])
