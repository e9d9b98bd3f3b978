"""The hubverse's columns and horizons."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.labels import read_labels
from harlearn._core.typing import Array

FORMATS = ("csv", "parquet", "arrow")
OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]
#: What hubs call the date of a round, and the date that is forecast. The CDC's name is first.
ROUND_DATES = ("reference_date", "origin_date", "forecast_date")
TARGET_DATES = ("target_end_date", "target_date")
#: The days in each unit of a horizon. Months are counted by the calendar.
UNITS = {"day": 1, "week": 7, "month": 30}


def first_in(names: Iterable[str], columns: Iterable[Any]) -> str | None:
    present = set(columns)
    return next((name for name in names if name in present), None)


def as_dates(labels: Any, name: str) -> pd.DatetimeIndex:
    """Hubs date a period by its last day."""
    codes, distinct = pd.factorize(pd.Index(labels))
    dates = None
    if len(distinct) and codes.min() >= 0:
        ticks, style = read_labels(distinct)
        dates = style.index(ticks)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.end_time
    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError(
            f"A hub needs dates, but {name} has {pd.Index(labels)[:1].tolist()}, or blanks. Give "
            "each week the date of its last day, such as '2025-01-11'."
        )
    return dates.tz_localize(None).normalize().as_unit("us")[codes]


def unit_of(dates: pd.DatetimeIndex) -> int:
    """The days in a step. One date alone is taken for a week."""
    gaps = np.diff(dates.unique().sort_values()) // np.timedelta64(1, "D")
    days = int(gaps.min()) if len(gaps) else UNITS["week"]
    is_monthly = 28 <= days <= 31 and (dates.is_month_end.all() or dates.day.nunique() == 1)
    return UNITS["month"] if is_monthly else days


def steps_between(start: pd.DatetimeIndex, end: pd.DatetimeIndex, unit: int) -> Array:
    if unit == UNITS["month"]:
        return np.asarray(12.0 * (end.year - start.year) + (end.month - start.month))
    return np.asarray((end - start).days / unit)


def moved(dates: pd.DatetimeIndex, steps: Array, unit: int) -> pd.DatetimeIndex:
    if unit != UNITS["month"]:
        return dates + pd.to_timedelta(steps * unit, "D")
    months = dates.to_period("M") + steps.astype(int)
    days = months.days_in_month if dates.is_month_end.all() else dates.day
    return months.start_time + pd.to_timedelta(days - 1, "D")
