"""Causal transformers, and reshaping."""

from harlearn.preprocessing._bounded import Bounded
from harlearn.preprocessing._calendar_features import CalendarFeatures
from harlearn.preprocessing._features import HARFeatures
from harlearn.preprocessing._long_tables import long_to_wide
from harlearn.preprocessing._reshape import declare_series, period_dates, read_calendar
from harlearn.preprocessing._transformers import Difference, LogDifference, VarianceStabilizer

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
