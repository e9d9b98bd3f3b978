"""Tidy a frame as it comes from a file: find its time column, and drop what is not data."""

import datetime
import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.dates import from_excel, from_yyyymmdd, looks_like_date
from harlearn._core.input.fiscal import looks_fiscal
from harlearn._core.input.labels import (
    has_time_name,
    has_year_name,
    is_time_of_day,
    join_day_and_time,
    join_year_and_number,
)
from harlearn._core.input.numbers import SEPARATOR
from harlearn._core.input.periods import looks_like_period, split_codes
from harlearn._core.input.style import LabelStyle

#: The key, in a frame's `attrs`, of the columns that the user says are series.
DECLARED = "harlearn_series"
#: Likewise, of the columns that `CalendarFeatures` has added.
DATED = "harlearn_calendar_features"


def _is_time(value: object) -> bool:
    return (
        isinstance(value, datetime.date | pd.Period)
        or looks_like_date(value)
        or looks_like_period(value)
        or looks_fiscal(value)
    )


def tidy(
    frame: pd.DataFrame, known: LabelStyle | None, keep: Collection[Any] | None
) -> pd.DataFrame:
    """`keep` names numeric columns that are data whatever they look like; None stands for all."""
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"X has two columns named {repeated!r}. Rename or drop one of them.")
    refuse_unsplit(frame)
    if not isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        _refuse_dates_across(frame, keep or ())
    while frame.shape[1] > 1 and _is_leftover(frame.columns[-1]) and frame.iloc[:, -1].isna().all():
        frame = frame.iloc[:, :-1]
    indexed = _index_by_time_column(frame, keep or ())
    is_unlabelled = frame.index.dtype.kind in "iu" and frame.index.name is None
    if indexed is frame and is_unlabelled and keep is not None and len(frame):
        indexed = _index_by_numbers(frame, known, {*keep, *frame.attrs.get(DECLARED, ())})
    return _with_time_of_day(indexed, known, keep or ())


def _with_time_of_day(
    frame: pd.DataFrame, known: LabelStyle | None, keep: Collection[Any]
) -> pd.DataFrame:
    """Where dates repeat, or did at fit, a column of hours completes them."""
    index = frame.index
    if index.nlevels > 1 or (known is None and index.is_unique):
        return frame
    for name in filter(is_time_of_day, [*frame.columns[:8], *frame.columns[-4:]]):
        was_joined = known is not None and known.name == f"{index.name or 'date'} {name}"
        if frame.shape[1] > 1 and (was_joined or not index.is_unique):
            times = join_day_and_time(index, frame[name], known)
            if times is not None:
                return frame.drop(columns=[] if name in keep else [name]).set_axis(times)
    return frame


def refuse_unsplit(frame: pd.DataFrame) -> None:
    """A header and a first row that both hold a separator were read with the wrong one."""
    header = next((n for n in frame.columns[:3] if isinstance(n, str) and SEPARATOR.search(n)), "")
    if (separator := SEPARATOR.search(header)) and len(frame):
        cells = [*np.ravel(frame.index[:1].tolist()), *frame.iloc[0, :3]]
        if any(isinstance(cell, str) and separator[0] in cell for cell in cells):
            decimal = ", and decimal=',' if its numbers have commas" * (separator[0] == ";")
            raise ValueError(
                f"The file's columns were not split, since its header is read as {header!r}: give "
                f"pd.read_csv sep={separator[0]!r}{decimal}."
            )


def _is_leftover(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r"Unnamed: \d+|\s*", name))


def _year_in(label: object) -> int | None:
    """Publishers head a column 2019, Y2019 or 2019 [YR2019]."""
    match = re.fullmatch(r"[XYF]?((?:18|19|20)\d\d)(\.0| \[YR\d{4}\])?", str(label).strip())
    return int(match[1]) if match else None


def _refuse_dates_across(frame: pd.DataFrame, keep: Collection[Any]) -> None:
    labels = frame.columns
    if len(labels) < 3 or DECLARED in frame.attrs:
        return
    heads = _is_time if _is_time(labels[len(labels) // 2]) else _year_in
    times = [*filter(heads, labels)] if heads(labels[len(labels) // 2]) else []
    if len(times) < max(3, len(labels) / 2):
        return
    others = [label for label in labels if not heads(label)]
    index = frame.index
    if any(map(_is_time, index[:1])) or any(
        has_time_name(name) and holds_times(frame[name]) for name in others
    ):
        return
    relabel = ""
    if heads is _year_in:
        # Series may be numbered like years, so the rows must have names that are not of times.
        years = [_year_in(label) or 0 for label in times]
        names = [name for name in [*others, *index.names] if name is not None and name not in keep]
        is_named = bool(names) or index.dtype.kind == "O"
        is_timed = any(has_time_name(name) or has_year_name(name) for name in names)
        if not is_named or is_timed or np.ptp(np.diff(years)) or not set(times).isdisjoint(keep):
            return
        if not all(str(label).isdigit() for label in times):
            step = years[1] - years[0]
            relabel = f".set_axis(range({years[0]}, {years[-1] + step}, {step}))"
    keys = [name for name in others if frame[name].dtype.kind != "f"]
    keys = [name for name in keys if frame[name].is_unique and not frame[name].hasnans][:1] or keys
    keys = [] if index.dtype.kind == "O" and index.is_unique else keys
    code = "X" + ".dropna(how='all')" * bool(frame.isna().all(axis=1).any())
    code += f".set_index({keys!r})" if keys else ""
    if len(keys) < len(others):
        first, last = (t if isinstance(t, str | int) else str(t) for t in (times[0], times[-1]))
        code += f".loc[:, {first!r}:{last!r}]"
    raise ValueError(
        f"The columns of X are dates, such as {times[-1]!r}, but time must run down the rows. "
        f"Transpose it: {code}.T{relabel}."
    )


def holds_times(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    present = column.dropna()
    return bool(len(present)) and _is_time(present.iloc[0])


def _index_by_time_column(frame: pd.DataFrame, keep: Collection[Any]) -> pd.DataFrame:
    """Let a lone column of dates stand in for an index that is not dates already."""
    if frame.index.dtype.kind not in "iuf" and not isinstance(frame.index, pd.DatetimeIndex):
        return frame
    if all(dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        return frame
    times = [
        name
        for name, dtype in frame.dtypes.items()
        if dtype.kind not in "biuf" and holds_times(frame[name])
    ]
    if len(times) > 1:  # a covariate may be text such as FY2019
        times = [name for name in times if name not in keep]
    if len(times) > 1:  # and another column may hold each row's week
        times = [name for name in times if frame[name].is_unique]
    if len(times) != 1:
        return frame
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name != times[0]:
        return frame
    return frame.set_index(times[0])


def _counts_time(name: Hashable, values: np.ndarray, known: LabelStyle | None) -> bool:
    """Whether a numeric column can only be the time of its rows."""
    steps = np.diff(values)
    is_named = has_time_name(name) or has_year_name(name)
    if known is not None:
        return known.name == name and (known.kind != "integer" or has_year_name(name))
    if np.isnan(values).any() or not ((steps > 0).all() or (steps < 0).all()):
        return False
    # A running total of cases by day could be of that size, so the name must be the date's own.
    if (
        re.fullmatch(r"(?i)(\w+[_ ])?(date|datum|fecha)|(date)?time|timestamp", str(name))
        and from_excel(values, True) is not None
    ):
        return True
    if (values % 1).any() or not (is_named or len(values) > 4):
        return False
    if has_year_name(name) and 1000 <= values.min() <= values.max() < 2300:
        return True
    codes = split_codes(pd.Index(values.astype(np.int64)))
    return from_yyyymmdd(values) is not None or (
        codes is not None and (is_named or np.ptp(codes[0]) > 0)
    )


def _index_by_numbers(
    frame: pd.DataFrame, known: LabelStyle | None, keep: set[Any]
) -> pd.DataFrame:
    """Let year and week columns, or one of codes such as 202052, stand in for the index."""
    if frame.shape[1] < 2 or frame.columns.dtype.kind in "iuf":
        return frame
    # Time columns are at one end, and looking no further keeps wide frames cheap.
    ends = [
        name
        for name in dict.fromkeys([*frame.columns[:8], *frame.columns[-4:]])
        if name not in keep
    ]
    joined = join_year_and_number(frame[ends])
    if joined is not None and len(joined[1]) < frame.shape[1]:
        return frame.drop(columns=joined[1]).set_axis(joined[0])
    numeric = (name for name in ends if frame[name].dtype.kind in "iuf")
    times = [
        n for n in numeric if _counts_time(n, frame[n].to_numpy(float, na_value=np.nan), known)
    ]
    return frame.set_index(times[0]) if len(times) == 1 else frame
