"""Recognise dates that arrive as text or as numbers."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from harlearn._typing import Array

HOUR = 3_600_000_000
DAY = 24 * HOUR
ONE_DAY = np.timedelta64(1, "D")
ONE_MONTH = np.timedelta64(1, "M")

_DAY_MONTH = re.compile(r"\d{1,2}([/.-])\d{1,2}\1(\d{4}|\d{2})([ T]\d{1,2}:\d{2}(:\d{2})?)?")
_YEAR_FIRST = re.compile(r"\d{4}([/.-])\s?\d{1,2}(\1\s?\d{1,2}\.?([ T].*)?)?")
_MONTH_NAME = re.compile(r"(\d{1,2}[ -])?[A-Za-z]{3,9}\.?[ -](\d{1,2},? )?\d{4}")
_QUARTER = re.compile(r"(?i)\d{4}[-/ ]?Q[1-4]|Q[1-4][-/ ]?\d{4}")
_WEEK_DAY = re.compile(r"\d{4}-W\d\d-[1-7]")
_UTC_OFFSET = r"(?<=\d:\d\d)(:\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)$"


def looks_like_date(text: object) -> bool:
    if not isinstance(text, str):
        return False
    text = text.strip()
    # "2020.5" is a number.
    if re.fullmatch(r"\d+\.\d+", text):
        return False
    return any(
        p.fullmatch(text) for p in (_DAY_MONTH, _YEAR_FIRST, _MONTH_NAME, _QUARTER, _WEEK_DAY)
    )


def from_yyyymmdd(numbers: Array) -> pd.DatetimeIndex | None:
    """Return the dates if every number is a valid yyyymmdd, else None."""
    if not 1500_01_01 <= numbers[0] <= 2299_12_31:
        return None
    if numbers.min() < 1500_01_01 or numbers.max() > 2299_12_31 or (numbers % 1).any():
        return None
    numbers = numbers.astype(np.int64)
    month = numbers // 100 % 100
    day = numbers % 100
    months = ((numbers // 10_000 - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1) * ONE_DAY
    if ((month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)).any():
        return None
    return pd.DatetimeIndex(dates.astype("datetime64[us]"))


def from_excel(numbers: Array, is_named: bool) -> pd.DatetimeIndex | None:
    """Return the dates of Excel's serial numbers, if their name or their spacing says they are."""
    if not (15_000 < numbers[0] < 80_000 and numbers.min() > 15_000 and numbers.max() < 80_000):
        return None
    seconds = np.round(numbers * 86_400.0).astype(np.int64).astype("m8[s]")
    dates = pd.DatetimeIndex((np.datetime64("1899-12-30") + seconds).astype("M8[us]"))
    is_monthly = len(dates) > 3 and (dates.is_month_start.all() or dates.is_month_end.all())
    return dates if is_named or is_monthly else None


def _tidy_quarters(text: pd.Index) -> pd.Index:
    tidy = text.str.upper().str.replace(r"[-/ ]", "", regex=True)
    return tidy.str.replace(r"^(Q\d)(\d{4})$", r"\2\1", regex=True)


def parse_dates(text: pd.Index, known_format: str | None) -> tuple[pd.Index, str | None]:
    """Parse date strings. Also return the day/month format, which later calls can reuse."""
    text = text.astype(str).str.strip()
    first = text[0]
    if match := _DAY_MONTH.fullmatch(first):
        return _parse_day_month(text, match, known_format)
    try:
        if _QUARTER.fullmatch(first):
            return pd.PeriodIndex(_tidy_quarters(text), freq="Q"), None
        if _WEEK_DAY.fullmatch(first):
            return pd.to_datetime(text, format="%G-W%V-%u"), None
        if _MONTH_NAME.fullmatch(first):
            return pd.to_datetime(text, format="mixed"), None
        if re.search(_UTC_OFFSET, first):
            # Daily rows keep their wall time across a clock change; finer ones keep UTC steps.
            wall = pd.to_datetime(text.str.replace(_UTC_OFFSET, r"\1", regex=True))
            daily = (wall - wall.normalize()).nunique() == 1
            return (wall if daily else pd.to_datetime(text, format="ISO8601", utc=True)), None
        if _YEAR_FIRST.fullmatch(first):
            tidy = text.str.replace(r"^(\d{4})[/.]\s?(\d+)[/.]\s?(\d+)\.?", r"\1-\2-\3", regex=True)
            return pd.to_datetime(tidy, format="ISO8601"), None
    except ValueError:
        pass
    stray = next((label for label in text if not looks_like_date(label)), first)
    raise ValueError(
        f"The row labels cannot all be read as dates (see {stray!r}). Convert them with "
        "pd.to_datetime(..., format=...) and drop rows that are not data, or use "
        "X.reset_index(drop=True) if the rows are evenly spaced."
    )


def _parse_day_month(
    text: pd.Index, match: re.Match[str], known_format: str | None
) -> tuple[pd.Index, str]:
    separator, year, time, seconds = match.groups()
    tail = separator + ("%Y" if len(year) == 4 else "%y")
    tail += (time[0] + "%H:%M" if time else "") + (":%S" if seconds else "")
    day_first = f"%d{separator}%m{tail}"
    month_first = f"%m{separator}%d{tail}"
    readings = {}
    for date_format in (day_first, month_first):
        with suppress(ValueError):
            readings[date_format] = pd.to_datetime(text, format=date_format)
    if known_format in readings:
        return readings[known_format], known_format
    if len(readings) == 1:
        ((date_format, dates),) = readings.items()
        return dates, date_format
    problem = "are ambiguous: they fit both" if readings else "do not all fit either"
    raise ValueError(
        f"The dates, such as {text[0]!r}, {problem} day/month and month/day order. Convert them "
        f"with pd.to_datetime(..., format={day_first!r}) (dayfirst) or format={month_first!r}."
    )
