"""From the members' quantile grids to one. A grid is z-values x rows x columns."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn.ensemble._combinations import MEAN_Z_VALUES as Z_VALUES
from harlearn.ensemble._combinations import QuantileGrid, average, median
from harlearn.ensemble._screening import Outlook

#: Each member is clipped to within this many standard deviations of the median member.
_CLIP = 2.5
#: An explosive fit may be right about an outbreak, so it counts for this many steps. It then fades
#: out over as many again.
_EXPLOSIVE_STEPS = 4
#: The median member is found at every so many z-values.
_COARSE = 4
#: Beyond the median, the log of the ceiling grows by this much in a standard deviation.
_TAIL_GROWTH = 0.5
#: A grid moves over to another reading within this distance in z.
_BLEND = 0.3


@dataclass(frozen=True)
class TrimmedQuantileAverage(RenamedFields):
    """Quantile averaging (Vincent, 1912) of members that are clipped about their weighted median,
    like the trimmed opinion pools of Jose, Grushka-Cockayne and Lichtendahl (2014)."""

    #: Members x columns: the weights in the average, and those in the median, where the first
    #: member's is the largest.
    weights: Array
    median_weights: Array
    #: For each column, the factor on the z-values.
    widening: Array
    #: Members x columns. In each column, at least one member with any weight is not.
    is_explosive: Array
    #: Whether the weights follow a test.
    is_tested: bool

    _renamed: ClassVar = {"votes": "median_weights"}

    def of(self, grids: Array, outlook: Outlook) -> Array:
        is_sound = ~self.is_explosive[:, None]
        weight = np.where(is_sound, 1, np.clip(2 - outlook.ahead / _EXPLOSIVE_STEPS, 0, 1))
        middle = median(self.median_weights[:, None] * weight, grids[:, ::_COARSE])
        middle_grid = QuantileGrid(middle, Z_VALUES[::_COARSE])
        low, high = (middle_grid.at(Z_VALUES[:, None, None] + side) for side in (-_CLIP, _CLIP))
        grid = average(self.weights[:, None] * weight, np.clip(grids, low, high))
        grid = QuantileGrid(grid, Z_VALUES).at(Z_VALUES[:, None, None] * self.widening)
        grid = outlook.shift + outlook.factor * grid
        return _with_other_readings(_below_ceiling(grid, outlook.ceiling), outlook)


def _below_ceiling(grid: Array, ceiling: Array) -> Array:
    """Scale the inner half down until the median is below the ceiling, and cut off wild tails."""
    middle = grid[len(Z_VALUES) // 2]
    is_outer = Z_VALUES[:, None, None] * middle > 0
    grid = np.where(is_outer, grid, grid / np.maximum(np.abs(middle) / ceiling, 1))
    above = np.exp(_TAIL_GROWTH * np.maximum(Z_VALUES, 0))[:, None, None]
    return np.clip(grid, -ceiling * above[::-1], ceiling * above)


def _with_other_readings(grid: Array, outlook: Outlook) -> Array:
    """Move each tail, as far as its chance goes, to the level that the series may be at."""
    is_doubted = outlook.low_chance + outlook.high_chance > 0
    own = grid[:, is_doubted]
    centre = own[len(Z_VALUES) // 2].copy()
    low = outlook.low[is_doubted]
    # A series that has been withdrawn is at zero, with no noise about it.
    down = np.where(np.isinf(low), -np.abs(own[-1]), low - centre)
    sides = (
        (-1, down, outlook.low_chance),
        (1, outlook.high[is_doubted] - centre, outlook.high_chance),
    )
    for side, distance, chance in sides:
        beyond = side * Z_VALUES[:, None] + special.ndtri(chance[is_doubted])
        own += side * np.fmax(side * distance, 0) * np.clip(beyond / _BLEND + 0.5, 0, 1)
    grid[:, is_doubted] = own
    return grid
