"""Learn how much the last rows of a release go on to grow.

As in an insurer's chain ladder, a row's growth is measured from each release to the next. A
revision of the whole history then touches one release only, where winsorising removes it.
"""

from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import mean_or_zero
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array

#: The pattern is learnt from this many releases, and followed for as many.
_N_RELEASES = 26
#: Reporting habits change, so a release this many back counts for half.
_HALF_LIFE = 6
#: The highest and the lowest growth count as the next, and so does this share at each end.
_ODD_SHARE = 0.1
#: A row is final from the first age at which it changes by less than this.
_NEGLIGIBLE = 0.002
#: With more than this share of negative values, a series is no count that could be incomplete.
_MOST_NEGATIVE = 0.05


@dataclass(frozen=True)
class Reports:
    """Each value that was added or changed, in order of release."""

    release: Array
    row: Array
    column: Array
    value: Array

    @cached_property
    def origins(self) -> tuple[Array, Array]:
        """The releases that brought a newer row than any before, and that row."""
        newest = np.maximum.accumulate(np.where(np.isnan(self.value), -1, self.row))
        is_last = np.append(np.diff(self.release) != 0, True)
        is_new = np.diff(newest[is_last], prepend=-1) > 0
        return self.release[is_last][is_new], newest[is_last][is_new]

    @cached_property
    def _rows(self) -> Array:
        """Ages count only the rows that are known, which no later release can change."""
        return np.unique(self.row)

    @cached_property
    def _places(self) -> Array:
        return self._rows.searchsorted(self.row)

    @cached_property
    def _recent(self) -> tuple[Array, Array, int]:
        """The last origins, their places among `_rows`, and the usual rows between two."""
        releases, rows = (own[-_N_RELEASES - 1 :] for own in self.origins)
        places = self._rows.searchsorted(rows)
        return releases, places, int(np.bincount(np.diff(places), minlength=2)[1:].argmax()) + 1

    @cached_property
    def _is_signed(self) -> Array:
        return np.bincount(self.column, self.value < 0) > _MOST_NEGATIVE * np.bincount(self.column)

    def _by_age(self, release: int, newest: int, n_ages: int) -> Array:
        """Ages x columns of the values as published, counting back from the place `newest`."""
        ages = newest - self._places
        is_in = (self.release <= release) & (ages >= 0) & (ages < n_ages)
        table = np.full((n_ages, len(self._is_signed)), np.nan)
        table[ages[is_in], self.column[is_in]] = self.value[is_in]
        return np.where(self._is_signed, np.nan, table)

    @cached_property
    def factors(self) -> Array:
        """Ages x columns of the growth to come, up to the first age with none. One more column has
        what the others share."""
        releases, places, spacing = self._recent
        width = len(self._is_signed) + 1
        # Over a week with no release, the growth of each age cannot be told apart.
        starts = np.flatnonzero(np.diff(places) == spacing)
        if not len(starts):
            return np.ones((1, width))
        n_ages = _N_RELEASES * spacing
        before, after = (
            np.array([self._by_age(releases[at + step], places[at], n_ages) for at in starts])
            for step in (0, 1)
        )
        growth = _shrunk_growth(before, after).reshape(_N_RELEASES, spacing, width)
        growth *= np.logical_and.accumulate(np.abs(growth) > _NEGLIGIBLE, axis=0)
        factors = np.cumprod(1 + growth[::-1], axis=0)[::-1].reshape(n_ages, width)
        factors[:, :-1][:, self._is_signed] = 1
        n_open = np.flatnonzero((factors != 1).any(axis=1)).max(initial=-1) + 1
        return np.vstack([factors[:n_open], np.ones(width)])

    def completed(self, rows: Array, columns: Array, values: Array) -> Array:
        """The newest values of some cells, with the growth to come."""
        if len(self.factors) == 1:
            return values
        releases, places, _ = self._recent
        ages = places[-1] - self._rows.searchsorted(rows)
        cells = np.where(ages < 0, -1, np.minimum(ages, len(self.factors) - 1)), columns
        factors = np.where(values > 0, self.factors[cells], 1)
        # A release with no new row may have brought some of that growth already.
        expected = self._by_age(releases[-1], places[-1], len(self.factors))[cells] * factors
        low, high = np.sort([values, values * factors], axis=0)
        scaled = np.clip(np.where(np.isnan(expected), values, expected), low, high)
        is_count = np.bincount(columns, np.floor(values) < values) == 0
        is_share = ~is_count & (np.bincount(columns, values > 1) == 0)
        scaled = np.where(is_share[columns], np.minimum(scaled, 1), scaled)
        return np.where(is_count[columns], np.round(scaled), scaled)


def _shrunk_growth(before: Array, after: Array) -> Array:
    """From releases x ages x columns of values, to ages x columns of growth, and the common one."""
    is_known = (before > 0) & (after >= 0)
    growth = np.where(is_known, after, np.nan) / before - 1
    counts = is_known.sum(axis=0)
    n_odd = np.maximum(_ODD_SHARE * counts, 1).astype(int)
    is_known &= counts > 2 * n_odd
    ranks = np.clip([n_odd, counts - 1 - n_odd], 0, len(growth) - 1)
    limits = np.take_along_axis(np.sort(growth, axis=0), ranks, axis=0)
    growth = np.where(is_known, np.clip(growth, *limits), 0)

    recency = 0.5 ** (np.arange(len(growth))[::-1, None, None] / _HALF_LIFE)
    weights = np.where(is_known, before * recency, 0)
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    own = (weights * growth).sum(axis=0)
    scatter = (weights * (growth - own) ** 2).sum(axis=0)
    has_own = is_known.any(axis=0)

    def over_series(values: Array) -> Array:
        return mean_or_zero(np.where(has_own, values, np.nan), axis=1)[:, None]

    # Credibility weights (Buehlmann, 1967): a series keeps its own growth as far as the series
    # differ by more than its error.
    common = over_series(own)
    n_releases = 1 / np.where(has_own, (weights**2).sum(axis=0), 1)
    error = (scatter * n_releases + 2 * over_series(scatter)) / (n_releases + 1) / n_releases
    apart = over_series((own - common) ** 2)
    between = np.maximum(apart - over_series(error), apart / 10)
    own_weight = has_own * between / (between + error + 1e-300)
    return np.maximum(np.hstack([common + own_weight * (own - common), common]), -0.9)
