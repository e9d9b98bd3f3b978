"""Autocorrelation of one series."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.diagnostics._reading import read_series


class PortmanteauTest(NamedTuple):
    """A chi-squared test that a series is white noise. A small ``p_value`` says it is not.

    Attributes
    ----------
    statistic : float
        The weighted sum of squared correlations.
    p_value : float
        Against white noise.
    df : int
        The degrees of freedom.
    """

    statistic: float
    p_value: float
    df: int


def check_lag_count(n_lags: int, n_rows: int) -> None:
    if check_integer("n_lags", n_lags) >= n_rows:
        raise ValueError(f"n_lags={n_lags} needs more than {n_lags} rows; got {n_rows}. Lower it.")


def chi_squared_test(statistic: float, n_terms: int, n_params: int) -> PortmanteauTest:
    df = n_terms - check_integer("n_params", n_params, 0)
    if df < 1:
        raise ValueError(f"n_params={n_params} leaves no degrees of freedom. Raise n_lags.")
    return PortmanteauTest(float(statistic), float(stats.chi2.sf(statistic, df)), df)


def _autocorrelations(x: Data, n_lags: int) -> tuple[Array, Array]:
    """Each lag's mean product over the mean square, and the number of pairs behind it."""
    values = read_series(x)[0]
    seen = (~np.isnan(values)).astype(float)
    check_lag_count(n_lags, int(seen.sum()))
    products, pairs = (
        np.array([v[lag:] @ v[: len(v) - lag] for lag in range(n_lags + 1)])
        for v in (np.nan_to_num(values - np.nanmean(values)), seen)
    )
    if not pairs.all():
        raise ValueError(
            f"No two values are {np.argmin(pairs)} step(s) apart, so that lag has no correlation. "
            "Drop the missing rows if they are regular, or lower n_lags."
        )
    return products / pairs / (products[0] / pairs[0]), pairs


def acf(x: Data, n_lags: int = 20) -> Array:
    """Return the autocorrelations at lags 0 to ``n_lags``. Each uses the pairs that exist.

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose residuals are used.
    n_lags : int, default 20
        The longest time lag.

    Returns
    -------
    array
        It starts with 1, for lag 0.

    Examples
    --------
    >>> from harlearn.diagnostics import acf
    >>> acf([1, -1, 1, -1], n_lags=2)
    array([ 1.  , -0.75,  0.5 ])
    """
    correlations, pairs = _autocorrelations(x, n_lags)
    return np.clip(correlations * (1 - np.arange(n_lags + 1) / pairs[0]), -1, 1)


def pacf(x: Data, n_lags: int = 20) -> Array:
    """Return the partial autocorrelations at lags 0 to ``n_lags``, by Durbin-Levinson.

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose residuals are used.
    n_lags : int, default 20
        The longest time lag.

    Returns
    -------
    array
        It starts with 1, for lag 0.
    """
    correlations = acf(x, n_lags)
    weights = np.zeros(0)
    partial = [1.0]
    for lag in range(1, n_lags + 1):
        earlier = correlations[1:lag]
        partial.append((correlations[lag] - weights @ earlier[::-1]) / (1 - weights @ earlier))
        weights = np.append(weights - partial[-1] * weights[::-1], partial[-1])
    return np.array(partial)


def ljung_box(x: Data, n_lags: int = 10, n_params: int = 0) -> PortmanteauTest:
    """Test the first ``n_lags`` autocorrelations together.

    For residuals, ``n_params`` is the number of fitted lag coefficients. With missing values
    each lag counts by its pairs, after Stoffer and Toloi (1992).

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose residuals are used.
    n_lags : int, default 10
        The longest time lag.
    n_params : int, default 0
        For residuals, the number of fitted coefficients.

    Returns
    -------
    PortmanteauTest
        A small p-value means that dependence is left.
    """
    correlations, pairs = _autocorrelations(x, n_lags)
    return chi_squared_test(
        (1 + 2 / pairs[0]) * pairs[1:] @ correlations[1:] ** 2, n_lags, n_params
    )
