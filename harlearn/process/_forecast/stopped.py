"""Tell series that have stopped from those that are only late."""

from collections.abc import Callable

import numpy as np

from harlearn._core.arrays import trailing_gaps
from harlearn._core.input import Grid, Roles
from harlearn._core.input.dates import DAY
from harlearn._core.typing import Array
from harlearn._core.validation import list_some
from harlearn.exceptions import StoppedSeriesWarning, warn

#: A series has stopped after this many steps and days without a value...
_STEPS = 12
_DAYS = 28
#: ...or after a quarter of a short history, if that is more than this many steps.
_FEWEST_STEPS = 4


def _longest_wait(grid: Grid) -> float:
    steps = float(_STEPS)
    if grid.axis and grid.axis.calendar.style.kind in ("datetime", "timedelta"):
        span = grid.axis.ticks[-1] - grid.axis.ticks[0]
        steps = max(steps, _DAYS * DAY / span * grid.axis.rows[-1])
    return max(min(steps, len(grid.values) / 4), _FEWEST_STEPS)


def find_stopped(grid: Grid, roles: Roles, covered: Callable[[], Array]) -> tuple[int, ...]:
    """Their positions among the modelled series. They are named in a warning."""
    if len(roles.targets) == 1 or not np.isnan(grid.values[-1:, roles.targets]).any():
        return ()
    y = roles.modelled(grid.values)
    gaps = trailing_gaps(y)
    stopped = []
    for column in np.flatnonzero((gaps > _FEWEST_STEPS) & covered()).tolist():
        # One that has come back from gaps like this may do so again.
        earlier = np.diff(np.flatnonzero(~np.isnan(y[:, column]))).max(initial=1) - 1
        stopped += [column] * bool(gaps[column] > 2 * earlier)
    wait = _longest_wait(grid) if stopped else 0
    if stopped := [column for column in stopped if gaps[column] > wait]:
        names = [repr(grid.layout.names[roles.targets[column]]) for column in stopped]
        last = grid.name_row(len(y) - 1 - gaps[stopped[0]])
        warn(
            f"These series stopped long ago: {list_some(names)}; the first at {last}. Their "
            "forecasts suppose that they went on unseen, and sums of series leave them out. Drop "
            "them from X, or fill their last rows: with 0, if nothing has happened since.",
            StoppedSeriesWarning,
        )
    return tuple(stopped)
