"""Recognise dates that arrive as text or as numbers."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from harlearn._core.typing import Array

HOUR = 3_600_000_000
DAY = 24 * HOUR
DAYS_IN_YEAR = 365.25
ONE_DAY = np.timedelta64(1, "D")
ONE_MONTH = np.timedelta64(1, "M")
UNLABELLED_CURE = (
    "Only if the rows are evenly spaced times, oldest first, use X.reset_index(drop=True)."
)

_DAY_MONTH = re.compile(r"\d{1,2}([/.-])\d{1,2}\1(\d{4}|\d{2})([ T]\d{1,2}:\d{2}(:\d{2})?)?")
_YEAR_FIRST = re.compile(r"\d{4}([/.-])\s?\d{1,2}(\1\s?\d{1,2}\.?([ T].*)?)?")
_MONTH_NAME = re.compile(r"(\d{1,2}[ -])?[A-Za-z]{3,9}\.?[ -](\d{1,2},? )?\d{4}")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = (
    r"(?P<month>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
)
#: Jan-19, 05-Jan-19, Jan2019; and 2019 Jan, 19-Jan.
_SHORT_MONTH_NAMES = (
    re.compile(rf"(?i)(?:(?P<day>\d\d?)[-/ ]?)?{_MONTH}[-/ ]?'?(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?i)(?P<year>\d{{4}}|\d\d?)[-/ ]?{_MONTH}(?:[-/ ](?P<day>\d\d?))?"),
)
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
    patterns = _DAY_MONTH, _YEAR_FIRST, _MONTH_NAME, _QUARTER, _WEEK_DAY, *_SHORT_MONTH_NAMES
    return any(pattern.fullmatch(text) for pattern in patterns)


def day_in_month(months: Array, days: Array | int) -> Array:
    """That day of each month, or its last if it has fewer."""
    return np.minimum(months + days * ONE_DAY, months + ONE_MONTH) - ONE_DAY


def full_years(years: Array) -> Array:
    """Two digits stand for 1940 to 2039."""
    return np.where(years < 100, 1940 + (years - 40) % 100, years)


def could_be_stamp(numbers: Array) -> Array:
    """Whether each has the size of a yyyymmdd, alone or with the digits of a time of day."""
    is_day = (numbers >= 1500_01_01) & (numbers <= 2299_12_31)
    # Before 1900 those would be Unix times.
    days = np.divide.outer(numbers, [1e2, 1e4, 1e6])
    return is_day | ((days >= 1900_01_01) & (days < 2300_00_00)).any(axis=-1)


def from_yyyymmdd(numbers: Array) -> pd.DatetimeIndex | None:
    """Return the dates if every number is a valid yyyymmdd, else None. Hours, minutes and seconds
    may follow, and hour 24 is the end of the day."""
    if numbers[0] < 1500_01_01 or not could_be_stamp(numbers).all() or (numbers % 1).any():
        return None
    n_digits = len(str(int(numbers[0])))
    numbers, time = np.divmod(numbers.astype(np.int64) * 10 ** (14 - n_digits), 10**6)
    hour, rest = np.divmod(time, 10_000)
    minute, second = np.divmod(rest, 100)
    if not could_be_stamp(numbers).all() or numbers.max() > 2299_12_31:
        return None
    if time.max() > 24_00_00 or max(minute.max(), second.max()) > 59:
        return None
    month = numbers // 100 % 100
    day = numbers % 100
    months = ((numbers // 10_000 - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1) * ONE_DAY
    if ((month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)).any():
        return None
    seconds = (3600 * hour + 60 * minute + second).astype("m8[s]")
    return pd.DatetimeIndex((dates + seconds).astype("datetime64[us]"))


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
    if not _MONTH_NAME.fullmatch(first) and (named := _parse_month_names(text, known_format)):
        return named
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
    strays = [label for label in text if not looks_like_date(label)]
    if 0 < len(strays) < len(text) / 2:
        cure = "Drop the rows that are not data, such as a total or a footnote."
    else:
        cure = f"If they are dates, convert them with pd.to_datetime and format=. {UNLABELLED_CURE}"
    stray = strays[0] if strays else first
    raise ValueError(f"The row labels cannot all be read as dates (see {stray!r}). {cure}")


def _parse_month_names(text: pd.Index, known_format: str | None) -> tuple[pd.Index, str] | None:
    pattern = _SHORT_MONTH_NAMES[not _SHORT_MONTH_NAMES[0].fullmatch(text[0])]
    if not pattern.fullmatch(text[0]):
        return None
    matches = [match for label in text if (match := pattern.fullmatch(label))]
    if len(matches) < len(text):
        return None
    years, days = (np.array([int(m[part] or 1) for m in matches]) for part in ("year", "day"))
    months = np.array([_MONTHS.index(match["month"].lower()) + 1 for match in matches])
    dates = from_yyyymmdd(10_000 * full_years(years) + 100 * months + days)
    if dates is None:
        return None
    # Days with no year, read as years, would leave most months out.
    gaps = np.diff(np.unique(12 * dates.year + dates.month))
    is_monthly = len(gaps) and gaps.max() < 12 * 2 and np.median(gaps) <= 6
    is_in_order = np.count_nonzero(np.diff(months) == 0) < len(months) / 2
    may_be_days = years.max() <= 31 and not matches[0]["day"] and known_format != "%b-%y"
    if may_be_days and not (is_monthly and is_in_order):
        spelt = re.sub(r"\d+", "%d", re.sub("[A-Za-z]+", "%b", text[0]))
        # A year for all of them would put January before the December that it follows.
        is_one_year = (np.diff(months) >= 0).all() or (np.diff(months) <= 0).all()
        code = f", as in pd.to_datetime(labels + ' 2024', format='{spelt} %Y')" * bool(
            is_one_year and np.abs(np.diff(months)).max(initial=0) < 6
        )
        raise ValueError(
            f"The labels, such as {text[0]!r}, could be days with no year. Give each its year{code}"
            ". If the number is a year, convert them with "
            f"pd.to_datetime(labels, format={spelt.replace('%d', '%y')!r})."
        )
    return dates, "%b-%y"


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
    if readings:
        raise ValueError(
            f"The dates, such as {text[0]!r}, are ambiguous: they fit both day/month and month/day "
            f"order. Convert them with pd.to_datetime(..., format={day_first!r}) (dayfirst) or "
            f"format={month_first!r}."
        )
    is_unread = [
        pd.to_datetime(text, format=each, errors="coerce").isna()
        for each in (day_first, month_first)
    ]
    raise ValueError(
        f"The dates, such as {text[0]!r}, do not all fit either day/month or month/day order: see "
        f"{text[min(is_unread, key=np.sum)][0]!r}. Correct it, or drop the row if it is not data."
    )
