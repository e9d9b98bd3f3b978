"""Maximum likelihood for a changing scale and the shape of the errors, and with them the mean."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from harlearn._core.information import Information
from harlearn._core.optimize import Likelihood, maximize
from harlearn._core.optimize.lbfgs import minimize_lbfgs
from harlearn._core.statistics import as_sample
from harlearn._core.typing import Array
from harlearn.base._volatility.forms import ScaleForm
from harlearn.base._volatility.scales import Volatility
from harlearn.distributions import Empirical, ErrorFamily, Normal, Parameter
from harlearn.distributions._fitting import shape_penalty, starting_families

#: The likelihood is far flatter in a shape than in the rest, so shapes take longer steps.
_SHAPE_STRETCH = 4.0
#: An optimiser run has converged once no slope of the mean log-likelihood is above this.
_FLAT = 2e-6


def shape_parameters(errors: ErrorFamily) -> list[Parameter]:
    """What is left to estimate of errors with mean 0 and variance 1."""
    scales = [p for p in errors.parameters if p.kind == "scale"]
    return scales[1:] + [p for p in errors.parameters if p.kind == "shape"]


def standardized(errors: ErrorFamily) -> ErrorFamily:
    variance = errors.var()
    if not np.isfinite(variance):
        raise ValueError(f"A changing scale needs errors with a finite variance; got {errors!r}.")
    return errors.rescaled(1 / np.sqrt(variance))


@dataclass(frozen=True)
class VolatilityFit:
    volatility: Volatility
    errors: ErrorFamily
    #: The change in the coefficients of the whitened regressors.
    shift: Array
    converged: bool


class _ScaleObjective:
    """The mean negative log-likelihood. A point is the mean's shift, the scale, then the shapes."""

    def __init__(
        self,
        form: ScaleForm,
        errors: Array,
        basis: Array,
        family: ErrorFamily,
        weights: Array | None,
    ) -> None:
        self.weights = None if weights is None else weights / weights.mean()
        self.form = form
        self.errors = errors
        self.basis = basis
        self.family = family
        self.shapes = shape_parameters(family)
        self.nudges = 1e-7 * np.eye(len(self.shapes))
        self.first_shape = len(basis) + len(form.bounds)
        ranges = [
            (0.1, 10.0) if p.kind == "scale" else (max(p.lower, p.lower_with_variance), p.upper)
            for p in self.shapes
        ]
        limits = [tuple(self._coordinate(p, v) for v in r) for p, r in zip(self.shapes, ranges)]
        bounds = [(-np.inf, np.inf)] * len(basis) + form.bounds + limits
        self.lower, self.upper = np.transpose(bounds)

    @staticmethod
    def _coordinate(parameter: Parameter, value: float) -> float:
        return (np.log(value) if parameter.is_positive else value) / _SHAPE_STRETCH

    def start(self, family: ErrorFamily) -> Array:
        shapes = [self._coordinate(p, getattr(family, p.name)) for p in self.shapes]
        each = [np.array([0.0] * len(self.basis) + own + shapes) for own in self.form.starts]
        return (
            min(each, key=lambda point: self(point, needs_gradient=False)[0])
            if len(each) > 1
            else each[0]
        )

    def errors_at(self, coordinates: Array) -> ErrorFamily:
        values = zip(self.shapes, (coordinates * _SHAPE_STRETCH).tolist())
        named = {p.name: float(np.exp(value)) if p.is_positive else value for p, value in values}
        return self.family.with_params(**named) if named else self.family

    def __call__(self, point: Array, needs_gradient: bool = True) -> tuple[float, Array]:
        n_mean = len(self.basis)
        count = len(self.errors)
        errors = self.errors - point[:n_mean] @ self.basis if n_mean else self.errors
        own = point[n_mean : self.first_shape]
        coordinates = point[self.first_shape :]
        family = self.errors_at(coordinates)
        log_scales, backward = self.form.log_scales(own, errors)
        mean = family.mean()
        spread = np.sqrt(family.var())
        stretch = spread * np.exp(-log_scales)
        centred = errors * stretch
        values, slope, by_parameter = family.gradient(centred + mean)
        weights: Array | float = 1.0
        if self.weights is not None:
            weights = self.weights
            values, slope, log_scales, *by_parameter = (
                each * weights for each in (values, slope, log_scales, *by_parameter)
            )
        by_penalty = self.form.precisions * own
        unusual = shape_penalty(family, count, has_unit_residuals=False)
        penalty = 0.5 * by_penalty @ own + unusual
        value = values.sum() - log_scales.sum() + count * np.log(spread) - penalty
        if not needs_gradient:
            return -value / count if np.isfinite(value) else 1e30, np.zeros(0)
        by_log_scale = -weights - slope * centred
        by_own, by_errors = backward(by_log_scale)
        by_shapes = []
        by_centre = slope.sum()
        by_spread = by_log_scale.sum()
        for parameter, step in zip(self.shapes, self.nudges):
            moved = self.errors_at(coordinates + step)
            name = parameter.name
            change = by_parameter[family.parameters.index(parameter)].sum() * (
                getattr(moved, name) - getattr(family, name)
            )
            change += by_centre * (moved.mean() - mean)
            change -= by_spread * np.log(np.sqrt(moved.var()) / spread)
            change -= shape_penalty(moved, count, has_unit_residuals=False) - unusual
            by_shapes.append(change / 1e-7)
        by_mean = -self.basis @ (slope * stretch + by_errors) if n_mean else []
        gradient = np.concatenate([by_mean, by_own - by_penalty, by_shapes])
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros_like(point)
        return -value / count, -gradient / count

    def minimize(self, start: Array) -> optimize.OptimizeResult:
        if (self.lower == self.upper).all():
            return optimize.OptimizeResult(x=start, fun=self(start)[0])
        own = slice(len(self.basis), self.first_shape)
        units = np.ones(len(start))
        units[own] = self.form.strides(start[own])
        return minimize_lbfgs(self, start, (self.lower, self.upper), units, ftol=1e-12, gtol=_FLAT)


class _LogLinearScale(Likelihood):
    """Normal errors whose log scale is linear in the drivers (Harvey, 1976). Its Hessian is known,
    so a few Newton steps do."""

    is_exact = True

    def __init__(self, objective: _ScaleObjective, drivers: Array) -> None:
        self.objective = objective
        self.drivers = drivers
        self.lower, self.upper = objective.lower, objective.upper
        self.tolerance = len(objective.errors) * _FLAT**2

    def evaluate(self, theta: Array) -> tuple[float, Array, Information]:
        objective = self.objective
        value, gradient = objective(theta)
        n_mean = len(objective.basis)
        errors = objective.errors - theta[:n_mean] @ objective.basis
        slopes = np.vstack([objective.basis, self.drivers * errors])
        slopes *= np.exp(-theta[n_mean:] @ self.drivers)
        weighted = slopes if objective.weights is None else slopes * objective.weights
        hessian = 2 * (weighted @ slopes.T)
        hessian[:n_mean, :n_mean] /= 2
        hessian[n_mean:, n_mean:] += objective.form.precisions * np.eye(len(self.drivers))
        return -value * len(errors), -gradient * len(errors), Information.dense(hessian)

    def step(self, theta: Array, gradient: Array, information: Information) -> tuple[Array, float]:
        """Projected Newton (Bertsekas, 1982), which serves for bounds and needs no compiling."""
        is_free = np.where(gradient < 0, theta > self.lower, theta < self.upper)
        step = np.zeros(len(theta))
        if not is_free.any():
            return step, 0.0
        hessian = information.shared[is_free][:, is_free]
        _, step[is_free], failure = linalg.lapack.dposv(hessian, gradient[is_free])
        return step, np.inf if failure else float(gradient @ step) / 2


def _optimum(objective: _ScaleObjective) -> tuple[Array, bool]:
    """The best point from the usual starts, and whether it has converged."""
    family = objective.family
    if (drivers := objective.form.drivers) is not None and type(family) is Normal:
        found = maximize(_LogLinearScale(objective, drivers), objective.start(family))
        if found.converged and found.loglik > -1e30:
            return found.theta, True
    starts = map(objective.start, starting_families(family, list(family.params)))
    best = min(map(objective.minimize, starts), key=lambda result: result.fun)
    if "PGTOL" in best.get("message", ""):
        return best.x, bool(best.fun < 1e30)
    for _ in range(10):
        # At a cusp the gradient never vanishes, so a fresh start that gains nothing ends it.
        previous = best
        best = objective.minimize(best.x)
        if (previous.fun - best.fun) * len(objective.errors) < 1e-3:
            return best.x, bool(best.fun < 1e30)
    return best.x, False


def fit_volatility(
    form: ScaleForm,
    errors: Array,
    family: ErrorFamily,
    basis: Array | None = None,
    weights: Array | None = None,
) -> VolatilityFit:
    """`errors` is rows x columns. With a `basis` of whitened regressors, the mean moves too."""
    is_empirical = isinstance(family, Empirical)
    cells = (errors / form.unit)[form.seen]
    shape = Normal() if is_empirical else family
    plain = {p.name: float(p.kind == "scale") for p in shape.parameters if p.kind != "shape"}
    shape = shape.with_params(**plain)
    basis = np.zeros((0, len(cells))) if basis is None else basis
    objective = _ScaleObjective(form, cells, basis, shape, weights)
    with np.errstate(all="ignore"):
        best, converged = _optimum(objective)
    moved, own, coordinates = np.split(best, [len(basis), objective.first_shape])
    fitted = standardized(objective.errors_at(coordinates))
    if is_empirical:
        cells = cells - moved @ basis if len(basis) else cells
        sample = as_sample(cells / np.exp(form.log_scales(own, cells)[0]), weights)
        fitted = standardized(Empirical.from_sample(sample))
    return VolatilityFit(form.volatility(own), fitted, moved * form.unit[0], converged)
