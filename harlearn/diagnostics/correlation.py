"""Autocorrelation of one series."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from harlearn._typing import Array, Data
from harlearn._validation import check_integer
from harlearn.diagnostics._reading import read_series


class PortmanteauTest(NamedTuple):
    """A chi-squared test that a series is white noise. A small ``p_value`` says it is not."""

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


def _autocorrelations(x: Data, n_lags: int) -> tuple[Array, int]:
    values = read_series(x)[0]
    count = int(np.count_nonzero(~np.isnan(values)))
    check_lag_count(n_lags, count)
    centred = np.nan_to_num(values - np.nanmean(values))
    products = np.array([centred[k:] @ centred[: len(centred) - k] for k in range(n_lags + 1)])
    return products / products[0], count


def acf(x: Data, n_lags: int = 20) -> Array:
    """Return the autocorrelations at lags 0 to ``n_lags``. Missing values add nothing.

    Examples
    --------
    >>> from harlearn.diagnostics import acf
    >>> acf([1, -1, 1, -1], n_lags=2)
    array([ 1.  , -0.75,  0.5 ])
    """
    return _autocorrelations(x, n_lags)[0]


def pacf(x: Data, n_lags: int = 20) -> Array:
    """Return the partial autocorrelations at lags 0 to ``n_lags``, by Durbin-Levinson."""
    correlations, weights, partial = acf(x, n_lags), np.zeros(0), [1.0]
    for lag in range(1, n_lags + 1):
        earlier = correlations[1:lag]
        partial.append((correlations[lag] - weights @ earlier[::-1]) / (1 - weights @ earlier))
        weights = np.append(weights - partial[-1] * weights[::-1], partial[-1])
    return np.array(partial)


def ljung_box(x: Data, n_lags: int = 10, n_params: int = 0) -> PortmanteauTest:
    """Test the first ``n_lags`` autocorrelations together.

    For residuals, ``n_params`` is the number of fitted lag coefficients.
    """
    correlations, count = _autocorrelations(x, n_lags)
    terms = correlations[1:] ** 2 / (count - np.arange(1, n_lags + 1))
    return chi_squared_test(count * (count + 2) * terms.sum(), n_lags, n_params)
