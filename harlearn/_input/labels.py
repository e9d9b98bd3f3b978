"""Row labels as integer ticks, and back."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from harlearn._input.dates import from_yyyymmdd, parse_dates
from harlearn._saved.plain import lend_pytz, withdraw_pytz
from harlearn._saved.state import PlainState
from harlearn._typing import Array

LONG_TABLE_CURE = (
    "If this is a long table with one row per date and site, reshape it with "
    "harlearn.preprocessing.long_to_wide(table, time=..., site=..., value=...)."
)


@dataclass(frozen=True)
class LabelStyle(PlainState):
    """What ticks stand for: integers, period ordinals, or microseconds (UTC if there is a zone)."""

    kind: str
    name: Any = None
    unit: str = "us"
    zone: Any = None
    #: The frequency of periods, or of dates that came with one.
    freq: str | None = None
    text_format: str | None = None

    def __new__(cls, *fields: Any, **named: Any) -> Self:
        if not (fields or named):  # a saved style is about to be read, zone and all
            lend_pytz()
        return super().__new__(cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        withdraw_pytz()
        super().__setstate__(state)

    def index(self, ticks: Array) -> pd.Index:
        if self.kind == "integer":
            return pd.Index(ticks, name=self.name)
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(ticks, freq=self.freq, name=self.name)
        if self.kind == "timedelta":
            return pd.TimedeltaIndex(ticks.astype("m8[us]"), name=self.name).as_unit(self.unit)
        dates = pd.DatetimeIndex(ticks.astype("M8[us]"), name=self.name).as_unit(self.unit)
        return dates if self.zone is None else dates.tz_localize("UTC").tz_convert(self.zone)

    def index_with_freq(self, ticks: Array) -> pd.Index:
        """As `index`, with the frequency that the dates came with, if these keep to it."""
        index = self.index(ticks)
        if self.kind == "datetime" and self.freq:
            with suppress(ValueError):
                return pd.DatetimeIndex(index, freq=self.freq)
        return index

    def show(self, tick: int) -> str:
        label = self.index(np.array([tick]))[0]
        if self.kind == "datetime" and label.time() == datetime.time():
            return str(label.date())
        return str(label)

    def describe(self) -> str:
        if self.kind == "datetime":
            return "dates" if self.zone is None else "dates with a time zone"
        return f"periods ({self.freq})" if self.kind == "period" else f"{self.kind} labels"

    def to_wall(self, ticks: Array) -> Array:
        if self.zone is None:
            return ticks
        return self.index(ticks).tz_localize(None).as_unit("us").asi8

    def from_wall(self, wall: Array) -> Array:
        if self.zone is None:
            return wall
        dates = pd.DatetimeIndex(wall.astype("M8[us]")).tz_localize(
            self.zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"
        )
        return dates.as_unit("us").asi8


def read_labels(index: pd.Index, known: LabelStyle | None = None) -> tuple[Array, LabelStyle]:
    """Turn an index with no missing label into ticks. `known` is the style seen at fit."""
    if isinstance(index, pd.DatetimeIndex):
        ticks = index.values.astype("M8[us]").view(np.int64)
        return ticks, LabelStyle("datetime", index.name, index.unit, index.tz, index.freqstr)
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, LabelStyle("period", index.name, freq=index.freqstr)
    if isinstance(index, pd.TimedeltaIndex):
        return index.as_unit("us").asi8, LabelStyle("timedelta", index.name, index.unit)
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"X has a MultiIndex, but rows must be time alone. {LONG_TABLE_CURE}")
    if index.dtype.kind in "iuf":
        return _read_numbers(index, known)
    first = index[0]
    if isinstance(first, str) and not first.strip().isdigit():
        dates, text_format = parse_dates(index, known.text_format if known else None)
        ticks, style = read_labels(dates)
        return ticks, replace(style, name=index.name, text_format=text_format)
    try:
        if isinstance(first, datetime.date | np.datetime64):
            converted = pd.DatetimeIndex(list(index))
        elif isinstance(first, pd.Period):
            converted = pd.PeriodIndex(list(index))
        else:
            converted = pd.Index(np.asarray(index, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The row labels are not all dates, periods or integers ({error}). Convert them with "
            "pd.to_datetime, or use X.reset_index(drop=True) if the rows are evenly spaced."
        ) from None
    return read_labels(converted.rename(index.name), known)


def _read_numbers(index: pd.Index, known: LabelStyle | None) -> tuple[Array, LabelStyle]:
    numbers = index.to_numpy()
    if numbers.dtype.kind == "f" and not (whole := numbers == np.round(numbers)).all():
        raise ValueError(
            f"The row label {numbers[np.argmin(whole)]} is not a whole number. Label rows with "
            "dates, periods or integers, or use X.reset_index(drop=True)."
        )
    ticks = numbers.astype(np.int64)
    if (known is None or known.kind != "integer") and (dates := from_yyyymmdd(ticks)) is not None:
        return read_labels(dates.rename(index.name))
    return ticks, LabelStyle("integer", index.name)


def is_newest_first(ticks: Array, style: LabelStyle) -> bool:
    """Say which way time runs. Refuse repeated or shuffled labels."""
    if not np.count_nonzero(ticks[1:] <= ticks[:-1]):
        return False
    steps = np.diff(ticks)
    if (steps < 0).all():
        return True
    ordered = np.sort(ticks)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        raise ValueError(
            f"X has duplicate row labels: {style.show(repeated[0])} appears more than once. "
            f"{LONG_TABLE_CURE} Otherwise drop or sum the repeated rows."
        )
    row = int(np.argmax(steps < 0))
    raise ValueError(
        f"The rows of X are not in time order: {style.show(ticks[row + 1])} follows "
        f"{style.show(ticks[row])}. Sort them by time (X.sort_index()), and cross-validate with "
        "TimeSeriesSplit, never with shuffled folds."
    )
