"""Maximum likelihood for a changing scale and the shape of the errors, and with them the mean."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from harlearn._arrays import shift, trailing_blank
from harlearn._statistics import as_sample
from harlearn._typing import Array
from harlearn.distributions import Empirical, ErrorFamily, Normal, Parameter
from harlearn.distributions.fitting import shape_penalty, starting_families
from harlearn.process import Rows
from harlearn.regressors.seasons import Season
from harlearn.volatility.scales import Adaptive, Garch, Gjr, Volatility, decayed_sums

#: The prior standard deviation of the adaptive coefficients, which steadies a short series.
_PRIOR_SPREAD = 0.5
#: The likelihood is far flatter in a shape than in the rest, so shapes take longer steps.
_SHAPE_STRETCH = 4.0
#: Pairs of alpha and alpha + beta. The likelihood has a long, flat ridge between them.
_GARCH_STARTS = ((0.09, 0.9), (0.025, 0.975), (0.1, 0.55), (0.13, 0.17))
#: Given the slopes in each log scale, returns those in the coordinates and in the errors.
Backward = Callable[[Array], tuple[Array, Array | float]]


def shape_parameters(errors: ErrorFamily) -> list[Parameter]:
    """What is left to estimate of errors with mean 0 and variance 1."""
    scales = [p for p in errors.parameters if p.kind == "scale"]
    return scales[1:] + [p for p in errors.parameters if p.kind == "shape"]


def standardized(errors: ErrorFamily) -> ErrorFamily:
    variance = errors.var()
    if not np.isfinite(variance):
        raise ValueError(f"A changing scale needs errors with a finite variance; got {errors!r}.")
    return errors.rescaled(1 / np.sqrt(variance))


class ScaleForm(ABC):
    """A volatility in the optimiser's coordinates. Errors come flat, and in units of `unit`."""

    #: The climb begins at whichever of these is likeliest.
    starts: list[list[float]]
    bounds: list[tuple[float, float]]

    def __init__(self, errors: Array, unit: Array) -> None:
        self.unit = unit
        self.seen = ~np.isnan(errors)

    @abstractmethod
    def log_scales(self, point: Array, errors: Array) -> tuple[Array, Backward]: ...

    @abstractmethod
    def volatility(self, point: Array) -> Volatility: ...

    def hold_constant(self) -> None:
        """In every form, the origin is a constant scale of one unit."""
        self.bounds = [(0.0, 0.0)] * len(self.bounds)
        self.starts = [[0.0] * len(self.bounds)]

    def strides(self, point: Array) -> Array:
        """Steps in each coordinate that change the likelihood about equally, near this point."""
        return np.ones(len(point))

    def penalty(self, point: Array) -> tuple[float, Array | float]:
        return 0.0, 0.0

    def _per_column(self, values: Array) -> Array | float:
        return values if len(self.unit) > 1 else float(values[0])


class GarchForm(ScaleForm):
    """Coordinates: the log of the long-run variance, minus the log of 1 - alpha - beta, and
    alpha's share of alpha + beta.

    With a tilt, alpha stands for the mean of the two signs' weights. The fourth coordinate is the
    share of it that moves from positive errors to negative ones.
    """

    def __init__(self, errors: Array, unit: Array, has_tilt: bool = False) -> None:
        super().__init__(errors, unit)
        self.has_tilt = has_tilt
        self.starts = [
            [0.0, -np.log(1 - total), alpha / total] + [0.0] * has_tilt
            for alpha, total in _GARCH_STARTS
        ]
        self.bounds = [(-9.0, 9.0), (0.0, 7.0), (0.0, 1.0)] + [(-1.0, 1.0)] * has_tilt
        # Each column's errors are packed to the top, so that the recursion meets no gap.
        rows, columns = np.nonzero(self.seen)
        self._places = (np.cumsum(self.seen, axis=0)[rows, columns] - 1) * len(unit) + columns
        squares = self._table((errors / unit)[self.seen] ** 2)[:75]
        # The first variance looks back from the first errors, with arch's weights.
        weights = 0.94 ** np.arange(len(squares))[:, None] * self._table(np.ones(len(rows)))[:75]
        self._first = np.maximum((weights * squares).sum(0) / (weights.sum(0) + 1e-300), 0.01)

    def _table(self, cells: Array) -> Array:
        if len(cells) == self.seen.size:
            return cells.reshape(self.seen.shape)
        table = np.zeros(self.seen.shape)
        table.ravel()[self._places] = cells
        return table

    def _cells(self, table: Array) -> Array:
        return table.ravel() if len(self._places) == table.size else table.ravel()[self._places]

    def strides(self, point: Array) -> Array:
        total = max(-np.expm1(-point[1]), 0.3)
        of_share = 1.2 * np.sqrt(max(point[2], 0.02)) / total
        return np.array([1.0, 6.0, of_share] + [1.0] * self.has_tilt)

    def _values(self, point: Array) -> tuple[float, float, float]:
        total = -np.expm1(-point[1])
        return np.exp(point[0] - point[1]), total * point[2], total * (1 - point[2])

    def log_scales(self, point: Array, errors: Array) -> tuple[Array, Backward]:
        omega, alpha, beta = self._values(point)
        past = self._table(errors)[:-1]
        tilted = errors - point[3] * np.abs(errors) if self.has_tilt else errors
        squares = past * (self._table(tilted)[:-1] if self.has_tilt else past)
        variances = decayed_sums(omega + alpha * squares, beta, self._first)

        def backward(by_log_scale: Array) -> tuple[Array, Array]:
            direct = self._table(by_log_scale) * 0.5 / variances
            # Row t of this is the slope in row t + 1's variance, later rows' share included.
            total = decayed_sums(direct[:0:-1], beta, 0.0)[::-1]
            by_alpha = np.vdot(total[:-1], squares)
            by_beta = np.vdot(total[:-1], variances[:-1])
            by_sum = (point[2] * by_alpha + (1 - point[2]) * by_beta) * np.exp(-point[1])
            by_level = omega * total.sum()
            by_point = [by_level, by_sum - by_level, (by_alpha - by_beta) * (alpha + beta)]
            if self.has_tilt:
                by_point.append(-alpha * np.vdot(total[:-1], past * np.abs(past)))
            return np.array(by_point), 2 * alpha * tilted * self._cells(total)

        return 0.5 * np.log(self._cells(variances)), backward

    def volatility(self, point: Array) -> Garch:
        omega, alpha, beta = self._values(point)
        size = self.unit**2
        start = self._per_column(self._first * size)
        constant = self._per_column(omega * size)
        if not self.has_tilt:
            return Garch(constant, float(alpha), float(beta), start)
        moved = float(alpha * point[3])
        return Gjr(constant, float(alpha - moved), float(beta), start, 2 * moved)


class AdaptiveForm(ScaleForm):
    """The recent errors are those of least squares throughout, so the drivers are fixed."""

    def __init__(
        self, errors: Array, unit: Array, filled: Array, season: Season, rows: Rows
    ) -> None:
        super().__init__(errors, unit)
        known = filled[: len(filled) - trailing_blank(errors)]
        lowest = np.nanmin(known, axis=0)
        highest = np.nanmax(known, axis=0)
        margin = (highest - lowest) / 2
        total = np.nansum(np.abs(errors), axis=0)
        usual = np.maximum(total / np.maximum(self.seen.sum(axis=0), 1), 0.2 * unit)
        level = np.nanmean(known, axis=0), np.maximum(np.nanstd(known, axis=0), 1e-3 * unit)
        parts = map(self._per_column, (usual, *level, lowest - margin, highest + margin))
        self._blank = blank = Adaptive(1.0, (), *parts, season.first_harmonics(), len(unit) > 1)  # type: ignore[call-arg, arg-type]
        waves = blank.waves(rows)
        drivers = [np.ones(1), *blank.drivers(blank.states(errors), shift(filled, 1), waves)]
        self._drivers = np.array([np.broadcast_to(d, errors.shape)[self.seen] for d in drivers])
        self.starts = [[0.0] * len(drivers)]
        self.bounds = [(-8.0, 8.0)] + [(0.0, 1.0)] * (1 + blank.is_shared)
        self.bounds += [(-3, 3)] * (len(drivers) - len(self.bounds))

    def log_scales(self, point: Array, errors: Array) -> tuple[Array, Backward]:
        return point @ self._drivers, lambda by_log_scale: (self._drivers @ by_log_scale, 0.0)

    def penalty(self, point: Array) -> tuple[float, Array]:
        slope = np.append(0.0, point[1:]) / _PRIOR_SPREAD**2
        return 0.5 * float(slope @ point), slope

    def volatility(self, point: Array) -> Adaptive:
        base = self._per_column(np.exp(point[0]) * self.unit)
        return replace(self._blank, base=base, coef=tuple(point[1:].tolist()))


@dataclass(frozen=True)
class VolatilityFit:
    volatility: Volatility
    errors: ErrorFamily
    #: The change in the coefficients of the whitened regressors.
    shift: Array
    converged: bool


class _Objective:
    """The mean negative log-likelihood. A point is the mean's shift, the scale, then the shapes."""

    def __init__(
        self,
        form: ScaleForm,
        errors: Array,
        basis: Array,
        family: ErrorFamily,
        weights: Array | None,
    ) -> None:
        self.weights = weights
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
        self.bounds = [(-np.inf, np.inf)] * len(basis) + form.bounds + limits

    @staticmethod
    def _coordinate(parameter: Parameter, value: float) -> float:
        return (np.log(value) if parameter.is_positive else value) / _SHAPE_STRETCH

    def start(self, family: ErrorFamily) -> Array:
        shapes = [self._coordinate(p, getattr(family, p.name)) for p in self.shapes]
        each = [np.array([0.0] * len(self.basis) + own + shapes) for own in self.form.starts]
        return min(each, key=lambda point: self(point)[0]) if len(each) > 1 else each[0]

    def errors_at(self, coordinates: Array) -> ErrorFamily:
        values = zip(self.shapes, (coordinates * _SHAPE_STRETCH).tolist())
        named = {p.name: float(np.exp(value)) if p.is_positive else value for p, value in values}
        return self.family.with_params(**named) if named else self.family

    def __call__(self, point: Array) -> tuple[float, Array]:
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
            weights = self.weights / self.weights.mean()
            values, slope, log_scales, *by_parameter = (
                each * weights for each in (values, slope, log_scales, *by_parameter)
            )
        by_log_scale = -weights - slope * centred
        by_own, by_errors = backward(by_log_scale)
        penalty, by_penalty = self.form.penalty(own)
        by_shapes = []
        by_centre = slope.sum()
        by_spread = by_log_scale.sum()
        unusual = shape_penalty(family, count, has_unit_residuals=False)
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
        value = values.sum() - log_scales.sum() + count * np.log(spread) - penalty - unusual
        gradient = np.concatenate([by_mean, by_own - by_penalty, by_shapes])
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros_like(point)
        return -value / count, -gradient / count

    def descend(self, start: Array) -> optimize.OptimizeResult:
        if all(low == high for low, high in self.bounds):
            return optimize.OptimizeResult(x=start, fun=self(start)[0])
        options = {"ftol": 1e-12, "gtol": 2e-6, "maxiter": 500, "maxcor": 20}
        own = slice(len(self.basis), self.first_shape)
        strides = np.ones(len(start))
        strides[own] = self.form.strides(start[own])

        def in_strides(point: Array) -> tuple[float, Array]:
            value, gradient = self(point * strides)
            return value, gradient * strides

        lowest, highest = np.transpose(self.bounds)
        bounds = optimize.Bounds(lowest / strides, highest / strides)
        found = optimize.minimize(
            in_strides, start / strides, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        # Rounding must not take an estimate off its bound.
        on_bounds = [found.x == bounds.lb, found.x == bounds.ub]
        found.x = np.select(on_bounds, [lowest, highest], found.x * strides)
        return found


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
    basis = np.zeros((0, 0)) if basis is None else basis
    objective = _Objective(form, cells, basis, shape, weights)
    with np.errstate(all="ignore"):
        starts = map(objective.start, starting_families(shape, list(shape.params)))
        best = min(map(objective.descend, starts), key=lambda result: result.fun)
        converged = "PGTOL" in best.get("message", "")
        for _ in range(0 if converged else 10):
            # At a cusp the gradient never vanishes, so a fresh start that gains nothing ends it.
            previous = best
            best = objective.descend(best.x)
            if converged := (previous.fun - best.fun) * len(cells) < 1e-3:
                break
    moved, own, coordinates = np.split(best.x, [len(basis), objective.first_shape])
    fitted = standardized(objective.errors_at(coordinates))
    if is_empirical:
        cells = cells - moved @ basis if len(basis) else cells
        sample = as_sample(cells / np.exp(form.log_scales(own, cells)[0]), weights)
        fitted = standardized(Empirical.from_sample(sample))
    return VolatilityFit(
        form.volatility(own), fitted, moved * form.unit[0], bool(converged and best.fun < 1e30)
    )


def scale_form(
    kind: str, errors: Array, unit: Array, filled: Array, season: Season, rows: Rows
) -> ScaleForm:
    if kind == "adaptive":
        return AdaptiveForm(errors, unit, filled, season, rows)
    return GarchForm(errors, unit, has_tilt=kind == "gjr")
