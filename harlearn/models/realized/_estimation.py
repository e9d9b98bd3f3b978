"""Estimate RealizedHAR, for many series at once."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import in_blocks
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit
from harlearn.base._fit import (
    ROWS_PER_PARAMETER,
    Block,
    Note,
    SeriesError,
    few_rows,
    refuse_blank_or_constant,
    require_rows,
)
from harlearn.base._terms.regression import collinear
from harlearn.distributions._symmetric import LOG_ROOT_2PI
from harlearn.exceptions import DataWarning, IdleCovariateWarning, NonStationaryWarning
from harlearn.models.realized._process import RealizedEstimates, RealizedProcess, floored, locations
from harlearn.models.realized._sample import DAY, TARGET, Sample, fitted
from harlearn.models.realized._terms import RealizedSpec, without_zeros
from harlearn.process import Rows

#: Series are taken in groups of this many cells, so that their regressors stay in cache.
_GROUP_CELLS = 40_000
_ZEROS = (DataWarning, "Some days have a variance of zero, and count as missing.")
_EXPLOSIVE = (
    NonStationaryWarning,
    "The fitted model is not stationary, so long forecasts grow without bound. A few spikes "
    "usually do this: set log=True or weights='variance', or fit more rows.",
)


def refuse_impossible(spec: RealizedSpec, rows: Rows) -> None:
    sizes = {name: place for name, place in spec.measures.items() if name != "returns"}
    for name in ("variance", *sizes):
        values = rows.y if name == "variance" else rows.covariates([sizes[name]])[..., 0]
        is_impossible = values <= 0 if name in ("quarticity", "bipower") else values < 0
        if is_impossible.any() and (is_impossible := is_impossible & (np.abs(rows.y) > 0)).any():
            row, column = np.argwhere(is_impossible)[0].tolist()
            raise SeriesError(
                f"has a {name} that is not positive. Negative values in data often mean logs or "
                "returns: give the variance itself, and set log=True for logs. To leave a day out, "
                "set its variance to NaN.",
                column,
                row,
            )


@dataclass(frozen=True)
class RealizedEstimation(Estimation):
    spec: RealizedSpec

    is_vectorised = True

    def fit(self, rows: Rows) -> Fit:
        spec = self.spec
        has_zeros = bool((rows.y == 0).any())
        refuse_blank_or_constant(rows.y)
        rows = without_zeros(rows)
        refuse_impossible(spec, rows)
        warmup = spec.lags.longest + spec.aggregate - 1
        n_parameters = len(spec.names) + 2
        require_rows(rows.count_from(0).item(), warmup, n_parameters)
        own, loglik, nobs, is_constant, is_collinear = self._estimate(*self._sample(rows))
        require_rows(warmup + nobs.item(), warmup, n_parameters)
        is_collinear[:, : len(spec.lags.lags)] |= is_constant[:, : len(spec.lags.lags)]
        if is_collinear.any():
            raise collinear(np.array(spec.names)[is_collinear[0]].tolist())
        process = RealizedProcess(spec, own, False)
        notes: list[Note] = [
            (IdleCovariateWarning, f"The term {name!r} is constant, so its coefficient is 0.")
            for name in np.array(spec.names)[is_constant[0]].tolist()
        ]
        notes += [_ZEROS] * has_zeros
        notes += few_rows(nobs.item(), n_parameters) + [_EXPLOSIVE] * (not process.is_stationary())
        return Fit(process, loglik.item(), nobs.item(), True, tuple(notes))

    def fit_many(self, rows: Rows) -> list[Block]:
        if not self._can_take(rows, len(rows.y) - self.spec.lags.longest):
            return []
        groups = map(rows.columns, in_blocks(rows.y.shape[1], _GROUP_CELLS // len(rows.y)))
        return self._together(map(self._sample, groups))

    def fit_windows(self, rows: Rows, ends: range, length: int) -> list[Block]:
        """As `fit_many`, with the rows before each end of one series as the columns."""
        unused = self.spec.lags.longest + self.spec.aggregate - 1
        is_one = rows.y.shape[1] == 1 and not np.isnan(rows.y).any()
        if not (is_one and self._can_take(rows, min(length, ends.start) - unused)):
            return []
        sample, centre = self._sample(rows, ends.start)  # so that not even rounding sees later rows
        stops = range(ends.start - unused, ends.stop - unused, ends.step)
        groups = sample.windows(stops, length - unused, max(_GROUP_CELLS // length, 1))
        return self._together((own, centre.repeat(len(own.nobs))) for own in groups)

    def _can_take(self, rows: Rows, n_targets: int) -> bool:
        try:
            refuse_impossible(self.spec, rows)
        except SeriesError:
            return False
        return n_targets > 0 and not (rows.y == 0).any()

    def _sample(self, rows: Rows, n_centred: int | None = None) -> tuple[Sample, Array]:
        rows = replace(rows, y=np.asfortranarray(rows.y))
        centres = self.spec.centres(rows.between(0, n_centred))
        return Sample.of(self.spec, rows, centres), centres

    def _together(self, samples: Iterable[tuple[Sample, Array]]) -> list[Block]:
        """A series with anything to report, but for being explosive, is left to `fit`."""
        each, *rest = zip(*itertools.starmap(self._estimate, samples))
        loglik, nobs, is_constant, is_collinear = map(np.concatenate, rest)
        is_plain = nobs >= ROWS_PER_PARAMETER * (len(self.spec.names) + 2)
        columns = np.flatnonzero(is_plain & ~(is_constant | is_collinear).any(axis=1))
        if not len(columns):
            return []
        own = RealizedEstimates(*map(np.concatenate, zip(*each))).take(columns)
        process = RealizedProcess(self.spec, own, True)
        notes = ((_EXPLOSIVE, columns[~process.is_stationary()]),)
        return [(columns, Fit(process, loglik[columns], nobs[columns], column_notes=notes))]

    def _estimate(
        self, sample: Sample, centres: Array
    ) -> tuple[RealizedEstimates, Array, Array, Array, Array]:
        """Also the log-likelihoods, the rows used, and which terms are constant or collinear."""
        spec = self.spec
        sample = sample.as_fitted(spec)
        terms = np.arange(len(spec.names))
        full, is_collinear = sample.solve(terms, TARGET)
        plain = full if np.array_equal(terms, spec.plain) else sample.solve(spec.plain, TARGET)[0]
        daily = plain if spec.aggregate == 1 else sample.solve(spec.plain, DAY)[0]
        unknown = np.zeros((3, len(full)))
        own = RealizedEstimates(full, plain, daily, centres, sample.range_of_target(), *unknown)
        logs = self._logs(sample, sample.table[:, TARGET])
        scale, loglik = self._errors(sample, logs, locations(spec, own, sample.table))
        daily_scale = scale
        if spec.aggregate > 1:
            windows = sample.table[:, spec.plain]
            means = floored(spec, fitted(daily, windows), own.limits, windows)
            daily_scale = self._errors(sample, self._logs(sample, sample.table[:, DAY]), means)[0]
        long_scale = np.sqrt(np.maximum(sample.mean_of(logs**2) - sample.mean_of(logs) ** 2, 0))
        own = own._replace(scale=scale, daily_scale=daily_scale, long_scale=long_scale)
        return own, loglik, sample.nobs, sample.is_constant[:, terms], is_collinear

    def _logs(self, sample: Sample, values: Array) -> Array:
        return (
            sample.where_used(values, 0)
            if self.spec.in_logs
            else np.log(sample.where_used(values, 1))
        )

    def _errors(self, sample: Sample, logs: Array, forecasts: Array) -> tuple[Array, Array]:
        """The standard deviation of the log errors, and the log-likelihood."""
        errors = logs - self._logs(sample, forecasts)
        variance = squares = np.maximum(sample.mean_of(errors**2), 1e-28)
        if not self.spec.in_logs:
            # The forecast is the mean, so the log's is lower by half of its variance.
            variance = 2 * squares / (np.sqrt(1 + squares) + 1)
            squares = squares + variance * sample.mean_of(errors) + variance**2 / 4
        each = squares / variance / 2 + np.log(variance) / 2 + LOG_ROOT_2PI + sample.mean_of(logs)
        return np.sqrt(variance), -sample.nobs * each
