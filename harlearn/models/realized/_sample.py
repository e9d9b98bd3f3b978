"""The training rows of many series at once, and weighted least squares on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harlearn._core.arrays import carry_forward, forward_mean, in_blocks
from harlearn._core.cached import cached_property
from harlearn._core.least_squares import sweep
from harlearn._core.typing import Array
from harlearn.models.realized._terms import RealizedSpec
from harlearn.process import Rows

#: Where the targets are in a sample's table: the mean of the next days, and the next day alone.
TARGET = -1
DAY = -2
#: Regressors with less than this share of their variance to themselves are collinear.
_COLLINEAR = 1e-11


def fitted(coef: Array, terms: Array) -> Array:
    """From series x (1 + terms) and series x terms x rows, to series x rows."""
    return coef[:, :1] + (coef[:, None, 1:] @ terms)[:, 0]


@dataclass(frozen=True)
class Sample:
    #: Series x (terms, then targets) x rows, with zeros in the rows that are not used.
    table: Array
    #: Series x rows: the caller's weights, and those of the regression. Both add up to `nobs`.
    given: Array
    weights: Array
    nobs: Array

    @classmethod
    def of(cls, spec: RealizedSpec, rows: Rows, centres: Array) -> Self:
        """A row is used if it, and the day before it, have every value."""
        warmup = spec.lags.longest
        x = spec.scaled(rows.y)
        table = spec.terms(rows, carry_forward(x), centres, n_spare=2)
        table[:, DAY] = x[warmup:].T
        ahead = spec.scaled(forward_mean(rows.y, spec.aggregate)) if spec.aggregate > 1 else x
        table[:, TARGET] = ahead[warmup:].T
        is_used = ~np.isnan(np.ones(table.shape[1]) @ table + x[warmup - 1 : -1].T)
        if rows.weights is not None:
            is_used &= rows.weights[warmup:] > 0
        given = is_used * (1.0 if rows.weights is None else rows.weights[warmup:])
        weights = given
        if spec.weighting in ("variance", "quarticity"):
            size = spec.latest(rows.y if spec.weighting == "variance" else spec.noise(rows)).T
            is_used &= ~np.isnan(size)
            given = given * is_used
            weights = np.where(is_used, given / size, 0)
        if not is_used.all():
            np.copyto(table, 0.0, where=~is_used[:, None])
        return cls._scaled(table, given, weights)

    @classmethod
    def _scaled(cls, table: Array, given: Array, weights: Array) -> Self:
        nobs = np.count_nonzero(given, axis=1)

        def scaled(values: Array) -> Array:
            factors = nobs / np.maximum(values.sum(axis=1), 1e-300)
            return values if (factors == 1).all() else values * factors[:, None]

        return cls(table, scaled(given), scaled(weights), nobs)

    def windows(self, stops: range, length: int, size: int) -> Iterator[Self]:
        """Of one series: the rows before each stop as a series of their own, `size` at a time.

        They are views of one table, so its terms are worked out once for all the windows.
        """
        parts = [
            np.concatenate([np.zeros((*a.shape[1:-1], length)), a[0]], -1)
            for a in (self.table, self.given, self.weights)
        ]
        views = [np.moveaxis(sliding_window_view(a, length, axis=-1), -2, 0) for a in parts]
        for some in (stops[block] for block in in_blocks(len(stops), size)):
            yield self._scaled(*(view[some.start : some.stop : some.step] for view in views))

    def as_fitted(self, spec: RealizedSpec) -> Self:
        """With the weights that come from a first fit, if the form asks for those."""
        if spec.weighting != "fitted":
            return self
        n_terms = len(spec.names)
        first = fitted(self.solve(np.arange(n_terms), TARGET)[0], self.table[:, :n_terms])
        first = np.fmax(first, self.range_of_target()[:, :1])
        weights = self.given * (np.exp(-first) if spec.in_logs else 1 / self.where_used(first, 1))
        return self._scaled(self.table, self.given, weights)

    def mean_of(self, values: Array) -> Array:
        """Of series x rows, with the caller's weights alone."""
        return np.vecdot(self.given, values) / np.maximum(self.nobs, 1)

    def range_of_target(self) -> Array:
        """Series x (lowest, mean, highest)."""
        target = self.table[:, TARGET]
        used = self.where_used(target, np.nan)
        lowest, highest = (end.reduce(used, axis=1) for end in (np.fmin, np.fmax))
        return np.column_stack([lowest, self.mean_of(target), highest])

    def where_used(self, values: Array, otherwise: float) -> Array:
        is_whole = self.nobs.min() == values.shape[1]
        return values if is_whole else np.where(self.given > 0, values, otherwise)

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """The columns' means, their sizes (0 for a constant one), and their correlations.

        A variance swings by about its own size, so centring the sums afterwards loses no digits.
        """
        is_even = (self.weights == 1).all()
        weighted = self.table if is_even else self.table * self.weights[:, None]
        sums = (self.table @ self.weights[..., None])[..., 0]
        means = sums / np.maximum(self.nobs, 1)[:, None]
        products = weighted @ self.table.swapaxes(1, 2)
        gram = products - sums[:, :, None] * means[:, None]
        squares = np.einsum("sii->si", gram)
        sizes = np.sqrt(np.where(squares > 1e-12 * np.einsum("sii->si", products), squares, 0))
        units = np.where(sizes > 0, sizes, np.inf)
        return means, sizes, gram / units[:, None] / units[:, :, None]

    @property
    def is_constant(self) -> Array:
        """Series x columns of the table."""
        return self._moments[1] == 0

    def solve(self, terms: Array, target: int) -> tuple[Array, Array]:
        """Series x (1 + terms) of coefficients, with 0 for a constant term; and series x terms of
        whether each is collinear with others."""
        means, sizes, correlations = self._moments
        used = np.append(terms, target)
        swept, shares = sweep(correlations[:, used[:, None], used], range(len(terms)), _COLLINEAR)
        is_explained = shares <= _COLLINEAR
        units = np.where(shares > _COLLINEAR, sizes[:, terms], np.inf)
        slopes = swept[:, :-1, -1] * sizes[:, [target]] / units
        intercept = means[:, target] - np.vecdot(slopes, means[:, terms])
        explains = ((np.abs(swept[:, :-1, :-1]) > 1e-4) & is_explained[:, None]).any(axis=2)
        return np.column_stack([intercept, slopes]), is_explained | explains
