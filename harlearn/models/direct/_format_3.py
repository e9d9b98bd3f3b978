"""Forecasts of a DirectHAR that was saved in format 3. Nothing is fitted here any more.

Its coefficients and trees go by the positions of these inputs, so none of them may change.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from harlearn._core.arrays import mean_or_zero
from harlearn._core.cached import cached_property
from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn.models.direct._inputs import Origins, lag_to_same
from harlearn.models.direct._past import Inputs, InputSpec, PanelPast
from harlearn.models.direct._process import BandedProcess
from harlearn.process import Rows, Traits

_CYCLES = (2, 3, 5, 8)
_EACH_CYCLE = np.arange(_CYCLES[-1])[:, None]
#: A product with this sums the latest cycles, up to each of those numbers.
_UP_TO = 1.0 * (np.array(_CYCLES)[:, None] > _EACH_CYCLE.T)


@dataclass(frozen=True)
class Format3Spec(InputSpec):
    #: Whether the seasons follow the rows' own timetable.
    is_dated: bool = False


@dataclass(frozen=True)
class Format3Step:
    first: int
    last: int
    blend: Array
    regressors: tuple[Any, ...]
    #: The range that no prediction may leave.
    limits: Array
    carry: float


@dataclass(frozen=True)
class Format3Trees:
    regressors: tuple[Any, ...]
    share: float
    #: The inputs that are rounded. Codes follow them.
    measured: slice

    def predict(self, inputs: Array, prediction: Array, ahead: Array) -> Array:
        measures = np.column_stack([inputs[:, self.measured], prediction]).astype(np.float32)
        rounded = np.rint(5.0 * np.arcsinh(5.0 * measures))
        table = np.column_stack([rounded, inputs[:, self.measured.stop :], ahead])
        return self.share * np.mean([one.predict(table) for one in self.regressors], axis=0)


class Format3Past(PanelPast):
    def course(self, row: Array, series: Array) -> Inputs:
        last = self.values.at(row, series)
        low, high = (extreme[row, series] for extreme in self.extremes)
        course = {f"rise_{n}": last - self.values.at(row - n, series) for n in (1, 2, 4)}
        course["above_mean"] = last - self.values.mean(row, series, self.spec.year)
        return course | {"above_low": last - low, "below_high": high - last}

    @cached_property
    def panel_course(self) -> list[Array]:
        """For each row, the mean over the series but for the highest and the lowest."""
        series = np.flatnonzero(self.spec.is_shared)
        row = np.arange(len(self.values.values))[:, None]
        means = []
        for values in self.course(row, series).values() if len(series) > 1 else ():
            values = np.clip(values / self.scale(row, series), -10, 10)
            ends = np.fmin.reduce(values, axis=1) + np.fmax.reduce(values, axis=1)
            n_inner = (~np.isnan(values)).sum(axis=1) - 2
            inner = (np.nansum(values, axis=1) - ends) / np.maximum(n_inner, 1)
            means.append(np.where(n_inner > 0, inner, mean_or_zero(values, axis=1)))
        return means

    @cached_property
    def rivals(self) -> Inputs:
        """A series counts in the mean of its own group."""
        found = {}
        for name, distance, codes, counts in self.covariate_distances():
            shares = counts / np.maximum(np.bincount(codes, counts), 1)[codes]
            groups = sparse.csr_array((shares, (codes, np.arange(len(codes)))))
            found[name] = (groups @ distance.T).T[:, codes]
        return found


def _same_steps(origins: Origins, step: Array, length: float) -> Array:
    return origins.back(lag_to_same(step, length) + length * _EACH_CYCLE)


def _guesses(origins: Origins, step: Array) -> Array:
    guesses = [origins.mean(origins.spec.year), origins.back(0)]
    for length in origins.spec.seasons:
        same = _same_steps(origins, step, length)
        is_seen = ~np.isnan(same)
        both = mean_or_zero(same), same[is_seen.argmax(axis=0), np.arange(len(step))]
        guesses += [np.where(is_seen.any(axis=0), own, guesses[-1]) for own in both]
    return np.array(guesses)


def _windows(origins: Origins, past: Format3Past) -> list[Array]:
    spec, mean = origins.spec, origins.mean
    inputs = [origins.drift * origins.scale * max(spec.season, 2), mean(spec.long) - origins.level]
    for lag in spec.lags:
        inputs.append(mean(lag) - origins.level)
        if lag <= max(spec.season, 6):
            inputs.append(mean(lag) - mean(lag, spec.season))
    return [*inputs, *past.course(origins.row, origins.series).values()]


def _seasonal(origins: Origins, step: Array) -> list[Array]:
    inputs = []
    for length in origins.spec.seasons:
        lags = length * _EACH_CYCLE
        levels = origins.mean(length, lags)
        then = _same_steps(origins, step, length) - levels
        inputs.append(then[1] - then[0] + levels[1] - levels[0])
        one, three = (origins.mean(n, lags) - levels for n in (1, 3))
        for cycles, first in ((then, 0), (one, 0), (three, -1)):
            is_seen = ~np.isnan(cycles)
            means = _UP_TO @ np.where(is_seen, cycles, 0) / np.maximum(_UP_TO @ is_seen, 1)
            inputs.append(np.clip(cycles[0], -3 * origins.scale, 3 * origins.scale))
            inputs.extend(means[first:] - cycles[0])
    return inputs


def _covariates(origins: Origins, step: Array) -> list[Array]:
    past, spec, row, series = origins.past, origins.spec, origins.row, origins.series
    then = np.minimum(row + step, len(past.values.values) - 1)
    steadiness = np.abs(origins.mean(spec.year)) / origins.scale / spec.usual_steadiness
    inputs = []
    for x, units in zip(past.covariates, spec.exog_units.T):
        values = [x.at(then, series), x.at(then - 1, series)]
        values += [x.mean(row, series, n) for n in (1, 4, 13)]
        for length in spec.seasons[:1]:
            values.append(x.at(row - np.round(lag_to_same(step, length)).astype(int), series))
        own = (np.array(values) - x.mean(row, series, spec.year)) / units[series]
        inputs += [*own, own[0] * np.minimum(steadiness, 10)]
    for place, centre, unit in spec.static:
        inputs.append((past.covariates[place].mean(row, series, spec.year) - centre) / unit)
    return inputs + [means[then, series] for means in past.rivals.values()]


@dataclass(frozen=True)
class Format3Process(BandedProcess, RenamedFields):
    spec: Any
    bands: Any
    correction: Any

    _renamed: ClassVar = {
        "form": "spec",
        "steps": "bands",
        "trees": "correction",
        "shares": "responses",
    }

    @property
    def traits(self) -> Traits:
        return Traits(couples_columns=bool(self.spec.is_shared.sum() > 1), allows_for_gaps=True)

    @property
    def regressors(self) -> dict[int, tuple[Any, ...]]:
        return {step.first: step.regressors for step in self.bands}

    @property
    def tree_share(self) -> float:
        return self.correction.share if self.correction else 0.0

    def residual_scores(self, rows: Rows) -> Array:
        return BandedProcess.residual_scores(replace(self, correction=None), rows)

    def _past(self, rows: Rows) -> Format3Past:
        timetable = rows.clock.timetable if self.spec.is_dated and rows.clock else None
        return Format3Past(replace(self.spec, timetable=timetable), rows)

    def _predict(self, past: Any, row: Array, series: Array, step: Array) -> Array:
        origins = Origins(past, row, series)
        place = np.searchsorted([band.last for band in self.bands[:-1]], step)
        first, last, carry = np.array([(b.first, b.last, b.carry) for b in self.bands])[place].T
        middle = (first + last) / 2
        guesses = _guesses(origins, step)
        base = (np.array([band.blend for band in self.bands])[place] * guesses.T).sum(axis=1)
        further = np.clip(step / middle - 1, -0.25, 0.25)
        linear = [
            *(means[row] for means in past.panel_course),
            np.ones(len(base)),
            *np.array([*_windows(origins, past), *(guesses - base)]) / origins.scale,
            10 * further,
            origins.drift * middle * further,
            *(own / origins.scale for own in _seasonal(origins, step)),
            *_covariates(origins, step),
        ]
        context = list(origins.context.values())
        labels = [codes[series] for codes in self.spec.keys.values()]
        labels += [(past.first + row + step) % length for length in self.spec.seasons]
        inputs = np.array([*np.nan_to_num(np.clip(linear, -30, 30)), *context, *labels]).T
        prediction = np.empty(len(step))
        for number in np.unique(place).tolist():
            own, band = place == number, self.bands[number]
            each = [np.ravel(regressor.predict(inputs[own])) for regressor in band.regressors]
            prediction[own] = np.clip(each, *band.limits).mean(axis=0)
        if self.correction:
            prediction += self.correction.predict(inputs, prediction, middle)
        prediction *= origins.has_changed
        scale = self.spread.scale(np.array(context).T, prediction, step)
        untested = origins.drift * np.maximum(step - last, 0)
        location = base + origins.scale * (prediction + carry * untested)
        return np.array([location, origins.scale * np.hypot(scale, 0.4 * untested)])
