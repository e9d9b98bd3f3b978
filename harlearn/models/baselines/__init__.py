"""Models to compare with: the last value, and any scikit-learn regressor."""

from harlearn.models.baselines._naive import Naive
from harlearn.models.baselines._regressor import RegressorHAR

__all__ = ["Naive", "RegressorHAR"]
