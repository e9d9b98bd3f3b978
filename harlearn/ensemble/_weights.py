"""Learn an ensemble's weights from out-of-sample forecasts."""

import numpy as np
from scipy import optimize, special

from harlearn._core.statistics import bartlett_sum, pinball
from harlearn._core.typing import Array

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
#: Learnt weights are shrunk half way to equal ones when their gain is this many standard errors.
#: They were picked for that gain, and which member is best shifts from one season to the next.
_CLEAR_GAIN = 4.0
#: However clear it is, equal weights count as much as this many tested rows.
_PRIOR_ROWS = 20
#: Gradient steps toward each series' own weights.
_N_STEPS = 30


def learn_weights(quantiles: Array, observed: Array, drift: float = 0.0) -> Array:
    """Stacking: minimise the pinball loss of members x levels x rows x columns of quantiles,
    then shrink toward equal weights. `drift` is as in `_shrinkage_weight`."""
    equal = np.full(len(quantiles), 1 / len(quantiles))
    known = ~np.isnan(observed) & ~np.isnan(quantiles).any(axis=(0, 1))
    if not known.any():
        return equal
    errors = np.ascontiguousarray(observed[known] - quantiles[:, :, known])
    errors /= np.median(np.abs(errors).mean(axis=(1, 2))) + 1e-300

    def loss(weights: Array) -> tuple[float, Array]:
        missed = np.tensordot(weights, errors, 1)
        slopes = LEVELS[:, None] - (missed < 0)
        return (slopes * missed).mean(), np.tensordot(errors, slopes) / slopes.size

    sums_to_one = optimize.LinearConstraint(np.ones(len(equal)), 1, 1)
    best = optimize.minimize(
        loss, equal, jac=True, method="SLSQP", bounds=[(0, 1)] * len(equal), constraints=sums_to_one
    )
    # The loss has corners, so the search may stop early. Any gain on equal weights still counts.
    learnt = np.maximum(best.x, 0) / np.maximum(best.x, 0).sum()
    misses = (np.tensordot(weights, errors, 1) for weights in (equal, learnt))
    losses = [pinball(missed, LEVELS[:, None]).sum(axis=0) for missed in misses]
    plain, tuned = (
        np.bincount(np.nonzero(known)[0], loss)[np.flatnonzero(known.any(axis=1))]
        for loss in losses
    )
    return equal + _shrinkage_weight(plain, tuned, drift) * (learnt - equal)


def _shrinkage_weight(plain: Array, tuned: Array, drift: float) -> float:
    """How far to go toward learnt weights, given each row's loss without and with them.

    The mean gain is weighed against its standard error, and against `drift`: how much it may
    change from the tested rows to later ones, however many there are.
    """
    gains = (plain - tuned) / (plain + tuned + 1e-300)  # relative, or one outbreak would decide
    if not gains.sum() > 1e-12:
        return 0.0
    noise = _CLEAR_GAIN**2 * bartlett_sum(gains - gains.mean(), 3) + (drift * len(gains)) ** 2
    weight = 1 / (1 + noise / gains.sum() ** 2)
    return weight * len(gains) / (len(gains) + _PRIOR_ROWS)


def learn_weights_by_series(quantiles: Array, observed: Array, drift: float = 0.0) -> Array:
    """Members x columns. Each series' own are shrunk toward those of all the series together."""
    errors = observed - quantiles
    known = ~np.isnan(errors).any(axis=(0, 1))
    errors = np.where(known, errors, 0)
    # In units of each series' own errors, so that the largest does not speak for all.
    unit = np.median(np.abs(errors).mean(axis=1).sum(axis=1), axis=0) / np.maximum(known.sum(0), 1)
    unit = np.where(unit > 0, unit, 1)
    common = learn_weights(quantiles / unit, observed / unit, drift)
    errors /= unit
    levels = LEVELS[:, None, None]
    logits = np.zeros((len(common), len(unit)))
    for count in range(1, _N_STEPS + 1):  # exponentiated gradient, for all the series at once
        missed = np.einsum("mc,mlrc->lrc", special.softmax(logits, axis=0), errors)
        slopes = np.einsum("lrc,mlrc->mc", levels - (missed < 0), errors)
        logits -= slopes / (np.ptp(slopes, axis=0) + 1e-300) / np.sqrt(count)
    learnt = special.softmax(logits, axis=0)
    plain, tuned = (
        pinball(missed, levels).sum(axis=0).T
        for missed in (np.tensordot(common, errors, 1), np.einsum("mc,mlrc->lrc", learnt, errors))
    )
    weights = [
        _shrinkage_weight(old[own], new[own], drift) for old, new, own in zip(plain, tuned, known.T)
    ]
    return common[:, None] + np.array(weights) * (learnt - common[:, None])
