"""The posterior predictive: a mixture over draws of the parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.distributions import ErrorFamily
from harlearn.process import Predictive

#: Rows x draws cells handled at once.
_CELLS = 200_000
#: Each draw's CDF is tabulated at sinh of these, times its scale.
_NODES = np.linspace(-12, 12, 1201)


class _TabulatedCdf:
    """Skewed families have no closed CDF, and quantiles need it for every draw many times over."""

    def __init__(self, errors: ErrorFamily) -> None:
        self._scale = errors.typical_scale
        x = np.sinh(_NODES)[:, None] * self._scale
        slope = errors.pdf(x) * np.cosh(_NODES)[:, None] * self._scale * (_NODES[1] - _NODES[0])
        # Simpson's rule over pairs of cells, one of whose ends is the mode, where a cusp may be.
        rise = (slope[:-2:2] + 4 * slope[1::2] + slope[2::2]) / 3
        below = errors.cdf(x[0])
        above = errors.sf(x[-1])
        exact = (1 - below - above) / rise.sum(axis=0)
        rise = rise * exact
        slope = 2 * slope[::2] * exact
        # Cubic pieces. Limiting their slopes keeps each one increasing.
        left = np.minimum(slope[:-1], 3 * rise)
        right = np.minimum(slope[1:], 3 * rise)
        start = below + np.cumsum(rise, axis=0) - rise
        pieces = start, left, 3 * rise - 2 * left - right, left + right - 2 * rise
        self._pieces = [piece.ravel() for piece in pieces]
        self._n_draws = rise.shape[1]

    def __call__(self, x: Array) -> Array:
        position = (np.arcsinh(x / self._scale) - _NODES[0]) / (_NODES[2] - _NODES[0])
        position = np.clip(position, 0, len(_NODES) // 2 - 1e-9)
        piece = position.astype(np.intp)
        within = position - piece
        place = piece * self._n_draws + np.arange(self._n_draws)
        a, b, c, d = (coefficients.take(place) for coefficients in self._pieces)
        return a + within * (b + within * (c + within * d))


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
        mean = self.errors.mean()
        variance = np.mean(self.errors.var())
        return self._by_rows(lambda at, _: (at + mean).var(axis=1) + variance, self.design[:, 0])

    @cached_property
    def _cdf(self) -> _TabulatedCdf:
        return _TabulatedCdf(self.errors)

    def from_scores(self, scores: Array) -> Array:
        return self._by_rows(
            lambda at, z: self._invert(self._cdf, at, z), np.clip(scores[:, 0], -7, 7)
        )

    def cdf(self, values: Array, strict: bool = False) -> Array:
        cdf = self._cdf
        return self._by_rows(lambda at, x: cdf(x[:, None] - at).mean(axis=1), values[:, 0])

    def log_density(self, values: Array) -> Array:
        def compute(locations: Array, x: Array) -> Array:
            return special.logsumexp(self.errors.logpdf(x[:, None] - locations), axis=1)

        return self._by_rows(compute, values[:, 0])[:, 0] - np.log(len(self.beta))

    def quantiles(self, levels: Array) -> Array:
        result = np.full((len(levels), len(self.design)), np.nan)
        known = ~np.isnan(self.design).any(axis=1)
        cells = np.argwhere(np.broadcast_to(known, result.shape))
        if len(cells):
            cdf = self._cdf
            scores = special.ndtri(levels)
            for part in np.array_split(cells, len(cells) * len(self.beta) // _CELLS + 1):
                level, row = part.T
                result[level, row] = self._invert(
                    cdf, self.design[row] @ self.beta.T, scores[level]
                )
        return result[..., None]

    def _invert(self, cdf: _TabulatedCdf, locations: Array, scores: Array) -> Array:
        """For each row of locations, the value whose mixture CDF has that z-value."""
        unit = np.mean(self.errors.typical_scale)
        centre = locations.mean(axis=1)
        offsets = locations - centre[:, None]

        def excess(t: Array, rows: Array) -> Array:
            # On the normal scale the CDF is almost straight, so the root takes few steps.
            rows = rows.astype(int)
            share = cdf(unit * np.sinh(t)[..., None] - offsets[rows]).mean(axis=-1)
            return special.ndtri(np.clip(share, 1e-300, 1 - 1e-16)) - scores[rows]

        args = (np.arange(len(centre)),)
        guess = np.arcsinh(scores)
        ends = elementwise.bracket_root(
            excess, guess - 0.5, guess + 0.5, xmin=-40, xmax=40, args=args
        )
        root = elementwise.find_root(excess, ends.bracket, args=args, tolerances={"xatol": 1e-8})
        # A level beyond the table has no root.
        return centre + unit * np.sinh(np.where(root.success, root.x, np.sign(scores) * _NODES[-1]))

    def take(self, rows: Array | slice) -> "Mixture":
        return Mixture(self.design[rows], self.beta, self.errors)
