"""Exponential smoothing of a level, a trend and a season."""

from harlearn.smoothing.estimator import ExponentialSmoothing

__all__ = ["ExponentialSmoothing"]
