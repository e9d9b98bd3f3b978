"""The stationary mean, variance and autocorrelation of a count process."""

import numpy as np
from scipy import linalg

from harlearn._core.typing import Array
from harlearn.distributions import CountFamily
from harlearn.models.counts._process import CountProcess
from harlearn.process import Rows


def stationary_moments(process: CountProcess, n_lags: int) -> tuple[float, float, Array]:
    """Return the mean, the variance, and the autocorrelations at lags 0 to `n_lags`."""
    spec = process.spec
    if spec.exog or spec.zero_exog or spec.exposure is not None:
        raise ValueError(
            "With covariates or an exposure, the moments depend on their future values. "
            "Use simulate(..., exog=...) instead."
        )
    if spec.season.names:
        raise ValueError("With a season, the moments change along it. Use simulate instead.")
    if not process.is_stationary():
        raise ValueError(
            "The model is not stationary, so it has no stationary moments. Fit it with "
            "enforce_stationarity=True."
        )
    is_exact = process.traits.has_linear_mean and type(spec.family) is CountFamily
    return (_exact if is_exact else _simulated)(process, n_lags)


def _exact(process: CountProcess, n_lags: int) -> tuple[float, float, Array]:
    """The counts are an ARMA process in their one-step errors."""
    spec = process.spec
    mean = float(process.resting_level()[0])
    own, _, feedback = spec.lag_weights(process.theta)
    share = spec.input_share(process.theta)
    dispersion = process.part("dispersion")[0]
    transition = np.eye(spec.memory + 1, k=1)
    transition[:-1, 0] = share * own + feedback
    loading = np.append(1.0, -feedback)
    column = linalg.solve_discrete_lyapunov(transition, np.outer(loading, loading))[:, 0]
    covariances = np.empty(n_lags + 1)
    for lag in range(n_lags + 1):
        covariances[lag] = column[0]
        column = transition @ column
    # The error variance is linear + quadratic terms in the conditional mean.
    is_nb1 = spec.family.variance_power == 0
    linear = 1 + dispersion * is_nb1
    quadratic = (1 - share + dispersion * (not is_nb1)) / share
    remainder = 1 - quadratic * (covariances[0] - 1)
    errors = (linear * mean + quadratic * mean**2) / remainder if remainder > 0 else np.inf
    return mean, float(errors * covariances[0]), covariances / covariances[0]


def _simulated(process: CountProcess, n_lags: int) -> tuple[float, float, Array]:
    """There is no closed form, so measure 2,000 seeded paths once they have settled."""
    rate = min(abs(process.spec.persistence(process.theta)), 0.999)
    burn_in = int(process.memory * min(10 / (1 - rate), 1000))
    length = 500 + n_lags
    y = np.full((process.memory + burn_in + length, 1), np.nan)
    y[: process.memory] = process.resting_level()
    rows = Rows(y, y[:, :0])
    rng = np.random.default_rng(0)
    walk = process.walk(rows, burn_in + length, 2000, rng)
    paths = np.array([counts for step, (_, counts) in enumerate(walk) if step >= burn_in])
    centred = paths - paths.mean()
    products = np.array(
        [(centred[lag:] * centred[: length - lag]).mean() for lag in range(n_lags + 1)]
    )
    return float(paths.mean()), float(products[0]), products / products[0]
