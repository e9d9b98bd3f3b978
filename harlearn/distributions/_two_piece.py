"""Two-piece families: halves of one symmetric density, with a scale for each side of the mode."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array, Numeric, Shape
from harlearn.distributions._base import ErrorFamily, Parameter
from harlearn.distributions._symmetric import (
    CONTAMINATION,
    DF,
    SLASH_NU,
    ContaminatedNormal,
    Normal,
    Slash,
    StudentT,
    Symmetric,
)

_SIDES = (
    Parameter("loc", "location"),
    Parameter("scale_left", "scale"),
    Parameter("scale_right", "scale"),
)


@dataclass(frozen=True)
class TwoPiece(ErrorFamily):
    """Density ``2 / (scale_left + scale_right) * f((x - loc) / s)``, with the side's scale s."""

    loc: Any = 0.0
    scale_left: Any = 1.0
    scale_right: Any = 1.0
    halves_of: ClassVar[type[Symmetric]]

    @cached_property
    def _standard(self) -> Symmetric:
        return self.halves_of(1.0, *(getattr(self, p.name) for p in self.parameters[3:]))

    def __getstate__(self) -> dict[str, Any]:
        return self.params

    @property
    def _left_mass(self) -> Any:
        return self.scale_left / (self.scale_left + self.scale_right)

    @property
    def has_light_tails(self) -> bool:
        return self._standard.has_light_tails

    def _standardize(self, x: Numeric) -> tuple[Array, Array, Array]:
        offset = np.asarray(x) - self.loc
        left = offset <= 0
        # Unlike np.where, this does not branch, and the side is as random as a coin.
        scale = left * self.scale_left + ~left * self.scale_right
        return offset / scale, left, scale

    def logpdf(self, x: Numeric) -> Array:
        return self._standard.logpdf(self._standardize(x)[0]) - np.log(self.typical_scale)

    def gradient(self, x: Array) -> tuple[Array, Array, list[Array]]:
        z, left, scale = self._standardize(x)
        value, slope, shapes = self._standard.standard_gradient(z)
        slope = slope / scale
        stretch = -z * slope
        typical = self.typical_scale
        shared = -0.5 / typical
        on_left = stretch * left
        by_parameter = [-slope, shared + on_left, shared + stretch - on_left, *shapes]
        return value - np.log(typical), slope, by_parameter

    def _near_tail(self, x: Numeric) -> tuple[Array, Array]:
        z, left, scale = self._standardize(x)
        return self._standard.sf(np.abs(z)) * scale / self.typical_scale, left

    def cdf(self, x: Numeric) -> Array:
        tail, left = self._near_tail(x)
        return np.where(left, tail, 1 - tail)

    def sf(self, x: Numeric) -> Array:
        tail, left = self._near_tail(x)
        return np.where(left, 1 - tail, tail)

    def ppf(self, q: Numeric) -> Array:
        q = np.asarray(q, float)
        left = q <= self._left_mass
        scale = np.where(left, self.scale_left, self.scale_right)
        z = self._standard.ppf(np.where(left, q, 1 - q) * self.typical_scale / scale)
        return self.loc + np.where(left, scale, -scale) * z

    def _draw(self, size: Shape, rng: np.random.Generator) -> Array:
        side = np.where(rng.random(size) < self._left_mass, -self.scale_left, self.scale_right)
        return self.loc + side * np.abs(self._standard.rvs(size, rng))

    def mean(self) -> Any:
        return self.loc + (self.scale_right - self.scale_left) * self._standard.abs_mean()

    def var(self) -> Any:
        left = self.scale_left
        right = self.scale_right
        square = (left**2 - left * right + right**2) * self._standard.standard_var()
        return square - np.where(np.isfinite(square), self.mean() - self.loc, 0.0) ** 2


@dataclass(frozen=True)
class TwoPieceNormal(TwoPiece):
    """Two half normals, joined at the mode ``loc``.

    Parameters
    ----------
    loc : float, default 0.0
        The mode.
    scale_left : float, default 1.0
        The scale below the mode.
    scale_right : float, default 1.0
        The scale above the mode.

    Examples
    --------
    >>> from harlearn.distributions import TwoPieceNormal
    >>> float(TwoPieceNormal(scale_left=1, scale_right=3).cdf(0))
    0.25
    """

    halves_of = Normal
    parameters = _SIDES


@dataclass(frozen=True)
class TwoPieceT(TwoPiece):
    """Two halves of Student's t with ``df`` degrees of freedom, joined at the mode ``loc``.

    Parameters
    ----------
    loc : float, default 0.0
        The mode.
    scale_left : float, default 1.0
        The scale below the mode.
    scale_right : float, default 1.0
        The scale above the mode.
    df : float, default 6.0
        Degrees of freedom. Fewer make the tails heavier.

    Examples
    --------
    >>> from harlearn.distributions import TwoPieceT
    >>> round(float(TwoPieceT(scale_left=0.2, scale_right=0.3, df=4).mean()), 6)
    0.1
    """

    df: Any = 6.0
    halves_of = StudentT
    parameters = (*_SIDES, DF)


@dataclass(frozen=True)
class TwoPieceSlash(TwoPiece):
    """Two halves of a `Slash` density, joined at the mode ``loc``.

    Parameters
    ----------
    loc : float, default 0.0
        The mode.
    scale_left : float, default 1.0
        The scale below the mode.
    scale_right : float, default 1.0
        The scale above the mode.
    nu : float, default 2.0
        Smaller values make the tails heavier.

    Examples
    --------
    >>> from harlearn.distributions import TwoPieceSlash
    >>> float(TwoPieceSlash(nu=2).var())
    2.0
    """

    nu: Any = 2.0
    halves_of = Slash
    parameters = (*_SIDES, SLASH_NU)


@dataclass(frozen=True)
class TwoPieceContaminatedNormal(TwoPiece):
    """Two halves of a `ContaminatedNormal` density, joined at the mode ``loc``.

    Parameters
    ----------
    loc : float, default 0.0
        The mode.
    scale_left : float, default 1.0
        The scale below the mode.
    scale_right : float, default 1.0
        The scale above the mode.
    nu : float, default 0.1
        The share of outliers.
    tau : float, default 0.2
        The precision of the outliers, below 1.

    Examples
    --------
    >>> from harlearn.distributions import TwoPieceContaminatedNormal
    >>> float(TwoPieceContaminatedNormal(nu=0.25, tau=0.2).var())
    2.0
    """

    nu: Any = 0.1
    tau: Any = 0.2
    halves_of = ContaminatedNormal
    parameters = (*_SIDES, *CONTAMINATION)
