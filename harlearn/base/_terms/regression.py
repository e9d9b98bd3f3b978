"""Least squares that keeps its precision at any offset and scale."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, qr

from harlearn._core.typing import Array
from harlearn.base import SeriesError

#: Below this share of a regressor's variance left unexplained by the others, the normal equations
#: lose too many digits and QR takes over.
WELL_CONDITIONED = 1e-5

#: Regressors are collinear below this ratio of their smallest singular value to their largest.
_COLLINEAR = 1e-11


class CollinearError(ValueError):
    """Holds the positions of regressors that are an exact combination of each other."""

    def __init__(self, positions: list[int]) -> None:
        super().__init__(positions)
        self.positions = positions


def collinear(names: list[str]) -> SeriesError:
    if len(names) == 1:
        return SeriesError(
            f"cannot be fitted: the regressor {names[0]} is constant over the fitted rows. "
            "Drop that lag or covariate."
        )
    return SeriesError(
        f"cannot be fitted: the regressors {', '.join(names)} are collinear. Drop one of them. "
        "(The lags of a straight line or an exactly periodic series are collinear too.)"
    )


@dataclass(frozen=True)
class Regression:
    """``target = beta @ design + mean_loading * (mean of the errors) + errors``."""

    #: Coefficients x rows.
    design: Array
    target: Array
    #: Whether the first regressor is all ones.
    has_constant: bool
    mean_loading: Array | None = None
    #: Regressors whose coefficients are held at zero.
    idle: tuple[int, ...] = ()
    #: How much each row counts, with a mean of 1 over the positive ones; None for all alike.
    weights: Array | None = None

    @property
    def n_rows(self) -> int:
        """Those that count."""
        return len(self.target) if self.weights is None else int(np.count_nonzero(self.weights))

    def weighted(self, values: Array) -> Array:
        """Rows are on the last axis."""
        return values if self.weights is None else values * self.weights

    def without_unused_rows(self) -> "Regression":
        if self.weights is None or (used := self.weights > 0).all():
            return self
        loading = None if self.mean_loading is None else self.mean_loading[used]
        design = self.design[:, used]
        return Regression(
            design, self.target[used], self.has_constant, loading, self.idle, self.weights[used]
        )

    def _active(self) -> tuple[Array, "Regression"]:
        active = np.setdiff1d(np.arange(len(self.design)), self.idle)
        return active, replace(self, design=self.design[active], idle=())

    def residuals(self, beta: Array, error_mean: float = 0.0) -> Array:
        residuals = self.target - beta @ self.design
        return (
            residuals if self.mean_loading is None else residuals - error_mean * self.mean_loading
        )

    def least_squares(self) -> tuple[Array, Array]:
        """Return the coefficients and residuals."""
        if self.idle:
            active, reduced = self._active()
            beta = np.zeros(len(self.design))
            try:
                beta[active], residuals = reduced.least_squares()
            except CollinearError as error:
                raise CollinearError(active[error.positions].tolist()) from None
            return beta, residuals
        if not len(self.design):
            return np.zeros(0), self.target
        if not self.has_constant or len(self.design) == 1:
            return _solve(self.design, self.target, self.weights)
        shares = self.weighted(self.design[0])
        n_rows = self.n_rows
        others = self.design[1:]
        # `dot` has half the overhead of `@`, which is most of the time for a short series.
        centres = others.dot(shares) / n_rows
        level = float(self.target.dot(shares)) / n_rows
        try:
            slopes, residuals = _solve(others - centres[:, None], self.target - level, self.weights)
        except CollinearError as error:
            raise CollinearError([position + 1 for position in error.positions]) from None
        return np.array([level - slopes.dot(centres), *slopes.tolist()]), residuals

    def whitened(self) -> tuple[Array, Array]:
        """Return uncorrelated regressors of unit size, and the matrix that maps their
        coefficients back to `beta`."""
        if self.idle:
            active, reduced = self._active()
            size = len(self.design)
            basis = np.zeros(self.design.shape)
            back = np.zeros((size, size))
            basis[active], back[np.ix_(active, active)] = reduced.whitened()
            return basis, back
        design = self.design
        back = np.eye(len(self.design))
        if self.has_constant:
            centres = np.append(0.0, design[1:].mean(axis=1))
            design = design - centres[:, None]
            back[0] -= centres
        roots = np.sqrt(self.weighted(np.ones(1)))
        basis, triangle = qr((design * roots).T, mode="economic", check_finite=False)
        if self.weights is not None:  # uncorrelated under the weights
            basis = np.linalg.solve(triangle.T, design).T
        size = np.sqrt(self.n_rows)
        return np.ascontiguousarray(basis.T) * size, back @ np.linalg.inv(triangle) * size


def _solve(design: Array, target: Array, weights: Array | None) -> tuple[Array, Array]:
    if weights is not None:
        beta = _solve(design * np.sqrt(weights), target * np.sqrt(weights), None)[0]
        return beta, target - beta @ design
    # BLAS's matrix product has more overhead than a few dot products.
    gram = np.vecdot(design[:, None], design) if len(design) < 6 else design @ design.T
    # A Cholesky factor is as precise at any scale of the regressors.
    factor, beta, failed = lapack.dposv(gram, design.dot(target))
    squares = gram.diagonal().tolist()
    unexplained = zip(factor.diagonal().tolist(), squares)
    if failed or any(left * left < WELL_CONDITIONED * whole for left, whole in unexplained):
        size = np.sqrt(squares)
        if not size.all():
            raise CollinearError(np.flatnonzero(size == 0).tolist())
        beta = _solve_ill_conditioned(design / size[:, None], target) / size
    return beta, target - beta.dot(design)


def _solve_ill_conditioned(design: Array, target: Array) -> Array:
    left, singular, right = np.linalg.svd(design.T, full_matrices=False)
    if singular[-1] < _COLLINEAR * singular[0]:
        null_space = np.abs(right[singular < _COLLINEAR * singular[0]]).max(axis=0)
        raise CollinearError(np.flatnonzero(null_space > 1e-4).tolist())
    return right.T @ (left.T @ target / singular)
