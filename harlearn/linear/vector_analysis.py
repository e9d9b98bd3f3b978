"""Least-squares comparisons of vector HAR models: lag choice and Granger causality."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from harlearn._typing import Array
from harlearn.regressors.regression import Regression


@dataclass(frozen=True)
class GrangerTest:
    """The result of `VectorHAR.granger_causality`.

    Attributes
    ----------
    statistic : float
        The F statistic.
    p_value : float
    df : tuple of int
        Its numerator and denominator degrees of freedom.
    """

    statistic: float
    p_value: float
    df: tuple[int, int]


def granger_test(regression: Regression, tested: Array, robust: bool) -> GrangerTest:
    """Test that the coefficients marked in `tested` are zero."""
    beta, residuals = regression.least_squares()
    basis, back = regression.whitened()
    df = int(tested.sum()), len(residuals) - len(beta) + len(regression.idle)
    influence = back[tested] @ basis / len(residuals)
    # Residuals understate the errors most where the leverage is high, which HC3 makes up for.
    leverage = np.minimum((basis**2).sum(axis=0) / len(residuals), 1 - 1e-9)
    variance = (residuals / (1 - leverage)) ** 2 if robust else residuals @ residuals / df[1]
    size = np.linalg.norm(influence, axis=1)
    influence, estimate = influence / size[:, None], beta[tested] / size
    statistic = (
        float(estimate @ np.linalg.solve((influence * variance) @ influence.T, estimate)) / df[0]
    )
    return GrangerTest(statistic, float(stats.f.sf(statistic, *df)), df)


def fit_criteria(design: Array, targets: Array, has_constant: bool) -> dict[str, Array | float]:
    """Each series' least-squares errors, and joint AIC and BIC. `targets` is series x rows."""
    residuals = np.array([Regression(design, y, has_constant).least_squares()[1] for y in targets])
    n_series, n_rows = targets.shape
    log_determinant = np.linalg.slogdet(residuals @ residuals.T / n_rows)[1]
    deviance = n_rows * (log_determinant + n_series * (1 + np.log(2 * np.pi)))
    n_parameters = n_series * len(design) + n_series * (n_series + 1) // 2
    squares = (residuals**2).mean(axis=1)
    return {
        "aic": deviance + 2 * n_parameters,
        "bic": deviance + np.log(n_rows) * n_parameters,
        "rmse": np.sqrt(squares),
        "mae": np.abs(residuals).mean(axis=1),
        "r2": 1 - squares / targets.var(axis=1),
    }
