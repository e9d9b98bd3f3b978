"""One worker's share: from some series in a long table to their forecast table."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.arrays import trailing_gaps
from harlearn._core.input.calendar_choice import choose_calendar
from harlearn._core.input.columns import named_columns
from harlearn._core.input.labels import read_labels
from harlearn._core.input.style import LabelStyle
from harlearn._core.progress import waiting
from harlearn._core.typing import Array
from harlearn.base import SeriesContract, final_model
from harlearn.base._members import calendar_of, with_calendar
from harlearn.exceptions import (
    NonStationaryWarning,
    Remark,
    SkippedSeriesWarning,
    collected_warnings,
)
from harlearn.preprocessing import declare_series
from harlearn.preprocessing._long_tables import Placement
from harlearn.preprocessing._table_checks import (
    either_cure,
    lookalike_keys,
    lookalike_warning,
    plain_key,
)

#: The most series in one fit, which bounds a worker's memory.
_BATCH = 5000


class _SharedDrawsError(Exception):
    """The series of a batch would not get the results that they get alone."""


def with_home(table: pd.DataFrame, keys: list[Hashable], name: str) -> pd.DataFrame:
    """Add a number to shuffle by, which keys that look alike share, so that they meet."""
    home = np.zeros(len(table), np.uint64)
    for key in keys:
        codes, distinct = pd.factorize(table[key])
        plain = np.array([*map(plain_key, distinct.tolist()), ""], object)  # the last is for NaN
        home = 31 * home + pd.util.hash_array(plain, categorize=False)[codes]
    return table.assign(**{name: home})


def joined(keys: pd.DataFrame) -> pd.Index:
    """Several keys as one text, since Parquet holds no tuples. Quotes keep any two apart."""
    parts = []
    for _, column in keys.items():
        codes, distinct = pd.factorize(column)
        texts = pd.Series([*map(str, distinct), "<NA>"], dtype=object)  # the last is for blanks
        is_text = np.array([isinstance(key, str) for key in distinct] + [False])
        is_unclear = is_text & (texts.str.contains('/|^"') | texts.duplicated(keep=False))
        quoted = '"' + texts.str.replace('"', '""') + '"'
        parts.append(texts.mask(is_unclear, quoted).to_numpy()[codes])
    return pd.Index(reduce(lambda left, right: left + "/" + right, parts))


@dataclass(frozen=True)
class Job:
    model: SeriesContract
    horizon: int
    time: Hashable
    keys: list[Hashable]
    value: Hashable
    covariates: list[Hashable]
    #: The arguments of `forecast_distribution`, and those of its `table`.
    draws: dict[str, Any]
    options: dict[str, Any]
    #: Whether a fit to many series gives each the estimates that it would have alone.
    takes_batches: bool
    #: The result's columns and types, with no rows.
    empty: pd.DataFrame
    #: What the labels of the whole table mean.
    style: LabelStyle | None = None

    def __call__(self, table: pd.DataFrame, labels: pd.Series | None = None) -> pd.DataFrame:
        """Every row of a series is in `table`. `labels` are the distinct times of all tables."""
        if not len(table):
            return self.empty
        if labels is not None and len(labels):
            style = None
            with suppress(ValueError):  # a stray label is then the error of its own series
                style = read_labels(pd.Index(labels.tolist(), name=self.time))[1]
            return replace(self, style=style)(table)
        with waiting("", progress=False):  # Dask has bars of its own
            return self._noting_lookalikes(self._results(table)[self.empty.columns])

    @property
    def _has_key_columns(self) -> bool:
        return len(self.keys) > 1

    def _results(self, table: pd.DataFrame) -> pd.DataFrame:
        names = self._names(table)
        rows = table.set_axis(names.rename(None))
        parts = [part for alike in self._alike(rows) for part in self._isolating(alike)]
        result = pd.concat([self._typed(part, table) for part in parts], ignore_index=True)
        if self._has_key_columns:
            keys = table[self.keys].set_axis(names)[~names.duplicated()].loc[result["series"]]
            for key, column in keys.reset_index(drop=True).items():
                result[key] = column.astype(self.empty[key].dtype)
        return result

    def _noting_lookalikes(self, result: pd.DataFrame) -> pd.DataFrame:
        for key in self.keys:
            column = result[key if self._has_key_columns else "series"]
            for alike in lookalike_keys(pd.Index(column.dropna().unique())):
                rows = column.isin(alike)
                text = lookalike_warning([alike], key) + " "
                result.loc[rows, "warning"] = (
                    text + result["warning"][rows].fillna("")
                ).str.strip()
        return result

    def _names(self, table: pd.DataFrame) -> pd.Index:
        return joined(table[self.keys]) if self._has_key_columns else pd.Index(table[self.keys[0]])

    def _typed(self, part: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
        types = self.empty.dtypes.drop(self.keys if self._has_key_columns else [])
        if "time" in part and part["time"].dtype.kind == "M" and types["time"].kind == "i":
            n_digits = max(len(str(int(table[self.time].max()))), 8)
            stamps = part["time"].dt.strftime("%Y%m%d%H%M%S").str[:n_digits]
            part = part.assign(time=stamps.astype("int64"))
        return part.reindex(columns=types.index).astype(types)

    def _alike(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Batches of series with the same dates, so that each gets the fit it would have alone."""
        series, names = pd.factorize(table.index, use_na_sentinel=False)
        dates = np.zeros(len(names), np.uint64)
        np.add.at(
            dates, series, pd.util.hash_pandas_object(table[self.time], index=False).to_numpy()
        )
        kinds = pd.factorize(dates)[0] if self.takes_batches else np.arange(len(names))
        batches = (
            kinds * len(names) + pd.Series(kinds).groupby(kinds).cumcount().to_numpy() // _BATCH
        )
        return (part for _, part in table.groupby(batches[series], sort=False))

    def _isolating(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Halve a batch that fails, until the series at fault stand alone."""
        try:
            yield from list(self._forecasts(table))
        except _SharedDrawsError:
            for _, alone in table.groupby(pd.factorize(table.index)[0]):
                yield from self._isolating(alone)
        except Exception as error:  # a regressor may raise its own library's
            series, names = pd.factorize(table.index, use_na_sentinel=False)
            if len(names) == 1:
                yield self._failed(names, error)
                return
            yield from self._isolating(table[series < len(names) // 2])
            yield from self._isolating(table[series >= len(names) // 2])

    def _failed(self, names: pd.Index, error: Exception) -> pd.DataFrame:
        steps = np.tile(np.arange(1, self.horizon + 1), len(names))
        reason = str(error) or type(error).__name__
        return pd.DataFrame(
            {"series": names.repeat(self.horizon), "horizon": steps, "error": reason}
        )

    def _wide(
        self, table: pd.DataFrame, keys: pd.DataFrame
    ) -> tuple[dict[Hashable, pd.DataFrame], Array, LabelStyle]:
        """A frame for the value and for each covariate; and their rows' ticks, with their style."""
        for name in [self.time, *self.keys]:
            if table[name].hasnans:
                raise ValueError(f"A row has no {name!r}. Fill it in, or drop the row.")
        placement = Placement.of(table[self.time], keys, known=self.style)
        placement.refuse_repeats(partial(either_cure, [self.time, *self.keys], [self.value]))
        frames = placement.frames(table[[self.value, *self.covariates]], {})
        return frames, placement.ticks, placement.style

    def _forecasts(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        wide, ticks, style = self._wide(table, table.index.to_frame(name=self.keys[0]))
        values = wide[self.value]
        blank = trailing_gaps(values.to_numpy())
        for count in np.unique(blank).tolist():
            n_rows = len(ticks) - count
            X = values.iloc[:n_rows, blank == count]
            names = X.columns
            exog = None
            if named_columns(self.model) != []:  # then it has one series, which a step may name
                whole = pd.DataFrame({name: one.iloc[:, 0] for name, one in wide.items()})
                X = whole.iloc[:n_rows]
                exog = self._future(whole, n_rows)
            yield self._forecast(self._on_calendar(ticks[:n_rows], style), X, exog, names)

    def _future(self, whole: pd.DataFrame, n_rows: int) -> pd.DataFrame | None:
        """The rows after those to fit, if there are covariates."""
        if self.covariates and len(whole) - n_rows < self.horizon:
            raise ValueError(
                f"The covariates' future is missing. End the series with {self.horizon} "
                f"rows that have covariates and a blank {self.value!r}."
            )
        return whole.iloc[n_rows:] if self.covariates else None

    def _on_calendar(self, ticks: Array, style: LabelStyle) -> SeriesContract:
        calendar = choose_calendar(ticks, style, None, calendar_of(self.model))[0]
        return with_calendar(self.model, calendar)

    def _forecast(
        self, model: SeriesContract, X: pd.DataFrame, exog: pd.DataFrame | None, names: pd.Index
    ) -> pd.DataFrame:
        with collected_warnings() as caught:
            model.fit(declare_series(X))
            forecast = model.forecast_distribution(self.horizon, exog, **self.draws)
            if len(names) > 1 and not forecast.is_separable:
                raise _SharedDrawsError
            result = forecast.table(**self.options)
        overflows = (r for r in caught if r.category is NonStationaryWarning and not r.series)
        if len(names) > 1 and any(overflows):
            raise OverflowError  # the batch is halved, so that only its own series gets the warning
        result["series"] = names.repeat(self.horizon)
        places = pd.Series(np.arange(len(result)) // self.horizon)
        return result.assign(**notes_of(model, caught, names, places))


def notes_of(
    model: SeriesContract, caught: list[Remark], labels: pd.Index, each_row: pd.Series
) -> dict[str, pd.Series]:
    """The columns of warnings and errors. `each_row` has each row's place among `labels`."""
    skipped = getattr(final_model(model), "skipped_", {})
    remarks: dict[Hashable, dict[str, None]] = defaultdict(dict)
    for remark in caught:
        if not issubclass(remark.category, SkippedSeriesWarning):
            for label in remark.series or labels:
                remarks[label][remark.text] = None
    warnings = [None if label in skipped else " ".join(remarks[label]) or None for label in labels]
    notes = {"warning": warnings, "error": [skipped.get(label) for label in labels]}
    return {name: each_row.map(pd.Series(texts, dtype=object)) for name, texts in notes.items()}
