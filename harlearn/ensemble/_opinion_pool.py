"""From the members' quantile grids to one. A grid is z-values x rows x columns."""

from dataclasses import dataclass

import numpy as np

from harlearn._core.typing import Array
from harlearn.ensemble._combinations import median, mixture
from harlearn.ensemble._screening import Outlook
from harlearn.ensemble._screening.jumps import JumpDetector
from harlearn.process._quantile_grid import MEAN_Z_VALUES as Z_VALUES
from harlearn.process._quantile_grid import QuantileGrid

#: A member may be this many standard deviations from the median member.
_CLIP = 2.5
#: An explosive fit may be right about an outbreak, but not for long. In each step it keeps this
#: share of its weight.
_EXPLOSIVE_KEEPS = 0.9
_Z = Z_VALUES[:, None, None]
_MIDDLE = len(Z_VALUES) // 2


@dataclass(frozen=True)
class TrimmedPool:
    """The linear pool of members that are winsorised about their median, like the trimmed opinion
    pools of Jose, Grushka-Cockayne and Lichtendahl (2014)."""

    #: Members x columns.
    weights: Array
    #: Likewise. In each column, at least one member with any weight is not.
    is_explosive: Array
    #: Whether the weights follow a test.
    is_tested: bool

    def _clipped(self, grids: Array, outlook: Outlook) -> Array:
        """A member is wild only if it also leaves the range that the series has had. So one that
        alone foresees a peak is heard."""
        # In the median no member counts for more than the first, which also breaks ties.
        sound = self.weights * ~self.is_explosive
        votes = np.vstack(
            [1.001 * sound[0], np.minimum(sound[1:], np.where(sound[0], sound[0], 1))]
        )
        middle = QuantileGrid(median(votes, grids[:, ::4]), Z_VALUES[::4])
        errors = middle.at(_Z) - middle.at(np.zeros((1, 1, 1)))
        low = np.fmin(middle.at(_Z - _CLIP), outlook.least + errors)
        return np.clip(grids, low, np.fmax(middle.at(_Z + _CLIP), outlook.most + errors))

    def _pooled(self, weights: Array, grids: Array, scales: Array) -> Array:
        return QuantileGrid(mixture(weights, grids), Z_VALUES).at(_Z * scales)

    def of(self, grids: Array, outlook: Outlook, scales: Array) -> Array:
        """`scales` is rows x columns of the calibration's factors on the z-values."""
        kept = _EXPLOSIVE_KEEPS ** np.nan_to_num(outlook.ahead - 1)
        weights = self.weights[:, None] * np.where(self.is_explosive[:, None], kept, 1)
        return self._pooled(weights, self._clipped(grids, outlook), scales)


def _widened(grid: Array, doubt: Array, knot: Array) -> Array:
    """Give the tails at least this relative error, in full at the ends of the 95% interval. The
    upper one is in square roots, since a log would leave the mean with no bound."""
    middle = np.maximum(grid[_MIDDLE], 0) + knot
    errors = doubt * 2 * np.maximum(np.abs(_Z) - 1, 0)
    factors = np.where(_Z > 0, (1 + errors / 2) ** 2, np.exp(-errors))
    least = grid[_MIDDLE] + middle * (factors - 1)
    return np.where(_Z > 0, np.maximum(grid, least), np.minimum(grid, least))


def with_other_readings(grid: Array, outlook: Outlook, detector: JumpDetector) -> Array:
    """From a forecast of the cleaned series to one of the series itself."""
    if outlook.wave.any():
        grid = _widened(grid, outlook.wave, detector.scale.lower_knot)
    others = np.array([outlook.other_chance, outlook.turn_chance])
    chances = (1 - outlook.withdrawal_chance) * np.array([1 - others.sum(axis=0), *others])
    followed = np.maximum(grid, outlook.last)
    if outlook.shift.any():
        followed = detector.moved(followed, outlook.shift)
    if not (is_doubted := chances[0] < 1).any():
        return followed
    # A trend that turns falls as it would have risen.
    turned = np.where(outlook.turn_chance > 0, 2 * outlook.last - grid[::-1], grid)
    # The 80% interval is to hold that of the other level, and not only its middle.
    low, high = followed[np.searchsorted(Z_VALUES, [-1.28, 1.28])]
    outward = np.where(outlook.other_level > 0, np.fmax(followed, high), np.fmin(followed, low))
    readings = np.array(
        [
            followed,
            detector.moved(outward, outlook.other_level),
            detector.moved(turned, outlook.shift),
            0 * grid,
        ]
    )
    chances = np.array([*chances, outlook.withdrawal_chance])
    followed[:, is_doubted] = mixture(chances[:, is_doubted], readings[:, :, is_doubted])
    return followed
