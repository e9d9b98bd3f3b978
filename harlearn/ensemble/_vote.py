"""From the members' tables of quantiles to one. Tables are scores x rows x columns."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.ensemble._combinations import MEAN_SCORES as SCORES
from harlearn.ensemble._combinations import Tabulated, average, median
from harlearn.ensemble._screening import Outlook

#: No member counts as farther than this many standard deviations from the middle one.
_FENCE = 2.5
#: An explosive fit may be right about an outbreak, so it counts for this many steps. It then fades
#: out over as many again.
_EXPLOSIVE_STEPS = 4
#: The middle member is found at every so many scores.
_COARSE = 4
#: Beyond the median, the log of the reach grows by this much in a standard deviation.
_TAIL_GROWTH = 0.5
#: A table moves over to another reading within this many scores.
_BLEND = 0.3


@dataclass(frozen=True)
class Vote:
    #: Members x columns. The votes find the middle member. None has as many as the first.
    weights: Array
    votes: Array
    #: For each column, the factor on the scores.
    widening: Array
    #: Members x columns. In each column, at least one member with a say is not.
    is_explosive: Array
    #: Whether the weights follow a test.
    is_tested: bool

    def table(self, tables: Array, outlook: Outlook) -> Array:
        is_sound = ~self.is_explosive[:, None]
        say = np.where(is_sound, 1, np.clip(2 - outlook.ahead / _EXPLOSIVE_STEPS, 0, 1))
        middle = median(self.votes[:, None] * say, tables[:, ::_COARSE])
        fence = Tabulated(middle, SCORES[::_COARSE])
        low, high = (fence.at(SCORES[:, None, None] + side) for side in (-_FENCE, _FENCE))
        table = average(self.weights[:, None] * say, np.clip(tables, low, high))
        table = Tabulated(table, SCORES).at(SCORES[:, None, None] * self.widening)
        table = outlook.shift + outlook.factor * table
        return _with_other_readings(_within_reach(table, outlook.reach), outlook)


def _within_reach(table: Array, reach: Array) -> Array:
    """Scale the inner half down until the median is within reach, and cut off wild tails."""
    middle = table[len(SCORES) // 2]
    is_outer = SCORES[:, None, None] * middle > 0
    table = np.where(is_outer, table, table / np.maximum(np.abs(middle) / reach, 1))
    above = np.exp(_TAIL_GROWTH * np.maximum(SCORES, 0))[:, None, None]
    return np.clip(table, -reach * above[::-1], reach * above)


def _with_other_readings(table: Array, outlook: Outlook) -> Array:
    """Move each tail, as far as its chance goes, to the level that the series may be at."""
    is_doubted = outlook.low_chance + outlook.high_chance > 0
    own = table[:, is_doubted]
    centre = own[len(SCORES) // 2].copy()
    low = outlook.low[is_doubted]
    # A series that has been withdrawn is at zero, with no noise about it.
    down = np.where(np.isinf(low), -np.abs(own[-1]), low - centre)
    sides = (
        (-1, down, outlook.low_chance),
        (1, outlook.high[is_doubted] - centre, outlook.high_chance),
    )
    for side, distance, chance in sides:
        beyond = side * SCORES[:, None] + special.ndtri(chance[is_doubted])
        own += side * np.fmax(side * distance, 0) * np.clip(beyond / _BLEND + 0.5, 0, 1)
    table[:, is_doubted] = own
    return table
