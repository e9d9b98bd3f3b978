"""From the members' quantile grids to one. A grid is z-values x rows x columns."""

from dataclasses import dataclass

import numpy as np

from harlearn._core.typing import Array
from harlearn.ensemble._combinations import MEAN_Z_VALUES as Z_VALUES
from harlearn.ensemble._combinations import QuantileGrid, median, mixture
from harlearn.ensemble._screening import Outlook
from harlearn.ensemble._screening.jumps import JumpDetector

#: A member may be this many standard deviations from the median member.
_CLIP = 2.5
_Z = Z_VALUES[:, None, None]
_MIDDLE = len(Z_VALUES) // 2


@dataclass(frozen=True)
class TrimmedPool:
    """The linear pool of members that are winsorised about their median, like the trimmed opinion
    pools of Jose, Grushka-Cockayne and Lichtendahl (2014)."""

    #: Members x columns.
    weights: Array
    #: Whether the weights follow a test.
    is_tested: bool

    @property
    def median_weights(self) -> Array:
        """No member counts for more than the first, which also breaks ties."""
        first = np.where(self.weights[0] > 0, self.weights[0], 1)
        return np.vstack([1.001 * self.weights[0], np.minimum(self.weights[1:], first)])

    def clipped(self, grids: Array, outlook: Outlook) -> Array:
        """A member is wild only if it also leaves the range that the series has had. So one that
        alone foresees a peak is heard."""
        middle = QuantileGrid(median(self.median_weights, grids[:, ::4]), Z_VALUES[::4])
        errors = middle.at(_Z) - middle.at(np.zeros((1, 1, 1)))
        low = np.fmin(middle.at(_Z - _CLIP), outlook.least + errors)
        return np.clip(grids, low, np.fmax(middle.at(_Z + _CLIP), outlook.most + errors))

    def of(self, grids: Array, outlook: Outlook, scales: Array) -> Array:
        """`scales` is rows x columns of the calibration's factors on the z-values."""
        pooled = mixture(self.weights, self.clipped(grids, outlook))
        return QuantileGrid(pooled, Z_VALUES).at(_Z * scales)


def with_other_readings(grid: Array, outlook: Outlook, detector: JumpDetector) -> Array:
    """From a forecast of the cleaned series to one of the series itself."""
    if outlook.wave.any():
        errors = detector.logs(grid) - detector.logs(grid[_MIDDLE])
        wider = np.sign(_Z) * np.hypot(errors, outlook.wave * _Z)
        grid = detector.moved(grid, np.where(outlook.wave > 0, wider - errors, 0))
    others = np.array([outlook.other_chance, outlook.stop_chance])
    chances = (1 - outlook.withdrawal_chance) * np.array([1 - others.sum(axis=0), *others])
    followed = np.maximum(grid, outlook.last)
    if outlook.shift.any():
        followed = detector.moved(followed, outlook.shift)
    if not (is_doubted := chances[0] < 1).any():
        return followed
    stopped = np.where(outlook.stop_chance > 0, grid - grid[_MIDDLE] + outlook.last, grid)
    readings = np.array(
        [
            followed,
            detector.moved(followed, outlook.other_level),
            detector.moved(stopped, outlook.shift),
            0 * grid,
        ]
    )
    chances = np.array([*chances, outlook.withdrawal_chance])
    followed[:, is_doubted] = mixture(chances[:, is_doubted], readings[:, :, is_doubted])
    return followed
