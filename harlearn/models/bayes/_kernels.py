"""The compiled posterior of the skewed exponential power family and its special cases."""

import math
from typing import Any

import numpy as np

from harlearn._core.compiled import compiled, expanded
from harlearn._core.typing import Array
from harlearn.models.bayes._metropolis import run_chain

_run_chain = expanded(run_chain)


@compiled
def _is_stationary(beta: Array, to_weights: Array) -> bool:
    """The Levinson step-down test of the AR weights that `beta` implies."""
    weights = np.zeros(to_weights.shape[1])
    total = 0.0
    for lag in range(len(weights)):
        for j in range(len(to_weights)):
            weights[lag] += beta[j] * to_weights[j, lag]
        total += abs(weights[lag])
    for order in range(0 if total < 1 else len(weights), 0, -1):
        partial = weights[order - 1]
        if not abs(partial) < 1:
            return False
        for i in range(order // 2):
            j = order - 2 - i
            low = weights[i] + partial * weights[j]
            high = weights[j] + partial * weights[i]
            weights[i] = low / (1 - partial**2)
            weights[j] = high / (1 - partial**2)
    return True


@compiled
def _unpack(point: Array, n_beta: int, has_skew: bool, has_power: bool) -> tuple[float, ...]:
    """Return the intercept, scale, skew and power at a point.

    The point holds the errors' mean in place of the intercept and their log spread in place of
    the scale. That straightens the ridges along which skew trades off with both. Each is a shear
    with Jacobian 1, so it only has to be roughly right.
    """
    skew = math.sinh(point[n_beta + 1]) if has_skew else 0.0
    power = math.exp(point[len(point) - 1]) if has_power else 1.0
    a = 0.5 / power
    size = math.exp(math.lgamma(2 * a) - math.lgamma(a) - a * math.log(a))
    square = math.exp(math.lgamma(3 * a) - math.lgamma(a) - 2 * a * math.log(a))
    slope = 4 / math.pi * math.exp(2 * (math.lgamma(2 * a + 0.5) - math.lgamma(2 * a)))
    mean = math.copysign(size * math.sqrt(1 - (1 + abs(skew) ** (2 * power)) ** -slope), skew)
    scale = math.exp(point[n_beta]) / math.sqrt(square - mean * mean)
    return point[0] - scale * mean, scale, skew, power


@compiled
def _log_posterior(point: Array, data: Any) -> float:
    design, target, to_weights, has_skew, has_power, limit = data
    n_rows, n_beta = design.shape
    for j in range(len(point)):
        if not abs(point[j]) < (limit * 10 if j < n_beta else 200.0):
            return -np.inf
    if has_power and abs(point[len(point) - 1]) > 4:  # the prior and the data leave nothing here
        return -np.inf
    intercept, scale, skew, power = _unpack(point, n_beta, has_skew, has_power)
    if not (abs(intercept) < limit and _is_stationary(point, to_weights)):
        return -np.inf
    a = 0.5 / power
    slant = math.copysign(abs(skew) ** power, skew) / math.sqrt(2 * power)
    total = 0.0
    product = 1.0
    for t in range(n_rows):
        z = target[t] - intercept
        for j in range(1, n_beta):
            z -= design[t, j] * point[j]
        z /= scale
        size = math.exp(power * math.log(abs(z))) if has_power else abs(z)
        total -= a * size * size
        if has_skew:
            # One log of a running product is cheaper than one for each row.
            tilt = math.copysign(size, z) * slant
            if tilt < -15:
                total -= tilt * tilt + math.log(-tilt * math.sqrt(math.pi)) + 0.5 / tilt**2
                continue
            product *= math.erfc(-tilt)
            if not 1e-100 < product < 1e100:
                total = total + math.log(product)
                product = 1.0
    total += math.log(product) - n_rows * ((a - 1) * math.log(2 * power) + math.lgamma(a))
    # The prior, times the Jacobians of the log scale, the asinh of skew and the log power.
    total += (2 - n_rows) * math.log(scale) - 2 * math.log1p(scale * scale)
    total += math.log(power) - 2 * math.log1p(power) - 0.5 * math.log1p(skew * skew)
    return total if total == total else -np.inf


@compiled
def power_chain(
    data: Any,
    point: Array,
    moves: Array,
    is_independent: Array,
    thresholds: Array,
    means: Array,
    whiteners: Array,
    log_weights: Array,
    path: Array,
    accepted: Array,
) -> None:
    _run_chain(
        _log_posterior,
        data,
        point,
        moves,
        is_independent,
        thresholds,
        means,
        whiteners,
        log_weights,
        path,
        accepted,
    )


@compiled
def unpack_all(points: Array, n_beta: int, has_skew: bool, has_power: bool) -> Array:
    values = np.zeros((len(points), 4))
    for i in range(len(points)):
        values[i, 0], values[i, 1], values[i, 2], values[i, 3] = _unpack(
            points[i], n_beta, has_skew, has_power
        )
    return values
