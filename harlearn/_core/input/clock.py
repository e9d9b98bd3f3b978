"""When each row of a grid is."""

from dataclasses import dataclass, field

import numpy as np

from harlearn._core.cached import cached_property
from harlearn._core.input.calendar import Calendar
from harlearn._core.input.timetable import Timetable
from harlearn._core.typing import Array


@dataclass(frozen=True)
class Clock:
    """It works nothing out until it is asked, since most models never do."""

    calendar: Calendar
    #: The labels that were given, and their rows.
    ticks: Array
    rows: Array
    #: Which of those rows is now row 0.
    first: int = 0
    _kept: dict[str, Array] = field(default_factory=dict, repr=False)

    @cached_property
    def timetable(self) -> Timetable | None:
        return self.calendar.timetable

    def after(self, n_rows: int) -> "Clock":
        return Clock(self.calendar, self.ticks, self.rows, self.first + n_rows, self._kept)

    def _every_tick(self, n_rows: int) -> Array:
        """Those of absent dates too."""
        gaps = np.diff(self.rows, append=max(n_rows, self.rows[-1] + 1)) - 1
        ticks = np.repeat(self.ticks, gaps + 1)
        for given in np.flatnonzero(gaps).tolist():
            start = self.rows[given] + 1
            ticks[start : start + gaps[given]] = self.calendar.after(self.ticks[given], gaps[given])
        return ticks

    def wall(self, n_rows: int) -> Array:
        """Each row's local time, in microseconds. That of a period is its start."""
        stop = self.first + n_rows
        if len(self._kept.get("wall", ())) < max(stop, 1):
            style = self.calendar.style
            ticks = self._every_tick(stop)
            is_dates = style.kind == "datetime"
            wall = style.to_wall(ticks) if is_dates else style.dates(ticks).as_unit("us").asi8
            self._kept["wall"] = wall
        return self._kept["wall"][self.first : stop]

    def places(self, n_rows: int) -> Array:
        """Each row's place on the timetable, which goes on over holidays and clock changes."""
        assert self.timetable is not None
        return self.timetable.places(self.wall(n_rows))
