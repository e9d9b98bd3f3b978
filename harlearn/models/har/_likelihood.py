"""Maximum likelihood for a regression with any error family."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from harlearn._core.optimize.lbfgs import minimize_lbfgs
from harlearn._core.typing import Array
from harlearn.base._fit import NOT_CONVERGED, Note
from harlearn.base._terms.regression import Regression
from harlearn.distributions import ErrorFamily, Parameter
from harlearn.distributions._fitting import shape_penalty, starting_families
from harlearn.exceptions import ConvergenceWarning

#: Scales are searched between these multiples of the typical least-squares residual.
_SCALE_RANGE = (1e-7, 1e7)
#: The largest mean gradient, in units of the errors, that still counts as a maximum.
_GRADIENT_TOLERANCE = 1e-4
#: A scale this far below that residual means that most rows are predicted exactly.
_COLLAPSED = 3e-4
#: The likelihood is far flatter in a shape than in the rest, so shapes take longer steps.
_UNITS = {"location": 1.0, "scale": 1.0, "shape": 4.0}
_DEGENERATE = (
    ConvergenceWarning,
    "The error scale collapsed, because many or all rows are predicted exactly, so the likelihood "
    "has no maximum and intervals mean little. For repeated values use "
    "errors='normal', or INGARCH if they are counts.",
)


@dataclass(frozen=True)
class Solution:
    beta: Array
    errors: ErrorFamily
    loglik: float
    converged: bool
    #: Whether the errors have no spread, so that the likelihood has no maximum.
    is_degenerate: bool = False

    @property
    def notes(self) -> list[Note]:
        return [] if self.converged else [_DEGENERATE if self.is_degenerate else NOT_CONVERGED]


def mean_slopes(errors: ErrorFamily, parameters: list[Parameter]) -> Array:
    """The derivative of the errors' mean in each parameter."""
    slopes = []
    for parameter in parameters:
        value = getattr(errors, parameter.name)
        step = parameter.step(errors)
        above, below = (errors.with_params(**{parameter.name: value + d}) for d in (step, -step))
        slopes.append((above.mean() - below.mean()) / (2 * step))
    return np.array(slopes)


class _RegressionObjective:
    """The mean negative log-likelihood, in coordinates where every direction is of order one.

    A point holds the change from the starting coefficients on whitened regressors, then the free
    error parameters (positive ones as logs), all in units of the typical residual.
    """

    def __init__(
        self,
        basis: Array,
        residuals: Array,
        loading: Array | None,
        errors: ErrorFamily,
        free: list[str],
        least_scale: float,
        weights: Array | None,
    ) -> None:
        self.weights = weights
        self.basis = basis
        self.residuals = residuals
        self.loading = loading
        self.template = errors
        self.positions = [i for i, p in enumerate(errors.parameters) if p.name in free]
        self.free = [errors.parameters[i] for i in self.positions]
        self.logged = np.array([p.is_positive for p in self.free], bool)
        limits = [
            (least_scale, _SCALE_RANGE[1]) if p.kind == "scale" else (p.lower, p.upper)
            for p in self.free
        ]
        ranges = [np.log(r) if logged else r for r, logged in zip(limits, self.logged)]
        self.lower, self.upper = np.array([(-np.inf, np.inf)] * len(basis) + ranges).T

    def point(self, errors: ErrorFamily, shift: Array) -> Array:
        values = np.array([getattr(errors, p.name) for p in self.free], float)
        values[self.logged] = np.log(values[self.logged])
        return np.clip(np.concatenate([shift, values]), self.lower, self.upper)

    def errors(self, point: Array) -> ErrorFamily:
        values = np.array(point[len(self.basis) :])
        values[self.logged] = np.exp(values[self.logged])
        return self.template.with_params(**{p.name: v for p, v in zip(self.free, values.tolist())})

    def _residuals(self, point: Array, errors: ErrorFamily) -> Array:
        residuals = self.residuals - point[: len(self.basis)] @ self.basis
        return residuals if self.loading is None else residuals - errors.mean() * self.loading

    def value(self, point: Array) -> float:
        errors = self.errors(np.clip(point, self.lower, self.upper))
        densities = errors.logpdf(self._residuals(point, errors))
        return float(-np.average(densities, weights=self.weights)) + self.penalty(errors)

    def penalty(self, errors: ErrorFamily) -> float:
        n_rows = len(self.residuals)
        return shape_penalty(errors, n_rows, has_unit_residuals=True) / n_rows

    def __call__(self, point: Array) -> tuple[float, Array]:
        errors = self.errors(point)
        values, slope, by_parameter = errors.gradient(self._residuals(point, errors))
        if self.weights is not None:
            values, slope, *by_parameter = (
                v * self.weights for v in (values, slope, *by_parameter)
            )
        own = np.array([by_parameter[position].sum() for position in self.positions])
        if self.loading is not None:
            own -= (slope @ self.loading) * mean_slopes(errors, self.free)
        own[self.logged] *= np.exp(point[len(self.basis) :][self.logged])
        value = -values.sum() / len(values)
        gradient = np.concatenate([self.basis @ slope, -own]) / len(values)
        if penalty := self.penalty(errors):
            value += penalty
            for position, step in enumerate(
                1e-7 * np.eye(len(point))[len(self.basis) :], len(self.basis)
            ):
                gradient[position] += (self.penalty(self.errors(point + step)) - penalty) / 1e-7
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros_like(point)
        return value, gradient

    def minimize(self, start: Array) -> optimize.OptimizeResult:
        units = np.array([1.0] * len(self.basis) + [_UNITS[p.kind] for p in self.free])
        return minimize_lbfgs(self, start, (self.lower, self.upper), units, ftol=1e-14, gtol=5e-7)

    def is_maximum(self, result: optimize.OptimizeResult) -> bool:
        moved = np.clip(result.x - result.jac, self.lower, self.upper) - result.x
        return bool(result.fun < 1e30 and np.abs(moved).max() < _GRADIENT_TOLERANCE)


def _polish(objective: _RegressionObjective, point: Array, n_rows: int) -> tuple[Array, bool]:
    """Search without gradients, which mislead at cusps, until a fresh simplex finds no gain."""
    best = objective.value(point)
    for attempt in range(12):
        size = (1.0, 0.2)[attempt % 2] / np.sqrt(n_rows)
        simplex = np.vstack([point, point + (-1) ** (attempt // 2) * size * np.eye(len(point))])
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-5 / n_rows}
        result = optimize.minimize(objective.value, point, method="Nelder-Mead", options=options)
        gain = (best - result.fun) * n_rows
        best = result.fun
        point = np.clip(result.x, objective.lower, objective.upper)
        if gain < 1e-3:
            return point, True
    return point, False


def least_scale_of(target: Array) -> float:
    """Where many values are one and the same, a density could pile up on it without limit. So no
    scale may be much finer than the step from that value to the next."""
    ordered = np.sort(target)
    run = max(len(target) // 10, 3)
    repeated = ordered[run:][ordered[run:] == ordered[:-run]]
    if not len(repeated) or ordered[0] == ordered[-1]:
        return 0.0
    distances = np.abs(ordered - np.median(repeated))
    return float(distances[distances > 0].min()) / 4


def maximize_likelihood(
    regression: Regression,
    beta: Array,
    errors: ErrorFamily,
    free: list[str],
    *,
    move_beta: bool = True,
    from_given: bool = False,
) -> Solution:
    """Maximise over the `free` error parameters, and over `beta` if it may move.

    The search starts from `beta` and the family's own starting shapes, or with `from_given`
    from `errors` as they are.
    """
    regression = regression.without_unused_rows()
    residuals = regression.residuals(beta)
    centre = np.median(residuals)
    unit = 1.4826 * np.median(np.abs(residuals - centre))  # the scaled median absolute deviation
    floor = least_scale_of(regression.target)
    unit = max(unit, floor, 1e-3 * np.sqrt(np.mean(residuals**2)))
    basis, back = regression.whitened()
    if not move_beta:
        basis = basis[:0]
        back = back[:, :0]
    template = errors.rescaled(1 / unit)
    least_scale = max(floor / unit, _SCALE_RANGE[0])
    objective = _RegressionObjective(
        basis,
        residuals / unit,
        regression.mean_loading,
        template,
        free,
        least_scale,
        regression.weights,
    )

    points = [objective.point(template, np.zeros(len(basis)))]
    if not from_given:
        starts = list(starting_families(template, free))
        # Move the location so that each start's mean, if skewed, is at the residuals' centre.
        level = basis.mean(axis=1)
        points = [objective.point(s, level * (centre / unit - s.mean())) for s in starts]
    with np.errstate(all="ignore"):
        results = sorted(map(objective.minimize, points), key=lambda result: result.fun)
        best = results[0]
        if not objective.is_maximum(best):
            # A fresh start drops curvature learnt far from here.
            best = min(best, objective.minimize(best.x), key=lambda result: result.fun)
        point = best.x
        converged = objective.is_maximum(best)
        if not converged or (move_beta and objective.errors(point).has_cusp):
            rivals = [r.x for r in results[1:] if 1e-6 < (r.fun - best.fun) * len(residuals) < 2]
            polished = [_polish(objective, start, len(residuals)) for start in [point, *rivals]]
            point, converged = min(polished, key=lambda pair: objective.value(pair[0]))
        # After a failed line search, SciPy's value may be that of its last trial.
        value = best.fun if best.success and point is best.x else objective.value(point)
        errors = objective.errors(point)
        loglik = (objective.penalty(errors) - value - np.log(unit)) * len(residuals)
    beta = beta + unit * back @ point[: len(basis)]
    # One side may rest on the floor, but if all do, nothing else held the scale up.
    collapsed = bool(errors.typical_scale < max(1.001 * least_scale, _COLLAPSED))
    return Solution(
        beta, errors.rescaled(unit), float(loglik), converged and not collapsed, collapsed
    )
