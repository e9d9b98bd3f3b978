"""The posterior predictive: a mixture over draws of the parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special
from scipy.optimize import elementwise

from harlearn._typing import Array
from harlearn.base import Predictive
from harlearn.distributions import ErrorFamily

#: Rows x draws cells handled at once.
_CELLS = 500_000
#: Each draw's CDF is tabulated at sinh of these, times its scale.
_NODES = np.linspace(-12, 12, 3001)


class _TabulatedCdf:
    """Skewed families have no closed CDF, and quantiles need it for every draw many times over."""

    def __init__(self, errors: ErrorFamily) -> None:
        self._scale = errors.typical_scale
        x = np.sinh(_NODES)[:, None] * self._scale
        density = errors.pdf(x) * np.cosh(_NODES)[:, None] * self._scale
        inner = integrate.cumulative_simpson(density, x=_NODES, axis=0, initial=0)
        inner = np.maximum.accumulate(inner, axis=0)
        below, above = errors.cdf(x[0]), errors.sf(x[-1])
        self._table = below + inner / inner[-1] * (1 - below - above)
        self._draws = np.arange(self._table.shape[1])

    def __call__(self, x: Array) -> Array:
        position = (np.arcsinh(x / self._scale) - _NODES[0]) / (_NODES[1] - _NODES[0])
        position = np.clip(position, 0, len(_NODES) - 1.001)
        node = position.astype(np.intp)
        low, high = self._table[node, self._draws], self._table[node + 1, self._draws]
        return low + (position - node) * (high - low)


@dataclass(frozen=True)
class Mixture(Predictive):
    #: Rows x coefficients.
    design: Array
    #: Draws x coefficients.
    beta: Array
    #: Its parameters have a value for each draw.
    errors: ErrorFamily

    def _by_rows(self, compute: Callable[[Array, Array], Array], values: Array) -> Array:
        """Apply `compute(rows x draws locations, values)` to the rows that have both."""
        result = np.full(len(self.design), np.nan)
        rows = np.flatnonzero(~np.isnan(self.design).any(axis=1) & ~np.isnan(values))
        for part in np.array_split(rows, len(rows) * len(self.beta) // _CELLS + 1):
            if len(part):
                result[part] = compute(self.design[part] @ self.beta.T, values[part])
        return result[:, None]

    def mean(self) -> Array:
        return (self.design @ self.beta.mean(axis=0) + np.mean(self.errors.mean()))[:, None]

    def variance(self) -> Array:
        mean, variance = self.errors.mean(), np.mean(self.errors.var())
        return self._by_rows(lambda at, _: (at + mean).var(axis=1) + variance, self.design[:, 0])

    def cdf(self, values: Array, strict: bool = False) -> Array:
        cdf = _TabulatedCdf(self.errors)
        return self._by_rows(lambda at, x: cdf(x[:, None] - at).mean(axis=1), values[:, 0])

    def log_density(self, values: Array) -> Array:
        def compute(locations: Array, x: Array) -> Array:
            return special.logsumexp(self.errors.logpdf(x[:, None] - locations), axis=1)

        return self._by_rows(compute, values[:, 0])[:, 0] - np.log(len(self.beta))

    def quantiles(self, levels: Array) -> Array:
        cdf, unit = _TabulatedCdf(self.errors), np.mean(self.errors.typical_scale)

        def solve(locations: Array, level: Array) -> Array:
            centre = locations.mean(axis=1)
            offsets, target = locations - centre[:, None], special.ndtri(level[0])

            def excess(t: Array, rows: Array) -> Array:
                # On the normal scale the CDF is almost straight, so the root takes few steps.
                share = cdf(unit * np.sinh(t)[..., None] - offsets[rows.astype(int)]).mean(axis=-1)
                return special.ndtri(np.clip(share, 1e-300, 1 - 1e-16)) - target

            rows, guess = np.arange(len(centre)), np.arcsinh(target)
            bracket = elementwise.bracket_root(
                excess, guess - 0.5, guess + 0.5, xmin=-40, xmax=40, args=(rows,)
            )
            root = elementwise.find_root(
                excess, bracket.bracket, args=(rows,), tolerances={"xatol": 1e-8}
            )
            # A level beyond the table has no root.
            return centre + unit * np.sinh(
                np.where(root.success, root.x, np.sign(target) * _NODES[-1])
            )

        return np.array(
            [self._by_rows(solve, np.full(len(self.design), level)) for level in levels]
        )

    def take(self, rows: Array | slice) -> "Mixture":
        return Mixture(self.design[rows], self.beta, self.errors)
