"""Space-time autocorrelation, after Pfeifer and Deutsch (1980)."""

import numpy as np
import pandas as pd

from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.base._residuals import without_fitted_part
from harlearn.diagnostics._correlation import (
    PortmanteauTest,
    after_estimation,
    check_lag_count,
    chi_squared_test,
    is_fitted_by_model,
)
from harlearn.diagnostics._reading import read_table
from harlearn.geography import Geography
from harlearn.geography._weights import WeightsSetting, resolve_weights


def _spatial_lags(
    X: Data,
    weights: WeightsSetting,
    geography: Geography | None,
    n_lags: int,
    order: int,
    *,
    standardize: bool = False,
) -> tuple[Array, Array]:
    """Orders x rows x sites of W(order) z[t], for centred z; and the observed cells."""
    if isinstance(weights, Geography):
        geography = weights
        weights = "equal"
    grid = read_table(X)
    matrices = resolve_weights(weights, geography, grid.layout, check_integer("order", order, 0))
    observed = ~np.isnan(grid.values)
    check_lag_count(n_lags, int(observed.any(axis=1).sum()))
    z = np.nan_to_num(grid.values - np.nanmean(grid.values, axis=0))
    if standardize:
        z /= np.sqrt((z**2).sum(axis=0) / observed.sum(axis=0)) + 1e-300
    for spatial_order, matrix in enumerate(matrices, 1):
        if not matrix.nnz:
            raise ValueError(
                f"No site has a neighbour of spatial order {spatial_order}. Lower order."
            )
    return np.array([z, *((matrix @ z.T).T for matrix in matrices)]), observed


def _covariances(
    X: Data, weights: WeightsSetting, geography: Geography | None, n_lags: int, order: int
) -> Array:
    """Return [s, l, k] = mean of (W(l) z[t]) * (W(k) z[t + s])."""
    lagged, observed = _spatial_lags(X, weights, geography, n_lags, order)
    z = lagged[0]
    lagged = lagged.reshape(order + 1, -1)
    flat = observed.ravel()
    shifts = np.arange(n_lags + 1) * z.shape[1]
    counts = np.array([np.count_nonzero(flat[: z.size - s] & flat[s:]) for s in shifts])
    sums = np.array([lagged[:, : z.size - s] @ lagged[:, s:].T for s in shifts])
    return sums / np.maximum(counts, 1)[:, None, None]


def _correlations(covariances: Array) -> Array:
    return covariances[1:, :, 0] / np.sqrt(covariances[0].diagonal() * covariances[0, 0, 0])


def _table(values: Array) -> pd.DataFrame:
    lags = pd.RangeIndex(1, len(values) + 1, name="time lag")
    return pd.DataFrame(values, lags, pd.RangeIndex(values.shape[1], name="spatial order"))


def stacf(
    X: Data,
    weights: WeightsSetting = "equal",
    geography: Geography | None = None,
    n_lags: int = 10,
    order: int = 1,
) -> pd.DataFrame:
    """Return the space-time autocorrelations, as time lags x spatial orders.

    Parameters
    ----------
    X : array or DataFrame
        Rows are time and columns are sites. Each column is centred.
    weights, geography : optional
        As in `STARMA`. A `Geography` in place of ``weights`` means equal weights.
    n_lags : int, default 10
        The longest time lag.
    order : int, default 1
        The highest spatial order.

    Returns
    -------
    DataFrame
        Time lags x spatial orders.
    """
    return _table(_correlations(_covariances(X, weights, geography, n_lags, order)))


def stpacf(
    X: Data,
    weights: WeightsSetting = "equal",
    geography: Geography | None = None,
    n_lags: int = 10,
    order: int = 1,
) -> pd.DataFrame:
    """Return the space-time partial autocorrelations.

    Each is the last coefficient of the Yule-Walker system that ends at its lag and order.

    Parameters
    ----------
    X : array, DataFrame or fitted model
        Rows are time, and columns are sites. A model stands for its Pearson residuals.
    weights : str, matrix or Geography, default "equal"
        The neighbours' weights, as in `STARMA`.
    geography : Geography, optional
        Which sites border each other.
    n_lags : int, default 10
        The longest time lag.
    order : int, default 1
        The highest spatial order: 1 is neighbours, 2 their neighbours.

    Returns
    -------
    DataFrame
        Time lags x spatial orders.
    """
    covariances = _covariances(X, weights, geography, n_lags, order)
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
    weights: WeightsSetting = "equal",
    geography: Geography | None = None,
    n_lags: int = 10,
    order: int = 1,
    n_params: int = 0,
) -> PortmanteauTest:
    """Test all of `stacf` together, against white noise.

    Sites may differ in spread, and may share shocks at the same time step.

    Given a model, it tests the Pearson residuals, and allows for the fitted coefficients.

    Parameters
    ----------
    X : array, DataFrame or fitted model
        Rows are time, and columns are sites. A model stands for its Pearson residuals.
    weights : str, matrix or Geography, default "equal"
        The neighbours' weights, as in `STARMA`.
    geography : Geography, optional
        Which sites border each other.
    n_lags : int, default 10
        The longest time lag.
    order : int, default 1
        The highest spatial order: 1 is neighbours, 2 their neighbours.
    n_params : int, default 0
        For residuals, the number of fitted lag coefficients, which come off the degrees of freedom
        of a plain chi-squared test. Leave it out for a model.

    Returns
    -------
    PortmanteauTest
        A small p-value means that dependence is left.
    """
    lagged, observed = _spatial_lags(X, weights, geography, n_lags, order, standardize=True)
    z = lagged[0]
    counts = observed.sum(axis=0)
    statistic = 0.0
    # Centring makes every product a little negative, which adds up over many sites.
    bias = (lagged * z).sum(axis=1) / (counts * (counts - 1))
    roots = []
    for lag in range(1, n_lags + 1):
        by_row = np.einsum("ots,ts->ot", lagged[:, :-lag], z[lag:])
        by_row += bias @ (observed[:-lag] & observed[lag:]).T
        # Each row's sum over sites is one observation, whatever the dependence among them.
        statistic += np.linalg.lstsq(by_row.T, np.ones(by_row.shape[1]))[0] @ by_row.sum(axis=1)
        roots.append(np.linalg.pinv(np.linalg.qr(by_row.T, mode="r")))
    if not is_fitted_by_model(X, n_params):
        return chi_squared_test(statistic, n_lags * (order + 1), n_params)
    padded = np.pad(lagged, ((0, 0), (n_lags, 0), (0, 0)))
    earlier = np.array([padded[:, n_lags - lag : -lag] for lag in range(1, n_lags + 1)])
    moments = np.einsum("lots,ts->lto", without_fitted_part(X, earlier), z) @ np.array(roots)
    return after_estimation(statistic, np.hstack(list(moments)))
