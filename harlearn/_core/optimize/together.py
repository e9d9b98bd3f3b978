"""Many small maximisations in step, so that Python's overhead is paid once for them all.

No problem's course depends on the others, so each ends as it would alone.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from harlearn._core.optimize.newton import ACCEPTABLE, Likelihood
from harlearn._core.typing import Array

_MAX_ROUNDS = 400
#: Within this much log-likelihood of the top, the steps so far correct the rough curvature.
_NEAR_TOP = 1.0


class Likelihoods(ABC):
    """Every array has a row for each problem, but for the constraints `rows @ theta <= limit`."""

    lower: Array
    upper: Array
    rows: Array
    limit: float

    @abstractmethod
    def evaluate(self, theta: Array) -> tuple[Array, Array, Array]:
        """Log-likelihoods (-inf for an explosion), gradients and rough, positive informations."""

    @abstractmethod
    def furthest_down(self, theta: Array) -> Array:
        """The most negative step allowed in each parameter."""

    @abstractmethod
    def take(self, problems: Array) -> Self: ...


@dataclass
class _Runs:
    theta: Array
    value: Array
    gradient: Array
    curvature: Array
    #: The step that is being tried, the share of it, and the gain that all of it promises.
    step: Array
    share: Array
    gain: Array

    def take(self, keep: Array) -> "_Runs":
        return _Runs(*(getattr(self, field.name)[keep] for field in fields(self)))


def _secant_update(curvature: Array, step: Array, fall: Array) -> Array:
    """BFGS with Powell's damping, given the fall in the gradient over a step."""
    expected = (curvature * step[:, None]).sum(axis=2)
    usual, actual = ((part * step).sum(axis=1, keepdims=True) for part in (expected, fall))
    usual = usual + 1e-300
    weight = np.where(actual < 0.2 * usual, 0.8 * usual / np.maximum(usual - actual, 1e-300), 1.0)
    fall = weight * fall + (1 - weight) * expected
    gained = fall / np.sqrt(np.maximum(actual, 0.2 * usual))
    lost = expected / np.sqrt(usual)
    return curvature + gained[:, None] * gained[..., None] - lost[:, None] * lost[..., None]


def maximize_together(problems: Likelihoods, starts: Array) -> tuple[Array, Array, Array]:
    """Return each problem's parameters, log-likelihood and whether it converged."""
    from harlearn._core.optimize.quadratic import solve_steps

    best = np.clip(starts, problems.lower, problems.upper)
    logliks = np.empty(len(starts))
    converged = np.zeros(len(starts), bool)
    numbers = np.arange(len(starts))
    value, gradient, rough = problems.evaluate(best)
    ones = np.ones(len(starts))
    at = _Runs(best.copy(), value, gradient, rough, 0 * best, ones, np.inf * ones)
    is_live = has_moved = np.isfinite(value)
    for count in range(_MAX_ROUNDS):
        low = problems.furthest_down(at.theta)
        high = problems.upper - at.theta
        slack = problems.limit - (at.theta[:, None] * problems.rows).sum(axis=2)
        given = at.curvature, at.gradient, low, high, slack
        at.step[has_moved], at.gain[has_moved] = solve_steps(
            problems.rows, *(part[has_moved] for part in given)
        )
        is_done = (at.gain < Likelihood.tolerance + 1e-14 * np.abs(at.value)) | (at.share < 1e-12)
        is_live = is_live & ~is_done & (count < _MAX_ROUNDS - 1)
        if is_live.sum() <= 0.7 * len(is_live):
            best[numbers] = at.theta
            logliks[numbers] = at.value
            converged[numbers] = at.gain < ACCEPTABLE
            if not is_live.any():
                break
            problems = problems.take(is_live)
            at = at.take(is_live)
            numbers = numbers[is_live]
            is_live = is_live[is_live]
        trial = at.theta + (at.share * is_live)[:, None] * at.step
        trial = np.minimum(np.maximum(trial, problems.lower), problems.upper)
        value, gradient, rough = problems.evaluate(trial)
        has_moved = is_live & (value > at.value)
        with np.errstate(all="ignore"):
            updated = _secant_update(at.curvature, trial - at.theta, at.gradient - gradient)
        updated = np.where((at.gain < _NEAR_TOP)[:, None, None], updated, rough)
        for old, new in zip(
            (at.theta, at.value, at.gradient, at.curvature), (trial, value, gradient, updated)
        ):
            old[has_moved] = new[has_moved]
        at.share = np.where(has_moved, 1.0, 0.25 * at.share)
    return best, logliks, converged
