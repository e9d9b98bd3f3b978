"""Scoring steps under bounds and constraints, then Newton steps if those converge slowly."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from harlearn._core.information import Information
from harlearn._core.typing import Array

#: If rounding stops progress first, a promise below this still counts as converged.
ACCEPTABLE = 1e-4

_MAX_STEPS = 300
#: A run is heading for a rival optimum once its next point is this near: in squared standard
#: errors, and in every coefficient, since a flat likelihood makes distant points near in the first.
_SAME_SQUARED_ERRORS = 0.1
_SAME_COEFFICIENT = 0.05
#: Only within this much log-likelihood of the top is the exact curvature a better guide.
_NEAR_TOP = 2.0
#: Scoring steps that are always allowed, on top of what a Newton step would cost.
_PATIENCE = 10
#: How many of the latest steps are extrapolated from.
_TRAIL = 4
#: While each step promises less than this share of the last, extrapolating would save nothing.
_BRISK = 0.01


class Likelihood(ABC):
    """Local parameters (one per site, if any) come first, and are in no constraint."""

    lower: Array
    upper: Array
    #: Iteration stops when the next step promises less log-likelihood than this.
    tolerance = 1e-9
    #: Whether the information is minus the Hessian itself, which nothing need improve on.
    is_exact = False

    @abstractmethod
    def evaluate(self, theta: Array) -> tuple[float, Array, Information]:
        """The log-likelihood (-inf if it explodes), its gradient and a positive information."""

    def may_exceed(self, theta: Array, value: float) -> bool:
        """A cheap screen for trial steps, for likelihoods whose derivatives are dear."""
        return True

    def furthest_down(self, theta: Array) -> Array:
        """The most negative step allowed in each parameter."""
        return self.lower - theta

    def constraints(self, theta: Array) -> tuple[Array, Array]:
        """Rows and slack, such that steps of the shared parameters need rows @ step <= slack."""
        return np.zeros((0, len(theta))), np.zeros(0)

    def feasible(self, theta: Array) -> Array:
        """The nearby point that meets the bounds and constraints."""
        return np.minimum(np.maximum(theta, self.lower), self.upper)

    def step(self, theta: Array, gradient: Array, information: Information) -> tuple[Array, float]:
        """The best feasible step of the quadratic model, and the gain that it promises."""
        return _constrained_step(self, theta, gradient, information)


@dataclass(frozen=True)
class Optimum:
    theta: Array
    loglik: float
    converged: bool


def maximize(likelihood: Likelihood, start: Array, rival: Optimum | None = None) -> Optimum:
    """Fisher scoring from `start`. If the run is heading for `rival`, return that at once."""
    theta = likelihood.feasible(start)
    value, gradient, information = likelihood.evaluate(theta)
    if not math.isfinite(value):
        return Optimum(theta, -np.inf, False)
    last_gain = np.inf
    is_rough = not likelihood.is_exact
    use_newton = False
    trail = []
    for count in range(_MAX_STEPS):
        step, gain = likelihood.step(theta, gradient, information)
        # The second term is the rounding error of the log-likelihood itself.
        if gain < likelihood.tolerance + 1e-14 * abs(value):
            return Optimum(theta, value, True)
        if rival is not None and value <= rival.loglik and rival.converged:
            miss = theta + step - rival.theta
            is_near = information.quadratic(miss) < _SAME_SQUARED_ERRORS
            if is_near and np.abs(miss[1:]).max(initial=0) < _SAME_COEFFICIENT:
                return rival
        # A Newton step costs an evaluation per parameter, so it must save more steps than that.
        rate = gain / last_gain
        cost = 1.5 * len(information.shared)
        is_slow = gain < _NEAR_TOP and gain * min(rate, 1.0) ** cost > likelihood.tolerance
        use_newton = use_newton or count >= _PATIENCE + cost or is_slow
        last_gain = gain
        steps = [step]
        if (
            is_rough
            and use_newton
            and (exact := _newton_matrix(likelihood, theta, gradient, information))
        ):
            steps.insert(0, likelihood.step(theta, gradient, exact)[0])
        trail.append((theta, step))
        if is_rough and not use_newton and gain < _NEAR_TOP and rate > _BRISK:
            leap = _extrapolated(likelihood, np.array(trail[-_TRAIL:]), information)
            if leap is not None and (found := _search(likelihood, theta, value, leap, 1)):
                theta, (value, gradient, information) = found
                continue
        for tried in steps:
            if found := _search(likelihood, theta, value, tried):
                break
        if not found:
            return Optimum(theta, value, gain < ACCEPTABLE + 1e-11 * abs(value))
        theta, (value, gradient, information) = found
    return Optimum(theta, value, last_gain < ACCEPTABLE)


def _extrapolated(likelihood: Likelihood, trail: Array, information: Information) -> Array | None:
    """Anderson's acceleration: where the latest (point, step) pairs are heading, if feasible."""
    theta, step = trail[-1]
    weights = np.sqrt(information.diagonal())
    moves, changes = (trail[1:] - trail[:-1]).transpose(1, 2, 0)
    mix = np.linalg.lstsq(changes * weights[:, None], step * weights, rcond=1e-6)[0]
    leap = np.maximum(step - (moves + changes) @ mix, likelihood.furthest_down(theta))
    leap = np.minimum(leap, likelihood.upper - theta)
    rows, slack = likelihood.constraints(theta)
    return leap if (rows @ leap[len(information.local) :] <= slack + 1e-14).all() else None


def _search(
    likelihood: Likelihood, theta: Array, value: float, step: Array, attempts: int = 22
) -> tuple[Array, tuple[float, Array, Information]] | None:
    """Back off along `step` until the likelihood rises. NaN and explosions count as falls."""
    share = 1.0
    for attempt in range(attempts):  # three halvings, then fifths, down to 1e-14 of the step
        trial = likelihood.feasible(theta + share * step)
        if likelihood.may_exceed(trial, value):
            result = likelihood.evaluate(trial)
            if result[0] > value:
                return trial, result
        share *= 0.5 if attempt < 3 else 0.2
    return None


def _constrained_step(
    likelihood: Likelihood, theta: Array, gradient: Array, information: Information
) -> tuple[Array, float]:
    """Sequential quadratic programming, with a Schur complement for the local parameters."""
    from harlearn._core.optimize.quadratic import solve_step

    low = likelihood.furthest_down(theta)
    high = likelihood.upper - theta
    rows, slack = likelihood.constraints(theta)
    n = len(information.local)
    if not n:
        return solve_step(information.shared, gradient, low, high, rows, slack)
    # Free local parameters are eliminated; which ones rest on their floor is found by repeating.
    local = np.maximum(information.local, 1e-100)
    cross = information.cross
    floored = (low[:n] >= 0) & (gradient[:n] <= 0)
    best: tuple[Array, float] = np.zeros_like(theta), 0.0
    for _ in range(10):
        loadings = np.where(floored[:, None], 0.0, cross / local[:, None])
        pull = gradient[n:] - gradient[:n] @ loadings - low[:n][floored] @ cross[floored]
        matrix = information.shared - cross.T @ loadings
        shared, _ = solve_step(matrix, pull, low[n:], high[n:], rows, slack)
        wanted = (gradient[:n] - cross @ shared) / local
        step = np.concatenate([np.maximum(wanted, low[:n]), shared])
        gain = float(gradient @ step - 0.5 * information.quadratic(step))
        best = max(best, (step, gain), key=lambda pair: pair[1])
        if np.array_equal(floored, wanted < low[:n]):
            return best
        floored = wanted < low[:n]
    # No settled set: moving the local parameters alone is always an ascent.
    alone = np.zeros_like(theta)
    alone[:n] = np.maximum(gradient[:n] / local, low[:n])
    gain = float(gradient @ alone - 0.5 * information.quadratic(alone))
    return max(best, (alone, gain), key=lambda pair: pair[1])


def observed_information(
    likelihood: Likelihood, theta: Array, gradient: Array, rough: Information, free: Array
) -> Information:
    """Differentiate the gradient. Parameters that are not `free` keep a lone rough diagonal."""
    n = len(rough.local)
    diagonal = rough.diagonal()
    # Steps of 1e-5 standard errors, or of 1e-4 of a parameter that the data says nothing about.
    size = np.minimum(1e-5 / np.sqrt(np.maximum(diagonal, 1e-300)), 1e-4 * (np.abs(theta) + 1))
    size = np.where(theta + size > likelihood.upper, -size, size)

    def change(step: Array) -> Array:
        value, moved, _ = likelihood.evaluate(theta + step)
        if np.isfinite(value):
            return gradient - moved
        return likelihood.evaluate(theta - step)[1] - gradient

    columns = np.zeros((len(theta), len(theta) - n))
    for position in np.flatnonzero(free[n:]).tolist():
        step = np.zeros_like(theta)
        step[n + position] = size[n + position]
        columns[:, position] = change(step) * free / size[n + position]
    shared = (columns[n:] + columns[n:].T) / 2 + np.diag(diagonal[n:] * ~free[n:])
    local = rough.local
    if n:
        # Local parameters do not interact, so one evaluation moves them all.
        step = np.where(np.arange(len(theta)) < n, size, 0.0)
        local = np.where(free[:n], change(step)[:n] / size[:n], local)
    return Information(local, columns[:n], shared)


def _newton_matrix(
    likelihood: Likelihood, theta: Array, gradient: Array, rough: Information
) -> Information | None:
    """The observed information, mixed with as little of the rough one as makes it positive."""
    pinned = (theta <= likelihood.lower) & (gradient <= 0)
    pinned |= (theta >= likelihood.upper) & (gradient >= 0)
    free = ~pinned & (rough.diagonal() > 1e-100)
    observed = observed_information(likelihood, theta, gradient, rough, free)
    local = np.maximum(observed.local, 0.01 * rough.local)
    for share in (0.0, 0.01, 0.1, 0.3, 0.6):
        mixed = Information(
            local + share * (rough.local - local),
            observed.cross + share * (rough.cross - observed.cross),
            observed.shared + share * (rough.shared - observed.shared),
        )
        if mixed.take(rough.diagonal() > 1e-100).is_positive_definite():
            return mixed
    return None
