"""The smoothed distribution of a sample of errors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from harlearn._core.typing import Array, Numeric, Shape
from harlearn.distributions._base import SCALE, ErrorFamily
from harlearn.distributions._symmetric import LOG_ROOT_2PI

_SCORES = np.linspace(-6, 6, 97)
#: A larger sample is summarised by this many of its quantiles.
_MOST_POINTS = 2000
#: Binning at this fraction of the kernel's width takes under a thousandth off that width.
_BINS_PER_WIDTH = 8
#: The integrals of 1, z and its square against the normal density, over each piece between knots.
_ENDS = np.concatenate([[-40], _SCORES[1:-1], [40]])
_DENSITIES = np.exp(-0.5 * _ENDS**2 - LOG_ROOT_2PI)
_MASS = np.diff(special.ndtr(_ENDS))
_FIRST = -np.diff(_DENSITIES)
_SECOND = _MASS - np.diff(_ENDS * _DENSITIES)


def _along(x: Numeric, xs: Array, ys: Array) -> tuple[Array, Array]:
    """The broken line through (xs, ys), continued past its ends, and its slope."""
    piece = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    slope = (np.diff(ys) / np.diff(xs))[piece]
    return ys[piece] + slope * (x - xs[piece]), slope


def _binned(points: Array, width: float) -> tuple[Array, Array]:
    """The mean and the share of the points in each bin that has any."""
    _, bins, counts = np.unique(np.rint(points / width), return_inverse=True, return_counts=True)
    return np.bincount(bins, points) / counts, counts / len(points)


def _optimism(points: Array, width: float, count: int) -> float:
    """How much higher the sample's log density is for holding each point itself. That is what AIC
    takes off for each parameter."""
    grid = np.linspace(-4, 4, 17)
    # The kernel is summed as a staircase, which needs only a search among the sorted points.
    within = np.diff(np.searchsorted(points, points[:, None] + width * grid), axis=1)
    kernels = within @ np.diff(special.ndtr(grid)) / (0.5 * width)
    itself = (special.ndtr(0.5) - 0.5) / (0.5 * width)
    tail = 0.375 * (1 + points**2 / 4) ** -2.5
    others = np.maximum(kernels * count / len(points) - itself, 0) + tail
    return float(np.log1p(itself / others).mean() * count)


@dataclass(frozen=True)
class Empirical(ErrorFamily):
    """A kernel density of residuals, with Student t tails. Make one with `from_sample`.

    Parameters
    ----------
    scale : float, default 1
        The size of the errors.
    knots : tuple of float
        The quantiles, over ``scale``, at evenly spaced z-values. By default the normal's.
    n_shapes : float, default 0
        How many parameters its shape is worth, for information criteria.

    Notes
    -----
    Learning the shape from the residuals flatters the likelihood. That gain is estimated, and
    information criteria count it as so many parameters.

    Examples
    --------
    >>> from harlearn.distributions import Empirical
    >>> errors = Empirical.from_sample([-1, -0.5, -0.5, 0, 2])
    >>> bool(errors.ppf(0.5) < 0), round(abs(float(errors.mean())), 6)
    (True, 0.0)
    """

    scale: Any = 1.0
    knots: tuple[float, ...] = field(default=tuple(_SCORES.tolist()), repr=False)
    n_shapes: float = field(default=0.0, repr=False)

    parameters = (SCALE,)

    @classmethod
    def from_sample(cls, sample: ArrayLike) -> Self:
        """Smooth a sample, keeping its mean and nearly its variance.

        Parameters
        ----------
        sample : array
            The residuals.

        Returns
        -------
        Empirical
            The smoothed distribution.
        """
        sample = np.sort(np.asarray(sample, float))
        count = len(sample)
        mean = sample.mean()
        spread = sample.std()
        if not spread > 0:
            raise ValueError("An empirical distribution needs a sample with two different values.")
        points = (sample - mean) / spread
        if count > _MOST_POINTS:
            places = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS * (count - 1)
            points = np.interp(places, np.arange(count), points)
        # Silverman's rule, with a floor for samples that are mostly one value.
        core = np.clip(np.ptp(np.quantile(points, [0.25, 0.75])) / 1.349, 0.1, 1)
        width = 0.9 * core * count**-0.2
        points = points / np.sqrt(1 + width**2)
        far = np.sinh(np.linspace(-7.5, 7.5, 301)) * core
        x = np.unique(
            np.concatenate([far, points[:: len(points) // 100 + 1], points[-20:], points[:20]])
        )
        # One more observation's worth of heavy tails, for errors larger than any seen yet.
        side = np.where(x < np.median(points), 1, -1)  # the nearer tail, which keeps its digits
        centres, shares = _binned(points, width / _BINS_PER_WIDTH)
        tails = special.ndtr((side / width)[:, None] * (x[:, None] - centres)) @ shares
        tails = (count * tails + special.stdtr(4, side * x)) / (count + 1)
        scores = side * special.ndtri(tails)
        knots = np.interp(_SCORES, np.maximum.accumulate(scores), x) + 1e-9 * _SCORES
        knots += mean / spread - cls(1.0, tuple(knots)).mean()
        return cls(float(spread), tuple(knots.tolist()), _optimism(points, width, count))

    def to_normal(self, x: Numeric) -> Array:
        return _along(np.asarray(x) / self.scale, np.array(self.knots), _SCORES)[0]

    def at_scores(self, scores: Array) -> Array:
        # The scores are evenly spaced, so no search is needed.
        knots = np.array(self.knots)
        position = (np.asarray(scores) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        piece = np.fmin(np.fmax(position, 0), len(knots) - 2).astype(int)
        return self.scale * (knots.take(piece) + np.diff(knots).take(piece) * (position - piece))

    def from_normal(self) -> Callable[[Array], Array]:
        return self.at_scores

    def logpdf(self, x: Numeric) -> Array:
        scores, slope = _along(np.asarray(x) / self.scale, np.array(self.knots), _SCORES)
        with np.errstate(over="ignore"):
            return np.log(slope / self.scale) - 0.5 * scores**2 - LOG_ROOT_2PI

    def cdf(self, x: Numeric) -> Array:
        return special.ndtr(self.to_normal(x))

    def sf(self, x: Numeric) -> Array:
        return special.ndtr(-self.to_normal(x))

    def ppf(self, q: Numeric) -> Array:
        return self.at_scores(special.ndtri(q))

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        return self.at_scores(rng.standard_normal(size))

    def mean(self) -> Any:
        mean = self._moment(1)
        return mean * (np.abs(mean) > 1e-12 * self.scale)  # centred residuals add no rounding

    def _moment(self, power: int) -> Any:
        """Each straight piece is integrated against the normal density exactly."""
        knots = np.array(self.knots)
        slope = np.diff(knots) / np.diff(_SCORES)
        start = knots[:-1] - slope * _SCORES[:-1]
        if power == 1:
            return self.scale * (start @ _MASS + slope @ _FIRST)
        squares = start**2 @ _MASS + 2 * (start * slope) @ _FIRST + slope**2 @ _SECOND
        return self.scale**2 * squares
