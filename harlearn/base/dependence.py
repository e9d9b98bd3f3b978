"""The dependence between series' shocks, as a Gaussian copula with a few factors."""

from dataclasses import dataclass

import numpy as np

from harlearn._typing import Array

_MOST_FACTORS = 20
#: The latest rows that are used. The cost is their square times the series.
MOST_ROWS = 1000
#: One outlier that all series share should not pass for a lasting dependence.
_LARGEST_SCORE = 4.0


@dataclass(frozen=True)
class Copula:
    """Each series' score is its loadings times the shared factors, plus noise of its own."""

    #: Series x factors.
    loadings: Array

    @classmethod
    def fit(cls, scores: Array) -> "Copula":
        """Keep the directions in which rows x series of normal scores vary more than chance allows.

        Nothing here is series x series, so it is sound with more series than rows.
        """
        loadings, seen = np.zeros((scores.shape[1], 0)), ~np.isnan(scores)
        z = np.clip(np.where(seen, scores, 0.0), -_LARGEST_SCORE, _LARGEST_SCORE)
        z = seen * (z - z.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        size = np.linalg.norm(z, axis=0)
        varying, n_rows = size > 1e-6, int(seen.any(axis=1).sum())
        if varying.sum() < 2 or n_rows < 5:
            return cls(loadings)
        z = z[:, varying] / size[varying]
        basis = _directions(z, n_rows)
        values, vectors = np.linalg.eigh((z @ basis).T @ (z @ basis))
        values, vectors = values[::-1][: z.shape[1] - 1], vectors[:, ::-1][:, : z.shape[1] - 1]
        # What is left is taken as each series' own noise, as in probabilistic PCA.
        noise = max(z.shape[1] - values.sum(), 0) / (z.shape[1] - len(values))
        found = basis @ vectors[:, values > noise] * np.sqrt(values[values > noise] - noise)
        loadings = np.zeros((len(varying), found.shape[1]))
        loadings[varying] = found / np.maximum(np.linalg.norm(found, axis=1), 1)[:, None]
        return cls(loadings)

    @property
    def n_factors(self) -> int:
        return self.loadings.shape[1]

    def take(self, columns: Array | None) -> "Copula":
        return self if columns is None else Copula(self.loadings[columns])

    @property
    def own_variance(self) -> Array:
        return np.maximum(1 - (self.loadings**2).sum(axis=1), 0)

    def scores(self, factors: Array, rng: np.random.Generator) -> Array:
        """Turn steps x paths x factors into steps x paths x series."""
        scores = rng.standard_normal((*factors.shape[:2], len(self.loadings)))
        scores *= np.sqrt(self.own_variance)
        scores += factors @ self.loadings.T
        return scores


def _directions(z: Array, n_rows: int) -> Array:
    """Orthonormal series x directions, from columns of unit length."""
    width = z.shape[1]
    is_wide = width > len(z)
    values, vectors = np.linalg.eigh(z @ z.T if is_wide else z.T @ z)
    values, vectors = values[::-1], vectors[:, ::-1]
    kept = 0
    while kept < min(_MOST_FACTORS, width - 1, n_rows // 4):
        # Noise's largest eigenvalue is near Marchenko and Pastur's edge, within Tracy and Widom's
        # spread.
        rows, columns = np.sqrt(n_rows - kept - 1), np.sqrt(width - kept)
        edge = (rows + columns) ** 2 + (rows + columns) * (1 / rows + 1 / columns) ** (1 / 3)
        if values[kept] <= max(edge / rows**2 * values[kept:].sum() / columns**2, 1e-9):
            break
        kept += 1
    found = [z.T @ vectors[:, :kept] if is_wide else vectors[:, :kept]]
    # A correlation far too weak to show there still decides the spread of a total over many.
    of_total = (z.sum(axis=1) ** 2).sum() / width
    if of_total > 1 + 2.5 * np.sqrt(2 * (1 - 1 / width) / n_rows):
        found.append(np.ones((width, 1)))
    return np.linalg.qr(np.hstack(found))[0]
