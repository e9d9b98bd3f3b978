"""A panel's past, laid out so that any window of it is quick to read."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from harlearn._core.arrays import latest_rows, mean_or_zero, previous_values, shift
from harlearn._core.typing import Array
from harlearn.models.direct._windows import Windows
from harlearn.process import Rows

#: The scale looks back this many rows, or 40 seasons if that is more.
_LONG = 600
#: In the panel's means, no series counts for more than this many of its usual changes.
_FARTHEST = 10.0
#: Nor does a change count for more than this many of those before it, in the scale and the drift.
_WILDEST = 6.0

Inputs: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class InputSpec:
    """Which inputs there are."""

    lags: tuple[int, ...]
    #: Shortest first.
    seasons: tuple[float, ...]
    #: Whether they follow the timetable, over holidays that have no row.
    is_dated: bool
    exog_names: tuple[str, ...]
    #: Series x covariates of standard deviations; infinite where there is none.
    exog_units: Array
    #: Each level of the columns, as a code for each series.
    keys: Inputs
    #: For each series, the scale to go by until it has changed.
    usual_scale: Array
    #: The middle series' level, over its mean change in a step.
    usual_steadiness: float
    #: Which series the regression learns from, and takes the panel's means over.
    is_shared: Array
    #: For each covariate that tells the series apart: its position, mean and standard deviation.
    static: tuple[tuple[int, float, float], ...] = ()
    #: How many of the last series came after the fit.
    n_new: int = 0

    @property
    def season(self) -> int:
        return round(min(self.seasons, default=1))

    @property
    def year(self) -> int:
        """The window that lows, highs and covariates are measured over."""
        return max(round(max(self.seasons, default=52)), 12)

    @property
    def long(self) -> int:
        return max(_LONG, 40 * self.season)


class PanelPast:
    """Rows x series, with a blank row put in for each holiday."""

    def __init__(self, spec: InputSpec, rows: Rows) -> None:
        self.spec = spec
        #: Where each of the given rows is, and the first one's place in the seasons.
        self.places = np.arange(len(rows.y))
        self.first = rows.origin
        if spec.is_dated and rows.clock and rows.clock.timetable:
            places = rows.clock.places(len(rows.y))
            self.places = np.cumsum(np.maximum(np.diff(places, prepend=places[0]), 1)) - 1
            self.first = int(places[0])
        y = self._with_holidays(rows.y)
        self.values = Windows(y)
        covariates = np.moveaxis(rows.covariates(), 2, 0)
        self.covariates = [Windows(self._with_holidays(x)) for x in covariates]
        steps = y - previous_values(y)
        seasonal = y - shift(y, spec.season)
        #: The size of each change in a step, in a season, and in both.
        self.steps = Windows(np.abs(steps))
        self.seasonal = Windows(np.abs(seasonal))
        self.both = Windows(np.abs(steps - shift(steps, spec.season)))
        # The scale and the drift multiply whatever is predicted, so no one change may set them.
        self._tame_steps = Windows(np.abs(self._tamed(steps, self.steps)))
        self.rises = Windows(self._tamed(seasonal, self.seasonal))
        self._tame_seasonal = Windows(np.abs(self.rises.values))

    def _tamed(self, changes: Array, sizes: Windows) -> Array:
        before = np.arange(len(changes))[:, None] - 1
        series = np.arange(changes.shape[1])
        usual = sizes.mean(before, series, self.spec.long)
        most = np.where((usual > 0) & (sizes.count(before, series) > 2), _WILDEST * usual, np.inf)
        return np.clip(changes, -most, most)

    def _with_holidays(self, values: Array) -> Array:
        spread = np.full((self.places[-1] + 1, values.shape[1]), np.nan)
        spread[self.places] = values
        return spread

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
    def _extremes(self) -> tuple[Array, Array]:
        return self.values.highest(self.spec.year, -1), self.values.highest(self.spec.year)

    def course(self, row: Array, series: Array) -> Inputs:
        """Where a series is heading, and where it stands in its year."""
        last = self.values.at(row, series)
        low, high = (extreme[row, series] for extreme in self._extremes)
        course = {f"rise_{n}": last - self.values.at(row - n, series) for n in (1, 2, 4)}
        course["above_mean"] = last - self.values.mean(row, series, self.spec.year)
        return course | {"above_low": last - low, "below_high": high - last}

    @cached_property
    def panel_course(self) -> Inputs:
        """The same for each row, as the mean over the series but for the highest and the lowest."""
        series = np.flatnonzero(self.spec.is_shared)
        if len(series) < 2:
            return {}
        row = np.arange(len(self.values.values))[:, None]
        scale = self.scale(row, series)
        means = {}
        for name, values in self.course(row, series).items():
            values = np.clip(values / scale, -_FARTHEST, _FARTHEST)
            ends = np.fmin.reduce(values, axis=1) + np.fmax.reduce(values, axis=1)
            n_inner = (~np.isnan(values)).sum(axis=1) - 2
            inner = (np.nansum(values, axis=1) - ends) / np.maximum(n_inner, 1)
            means[f"panel_{name}"] = np.where(n_inner > 0, inner, mean_or_zero(values, axis=1))
        return means

    @cached_property
    def rivals(self) -> dict[str, tuple[Array, Array]]:
        """How far each covariate is from its trailing mean in the series that share a key, such
        as the other prices in a store. Each is rows x groups, with each series' group."""
        spec = self.spec
        series = np.arange(len(spec.is_shared))
        row = np.arange(len(self.values.values))[:, None]
        found = {}
        for name, x, units in zip(spec.exog_names, self.covariates, spec.exog_units.T):
            if x.values.shape[1] == 1 or len(series) - spec.n_new == 1:
                continue
            distance = np.nan_to_num((x.values - x.mean(row - 1, series, spec.year)) / units)
            for key, codes in (spec.keys or {"panel": 0 * series}).items():
                # A group of new series alone, such as a new store, has only those to go by.
                is_new = series >= len(series) - spec.n_new
                counts = spec.is_shared | is_new & (np.bincount(codes, spec.is_shared) == 0)[codes]
                shares = counts / np.maximum(np.bincount(codes, counts), 1)[codes]
                means = sparse.csr_array((shares, (codes, series))) @ distance.T
                found[f"{name}_by_{key}"] = (means.T, codes)
        return found
