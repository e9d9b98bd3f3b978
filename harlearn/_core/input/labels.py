"""Row labels as integer ticks."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.dates import HOUR, UNLABELLED_CURE, from_excel, from_yyyymmdd, parse_dates
from harlearn._core.input.fiscal import read_fiscal
from harlearn._core.input.periods import read_periods
from harlearn._core.input.style import LabelStyle
from harlearn._core.typing import Array

LONG_TABLE_CURE = (
    "If this is a long table with one row per date and site, reshape it with "
    "harlearn.preprocessing.long_to_wide(table, time=..., site=..., value=...)."
)

SHUFFLED_CURE = (
    "Cross-validate with TimeSeriesSplit, never with shuffled folds. A halving search shuffles "
    "rows whatever its cv, so use GridSearchCV or RandomizedSearchCV instead."
)


def read_labels(index: pd.Index, known: LabelStyle | None = None) -> tuple[Array, LabelStyle]:
    """Turn an index with no missing label into ticks. `known` is the style seen at fit."""
    if isinstance(index, pd.DatetimeIndex):
        style = LabelStyle("datetime", index.name, index.unit, index.tz, index.freqstr)
        dates = (index if index.tz is None else index.tz_convert(None)).values
        if dates.dtype == "M8[ns]":  # NumPy divides integers far faster than it converts dates
            return dates.view(np.int64) // 1000, style
        return dates.astype("M8[us]").view(np.int64), style
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, LabelStyle("period", index.name, freq=index.freqstr)
    if isinstance(index, pd.TimedeltaIndex):
        return index.as_unit("us").asi8, LabelStyle("timedelta", index.name, index.unit)
    if isinstance(index, pd.MultiIndex):
        levels = index.to_frame(index=False)
        if index.nlevels == 2 and (joined := join_year_and_number(levels)) is not None:
            return read_labels(joined[0], known)
        if index.nlevels == 2 and is_time_of_day(index.names[1]):
            times = join_day_and_time(index.get_level_values(0), levels.iloc[:, 1], known)
            if times is not None and not times.hasnans:
                return read_labels(times, known)
        raise ValueError(f"X has a MultiIndex, but rows must be time alone. {LONG_TABLE_CURE}")
    # pandas 3 also makes a RangeIndex of an evenly spaced column, but that has the column's name.
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return index.to_numpy(np.int64), LabelStyle("integer")
    if index.dtype.kind in "iuf":
        return _read_numbers(index, known)
    first = index[0]
    is_fiscal = known is not None and known.kind == "fiscal"
    if (is_fiscal or not known) and (fiscal := read_fiscal(index, is_fiscal)):
        return fiscal[0], LabelStyle("fiscal", index.name, text_format=fiscal[1])
    if (numbered := _read_numbered(index, known)) is not None:
        return numbered
    if getattr(first, "tzinfo", None):
        is_mixed = len({getattr(label, "tzinfo", None) for label in index}) > 1
        if is_mixed and known and known.zone is not None:
            return read_labels(pd.to_datetime(index, utc=True).tz_convert(known.zone))
        if is_mixed or (known and known.kind == "datetime" and known.zone is None):
            # The offset changes within the file, which is read as its text would be.
            index = pd.Index([label.isoformat() for label in index], name=index.name)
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
            f"The row labels are not all dates, periods or integers ({error}). Give each row its "
            "time, all of one kind, and drop any row that is not data."
        ) from None
    return read_labels(converted.rename(index.name), known)


def _read_numbers(index: pd.Index, known: LabelStyle | None) -> tuple[Array, LabelStyle]:
    numbers = index.to_numpy()
    is_new = known is None or known.kind != "integer"
    if (
        is_new
        and (dates := from_excel(numbers, is_named=bool(known) or has_time_name(index.name)))
        is not None
    ):
        return read_labels(dates.rename(index.name))
    if numbers.dtype.kind == "f" and not (whole := numbers == np.round(numbers)).all():
        raise ValueError(
            f"The row label {numbers[np.argmin(whole)]} is not a whole number. Label rows with "
            f"dates, periods or integers. {UNLABELLED_CURE}"
        )
    ticks = numbers.astype(np.int64)
    if is_new and (dates := from_yyyymmdd(ticks)) is not None:
        return read_labels(dates.rename(index.name))
    may_be_codes = ticks[0] > 9999  # a year and a number
    numbered = may_be_codes and _read_numbered(pd.Index(ticks, name=index.name), known)
    return numbered or (ticks, LabelStyle("integer", index.name))


def _read_numbered(index: pd.Index, known: LabelStyle | None) -> tuple[Array, LabelStyle] | None:
    if known and not known.numbering and (known.kind == "integer" or index.dtype.kind not in "iu"):
        return None
    found = read_periods(index, known.numbering if known else None)
    return found and (found[0], LabelStyle("numbered", index.name, numbering=found[1]))


def has_time_name(name: object) -> bool:
    return bool(re.search(r"(?i)date|time|day|week|month|period|year|datum|fecha|^ds$", str(name)))


def has_year_name(name: object) -> bool:
    pattern = r"(?i)((fiscal|financial|calendar)[_ ]?)?(year|yr|jahr|a[nñ]o|ann[eé]e)|fy"
    return isinstance(name, str) and bool(re.fullmatch(pattern, name.strip()))


_PARTS = {
    "year": r"(?i)((epi|iso|mmwr)[_ ]?)?(year|yr|jahr)",
    "week": r"(?i)((epi|iso|mmwr)[_ ]?)?(week|wk|woche|kw)([_ ]?(no|num|number|of[_ ]?year))?",
    "month": r"(?i)month|monat",
    "quarter": r"(?i)quarter|qtr",
    "day": r"(?i)day|tag",
}


def join_year_and_number(table: pd.DataFrame) -> tuple[pd.Index, list[Any]] | None:
    """One label from columns such as year and week, and the columns that it took."""
    found = {
        part: name
        for part, pattern in _PARTS.items()
        for name in table.columns
        if isinstance(name, str)
        and re.fullmatch(pattern, name.strip())
        and table[name].dtype.kind in "iuf"
    }
    within = next((part for part in ("week", "month", "quarter") if part in found), None)
    if "year" not in found or within is None or table[list(found.values())].isna().any(axis=None):
        return None
    years, numbers = (table[found[part]].to_numpy(np.int64) for part in ("year", within))
    names = [found["year"], found[within]]
    if within == "week":
        return pd.Index(100 * years + numbers, name=" ".join(names)), names
    if within == "month" and "day" in found:
        codes = 10_000 * years + 100 * numbers + table[found["day"]].to_numpy(np.int64)
        return pd.Index(codes, name="date"), [*names, found["day"]]
    per_year = 12 if within == "month" else 4
    if not ((numbers >= 1) & (numbers <= per_year)).all():
        return None
    ordinals = (years - 1970) * per_year + numbers - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq=within[0].upper(), name=within), names


def is_time_of_day(name: object) -> bool:
    pattern = r"(?i)hour([_ ]?(ending|of[_ ]?day))?|hr|stunde|uhrzeit|time([_ ]?of[_ ]?day)?"
    return bool(re.fullmatch(pattern, str(name).strip()))


def since_midnight(column: pd.Series) -> Array | None:
    """In microseconds; None unless it holds hours as numbers, or times such as 13:30."""
    if column.dtype.kind in "iuf":
        hours = column.to_numpy(float, na_value=np.nan)
        return (
            np.rint(hours * HOUR).astype(np.int64) if ((hours >= 0) & (hours <= 24)).all() else None
        )
    if column.dtype.kind != "m":
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        text = pd.Index([re.sub(r"^(\d+:\d\d)$", r"\1:00", str(time).strip()) for time in distinct])
        if not text.str.fullmatch(r"\d+:\d\d:\d\d").all():
            return None
        column = pd.to_timedelta(text)[codes]
    return pd.TimedeltaIndex(column).as_unit("us").asi8


def join_day_and_time(
    days: pd.Index, times: pd.Series, known: LabelStyle | None = None
) -> pd.Index | None:
    """One label from a date and an hour, or a blank if either is; None unless they are those."""
    is_given = np.asarray(days.notna()) & times.notna().to_numpy()
    codes, distinct = pd.factorize(days[is_given])
    if not len(codes) or (within := since_midnight(times[is_given])) is None:
        return None
    ticks, style = read_labels(pd.Index(distinct, name=days.name), known)
    if style.kind != "datetime":
        return None
    joined = replace(style, unit="us").index(style.from_wall(style.to_wall(ticks)[codes] + within))
    places = np.where(is_given, is_given.cumsum() - 1, -1)
    return joined.take(places, fill_value=pd.NaT).rename(f"{days.name or 'date'} {times.name}")
