"""The naive forecast where a season ago is no fixed number of rows ago."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harlearn._core.arrays import latest_rows
from harlearn._core.typing import Array
from harlearn.models.har._process import LinearProcess
from harlearn.process import Future, Process, Rows, Traits, Walk, Wrapper
from harlearn.process._components import Components
from harlearn.process._paths import Draws
from harlearn.process._predictive import Shifted


@dataclass(frozen=True)
class OnTimetable(Wrapper):
    """It repeats the last value at the same place in the week or day, over holidays with no row."""

    #: What answers where no step is skipped.
    by_rows: LinearProcess

    @property
    def parts(self) -> tuple[Process]:
        return (self.by_rows,)

    @property
    def traits(self) -> Traits:
        return self.by_rows.traits

    def components(self, rows: Rows) -> Components:
        return self.by_rows.components(rows)

    def _places(self, rows: Rows) -> Array | None:
        """None if they follow one another."""
        if not (rows.clock and rows.clock.timetable):
            return None
        places = rows.clock.places(len(rows.y))
        return places if (np.diff(places) != 1).any() else None

    def one_step(self, rows: Rows) -> Shifted:
        places = self._places(rows)
        if places is None:
            return self.by_rows.one_step(rows)
        phases = places % self.memory
        order = np.argsort(phases, kind="stable")
        latest = np.full(rows.y.shape, -1)
        latest[order[1:]] = latest_rows(rows.y[order])[:-1]
        source = order[latest]
        is_found = (latest >= 0) & (phases[source] == phases[:, None])
        location = np.where(is_found, np.take_along_axis(rows.y, source, axis=0), np.nan)
        n_seasons = np.maximum((places[:, None] - places[source]) // self.memory, 1)
        return Shifted(location, self.by_rows.errors, np.sqrt(n_seasons))

    def fill_effects(self, rows: Rows, step: Any) -> Any:
        """Off the rows, `one_step` has already counted the seasons since the last value."""
        return self.by_rows.fill_effects(rows, step) if self._places(rows) is None else None

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        places = self._places(rows)
        if places is None:
            yield from self.by_rows.walk(rows, horizon, n_paths, rng)
            return
        ahead = self.one_step(rows).take(slice(-horizon, None))
        latest: dict[int, tuple[Array, Array | int]] = {}
        for place, start, scale in zip(places[-horizon:], ahead.location, ahead.scale):
            phase = place % self.memory
            values, done = latest.get(phase, (np.tile(start, (n_paths, 1)), 0))
            predictive = Shifted(values, ahead.errors, np.sqrt(np.maximum(scale**2 - done, 1)))
            latest[phase] = (predictive.sample(rng), scale**2)
            yield predictive, latest[phase][0]

    def future(self, rows: Rows, horizon: int, draws: Draws) -> Future[Any]:
        if self._places(rows) is None:
            return self.by_rows.future(rows, horizon, draws)
        return Future(self, rows, horizon, draws)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        if self._places(rows) is None:
            return self.by_rows.rolling(rows, origins, steps, draws, levels)
        return super().rolling(rows, origins, steps, draws, levels)
