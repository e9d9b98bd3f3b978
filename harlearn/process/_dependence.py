"""The dependence between series' shocks, as a Gaussian copula with a few factors."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import in_blocks, previous_values
from harlearn._core.typing import Array

_MOST_FACTORS = 20
#: The latest rows that are used. The cost is their square times the series.
MOST_ROWS = 1000
#: One outlier that all series share should not pass for a lasting dependence.
_LARGEST_Z = 4.0
#: Shared shocks that last are measured on sums of this many rows.
_SPAN = 4
#: The dependence follows this many of the latest rows. One counts half after so many more.
RECENT_ROWS = 100
_HALF_LIFE = 26
#: Dependence of up to this many standard errors is put down to chance.
_CHANCE = 3.0
#: A ridge, for totals whose variance full dependence would raise by less than this share.
_LITTLE_ROOM = 0.5
#: The most of each series' variance that may become shared on their word.
_MOST_ADDED = 0.9
#: Scores are drawn this many at a time, to stay in cache.
_CACHED_CELLS = 30_000


@dataclass(frozen=True)
class Copula:
    """Each series' score is its loadings times the shared factors, plus noise of its own."""

    #: (First step, later steps) x series x factors.
    loadings: Array

    @classmethod
    def fit(cls, scores: Array) -> "Copula":
        """Estimate it from rows x series of z-values.

        What the series share often lasts, as when an epidemic outruns the model everywhere, so
        their errors over several steps are more alike than over one. Where the data shows that,
        later steps get the dependence of those longer errors.
        """
        seen = ~np.isnan(scores)
        z = np.clip(np.where(seen, scores, 0.0), -_LARGEST_Z, _LARGEST_Z)
        z = seen * (z - z.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        n_rows = int(seen.any(axis=1).sum())
        first = later = _loadings(z, n_rows)
        if first.size and n_rows >= 5 * _SPAN:
            sums = np.lib.stride_tricks.sliding_window_view(z, _SPAN, axis=0).sum(axis=2)
            lasting = _loadings(sums, n_rows // _SPAN)
            if _of_total(lasting) > _of_total(first) * (1 + np.sqrt(_SPAN / n_rows)):
                later = lasting
        both = np.zeros((2, len(first), max(first.shape[1], later.shape[1])))
        both[0, :, : first.shape[1]] = first
        both[1, :, : later.shape[1]] = later
        return cls(both)

    @property
    def n_factors(self) -> int:
        return self.loadings.shape[2]

    def take(self, columns: Array | None) -> "Copula":
        return self if columns is None else Copula(self.loadings[:, columns])

    def following(self, scores: Array, y: Array) -> "Copula":
        """With one more factor, of the size that gives the total the variance that its latest
        errors have had. Both are the latest rows x series: of z-values, and of values.

        A total is led by its large series, so a z-value is weighted by its series' recent changes.
        """
        weights = ~np.isnan(scores) * _recent_changes(y)[len(y) - len(scores) :]
        is_kept = np.count_nonzero(weights, axis=1) > 1
        weights = weights[is_kept]
        if len(weights) < 2 * _SPAN:
            return self
        weights /= weights.max(axis=1, keepdims=True)
        z = np.clip(np.nan_to_num(scores[is_kept]), -_LARGEST_Z, _LARGEST_Z)
        added = np.zeros(2)
        for place, span in enumerate((1, _SPAN)):
            shared = ((weights @ self.loadings[place]) ** 2).sum(axis=1)
            expected = np.maximum(shared + weights**2 @ self.own_variance[place], 1e-12)
            excess = _excess_variance(weights * z / np.sqrt(expected)[:, None], span)
            # How much dependence could add. Where that is little, the excess has another cause.
            room = weights[-1].sum() ** 2 / expected[-1] - 1
            added[place] = np.clip(excess * room / (room**2 + _LITTLE_ROOM**2), 0, _MOST_ADDED)
        if not added.any():
            return self
        shares = np.maximum.accumulate(added)[:, None, None]
        factor = np.broadcast_to(np.sqrt(shares), (*self.loadings.shape[:2], 1))
        return Copula(np.dstack([self.loadings * np.sqrt(1 - shares), factor]))

    @property
    def own_variance(self) -> Array:
        return np.maximum(1 - (self.loadings**2).sum(axis=2), 0)

    def scores(self, factors: Array, rng: np.random.Generator) -> Array:
        """Turn steps x paths x factors into steps x paths x series."""
        scores = np.empty((*factors.shape[:2], self.loadings.shape[1]))
        spreads = np.sqrt(self.own_variance)
        for step, (own, shared) in enumerate(zip(scores, factors)):
            for some in in_blocks(len(own), _CACHED_CELLS // own.shape[1]):
                block = rng.standard_normal(out=own[some])
                block *= spreads[min(step, 1)]
                block += shared[some] @ self.loadings[min(step, 1)].T
        return scores

    def variances(self, responses: Iterable[Array]) -> Array:
        """Steps x columns, from steps x shocks x columns of responses to each series in turn."""
        own = np.zeros(1)
        shared = np.zeros(1)
        first = 0
        for part in responses:
            chosen = self.take(np.arange(first, first + part.shape[1]))
            first = first + part.shape[1]
            own = own + np.einsum("ws,hsc->whc", chosen.own_variance, part**2)
            shared = shared + chosen.loadings.transpose(0, 2, 1)[:, None] @ part
        of_first, of_later = own + (shared**2).sum(axis=2)
        of_first[1:] += np.cumsum(of_later[:-1], axis=0)
        return of_first


def _excess_variance(terms: Array, span: int) -> float:
    """For rows x series: how far the variance of `span` rows' total has lately passed 1 a row."""
    sums = np.lib.stride_tricks.sliding_window_view(terms, span, axis=0).sum(axis=2)
    recency = 0.5 ** (np.arange(len(sums))[::-1] / _HALF_LIFE)
    recency /= recency.sum()
    total, apart = recency @ sums.sum(axis=1) ** 2 / span, recency @ (sums**2).sum(axis=1) / span
    if total <= max(apart, 1):
        return 0.0
    # The sampling variance of a mean square of 1. Overlapping sums make it larger.
    noise = 2 * (recency @ recency) * (2 * span**2 + 1) / (3 * span)
    # Unrelated series stay so, however wide their own errors: a garrote (Breiman, 1995) on the
    # products of pairs. The excess itself is shrunk by its signal-to-noise ratio.
    is_shared = max(1 - noise * (_CHANCE * apart / (total - apart)) ** 2, 0)
    return is_shared * (total - 1) ** 3 / ((total - 1) ** 2 + noise)


def _recent_changes(y: Array) -> Array:
    """For each cell, an exponentially weighted mean size of the changes above it."""
    changes = np.abs(y - previous_values(y))
    ages = np.arange(len(y))[:, None] - np.arange(len(y))
    recency = (ages > 0) * 0.5 ** (np.abs(ages) / (2 * _SPAN))
    return recency @ np.nan_to_num(changes) / np.maximum(recency @ ~np.isnan(changes), 1e-300)


def _of_total(loadings: Array) -> float:
    """The variance of the sum of the scores."""
    return float((loadings.sum(axis=0) ** 2).sum() + len(loadings) - (loadings**2).sum())


def _loadings(z: Array, n_rows: int) -> Array:
    """Keep the directions in which centred scores vary more than chance allows in `n_rows`.

    Nothing here is series x series, so it is sound with more series than rows.
    """
    size = np.linalg.norm(z, axis=0)
    varying = size > 1e-6
    if varying.sum() < 2 or n_rows < 5:
        return np.zeros((len(size), 0))
    z = z[:, varying] / size[varying]
    basis = _directions(z, n_rows)
    values, vectors = np.linalg.eigh((z @ basis).T @ (z @ basis))
    values = values[::-1][: z.shape[1] - 1]
    vectors = vectors[:, ::-1][:, : z.shape[1] - 1]
    # What is left is taken as each series' own noise, as in probabilistic PCA.
    noise = max(z.shape[1] - values.sum(), 0) / (z.shape[1] - len(values))
    found = basis @ vectors[:, values > noise] * np.sqrt(values[values > noise] - noise)
    loadings = np.zeros((len(varying), found.shape[1]))
    loadings[varying] = found / np.maximum(np.linalg.norm(found, axis=1), 1)[:, None]
    return loadings


def _directions(z: Array, n_rows: int) -> Array:
    """Orthonormal series x directions, from columns of unit length."""
    width = z.shape[1]
    is_wide = width > len(z)
    values, vectors = np.linalg.eigh(z @ z.T if is_wide else z.T @ z)
    values = values[::-1]
    vectors = vectors[:, ::-1]
    kept = 0
    while kept < min(_MOST_FACTORS, width - 1, n_rows // 4):
        # Noise's largest eigenvalue is near Marchenko and Pastur's edge, within Tracy and Widom's
        # spread.
        rows = np.sqrt(n_rows - kept - 1)
        columns = np.sqrt(width - kept)
        edge = (rows + columns) ** 2 + (rows + columns) * (1 / rows + 1 / columns) ** (1 / 3)
        if values[kept] <= max(edge / rows**2 * values[kept:].sum() / columns**2, 1e-9):
            break
        kept += 1
    if kept and width <= min(_MOST_FACTORS, n_rows / 10):
        kept = width - 1  # the series are related, and there are rows enough for every pair
    found = [z.T @ vectors[:, :kept] if is_wide else vectors[:, :kept]]
    # A correlation far too weak to show there still decides the spread of a total over many.
    of_total = (z.sum(axis=1) ** 2).sum() / width
    if of_total > 1 + 2.5 * np.sqrt(2 * (1 - 1 / width) / n_rows):
        found.append(np.ones((width, 1)))
    return np.linalg.qr(np.hstack(found))[0]
