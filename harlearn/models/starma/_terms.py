"""The form of a space-time ARMA or bilinear model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from harlearn._core.cached import cached_property
from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn._core.validation import is_integer, is_sequence
from harlearn.base._terms.seasons import NO_SEASON, Season
from harlearn.geography._weights import Weights
from harlearn.process import Rows

#: (time lag, spatial order)
Place = tuple[int, int]


def check_orders(name: str, orders: object) -> tuple[Place, ...]:
    """List the terms that a tuple of spatial orders stands for."""
    if not is_sequence(orders) or not all(
        order is None or (is_integer(order) and order >= 0) for order in orders
    ):
        raise ValueError(
            f"{name} must be a tuple with the spatial order (0 or more) at each time lag, such as "
            f"(1,) or (1, 0); () for no such terms, and None to skip a lag. Got {orders!r}."
        )
    return tuple(
        (lag, order)
        for lag, highest in enumerate(orders, 1)
        if highest is not None
        for order in range(highest + 1)
    )


class Observations(NamedTuple):
    #: Rows x sites, blank before a site's covariates begin.
    y: Array
    #: Rows x covariates and seasonal terms x sites, with one site if all share them all.
    known: Array
    #: Marks the cells before their covariates begin.
    is_early: Array | bool = False


@dataclass(frozen=True)
class Terms(RenamedFields):
    """The coefficients are: intercept (0 if not fitted), AR, MA, bilinear, covariates, season."""

    ar: tuple[Place, ...]
    ma: tuple[Place, ...]
    bilinear: tuple[tuple[Place, Place], ...]
    fit_intercept: bool
    n_sites: int
    #: The matrices of spatial orders 1 and up.
    weights: tuple[Weights, ...]
    #: The most that the bilinear terms may add together. They multiply one outlier by another, so
    #: after a fit they are held to the most that they added in training.
    bilinear_limit: float = np.inf
    exog_names: tuple[str, ...] = ()
    season: Season = NO_SEASON
    #: Covariates whose coefficients are held at zero.
    idle: tuple[str, ...] = ()

    _renamed: ClassVar = {"reach": "bilinear_limit"}

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def table(self) -> Array:
        """A row per coefficient: the lag and order of z, then of e. Lag 0 means no such factor."""
        rows = [(0, 0, 0, 0)] + [(*place, 0, 0) for place in self.ar]
        rows += [(0, 0, *place) for place in self.ma] + [(*z, *e) for z, e in self.bilinear]
        return np.array(rows + [(0, 0, 0, 0)] * len(self.known_names), np.int64)

    @property
    def known_names(self) -> list[str]:
        return [*self.exog_names, *self.season.names]

    @property
    def known_at(self) -> slice:
        return slice(len(self.table) - len(self.known_names), None)

    def arrange(self, rows: Rows) -> Observations:
        if not self.known_names:
            return Observations(rows.y, np.zeros((len(rows.y), 0, 1)))
        (known,) = self.season.in_groups(rows, rows.y.shape[1])
        is_early = np.asarray(np.isnan(known).any(axis=2))
        if is_early.any():  # until a site has covariates, it takes the mean of the others'
            others = np.ma.masked_invalid(known).mean(axis=1, keepdims=True).filled(0.0)
            known = np.where(np.isnan(known), others, known)
        return Observations(np.where(is_early, np.nan, rows.y), known.mT.copy(), is_early)

    def drift(self, theta: Array, known: Array) -> Array:
        """Rows x sites, or x 1: the part of the mean that does not come from the past."""
        return theta[0] + theta[self.known_at] @ known

    @property
    def names(self) -> list[str]:
        names = ["intercept"] + [f"ar_{lag}_{order}" for lag, order in self.ar]
        names += [f"ma_{lag}_{order}" for lag, order in self.ma]
        names += [f"bilinear_{i}_{j}_{m}_{n}" for (i, m), (j, n) in self.bilinear]
        return names + self.known_names

    @property
    def z_lags(self) -> int:
        return int(self.table[:, 0].max())

    @property
    def e_lags(self) -> int:
        return int(self.table[:, 2].max())

    @property
    def memory(self) -> int:
        return max(self.z_lags, self.e_lags)

    @property
    def is_ar(self) -> Array:
        return (self.table[:, 0] > 0) & (self.table[:, 2] == 0)

    @property
    def is_ma(self) -> Array:
        return (self.table[:, 0] == 0) & (self.table[:, 2] > 0)

    @property
    def is_linear(self) -> Array:
        return self.is_ar | self.is_ma

    @property
    def is_bilinear(self) -> Array:
        return (self.table[:, 0] > 0) & (self.table[:, 2] > 0)

    @cached_property
    def matrices(self) -> list[Any]:
        """The sparse matrix of each spatial order, from 0."""
        return [sparse.eye_array(self.n_sites, format="csr"), *(w.matrix for w in self.weights)]

    @cached_property
    def stacked(self) -> tuple[Array, Array, Array]:
        """The matrices one above the other, as the arrays that the kernel takes."""
        matrix = sparse.vstack(self.matrices, format="csr")
        # Unsigned indices spare the kernel a test for negative ones.
        return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data

    def lag_matrices(self, theta: Array, of_errors: bool) -> list[Any]:
        """The sparse matrix that multiplies z, or e, at each lag from 1 in the linear part."""
        chosen = self.is_ma if of_errors else self.is_ar
        places = self.table[chosen][:, 2:] if of_errors else self.table[chosen][:, :2]
        by_lag = [0.0 * self.matrices[0] for _ in range(places[:, 0].max(initial=0))]
        for (lag, order), coefficient in zip(places.tolist(), theta[chosen]):
            by_lag[lag - 1] = by_lag[lag - 1] + coefficient * self.matrices[order]
        return by_lag

    def location(self, theta: Array, z: Callable[[int], Array], e: Callable[[int], Array]) -> Array:
        """The next row's mean less its `drift`. `z(lag)` and `e(lag)` are paths x sites, and
        `theta` may have a row for each path."""
        factors: dict[tuple[Any, int, int], Array] = {}

        def factor(source: Any, lag: int, order: int) -> Array | float:
            if not lag:
                return 1.0
            if (source, lag, order) not in factors:
                table = source(lag)
                factors[source, lag, order] = (self.matrices[order] @ table.T).T if order else table
            return factors[source, lag, order]

        total = np.zeros_like(z(1))
        products = np.zeros_like(z(1))
        for coefficient, (i, m, j, n) in zip(theta.T[..., None], self.table.tolist()):
            if i and j:
                products += coefficient * factor(z, i, m) * factor(e, j, n)
            elif i or j:
                total += coefficient * factor(z, i, m) * factor(e, j, n)
        return total + np.clip(products, -self.bilinear_limit, self.bilinear_limit)
