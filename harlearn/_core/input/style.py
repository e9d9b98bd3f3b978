"""What the integer ticks of a time axis stand for."""

import datetime
import weakref
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from harlearn._core.input.dates import DAY, HOUR
from harlearn._core.input.fiscal import fiscal_dates, fiscal_labels, per_year
from harlearn._core.input.periods import Numbering
from harlearn._core.saved.plain import lend_pytz, withdraw_pytz
from harlearn._core.saved.state import PlainState
from harlearn._core.typing import Array


@dataclass(frozen=True)
class LabelStyle(PlainState):
    """What ticks stand for: integers, periods, or microseconds (UTC if there is a zone)."""

    kind: str
    name: Any = None
    unit: str = "us"
    zone: Any = None
    #: The frequency of periods, or of dates that came with one.
    freq: str | None = None
    text_format: str | None = None
    #: For labels such as 2020-W01.
    numbering: Numbering | None = None
    #: The time of day of daily labels in a fixed zone. Local days held in UTC stray from it by an
    #: hour in summer.
    anchor: int | None = None

    def __new__(cls, *fields: Any, **named: Any) -> Self:
        style = super().__new__(cls)
        if not (fields or named):  # one from an older format is about to be read, zone and all
            lend_pytz()
            # It ends in `__setstate__`, or when a failed reading drops the style.
            style.__dict__["_end_loan"] = weakref.finalize(style, withdraw_pytz)
        return style

    def __reduce__(self) -> tuple[type[Self], tuple[str], dict[str, Any]]:
        return type(self), (self.kind,), self.__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if end_loan := self.__dict__.pop("_end_loan", None):
            end_loan()
        super().__setstate__(state)

    def index(self, ticks: Array) -> pd.Index:
        if self.numbering:
            return self.numbering.labels(ticks).rename(self.name)
        if self.kind == "fiscal":
            return fiscal_labels(ticks, str(self.text_format)).rename(self.name)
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
            with suppress(Exception):  # pytz has errors of its own for a midnight that is skipped
                return pd.DatetimeIndex(index, freq=self.freq)
        return index

    def dates(self, ticks: Array) -> pd.Index:
        """As `index`, with periods as their first days."""
        if self.numbering:
            return self.numbering.dates(ticks).rename(self.name)
        if self.kind == "fiscal":
            return fiscal_dates(ticks, str(self.text_format)).rename(self.name)
        return self.index(ticks).to_timestamp() if self.kind == "period" else self.index(ticks)

    def show(self, tick: int) -> str:
        label = self.index(np.array([tick]))[0]
        if self.kind == "datetime" and label.time() == datetime.time():
            return str(label.date())
        return str(label)

    def describe(self) -> str:
        if self.kind == "datetime":
            return "dates" if self.zone is None else "dates with a time zone"
        if self.numbering:
            return "numbered " + ("months" if self.numbering.system == "months" else "weeks")
        if self.kind == "fiscal":
            return "fiscal " + ("years" if per_year(str(self.text_format)) == 1 else "quarters")
        return f"periods ({self.freq})" if self.kind == "period" else f"{self.kind} labels"

    def to_wall(self, ticks: Array) -> Array:
        if self.zone is None:
            return ticks
        wall = self._local(ticks)
        if self.anchor is not None:
            drift = (wall - self.anchor + DAY // 2) % DAY - DAY // 2
            return wall - drift * (np.abs(drift) <= HOUR)
        # Where clocks skip midnight, the day's first instant stands for it.
        late = np.flatnonzero(wall % DAY == HOUR)
        if len(late):
            wall[late] -= HOUR * (self._local(ticks[late] - HOUR) == wall[late] - 2 * HOUR)
        return wall

    def _local(self, ticks: Array) -> Array:
        return np.array(self.index(ticks).tz_localize(None).as_unit("us").asi8)

    def from_wall(self, wall: Array) -> Array:
        if self.zone is None:
            return wall
        dates = pd.DatetimeIndex(wall.astype("M8[us]")).tz_localize(
            self.zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"
        )
        return dates.as_unit("us").asi8
