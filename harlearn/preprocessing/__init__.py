"""Causal transformers, and reshaping."""

from harlearn.preprocessing.bounded import Bounded
from harlearn.preprocessing.calendar_features import CalendarFeatures
from harlearn.preprocessing.features import HARFeatures
from harlearn.preprocessing.long_tables import long_to_wide
from harlearn.preprocessing.reshape import declare_series, period_dates, read_calendar
from harlearn.preprocessing.transformers import Difference, LogDifference, VarianceStabilizer

__all__ = [
    "Bounded",
    "CalendarFeatures",
    "Difference",
    "HARFeatures",
    "LogDifference",
    "VarianceStabilizer",
    "declare_series",
    "long_to_wide",
    "period_dates",
    "read_calendar",
]
