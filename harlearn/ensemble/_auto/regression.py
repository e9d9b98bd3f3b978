"""A quick regression of every series on its recent means, to compare seasons and scales by."""

from typing import NamedTuple

import numpy as np
from scipy import special

from harlearn._core.arrays import carry_forward, forward_mean, in_blocks, shift
from harlearn._core.least_squares import sweep
from harlearn._core.typing import Array
from harlearn.base._terms.seasons import SeasonChoice
from harlearn.process import Rows

#: The level of a season's test. One series among many must pass at its square.
_LEVEL = 1e-3
#: Series are seldom independent, so a panel counts as at most this many.
_MOST_INDEPENDENT = 10
_GROUP_CELLS = 100_000


class QuickFit(NamedTuple):
    """Each array has a value for each series."""

    #: The sums of squared errors without the season's terms, and with them. They are NaN if the
    #: series is constant, or has too few values.
    without: Array
    left: Array
    n_terms: int
    n_spare: Array

    @property
    def ratios(self) -> Array:
        """Of the F test that the season adds nothing."""
        return (self.without / self.left - 1) * self.n_spare / self.n_terms

    @property
    def is_clear(self) -> Array:
        """Whether each series shows the season on its own, given their number (Bonferroni)."""
        chances = special.fdtrc(self.n_terms, self.n_spare, self.ratios)
        return np.asarray(chances * len(chances) < _LEVEL**2)

    @property
    def is_shared(self) -> bool:
        """Whether the series show it together."""
        is_tested = ~np.isnan(self.left)
        if not (count := min(is_tested.sum(), _MOST_INDEPENDENT)):
            return False
        n_spare, ratio = self.n_spare[is_tested].mean(), np.median(self.ratios[is_tested])
        return bool(special.fdtrc(self.n_terms * count, n_spare * count, ratio) < _LEVEL)


def quick_fit(rows: Rows, length: float = 1, n_harmonics: int = 3) -> QuickFit:
    """The season's terms are Fourier terms, and the departure from the level one season before."""
    season = SeasonChoice((length,), (n_harmonics,)).on_calendar(rows).after(0)
    fourier = season.terms(rows).T[..., None]
    places = season.places(rows, length)
    earlier = np.searchsorted(places, places - round(length))
    has_earlier = (places[earlier] == places - round(length))[:, None]
    found = np.empty((3, rows.y.shape[1]))
    for block in in_blocks(rows.y.shape[1], _GROUP_CELLS // len(rows.y)):
        own = rows.columns(block)
        filled = carry_forward(own.y)
        known = [shift(forward_mean(filled[::-1], n)[::-1], 1) for n in (1, 2, 4)]
        repeated = np.nan_to_num((own.y - known[0])[earlier]) * has_earlier
        known += list(np.moveaxis(own.covariates(), 2, 0))
        table = np.stack(np.broadcast_arrays(*known, *fourier, repeated, own.y)).T
        is_used = ~np.isnan(table).any(axis=2, keepdims=True)
        count, size = is_used.sum(axis=(1, 2)), table.shape[2]
        table = np.where(is_used, table, 0)
        rounding = 1e-9 * np.abs(table).max(axis=1) + 1e-300
        table -= is_used * table.sum(axis=1, keepdims=True) / np.maximum(count, 1)[:, None, None]
        units = np.linalg.norm(table, axis=1) + rounding
        table /= units[:, None]
        without = sweep(table.swapaxes(1, 2) @ table + 1e-9 * np.eye(size), range(len(known)))[0]
        squares = np.array([without, sweep(without, range(len(known), size - 1))[0]])[..., -1, -1]
        is_tested = (count >= max(1.5 * length - 4, size + 4)) & (squares[0] > 1e-7)
        found[:2, block] = np.where(is_tested, squares * units[:, -1] ** 2, np.nan)
        found[2, block] = count - size
    return QuickFit(found[0], found[1], len(fourier) + 1, found[2])
