"""Exponential smoothing of a level, a trend and a season."""

from harlearn.models.smoothing._estimator import ExponentialSmoothing

__all__ = ["ExponentialSmoothing"]
