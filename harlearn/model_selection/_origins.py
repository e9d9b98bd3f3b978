"""One model's forecasts from the origins of a backtest."""

import copy
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from harlearn._core.arrays import carry_forward, forward_mean, shift
from harlearn._core.cached import cached_property
from harlearn._core.input import Grid
from harlearn._core.typing import Array, Data, Groups
from harlearn._core.validation import interval_levels
from harlearn.base import SeriesContract, final_model, series_tags
from harlearn.base._windows import forecast_windows, work_out_together
from harlearn.exceptions import (
    FutureCovariateWarning,
    LookAheadWarning,
    Remark,
    collected_warnings,
    warn,
)
from harlearn.metrics import WIS_LEVELS, crps_from_quantiles, crps_levels, wis_parts
from harlearn.metrics._percentiles import percentile_name
from harlearn.model_selection._results import NAIVE_MAE
from harlearn.process._forecast import ForecastDistribution
from harlearn.process._forecast.table import number_label
from harlearn.process._forecast.targets import Targets

_CRPS_LEVELS = crps_levels()
_PERCENTILES = tuple(map(percentile_name, WIS_LEVELS))
#: One array for each column of the results, and under "keys" each level's key of each series.
ResultColumns = dict[str, Any]


class Asked(NamedTuple):
    """A forecast that is not worked out as yet, and what scores it."""

    forecast: ForecastDistribution
    read: Callable[[], ResultColumns]


@dataclass(frozen=True)
class Backtester:
    """Origins are counted in rows of the data: origin n has seen the first n."""

    grid: Grid
    index: pd.Index | None
    horizons: tuple[int, ...]
    window: int | None
    coverage: float
    extra_levels: Array
    n_paths: int | None
    groups: Groups
    cumulative: str | None
    #: The model forecasts means over this many rows more than one. Each is labelled by its last.
    overhang: int = field(default=0, kw_only=True)

    @property
    def is_plain(self) -> bool:
        """Whether `run_together` can serve."""
        return not (self.groups or self.cumulative)

    def for_aggregate(self, count: int) -> Self:
        """For a model whose first step is already the running mean at horizon `count`."""
        if count == 1:
            return self
        if self.cumulative and (self.cumulative != "mean" or count not in self.horizons):
            raise ValueError(
                f"A model with aggregate={count} forecasts the mean of {count} rows. Leave out "
                f"cumulative, or give cumulative='mean' with horizons=[{count}]."
            )
        horizons = (1,) if self.cumulative else self.horizons
        return replace(self, horizons=horizons, cumulative=None, overhang=count - 1)

    def origins(self, first: int, step: int) -> list[int]:
        return list(
            range(first, len(self.grid.given_rows) - self.horizons[0] - self.overhang + 1, step)
        )

    def note_covariates(self, model: SeriesContract) -> None:
        """One step ahead, a covariate that its user has lagged is truly known."""
        if len(model.exog_columns_) and self.horizons[-1] > 1:
            warn(
                "This backtest forecasts several steps with the covariates' later values, as if "
                "they were known at each origin. That is right for holidays or planned prices. For "
                "one made from the series' past, it looks ahead: use horizons=1, or RealizedHAR, "
                "which lags its measures itself.",
                FutureCovariateWarning,
            )

    def rows(self, start: int, stop: int | None) -> Data:
        index = None if self.index is None else self.index[start:stop]
        return self.grid.layout.wrap(self.grid.values[self.grid.given_rows[start:stop]], index)

    def fit(self, model: SeriesContract, origin: int) -> SeriesContract:
        return clone(model).fit(self.rows(max(origin - (self.window or origin), 0), origin))

    def update(self, model: SeriesContract, seen: int, origin: int) -> None:
        model.update(self.rows(seen, origin))

    def moved_to(self, model: SeriesContract, origin: int, is_estimated: bool) -> SeriesContract:
        """A copy of a fitted model that has seen the rows up to `origin`, and no later ones."""
        X = self.rows(0, None)
        with collected_warnings() as caught:
            model = model.with_history(X, origin)
        seen = model.history_
        if all(isinstance(x, pd.DataFrame) for x in (X, seen)) and list(seen) != list(X):
            raise ValueError("X must have its columns in the order that the model was fitted on.")
        if is_estimated and any(remark.category is LookAheadWarning for remark in caught):
            warn(
                "The model was fitted on rows after the first origin, so the backtest flatters it. "
                "Fit it on earlier rows, or raise initial.",
                LookAheadWarning,
            )
        return model

    def run(
        self, model: SeriesContract, fitted_at: int | None, origins: list[int], refit_every: int = 0
    ) -> tuple[list[ResultColumns], list[Remark]]:
        """Return a table for each origin, and the warnings, which a worker's own would lose."""
        with collected_warnings() as caught:
            seen = origins[0] if fitted_at is None else fitted_at
            model = self.fit(model, seen) if fitted_at is None else copy.deepcopy(model)
            self.note_covariates(model)
            asked: Iterable[Asked] = self._ask_each(model, seen, origins, refit_every)
            if series_tags(final_model(model)).is_pretrained:
                asked = list(asked)
                work_out_together(each.forecast for each in asked)
            tables = [each.read() for each in asked]
        return tables, caught

    def _ask_each(
        self, model: SeriesContract, seen: int, origins: list[int], refit_every: int
    ) -> Iterator[Asked]:
        for place, origin in enumerate(origins):
            if place and refit_every and place % refit_every == 0:
                model = self.fit(model, origin)
            elif origin > seen:
                self.update(model, seen, origin)
            seen = origin
            if asked := self.forecast(model, origin):
                yield asked

    def run_together(
        self, model: SeriesContract, origins: list[int]
    ) -> tuple[list[ResultColumns], list[Remark]]:
        """As `run` with a fit at each origin, for a fitted model that `fits_side_by_side`."""
        values = self.grid.values
        columns = model.series_columns_
        starts = np.array(origins)
        steps = np.array(self.horizons)
        with collected_warnings() as caught:
            ends = range(origins[0], origins[-1] + 1, np.diff(starts).max(initial=1))
            forecast = None
            with suppress(ValueError):
                forecast = forecast_windows(
                    model, self.grid, ends, self.window, int(steps[-1]), self.n_paths
                )
            # A warning must name its series, and a batch would share out the paths of one window.
            if not (forecast and forecast.is_separable) or (caught and len(columns) > 1):
                each = [self.run(model, None, [origin]) for origin in origins]
                notes = [note for _, said in each for note in said]
                return [table for tables, _ in each for table in tables], notes
            self.note_covariates(model)
            means, quantiles = self._read(forecast)
        times = starts[:, None] + steps - 1 + self.overhang
        which, step = np.nonzero(times < len(values))
        shape = (steps[-1], len(starts), len(columns))
        cells = (steps[step] - 1, which)
        labels = (starts[which] - 1, times[which, step], steps[step] + self.overhang)
        series = Targets(self.grid.layout.take(columns))
        means = means.reshape(shape)[cells]
        quantiles = quantiles.reshape(-1, *shape)[:, *cells]
        observed = forward_mean(values[:, columns], 1 + self.overhang)[labels[1] - self.overhang]
        units = self._naive_maes[np.ix_(labels[0], columns)]
        table = self._table(labels, series.names, observed, means, quantiles, units)
        # The series of a batch are its windows, each of which would have had the warning.
        notes = [replace(note, series=()) for note in caught for _ in note.series or [None]]
        return [table | {"keys": series.levels()}], notes

    @cached_property
    def _naive_maes(self) -> Array:
        return _running_naive_mae(self.grid.values)

    @cached_property
    def _levels(self) -> list[Array]:
        return [
            interval_levels(self.coverage),
            _CRPS_LEVELS,
            np.array(WIS_LEVELS),
            self.extra_levels,
        ]

    def _read(self, forecast: ForecastDistribution) -> tuple[Array, Array]:
        """Steps x targets of point forecasts, and the same for each level."""
        arrays = forecast.as_arrays()
        return arrays.mean(), np.moveaxis(arrays.quantiles(np.concatenate(self._levels)), -1, 0)

    def forecast(self, model: SeriesContract, origin: int) -> Asked | None:
        """None if no row follows at these horizons."""
        values = self.grid.values
        given = self.grid.given_rows
        end = int(given[origin - 1]) + 1
        steps = np.array(self.horizons)
        steps = steps[np.isin(end + steps - 1 + self.overhang, given)]
        if not len(steps):
            return None
        horizon = int(steps[-1])
        covariates = model.exog_columns_
        exog = None
        if len(covariates):
            known = carry_forward(values[: end + horizon, covariates])[end:]
            exog = replace(self.grid.layout.take(covariates), container="array").wrap(known, None)
        forecast = model.forecast_distribution(
            horizon, exog, n_paths=self.n_paths, from_last_row=True
        )
        return Asked(
            forecast, partial(self._scored, forecast, model.series_columns_, origin, steps)
        )

    def _scored(
        self, forecast: ForecastDistribution, columns: Array, origin: int, steps: Array
    ) -> ResultColumns:
        values, given = self.grid.values, self.grid.given_rows
        end, horizon = int(given[origin - 1]) + 1, forecast.horizon
        forecast = forecast.sum(self.groups, keep_series=True)
        units = self._naive_maes[end - 1, columns]
        if self.groups is not None:
            units = _running_naive_mae(forecast.add_up(values[:end, columns]))[-1]
        forecast = forecast.sum(cumulative=self.cumulative)
        means, quantiles = self._read(forecast)
        later = values[end : end + horizon + self.overhang, columns]
        observed = forecast.add_up(forward_mean(later, 1 + self.overhang)[:horizon])
        ahead = steps + self.overhang
        labels = (np.full(len(steps), origin - 1), np.searchsorted(given, end + ahead - 1), ahead)
        at = steps - 1
        table = self._table(
            labels, forecast.series, observed[at], means[at], quantiles[:, at], units
        )
        return table | {"keys": forecast.keys}

    def _table(
        self,
        labels: tuple[Array, ...],
        names: pd.Index,
        observed: Array,
        means: Array,
        quantiles: Array,
        naive_maes: Array,
    ) -> ResultColumns:
        """`labels` has the origin, time and horizon of each row of the rows x targets tables."""
        bounds, for_crps, for_wis, extra = np.split(
            quantiles.reshape(len(quantiles), -1), np.cumsum(list(map(len, self._levels)))[:-1]
        )
        observed = observed.ravel()
        return {
            **dict(zip(("origin", "time", "horizon"), np.repeat(labels, len(names), axis=1))),
            "series": np.tile(names.to_numpy(), len(means)),
            "observed": observed,
            "forecast": means.ravel(),
            "lower": bounds[0],
            "upper": bounds[1],
            "crps": crps_from_quantiles(observed, for_crps.T, _CRPS_LEVELS, average=False),
            "wis": crps_from_quantiles(observed, for_wis.T, WIS_LEVELS, average=False),
            **{f"q{number_label(level)}": row for level, row in zip(self.extra_levels, extra)},
            NAIVE_MAE: np.broadcast_to(naive_maes, means.shape).ravel(),
            **dict(zip(_PERCENTILES, for_wis)),
            **wis_parts(observed, for_wis.T, average=False),
        }


def _running_naive_mae(values: Array) -> Array:
    """Rows x columns: the mean absolute change from one step to the next, up to each row."""
    changes = np.abs(values - shift(values, 1))
    counts = np.cumsum(~np.isnan(changes), axis=0)
    return np.nancumsum(changes, axis=0) / np.where(counts, counts, np.nan)
