"""Whether a vector recursion dies out, without forming a large dense matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg


def spectral_radius(by_lag: list[Any]) -> float:
    """The spectral radius of the companion matrix of these lag matrices, dense or sparse."""
    by_lag = list(map(sparse.csr_array, by_lag))
    if not by_lag or not any(matrix.count_nonzero() for matrix in by_lag):
        return 0.0
    n_sites = by_lag[0].shape[0]
    size = n_sites * len(by_lag)
    companion = sparse.vstack(
        [sparse.hstack(by_lag), sparse.eye_array(size - n_sites, size)]
    ).tocsr()
    if size <= 100:  # where ARPACK is slower, or has no room for its subspace
        return float(np.abs(np.linalg.eigvals(companion.toarray())).max())
    vector = np.random.default_rng(0).standard_normal(size)
    try:
        values = linalg.eigs(
            companion, 2, v0=vector, tol=1e-6, maxiter=50, return_eigenvectors=False
        )
        return float(np.abs(values).max())
    except linalg.ArpackError:
        # Clustered eigenvalues defeat ARPACK, but not the growth rate of a random vector.
        growth = np.empty(4000)
        for step in range(len(growth)):
            vector = companion @ vector
            growth[step] = max(float(np.linalg.norm(vector)), 1e-300)
            vector /= growth[step]
        return float(np.exp(np.log(growth[2000:]).mean()))


def radius_is_below(by_lag: list[Any], limit: float) -> bool:
    # The row sums bound the radius, which settles most cases at no cost.
    bound = sum(abs(m).sum(axis=1).max() / limit**lag for lag, m in enumerate(by_lag, 1))
    return bool(bound < 1 or spectral_radius(by_lag) < limit)
