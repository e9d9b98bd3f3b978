"""An information matrix, in a form that stays linear in the number of sites."""

from dataclasses import dataclass

import numpy as np

from harlearn._core.typing import Array

_NONE = np.zeros(0)


@dataclass(frozen=True)
class Information:
    """A symmetric matrix whose first parameters ("local", one per site) do not interact.

    The blocks are ``[[diag(local), cross], [cross.T, shared]]``.
    """

    local: Array
    cross: Array
    shared: Array

    @classmethod
    def dense(cls, matrix: Array) -> "Information":
        return cls(_NONE, matrix[:0], matrix)

    def take(self, keep: Array) -> "Information":
        local = keep[: len(self.local)]
        shared = keep[len(self.local) :]
        return Information(
            self.local[local], self.cross[local][:, shared], self.shared[shared][:, shared]
        )

    def diagonal(self) -> Array:
        return np.concatenate([self.local, self.shared.diagonal()])

    def quadratic(self, vector: Array) -> float:
        if not len(self.local):
            return float(vector.dot(self.shared.dot(vector)))
        local = vector[: len(self.local)]
        shared = vector[len(self.local) :]
        of_local = local @ (self.local * local + 2 * self.cross @ shared)
        return float(shared @ self.shared @ shared + of_local)

    def reduced(self) -> tuple[Array, Array]:
        """Return the shared block with the local parameters eliminated, and their loadings."""
        loadings = self.cross / self.local[:, None]
        return self.shared - self.cross.T @ loadings, loadings

    def is_positive_definite(self) -> bool:
        if not (self.diagonal() > 0).all():
            return False
        size = np.sqrt(self.shared.diagonal())
        balanced = self.reduced()[0] / np.outer(size, size)
        return bool(np.isfinite(balanced).all() and (np.linalg.eigvalsh(balanced) > 1e-13).all())

    def _shared_inverse(self) -> tuple[Array, Array]:
        reduced, loadings = self.reduced()
        size = np.outer(*2 * [np.sqrt(reduced.diagonal())])
        return np.linalg.inv(reduced / size) / size, loadings

    def inverse_diagonal(self) -> Array:
        inverse, loadings = self._shared_inverse()
        local = 1 / self.local + ((loadings @ inverse) * loadings).sum(axis=1)
        return np.concatenate([local, inverse.diagonal()])

    def solve_rows(self, rows: Array) -> Array:
        """Multiply each row by the inverse."""
        inverse, loadings = self._shared_inverse()
        local = rows[:, : len(self.local)]
        shared = rows[:, len(self.local) :]
        shared = (shared - local @ loadings) @ inverse
        return np.hstack([local / self.local - shared @ loadings.T, shared])
