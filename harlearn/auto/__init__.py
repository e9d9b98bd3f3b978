"""A forecaster that reads the data and builds its own ensemble."""

from harlearn.auto.estimator import AutoForecaster

__all__ = ["AutoForecaster"]
