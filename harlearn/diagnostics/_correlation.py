"""Autocorrelation of one series."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from harlearn._core.arrays import shift
from harlearn._core.statistics import weighted_chi2_sf
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.base._members import has_contract, series_tags
from harlearn.base._residuals import without_fitted_part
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
        The degrees of freedom. For a model, they are the statistic's mean under white noise.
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


def is_fitted_by_model(x: Data, n_params: int) -> bool:
    """Whether the test should find for itself what the fit has taken out of the residuals."""
    if not has_contract(x):
        return False
    if series_tags(x).aggregate > 1:
        raise ValueError(
            "With aggregate above 1 the targets overlap, so the residuals of a right model are "
            "correlated. Test a fit with aggregate=1."
        )
    return not check_integer("n_params", n_params, 0)


def after_estimation(statistic: float, moments: Array) -> PortmanteauTest:
    """The statistic is a sum of squared sums, and `moments` is rows x sums of what each row adds
    to those once the estimates are allowed for. Its distribution is then a weighted chi-squared
    (Francq, Roy and Zakoian, 2005)."""
    weights = np.linalg.svd(moments, compute_uv=False) ** 2
    if weights.sum() < 1e-9:
        raise ValueError("The fitted coefficients leave no degrees of freedom. Raise n_lags.")
    df = max(round(weights.sum()), 1)
    return PortmanteauTest(float(statistic), weighted_chi2_sf(statistic, weights), df)


def _autocorrelations(values: Array, n_lags: int) -> tuple[Array, Array]:
    """Each lag's mean product over the mean square, and the number of pairs behind it."""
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
        One series, or a model whose Pearson residuals are used.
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
    correlations, pairs = _autocorrelations(read_series(x)[0], n_lags)
    return np.clip(correlations * (1 - np.arange(n_lags + 1) / pairs[0]), -1, 1)


def pacf(x: Data, n_lags: int = 20) -> Array:
    """Return the partial autocorrelations at lags 0 to ``n_lags``, by Durbin-Levinson.

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose Pearson residuals are used.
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

    Given a model, it tests the Pearson residuals. The p-value then allows for the fitted
    coefficients, and for any change of scale that the model has missed. With missing values each
    lag counts by its pairs, after Stoffer and Toloi (1992).

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose Pearson residuals are used.
    n_lags : int, default 10
        The longest time lag.
    n_params : int, default 0
        For residuals, the number of fitted lag coefficients, which come off the degrees of freedom
        of a plain chi-squared test. Leave it out for a model.

    Returns
    -------
    PortmanteauTest
        A small p-value means that dependence is left.
    """
    values = read_series(x)[0]
    correlations, pairs = _autocorrelations(values, n_lags)
    statistic = (1 + 2 / pairs[0]) * pairs[1:] @ correlations[1:] ** 2
    if not is_fitted_by_model(x, n_params):
        return chi_squared_test(statistic, n_lags, n_params)
    z = np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))[:, None]
    lagged = np.nan_to_num([shift(z, lag) for lag in range(1, n_lags + 1)])
    moments = (without_fitted_part(x, lagged) * z)[..., 0].T
    return after_estimation(statistic, moments / np.sqrt(pairs[1:]))
