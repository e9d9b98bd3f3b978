"""Which way time runs, and what to do about rows that are repeated or out of order.

Each cure is code for the table as the user gave it, whose times may be text, or in a column.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from harlearn._core.input.dates import DAY, HOUR
from harlearn._core.input.labels import LONG_TABLE_CURE, SHUFFLED_CURE, read_labels
from harlearn._core.input.style import LabelStyle
from harlearn._core.typing import Array

#: A zone for each common rule of summer time.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def is_newest_first(
    ticks: Array, style: LabelStyle, given: object, table: pd.Series | pd.DataFrame
) -> bool:
    """Refuse repeated or shuffled labels. `table` is `given`, with the labels as its index."""
    if not np.count_nonzero(ticks[1:] <= ticks[:-1]):
        return False
    steps = np.diff(ticks)
    if (steps < 0).all():
        return True
    labels = _Labels(ticks, style, given, table)
    if len(repeated := np.sort(ticks[pd.Index(ticks).duplicated()])):
        cause = f"X has duplicate row labels: {style.show(repeated[0])} appears"
        if _is_clock_change(repeated, ticks, style):
            raise ValueError(
                f"{cause} twice, as an hour does when the clocks go back.{labels.zone_cure()}"
            )
        raise ValueError(f"{cause} more than once. {labels.repeats_cure()}")
    row = int(np.argmax(steps < 0))
    raise ValueError(
        f"The rows of X are not in time order: {style.show(ticks[row + 1])} follows "
        f"{style.show(ticks[row])}. If both are right, sort the rows by time"
        f"{labels.sorting()}. {SHUFFLED_CURE}"
    )


def _is_clock_change(repeated: Array, ticks: Array, style: LabelStyle) -> bool:
    if style.kind != "datetime" or style.zone is not None or len(repeated) >= len(ticks) / 10:
        return False
    is_hourly = np.median(np.diff(np.sort(ticks))) <= HOUR
    return bool(is_hourly and np.isin(repeated % DAY // HOUR, (23, 0, 1, 2, 3)).all())


def dates_code(text: pd.Index, code: str) -> str | None:
    """Code that reads text as the dates that harlearn sees in it, if pandas can."""
    with suppress(ValueError):
        ticks, style = read_labels(text)
        spelling = style.text_format or ("ISO8601" if text[0][:4].isdigit() else "mixed")
        dates = pd.to_datetime(text, format=spelling) if style.kind == "datetime" else None
        if isinstance(dates, pd.DatetimeIndex) and np.array_equal(read_labels(dates)[0], ticks):
            return f"pd.to_datetime({code}, format={spelling!r})"
    return None


@dataclass(frozen=True)
class _Labels:
    ticks: Array
    style: LabelStyle
    given: object
    table: pd.Series | pd.DataFrame

    @property
    def _code(self) -> str | None:
        """None if they were joined from several columns, or X is not of pandas."""
        if not isinstance(self.given, pd.Series | pd.DataFrame):
            return None
        name = self.table.index.name
        if self.given.index.nlevels == 1 and self.given.index.dropna().equals(self.table.index):
            return "X.index"
        is_column = isinstance(self.given, pd.DataFrame) and name in self.given.columns.tolist()
        return f"X[{name!r}]" if is_column else None

    def _indexed(self) -> str | None:
        """X with an index that sorts as the labels do."""
        index, code = self.table.index, self._code
        if code is None:
            return None
        if isinstance(index[0], str):
            rest = "X" if code == "X.index" else f"X.drop(columns={index.name!r})"
            dates = dates_code(index, code)
            return dates and f"{rest}.set_axis({dates})"
        return "X" if code == "X.index" else f"X.set_index({index.name!r})"

    def sorting(self) -> str:
        indexed = self._indexed()
        return f": {indexed}.sort_index()" if indexed else ", as dates and not as text"

    def zone_cure(self) -> str:
        """With a zone whose clocks change on just those nights."""
        indexed = self._indexed()
        for zone in _ZONES:
            with suppress(Exception):  # pytz has errors of its own
                if self.style.index(self.ticks).tz_localize(zone, ambiguous="infer").is_unique:
                    is_dated = isinstance(self.table.index[0], str | pd.Timestamp)
                    code = f"{indexed}.tz_localize({zone!r}, ambiguous='infer')"
                    how = f", as in {code}" if indexed and is_dated else f", such as {zone!r}"
                    return f" Give the labels their own time zone{how}."
        return ""

    def repeats_cure(self) -> str:
        is_repeat = pd.Index(self.ticks).duplicated()
        columns = pd.DataFrame(self.table).reset_index(drop=True)
        for name, column in columns.iloc[:, :20].items():
            is_key = column.dtype.kind != "f" and 2 * column.nunique() <= len(column)
            cells = pd.DataFrame({"time": self.ticks, "key": column})
            if is_key and columns.shape[1] > 1 and not cells.duplicated().any():
                return (
                    f"The rows differ in {name!r}. If that is a part of the time, combine the two "
                    f"into one column of times. {LONG_TABLE_CURE}"
                )
        # Corrections are few. Dropping many rows would drop other series, or other hours.
        if 4 * is_repeat.sum() > len(is_repeat) + 3:
            return LONG_TABLE_CURE
        how = f": X[~{self._code}.duplicated(keep='last')]" if self._code else ""
        return f"If later rows correct earlier ones, keep those{how}. {LONG_TABLE_CURE}"
