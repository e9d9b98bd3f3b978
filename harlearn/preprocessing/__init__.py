"""Causal transformers, and reshaping."""

from harlearn.preprocessing.features import HARFeatures
from harlearn.preprocessing.reshape import long_to_wide
from harlearn.preprocessing.transformers import Difference, LogDifference, VarianceStabilizer

__all__ = ["Difference", "HARFeatures", "LogDifference", "VarianceStabilizer", "long_to_wide"]
