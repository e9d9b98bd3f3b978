"""Models to compare with: the last value, and any scikit-learn regressor."""

from harlearn.baselines.naive import Naive
from harlearn.baselines.regressor import RegressorHAR

__all__ = ["Naive", "RegressorHAR"]
