"""The process behind External: an sktime forecaster, brought to each origin in turn."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import delayed
from scipy import special

from harlearn._core.arrays import first_valid, mean_or_nan, trailing_blank
from harlearn._core.input import Grid
from harlearn._core.jobs import run_jobs
from harlearn._core.progress import track
from harlearn._core.typing import Array
from harlearn.base._fit import DataError, SeriesError
from harlearn.base._recalibrated import HALF_LIFE, Recalibrated
from harlearn.exceptions import SkippedSeriesWarning, warn
from harlearn.process import Rows, Traits
from harlearn.process._stepwise_quantiles import StepwiseQuantiles, Window, digest

#: A forecaster with no quantiles is tested on the later half of the rows, up to this many.
_MOST_HELD_OUT = 2 * HALF_LIFE
_y_name = "y{:06}".format


def first_label(grid: Grid) -> tuple[Any, str | None]:
    """The label of the first row, and the frequency. Without one, rows are numbered."""
    if grid.clock is not None:
        given = grid.labels(grid.given_rows[:1])
        dates = pd.DatetimeIndex(grid.clock.wall(max(len(grid.values), 3)).astype("M8[us]"))
        if isinstance(given, pd.PeriodIndex):
            return dates[0].to_period(given.freq), given.freqstr
        frequency = pd.DatetimeIndex(dates, freq="infer").freqstr
        if isinstance(given, pd.DatetimeIndex) and frequency:
            # Many forecasters fail on the starts of months, but take the months as periods.
            if period := {"MS": "M", "QS": "Q", "YS": "Y"}.get(frequency.partition("-")[0]):
                return dates[0].to_period(period), period
            return dates[0].as_unit("ns"), frequency
    return 0, None


@dataclass(frozen=True)
class Runner:
    """The forecaster of one series, or of all that it takes together."""

    #: Not fitted.
    forecaster: Any
    y_format: str
    levels: tuple[float, ...]
    covariates: tuple[str, ...]
    first: Any
    frequency: str | None
    #: What an error calls its series.
    subject: str = ""
    fitted: Any = None
    #: The rows of that fit, up to the last value, and their `digest`.
    n_rows: int = 0
    fitted_on: Any = None
    may_update: bool = False

    @property
    def needs_steps(self) -> bool:
        """Whether it is fitted for its horizon, as a direct reduction is."""
        return self.forecaster.get_tag("requires-fh-in-fit")

    def _index(self, start: int, stop: int) -> pd.Index:
        if self.frequency is None:
            return pd.RangeIndex(start, stop)
        if isinstance(self.first, pd.Period):
            return pd.period_range(self.first + start, periods=stop - start)
        step = pd.tseries.frequencies.to_offset(self.frequency)
        return pd.date_range(self.first + start * step, periods=stop - start, freq=step)

    def _frames(self, rows: Rows, start: int, stop: int, end: int) -> tuple[Any, Any, Any]:
        """sktime's y and X from `start` to `stop`, and X from there to `end`. Few forecasters take
        missing values, so those are interpolated, from the rows before `stop` alone."""
        index = self._index(rows.origin, rows.origin + end)
        y = pd.DataFrame(rows.y[:stop], index[:stop], copy=True)
        y = y.interpolate() if np.isnan(rows.y[:stop]).any() else y
        firsts = np.maximum(np.maximum(first_valid(rows.y[:stop]), rows.covariates_start()), start)
        exog = rows.covariates()[:end]
        if self.y_format != "panel":
            values = exog[:, 0] if self.y_format == "series" else rows.exog[:end]
            names = self.covariates if values.shape[1] == len(self.covariates) else None
            X = pd.DataFrame(values, index, names).rename(columns=str)
            # Some forecasters sort their variables by name, and confuse digits with levels.
            given = y[0].rename("y") if self.y_format == "series" else y.rename(columns=_y_name)
            parts = given.iloc[firsts.max() :], X.iloc[firsts.max() : stop], X.iloc[stop:]
            return parts if self.covariates else (parts[0], None, None)
        exog = np.broadcast_to(exog, (end, y.shape[1], exog.shape[2]))
        Xs = {c: pd.DataFrame(exog[:, c], index, self.covariates) for c in y if firsts[c] < stop}
        each = (
            {c: y[[c]].set_axis(["y"], axis=1).iloc[firsts[c] :] for c in Xs},
            {c: X.iloc[firsts[c] : stop] for c, X in Xs.items()},
            {c: X.iloc[stop:] for c, X in Xs.items()},
        )
        y, past, ahead = (pd.concat(own, names=["series", "time"]) for own in each)
        return (y, past, ahead) if self.covariates else (y, None, None)

    def _brought_to(self, rows: Rows, stop: int) -> tuple[Any, Any]:
        """A forecaster that has seen the rows before `stop` and no later, and the later X."""
        is_sequel = digest(rows.between(0, self.n_rows)) == self.fitted_on and not self.needs_steps
        if is_sequel and stop == self.n_rows:
            return copy.deepcopy(self.fitted), self._frames(rows, 0, stop, len(rows.y))[2]
        if is_sequel and self.may_update:
            y, X, ahead = self._frames(rows, self.n_rows, stop, len(rows.y))
            return copy.deepcopy(self.fitted).update(y, X, update_params=False), ahead
        y, X, ahead = self._frames(rows, 0, stop, len(rows.y))
        steps = np.arange(1, len(rows.y) - stop + 1) if self.needs_steps else None
        return self.forecaster.clone().fit(y, X, steps), ahead

    def _as_table(self, found: Any, n_steps: int, width: int) -> Array:
        """Levels x steps x columns. sktime's columns are the variables, each with its levels."""
        if self.y_format != "panel":
            return found.to_numpy(float).reshape(n_steps, width, -1).transpose(2, 0, 1)
        table = np.full((width, n_steps, found.shape[1]), np.nan)
        for column, own in found.groupby(level=0):
            table[column] = own.to_numpy(float)
        return table.T

    def _attempt(self, window: Window) -> tuple[Any, Array] | SeriesError:
        """The forecaster, and (its point forecast, and each level) x steps x columns. A series
        that ends with a gap is forecast from its last value. A worker returns its error."""
        stop = len(window.past) - trailing_blank(window.past)
        steps = np.arange(1, len(window.rows.y) - stop + 1)
        name = type(self.forecaster).__name__
        try:
            model, X = self._brought_to(window.rows, stop)
            found = [model.predict(steps, X)]
            found += [model.predict_quantiles(steps, X, list(self.levels))] if self.levels else []
            table = np.vstack([self._as_table(f, len(steps), window.past.shape[1]) for f in found])
        except Exception as error:  # which may be of any kind, from another library
            return SeriesError(
                f"cannot be forecast by {name} from {stop} rows (n_samples={stop}). Give it more "
                f"rows or other settings. It raised {type(error).__name__}: {error}"
            )
        table = table[:, -window.horizon :]
        if not np.isfinite(table[..., first_valid(window.past) < stop]).all():
            return SeriesError(f"gets NaN or infinite forecasts from {name}. Try other settings.")
        return model, table

    def forecast(self, window: Window) -> Array | SeriesError:
        return found if isinstance(found := self._attempt(window), SeriesError) else found[1]

    def fit(self, window: Window) -> Self | SeriesError:
        if isinstance(found := self._attempt(window), SeriesError):
            return found
        n_rows = len(window.past) - trailing_blank(window.past)
        seen = digest(window.rows.between(0, n_rows))
        return replace(self, fitted=found[0], n_rows=n_rows, fitted_on=seen)

    def takes_new_rows(self, rows: Rows) -> bool:
        """Whether an update with its estimates kept moves the forecast. Many forecasters only move
        their cutoff, whatever their tags say, and most of those give a warning."""
        y = rows.y[: self.n_rows]
        each = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for value in (np.fmin.reduce(y), np.fmax.reduce(y) + 1):
                longer = Window.at(rows, self.n_rows, 2).rows
                longer.y[self.n_rows] = value
                each.append(replace(self, may_update=True, levels=()).forecast(Window(longer, 1)))
        tables = [found for found in each if not isinstance(found, SeriesError)]
        is_refused = self.needs_steps or any("NotImplemented" in str(w.message) for w in caught)
        return len(tables) == 2 and not (is_refused or np.allclose(tables[0], tables[1], 1e-9, 0))


def run_each(method: str, jobs: Sequence[tuple[Runner, Window]], n_jobs: int | None) -> list[Any]:
    calls = (delayed(getattr(own, method))(window) for own, window in jobs)
    return list(track(run_jobs(calls, n_jobs), [1] * len(jobs), "forecasts"))


@dataclass(frozen=True, eq=False)
class SktimeProcess(StepwiseQuantiles):
    #: Each with its columns.
    runners: tuple[tuple[Array, Runner], ...]
    may_skip: bool
    n_jobs: int | None
    #: Without quantiles of its own, errors are normal, with each series' scale times the step to
    #: this power.
    scales: Array | None = None
    growth: float = 0.5

    @property
    def traits(self) -> Traits:
        is_joint = any(len(columns) > 1 for columns, _ in self.runners)
        return super().traits._replace(couples_columns=is_joint, may_skip=self.may_skip)

    def settings(self) -> dict[str, Any]:
        own = self.runners[0][1]
        return {
            "y_format": own.y_format,
            "quantiles": "its own" if own.levels else "from its errors",
            "new rows": "keep the estimates" if own.may_update else "fit it again",
        }

    def forecast_each(self, windows: Sequence[Window]) -> list[Array]:
        started = [
            [(c, own, Window(w.rows.columns(c), w.horizon)) for c, own in self.runners]
            for w in windows
        ]
        started = [[job for job in jobs if not np.isnan(job[2].past).all()] for jobs in started]
        each = [job[1:] for jobs in started for job in jobs]
        found, tables = iter(run_each("forecast", each, self.n_jobs)), []
        for window, jobs in zip(windows, started):
            table = np.full((1 + len(self.levels), window.horizon, window.past.shape[1]), np.nan)
            for (columns, runner, _), result in zip(jobs, found):
                if not isinstance(result, SeriesError):
                    table[: len(result), :, columns] = result
                elif len(window.past) >= runner.n_rows:  # or else the history is too short as yet
                    if not self.may_skip:
                        raise DataError(f"{runner.subject} {result.problem}")
                    warn(f"{runner.subject} {result.problem} It is NaN.", SkippedSeriesWarning)
            if self.scales is not None and len(window.past):
                steps = np.arange(1, window.horizon + 1)[:, None] + first_valid(window.past[::-1])
                spreads = self.scales * steps**self.growth
                table[1:] = table[0] + special.ndtri(self.levels)[:, None, None] * spreads
            tables.append(table)
        return tables

    def calibrated(self, rows: Rows, horizon: int) -> tuple[Self, Recalibrated]:
        """With a spread from its own errors on the latest rows, and the calibration of that."""
        y = rows.y[: len(rows.y) - trailing_blank(rows.y)]
        start = len(y) - min((len(y) - first_valid(y).min()) // 2, _MOST_HELD_OUT)
        steps = np.arange(1, horizon + 1)
        points = self.tables(rows, np.arange(start, len(y)), len(steps))[0]
        errors = np.full(points.shape, np.nan)  # each in the row that it is of
        for lag, own in enumerate(points[: len(y) - start]):
            errors[lag, lag:] = y[start + lag :] - own[: len(own) - lag]
        # A random walk counts as one more error, which serves a series that has none.
        changes = np.nan_to_num(mean_or_nan(np.diff(y, axis=0) ** 2))
        prior = steps[:, None] * (changes + (1e-9 * np.nanmax(np.abs(y), axis=0)) ** 2 + 1e-200)
        squares = (np.nansum(errors**2, axis=1) + prior) / ((~np.isnan(errors)).sum(axis=1) + 1)
        logs = np.log(squares) / 2
        slope = np.polyfit(np.log(steps), logs.mean(axis=1), 1)[0] if len(steps) > 1 else 0.5
        growth = float(np.clip(slope, 0, 1))
        scales = np.exp((logs - growth * np.log(steps)[:, None]).mean(axis=0))
        own = replace(self, scales=scales, growth=growth)
        errors /= scales * steps[:, None, None] ** growth
        support = np.zeros(len(scales), bool), np.full(len(scales), -np.inf)
        first = rows.origin + start
        return own, Recalibrated(own, HALF_LIFE, *support, errors, first, np.zeros((0, 0)))
