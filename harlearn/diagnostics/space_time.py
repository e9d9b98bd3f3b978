"""Space-time autocorrelation, after Pfeifer and Deutsch (1980)."""

from typing import Any

import numpy as np
import pandas as pd

from harlearn._typing import Array, Data
from harlearn._validation import check_integer
from harlearn.diagnostics._reading import read_table
from harlearn.diagnostics.correlation import PortmanteauTest, check_lag_count, chi_squared_test
from harlearn.geography import Geography
from harlearn.geography.weights import resolve_weights


def _covariances(
    X: Data, weights: Any, geography: Any, n_lags: int, order: int
) -> tuple[Array, Array]:
    """Return [s, l, k] = mean of (W(l) z[t]) * (W(k) z[t + s]), and the cells behind each lag."""
    if isinstance(weights, Geography):
        weights, geography = "equal", weights
    grid = read_table(X)
    matrices = resolve_weights(weights, geography, grid.layout, check_integer("order", order, 0))
    observed = ~np.isnan(grid.values)
    check_lag_count(n_lags, int(observed.any(axis=1).sum()))
    z = np.nan_to_num(grid.values - np.nanmean(grid.values, axis=0))
    for spatial_order, matrix in enumerate(matrices, 1):
        if not matrix.nnz:
            raise ValueError(
                f"No site has a neighbour of spatial order {spatial_order}. Lower order."
            )
    lagged = np.array([z, *((matrix @ z.T).T for matrix in matrices)]).reshape(order + 1, -1)
    flat, shifts = observed.ravel(), np.arange(n_lags + 1) * z.shape[1]
    counts = np.array([np.count_nonzero(flat[: z.size - s] & flat[s:]) for s in shifts])
    sums = np.array([lagged[:, : z.size - s] @ lagged[:, s:].T for s in shifts])
    return sums / np.maximum(counts, 1)[:, None, None], counts


def _correlations(covariances: Array) -> Array:
    return covariances[1:, :, 0] / np.sqrt(covariances[0].diagonal() * covariances[0, 0, 0])


def _table(values: Array) -> pd.DataFrame:
    lags = pd.RangeIndex(1, len(values) + 1, name="time lag")
    return pd.DataFrame(values, lags, pd.RangeIndex(values.shape[1], name="spatial order"))


def stacf(
    X: Data, weights: Any = "equal", geography: Any = None, n_lags: int = 10, order: int = 1
) -> pd.DataFrame:
    """Return the space-time autocorrelations, as time lags x spatial orders.

    Parameters
    ----------
    X : array or DataFrame
        Rows are time and columns are sites. Each column is centred.
    weights, geography : optional
        As in `STARMA`. A `Geography` in place of ``weights`` means equal weights.
    n_lags : int, default 10
    order : int, default 1
        The highest spatial order.
    """
    return _table(_correlations(_covariances(X, weights, geography, n_lags, order)[0]))


def stpacf(
    X: Data, weights: Any = "equal", geography: Any = None, n_lags: int = 10, order: int = 1
) -> pd.DataFrame:
    """Return the space-time partial autocorrelations. Arguments are as in `stacf`.

    Each is the last coefficient of the Yule-Walker system that ends at its lag and order.
    """
    covariances = _covariances(X, weights, geography, n_lags, order)[0]
    system = np.block(
        [
            [covariances[i - j] if i >= j else covariances[j - i].T for j in range(n_lags)]
            for i in range(n_lags)
        ]
    )
    target = covariances[1:, :, 0].ravel()
    last = [np.linalg.solve(system[:n, :n], target[:n])[-1] for n in range(1, len(target) + 1)]
    return _table(np.reshape(last, (n_lags, order + 1)))


def space_time_portmanteau(
    X: Data,
    weights: Any = "equal",
    geography: Any = None,
    n_lags: int = 10,
    order: int = 1,
    n_params: int = 0,
) -> PortmanteauTest:
    """Test all of `stacf` together, against white noise that is independent across sites.

    For residuals, ``n_params`` is the number of fitted coefficients.
    """
    covariances, counts = _covariances(X, weights, geography, n_lags, order)
    squares = _correlations(covariances) ** 2
    return chi_squared_test(counts[1:] @ squares.sum(axis=1), squares.size, n_params)
