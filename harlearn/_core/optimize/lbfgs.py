"""L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995), for objectives that have only a gradient."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from harlearn._core.typing import Array


def minimize_lbfgs(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: tuple[Array, Array],
    units: Array,
    **tolerances: float,
) -> optimize.OptimizeResult:
    """`units` precondition the search: a step of one in each changes the objective about alike."""

    def scaled(point: Array) -> tuple[float, Array]:
        value, gradient = objective(point * units)
        return value, gradient * units

    limits = optimize.Bounds(bounds[0] / units, bounds[1] / units)
    options = {"maxiter": 500, "maxcor": 20, **tolerances}
    found = optimize.minimize(
        scaled, start / units, jac=True, method="L-BFGS-B", bounds=limits, options=options
    )
    # Rounding must not take an estimate off its bound.
    inside = np.where(found.x == limits.ub, bounds[1], found.x * units)
    found.x = np.where(found.x == limits.lb, bounds[0], inside)
    found.jac = found.jac / units
    return found
