"""The process behind RealizedHAR.

A row after an observed day follows the full regression. After a missing one, as in the later steps
of a forecast, no measure is known, so plain HAR fitted to the same rows takes over.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import linalg, special

from harlearn._core.arrays import inner_missing, latest_rows, shift
from harlearn._core.information import Information
from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn.base._terms.lags import is_stationary
from harlearn.base._terms.regression import Regression
from harlearn.distributions import Normal
from harlearn.distributions._symmetric import LOG_ROOT_2PI
from harlearn.models.har._curvature import regression_curvature
from harlearn.models.har._recursion import propagate
from harlearn.models.realized._sample import TARGET, Sample, fitted
from harlearn.models.realized._terms import RealizedSpec, without_zeros
from harlearn.process import Curvature, Predictive, Rows, Traits
from harlearn.process._components import Components
from harlearn.process._curvature import nudges
from harlearn.process._direct import DirectProcess
from harlearn.process._paths import saturate
from harlearn.process._predictive import IndependentCells
from harlearn.process._walking import fill_missing

#: The log's variance stops here, or an explosive fit's quantiles would sink as its mean rose.
_WIDEST = 9.0
#: A shock has all but faded after this many of the longest window.
_FAR = 10


@dataclass(frozen=True)
class LogNormal(IndependentCells):
    #: Rows x series: the mean and the standard deviation of the log.
    centre: Array
    spread: Array

    def from_scores(self, scores: Array) -> Array:
        return saturate(np.exp(np.clip(self.centre + self.spread * scores, -350, 350)))

    def mean(self) -> Array:
        return self.from_scores(self.spread / 2)

    def variance(self) -> Array:
        return self.mean() ** 2 * np.expm1(self.spread**2)

    def quantiles(self, levels: Array) -> Array:
        return self.from_scores(special.ndtri(levels)[:, None, None])

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(values, 0)) - self.centre) / self.spread

    def log_densities(self, values: Array) -> Array:
        stretch = np.log(self.spread * np.maximum(values, 1e-300))
        return -0.5 * self.to_scores(values) ** 2 - LOG_ROOT_2PI - stretch

    def take(self, rows: Array | slice) -> "LogNormal":
        return LogNormal(self.centre[rows], self.spread[rows])


class RealizedEstimates(NamedTuple):
    """Each has a row for each series. Coefficients start with the intercept."""

    full: Array
    plain: Array
    #: Plain HAR for the next day alone, which fills in missing days.
    daily: Array
    centres: Array
    #: The lowest, mean and highest training target.
    limits: Array
    #: The standard deviation of the log errors, of the target and of one day.
    scale: Array
    daily_scale: Array
    #: The standard deviation of the target's log itself.
    long_scale: Array

    def take(self, series: Any) -> "RealizedEstimates":
        return RealizedEstimates(*(values[series] for values in self))


def floored(spec: RealizedSpec, values: Array, limits: Array, windows: Array) -> Array:
    """In levels, no lower than both the lowest training value and the latest one."""
    return values if spec.in_logs else np.maximum(values, np.minimum(limits[:, :1], windows[:, 0]))


def locations(
    spec: RealizedSpec, own: RealizedEstimates, table: Array, is_known: Array | bool = True
) -> Array:
    """Series x rows of filtered forecasts, on the scale of the regression."""
    full = fitted(own.full, table[:, : len(spec.names)])
    lowest, mean, highest = own.limits.T[..., None]
    is_sound = is_known & (
        full >= (-np.inf if spec.in_logs or spec.has_insanity_filter else lowest)
    )
    if not is_sound.all():
        windows = table[:, spec.plain]
        plain = fitted(own.plain, windows)
        plain = plain if spec.has_insanity_filter else floored(spec, plain, own.limits, windows)
        full = np.where(is_sound, full, plain)
    if not spec.has_insanity_filter:
        return full
    return np.where((full < lowest) | (full > highest), mean, full)


@dataclass(frozen=True)
class RealizedProcess(DirectProcess, RenamedFields):
    spec: RealizedSpec
    own: RealizedEstimates
    has_many: bool

    _renamed: ClassVar = {"form": "spec"}

    @property
    def traits(self) -> Traits:
        return Traits(couples_columns=False, allows_for_gaps=True, aggregate=self.spec.aggregate)

    @property
    def is_batch(self) -> bool:
        return self.has_many

    @property
    def memory(self) -> int:
        return self.spec.lags.longest

    def targets(self, rows: Rows) -> Array:
        return super().targets(without_zeros(rows))

    def reported(self, values: Array) -> Array:
        return values if self.has_many else values[0]

    def parameters(self) -> dict[str, Any]:
        values = self.reported(np.column_stack([self.own.full, self.own.scale])).T
        return dict(zip(["intercept", *self.spec.names, "scale"], values))

    def _by_lag(self, coef: Array) -> Array:
        return coef[:, 1:] @ self.spec.lags.matrix()

    def is_stationary(self) -> Any:
        """Plain HAR decides that, since it makes the later steps."""
        return self.reported(is_stationary(self._by_lag(self.own.daily)))

    def split(self) -> list["RealizedProcess"]:
        return [
            RealizedProcess(self.spec, self.own.take([i]), False) for i in range(len(self.own.full))
        ]

    def nudged(self) -> Iterator["RealizedProcess"]:
        return (replace(self, own=self.own._replace(full=full)) for full in nudges(self.own.full))

    def _locations(self, rows: Rows, filled: Array) -> Array:
        """Rows x series, for the rows after the warm-up."""
        table = self.spec.terms(rows, filled, self.own.centres)
        return locations(self.spec, self.own, table, ~np.isnan(rows.y[self.memory - 1 : -1].T)).T

    def _filled(self, rows: Rows) -> Array:
        spec = self.spec

        def predict(row: int, past: Array) -> Array:
            recent = np.vstack([past[::-1], past[:1]])
            if spec.aggregate == 1:
                return self._locations(rows.between(row - self.memory, row + 1), recent)[0]
            windows = spec.lags.regressors(recent).transpose(2, 0, 1)
            return floored(spec, fitted(self.own.daily, windows), self.own.limits, windows)[:, 0]

        x = spec.scaled(rows.y)
        return np.vstack([fill_missing(x[:-1], self.memory, predict), x[-1:]]) if len(x) > 1 else x

    def _echoes(self, count: int) -> Array:
        """Steps x series: the log's error, then what is left of each earlier day's in it."""
        own = self.own
        if count == 1:
            return own.scale[None]
        inputs = np.zeros((max(count, _FAR * self.memory), 1, len(own.full)))
        inputs[: self.memory, 0] = self._by_lag(own.plain).T
        echoes = propagate(self._by_lag(own.daily), inputs)[:, 0] * own.daily_scale
        echoes = np.clip(echoes, -_WIDEST, _WIDEST)
        if not self.spec.in_logs:
            # Spikes make levels look short-lived, so far steps widen to the logs' own spread.
            total = (echoes[: _FAR * self.memory] ** 2).sum(axis=0) + 1e-300
            echoes *= np.sqrt(np.maximum((own.long_scale**2 - own.scale**2) / total, 1))
        return np.vstack([own.scale, echoes[: count - 1]])

    def one_step(self, rows: Rows) -> LogNormal:
        rows = without_zeros(rows)
        centre = np.full(rows.y.shape, np.nan)
        if len(rows.y) > self.memory:
            centre[self.memory :] = self._locations(rows, self._filled(rows))
        n_missing = np.arange(len(rows.y))[:, None] - latest_rows(rows.y)
        n_missing = np.nan_to_num(shift(1.0 * n_missing * inner_missing(rows.y), 1)).astype(int)
        variances = np.minimum(np.cumsum(self._echoes(n_missing.max() + 1) ** 2, axis=0), _WIDEST)
        variance = np.take_along_axis(variances, n_missing, axis=0)
        centre = centre if self.spec.in_logs else np.log(centre) - variance / 2
        return LogNormal(centre, np.sqrt(variance))

    def components(self, rows: Rows) -> Components | None:
        """The terms in other measures count as covariates. Where plain HAR or a floor stands in
        for the regression, they add nothing."""
        if self.spec.in_logs:
            return None
        rows, own = without_zeros(rows), self.own
        level, measures = np.zeros((2, *rows.y.shape))
        if len(rows.y) > self.memory:
            filled = self._filled(rows)
            terms = self.spec.terms(rows, filled, own.centres)
            table, windows = terms[:, : len(self.spec.names)], terms[:, self.spec.plain]
            means = self._locations(rows, filled)
            is_full = means == fitted(own.full, table).T
            is_plain = means == fitted(own.plain, windows).T
            first = len(self.spec.lags.lags)
            effects = np.einsum("sk,skn->ns", own.full[:, 1 + first :], table[:, first:])
            level[self.memory :] = np.where(is_full, own.full[:, 0], is_plain * own.plain[:, 0])
            measures[self.memory :] = np.where(is_full, effects, 0.0)
        return Components(level, covariates=measures)

    def each_step(self, rows: Rows, horizon: int) -> LogNormal:
        recent = without_zeros(rows).recent(self.memory, horizon)
        return self.one_step(recent).take(slice(-horizon, None))

    def impulse_response(self, steps: Predictive) -> Array:
        return self._echoes(len(steps.mean()))

    def curvature(self, rows: Rows) -> Curvature:
        spec = self.spec
        sample = Sample.of(spec, without_zeros(rows), self.own.centres).as_fitted(spec)
        is_used = sample.given[0] > 0
        n_terms = len(spec.names)
        table, weights, given = (
            a[0][..., is_used] for a in (sample.table, sample.weights, sample.given)
        )
        idle = 1 + np.flatnonzero(sample.is_constant[0, :n_terms])
        design = np.vstack([np.ones(len(weights)), table[:n_terms]])
        regression = Regression(design, table[TARGET], True, None, tuple(idle), weights)
        own = regression_curvature(regression, self.own.full[0], Normal(), [], True)
        scale = self.own.scale[0]
        scores = self.one_step(rows).to_scores(self.targets(rows))[self.memory :, 0][is_used]
        by_scale = given * ((scores**2 - 1) / scale - scores * (not spec.in_logs))
        information = len(scores) * (2 / scale**2 + (not spec.in_logs))
        return Curvature(
            Information.dense(linalg.block_diag(own.information.shared, information)),
            np.column_stack([own.scores, by_scale]),
            np.append(own.held, False),
            np.append(own.at_boundary, False),
            np.append(own.classical_factor, 1),
            linalg.block_diag(own.to_parameters, 1),
            overlap=spec.aggregate - 1,
        )
