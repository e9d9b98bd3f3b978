"""Least-squares comparisons of vector HAR models: lag choice and Granger causality."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from harlearn._core.typing import Array
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.regression import Regression
from harlearn.models.har._recursion import propagate

#: With fewer rows than this many of the longest window, the windows wander like trends and the F
#: test rejects too often. Its statistic is then rescaled to its mean in this many draws.
_ROWS_PER_WINDOW = 20
_N_DRAWS = 200


@dataclass(frozen=True)
class GrangerTest:
    """The result of `VectorHAR.granger_causality`.

    Attributes
    ----------
    statistic : float
        The F statistic. If the series is under 20 times the longest window, a bootstrap
        corrects it, since it would find too many effects.
    p_value : float
    df : tuple of int
        Its numerator and denominator degrees of freedom.
    """

    statistic: float
    p_value: float
    df: tuple[int, int]


def _statistics(designs: Array, targets: Array, tested: Array, robust: bool) -> Array:
    """The F statistic of each of some regressions: draws x regressors x rows, and draws x rows."""
    # With the tested regressors last, their orthonormal columns are what they add to the others.
    basis = np.linalg.qr(designs[:, np.argsort(tested, kind="stable")].transpose(0, 2, 1))[0]
    coef = np.einsum("dnk,dn->dk", basis, targets)
    count = int(tested.sum())
    squares = (targets - np.einsum("dnk,dk->dn", basis, coef)) ** 2
    added = basis[..., -count:]
    coef = coef[:, -count:]
    if not robust:
        return (coef**2).mean(axis=1) / squares.sum(axis=1) * (basis.shape[1] - basis.shape[2])
    # Residuals understate the errors most where the leverage is high, which HC3 makes up for.
    squares /= np.maximum(1 - (basis**2).sum(axis=2), 1e-9) ** 2
    covariance = added.transpose(0, 2, 1) @ (added * squares[..., None])
    return (coef * np.linalg.solve(covariance, coef[..., None])[..., 0]).mean(axis=1)


def _null_mean(
    design: Array, target: Array, tested: Array, own: Array, lags: Lags, robust: bool
) -> float:
    """The statistic's mean with no effect, by a wild bootstrap that reruns the series' own past."""
    beta, residuals = Regression(design[~tested], target, False).least_squares()
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(target), _N_DRAWS, 1))
    weights = beta[own[~tested]] @ lags.matrix()
    changes = propagate(weights, (signs - 1) * residuals[:, None, None])[..., 0]
    designs = np.repeat(design[None], _N_DRAWS, axis=0)
    windows = lags.regressors(np.vstack([np.zeros((lags.longest, _N_DRAWS)), changes]))
    designs[:, own] += windows.transpose(2, 0, 1)
    return float(_statistics(designs, target + changes.T, tested, robust).mean())


def granger_test(
    regression: Regression, tested: Array, own: Array, lags: Lags, robust: bool
) -> GrangerTest:
    """Test that the coefficients marked in `tested` are zero. `own` marks the effect's `lags`."""
    design, tested, own = (
        np.delete(part, regression.idle, axis=0) for part in (regression.design, tested, own)
    )
    target = regression.target
    df = (int(tested.sum()), design.shape[1] - len(design))
    statistic = float(_statistics(design[None], target[None], tested, robust)[0])
    if len(target) < _ROWS_PER_WINDOW * lags.longest and df[1] > 2:
        statistic *= stats.f.mean(*df) / _null_mean(design, target, tested, own, lags, robust)
    return GrangerTest(statistic, float(stats.f.sf(statistic, *df)), df)


def fit_criteria(
    designs: list[Array], targets: Array, has_constant: bool
) -> dict[str, Array | float]:
    """Each series' least-squares errors, and joint AIC and BIC. `targets` is series x rows."""
    residuals = np.array(
        [
            Regression(design, y, has_constant).least_squares()[1]
            for design, y in zip(designs, targets)
        ]
    )
    n_series, n_rows = targets.shape
    log_determinant = np.linalg.slogdet(residuals @ residuals.T / n_rows)[1]
    deviance = n_rows * (log_determinant + n_series * (1 + np.log(2 * np.pi)))
    n_parameters = n_series * len(designs[0]) + n_series * (n_series + 1) // 2
    squares = (residuals**2).mean(axis=1)
    return {
        "aic": deviance + 2 * n_parameters,
        "bic": deviance + np.log(n_rows) * n_parameters,
        "rmse": np.sqrt(squares),
        "mae": np.abs(residuals).mean(axis=1),
        "r2": 1 - squares / targets.var(axis=1),
    }
