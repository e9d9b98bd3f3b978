"""Learn an ensemble's weights from out-of-sample forecasts."""

import numpy as np
from scipy import optimize

from harlearn._typing import Array

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
#: Equal weights count as much as this many tested rows. Weights from fewer mostly follow noise.
_PRIOR_ROWS = 50


def learn_weights(quantiles: Array, observed: Array) -> Array:
    """Minimise the pinball loss of members x levels x rows x columns of quantiles, then shrink."""
    equal = np.full(len(quantiles), 1 / len(quantiles))
    known = ~np.isnan(observed) & ~np.isnan(quantiles).any(axis=(0, 1))
    if not known.any():
        return equal
    errors = observed[known] - quantiles[:, :, known]
    errors /= np.median(np.abs(errors).mean(axis=(1, 2))) + 1e-300

    def loss(weights: Array) -> tuple[float, Array]:
        missed = np.tensordot(weights, errors, 1)
        slopes = LEVELS[:, None] - (missed < 0)
        return (slopes * missed).mean(), (slopes * errors).mean(axis=(1, 2))

    sums_to_one = optimize.LinearConstraint(np.ones(len(equal)), 1, 1)
    best = optimize.minimize(
        loss, equal, jac=True, method="SLSQP", bounds=[(0, 1)] * len(equal), constraints=sums_to_one
    )
    n_rows = known.any(axis=1).sum()
    # The loss has corners, so the search may stop early. Any gain on equal weights still counts.
    weights = np.maximum(best.x, 0) if best.fun < loss(equal)[0] else equal
    return (n_rows * weights / weights.sum() + _PRIOR_ROWS * equal) / (n_rows + _PRIOR_ROWS)
