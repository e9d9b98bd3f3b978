"""scikit-learn's FunctionTransformer as a stage."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from harlearn._core.input import Grid
from harlearn._core.typing import Array
from harlearn.preprocessing._stages import Pointwise, Stage


def _call(function: Callable[[Array], Array], values: Array) -> Array:
    table = np.array(values).reshape(-1, values.shape[-1] or 1)
    return np.asarray(function(table), float).reshape(values.shape) if values.size else values


@dataclass(frozen=True)
class Function(Pointwise):
    """A user's monotone function. It is applied to each value alike."""

    function: Callable[[Array], Array]
    inverse_function: Callable[[Array], Array]
    #: The lowest and highest transformed value in training.
    seen: tuple[float, float]
    is_increasing: bool

    @property
    def direction(self) -> int:
        return 1 if self.is_increasing else -1

    can_undershoot = True

    def _forward(self, x: Array) -> Array:
        return _call(self.function, x)

    def _inverse(self, z: Array) -> Array:
        x = _call(self.inverse_function, z)
        strays = self._strays(z, x)
        if not strays.any():
            return x
        # Past the function's range an inverse may fold back, as a square does, so stop at the edge.
        outer = np.clip(z[strays], -1e300, 1e300)
        inner = np.clip(outer, *self.seen)
        for _ in range(80):
            middle = np.sinh((np.arcsinh(inner) + np.arcsinh(outer)) / 2)[:, None]
            beyond = self._strays(middle, _call(self.inverse_function, middle))[:, 0]
            inner = np.where(beyond, inner, middle.T[0])
            outer = np.where(beyond, middle.T[0], outer)
        x[strays] = _call(self.inverse_function, inner[:, None])[:, 0]
        return x

    def _strays(self, z: Array, x: Array) -> Array:
        tolerance = 1e-6 * (self.seen[1] - self.seen[0])
        returns = np.isclose(self._forward(x), z, rtol=1e-6, atol=tolerance * 1e-6)
        return ~(returns | np.isnan(z) | np.isinf(x))

    def _log_slope(self, x: Array) -> Array:
        step = 1e-6 * np.where(x == 0, 1.0, np.abs(x))
        above, here, below = (self._forward(x + shift) for shift in (step, 0, -step))
        central = (above - below) / 2
        return np.log(np.abs(np.where(np.isfinite(central), central, above - here)) / step)


def is_invertible_function(step: Any) -> bool:
    is_function = isinstance(step, FunctionTransformer)
    return is_function and (step.func is None) == (step.inverse_func is None)


def function_stages(step: FunctionTransformer, grid: Grid) -> tuple[Stage, ...]:
    """Check the pair of functions on the training values."""
    if step.func is None:
        return ()
    function = partial(step.func, **step.kw_args or {})
    inverse = partial(step.inverse_func, **step.inv_kw_args or {})
    x = np.unique(grid.values[~np.isnan(grid.values)])[:, None]
    with np.errstate(all="ignore"):
        keeps_shape = all(np.size(each(x.copy())) == x.size for each in (function, inverse))
        z = _call(function, x) if keeps_shape else x
        # Values outside the domain are named when the stage is applied.
        x = x[np.isfinite(z)][:, None]
        z = z[np.isfinite(z)][:, None]
        steps = np.diff(z[:, 0])
        tolerance = 1e-9 * np.abs(x).max(initial=0)
        is_alike = keeps_shape and np.allclose(_call(function, x[::2]), z[::2], rtol=1e-9)
        is_undone = keeps_shape and np.allclose(_call(inverse, z), x, rtol=1e-6, atol=tolerance)
    if not (is_alike and is_undone and ((steps >= 0).all() or (steps <= 0).all())):
        raise ValueError(
            "A FunctionTransformer step needs a func that is monotone and takes each value on its "
            "own, and an inverse_func that undoes it, such as np.log1p and np.expm1. For changes "
            "along the series, use Difference or LogDifference."
        )
    seen = (float(z.min()), float(z.max())) if len(z) else (0.0, 0.0)
    active = np.ones(grid.layout.width, bool)
    return (Function(active, function, inverse, seen, bool((steps >= 0).all())),)
