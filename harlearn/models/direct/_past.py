"""A panel's past, laid out so that any window of it is quick to read."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from harlearn._core.arrays import latest_rows, median_or_nan, previous_values, shift
from harlearn._core.cached import cached_property
from harlearn._core.input.timetable import Timetable
from harlearn._core.typing import Array
from harlearn.models.direct._cycles import N_NEIGHBOURS, Cycle, month_starts
from harlearn.models.direct._windows import Windows
from harlearn.process import Rows

#: The scale looks back this many rows, or 40 seasons if that is more.
_LONG = 600
#: In the scale and the drift, a change is winsorised at this many of those before it.
_WILDEST = 6.0
#: A correlation is clear at this many standard errors. All the series count as one.
_CLEAR = 5.0

Inputs: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class InputSpec:
    """Which inputs there are."""

    lags: tuple[int, ...]
    #: Shortest first.
    seasons: tuple[float, ...]
    exog_names: tuple[str, ...]
    #: Series x covariates of standard deviations; infinite where there is none.
    exog_units: Array
    #: Each level of the columns, as a code for each series.
    keys: Inputs
    #: For each series, the scale to go by until it has changed.
    usual_scale: Array
    #: The middle series' level, over its mean change in a step.
    usual_steadiness: float
    #: Which series the regression learns from.
    is_shared: Array
    #: For each covariate that tells the series apart: its position, mean and standard deviation.
    static: tuple[tuple[int, float, float], ...] = ()
    #: How many of the last series came after the fit.
    n_new: int = 0
    #: What the seasons and cycles follow, over holidays that have no row; None to count rows.
    timetable: Timetable | None = None
    cycles: tuple[Cycle, ...] = ()
    #: Where an effect may bend: a covariate's position, a value of it, and -1 for below or 1 above.
    knots: tuple[tuple[int, float, int], ...] = ()

    @property
    def season(self) -> int:
        return round(min(self.seasons, default=1))

    @property
    def year(self) -> int:
        """The window that usual values are measured over."""
        return max(round(max(self.seasons, default=52)), 12)

    @property
    def long(self) -> int:
        return max(_LONG, 40 * self.season)

    def is_cycle(self, season: float) -> bool:
        """Whether the season is the longest cycle, give or take its rounding."""
        return any(abs(cycle.length / season - 1) < 0.02 for cycle in self.cycles[-1:])


def places_on(timetable: Timetable, wall: Array) -> Array:
    """From 0, with room for the holidays. An hour that comes twice takes two places."""
    places = timetable.places(wall)
    return np.cumsum(np.maximum(np.diff(places, prepend=places[0]), 1)) - 1


def with_holidays(values: Array, places: Array) -> Array:
    spread = np.full((places[-1] + 1, values.shape[1]), np.nan)
    spread[places] = values
    return spread


class PanelPast:
    """Rows x series, with a blank row put in for each holiday."""

    def __init__(self, spec: InputSpec, rows: Rows) -> None:
        self.spec = spec
        #: Where each of the given rows is, and the first one's place in the seasons.
        self.places = np.arange(len(rows.y))
        self.first = rows.origin
        self.month_starts = np.zeros(0, int)
        if spec.timetable and rows.clock:
            wall = rows.clock.wall(len(rows.y))
            self.places = places_on(spec.timetable, wall)
            self.first = int(spec.timetable.places(wall[:1])[0])
            self.month_starts = month_starts(spec.timetable, wall) - self.first
        y = with_holidays(rows.y, self.places)
        self.values = Windows(y)
        covariates = np.moveaxis(rows.covariates(), 2, 0)
        self.covariates = [Windows(with_holidays(x, self.places)) for x in covariates]
        steps = y - previous_values(y)
        seasonal = y - shift(y, spec.season)
        #: The size of each change in a step, in a season, and in both.
        self.steps = Windows(np.abs(steps))
        self.seasonal = Windows(np.abs(seasonal))
        self.both = Windows(np.abs(steps - shift(steps, spec.season)))
        # The scale and the drift multiply whatever is predicted, so no one change may set them.
        self._tame_steps = Windows(np.abs(self._winsorised(steps, self.steps)))
        self.rises = Windows(self._winsorised(seasonal, self.seasonal))
        self._tame_seasonal = Windows(np.abs(self.rises.values))

    def _winsorised(self, changes: Array, sizes: Windows) -> Array:
        before = np.arange(len(changes))[:, None] - 1
        series = np.arange(changes.shape[1])
        usual = sizes.mean(before, series, self.spec.long)
        most = np.where((usual > 0) & (sizes.count(before, series) > 2), _WILDEST * usual, np.inf)
        return np.clip(changes, -most, most)

    def latest_before(self, rows: Array) -> Array:
        """For each of these rows and each series, the last row above it with a value, or -1."""
        return np.where(rows[:, None] > 0, latest_rows(self.values.values)[rows - 1], -1)

    def scale(self, row: Array, series: Array) -> Array:
        """The usual change in a season, or failing that in a step; NaN until there is one."""
        least = 1e-9 * np.abs(self.values.mean(row, series, self.spec.long))
        scale = self._tame_seasonal.mean(row, series, self.spec.long)
        scale = np.where(scale > least, scale, self._tame_steps.mean(row, series, self.spec.long))
        return np.where(scale > least, scale, np.nan)

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The lowest and the highest value of the year up to each cell."""
        return self.values.highest(self.spec.year, -1), self.values.highest(self.spec.year)

    def _running_median(self, places: range) -> Array:
        """Over the rows that are these many strides later, such as the same weekdays."""
        y, stride = self.values.values, self.spec.cycles[-1].stride
        edge = stride * max(map(abs, places))
        padded = np.pad(y, ((edge, edge), (0, 0)), constant_values=np.nan)
        return median_or_nan(np.array([padded[edge + n * stride :][: len(y)] for n in places]))

    @cached_property
    def levels(self) -> Windows:
        """A trailing median of three, which a holiday or an outlier does not move."""
        return Windows(self._running_median(range(-2, 1)))

    @cached_property
    def smooth(self) -> Windows:
        """A centred median. It looks ahead, so an origin may read only the rows well before it."""
        return Windows(self._running_median(range(-N_NEIGHBOURS, N_NEIGHBOURS + 1)))

    @cached_property
    def anomalies(self) -> tuple[Windows, Windows]:
        """The values less `smooth`, and the sizes of those differences."""
        anomalies = self.values.values - self.smooth.values
        return Windows(anomalies), Windows(np.abs(anomalies))

    def shows(self, cycle: Cycle) -> bool:
        """Whether departures from the level are correlated with those a cycle before."""
        y = self.values.values
        departures = np.nan_to_num(y - shift(self.levels.values, self.spec.cycles[-1].stride))
        departures = departures[:, self.spec.is_shared]
        departures -= departures.mean(axis=0)
        departures /= np.maximum(np.linalg.norm(departures, axis=0), 1e-300)
        earlier = cycle.earlier(np.arange(len(y)), np.array(1), self.month_starts)
        products = departures[earlier >= 0] * departures[earlier[earlier >= 0]]
        return bool(products.sum(axis=0).mean() * len(y) > _CLEAR * np.sqrt(len(products)))

    @cached_property
    def hinges(self) -> list[tuple[str, int, Windows]]:
        """A linear spline's terms: how far a covariate is beyond each knot, with its position."""
        return [
            (
                f"{self.spec.exog_names[place]}_{'high' if side > 0 else 'low'}",
                place,
                Windows(np.maximum(side * (self.covariates[place].values - knot), 0)),
            )
            for place, knot, side in self.spec.knots
        ]

    def covariate_distances(self) -> list[tuple[str, Array, Array, Array]]:
        """For each covariate that is the series' own and each key: a name, rows x series of the
        distance from its trailing mean, each series' group, and whether it counts in the group."""
        spec = self.spec
        series = np.arange(len(spec.is_shared))
        row = np.arange(len(self.values.values))[:, None]
        is_new = series >= len(series) - spec.n_new
        found = []
        for name, x, units in zip(spec.exog_names, self.covariates, spec.exog_units.T):
            if x.values.shape[1] == 1 or len(series) - spec.n_new == 1:
                continue
            distance = np.nan_to_num((x.values - x.mean(row - 1, series, spec.year)) / units)
            for key, codes in (spec.keys or {"panel": 0 * series}).items():
                # A group of new series alone, such as a new store, has only those to go by.
                counts = spec.is_shared | is_new & (np.bincount(codes, spec.is_shared) == 0)[codes]
                found.append((f"{name}_by_{key}", distance, codes, counts))
        return found

    @cached_property
    def rivals(self) -> Inputs:
        """Rows x series: the mean of those distances over the other series that share a key, such
        as the other prices in a store."""
        found = {}
        for name, distance, codes, counts in self.covariate_distances():
            sums = sparse.csr_array((1.0 * counts, (codes, np.arange(len(codes))))) @ distance.T
            n_others = np.bincount(codes, counts)[codes] - counts
            found[name] = (sums.T[:, codes] - counts * distance) / np.maximum(n_others, 1)
        return found
