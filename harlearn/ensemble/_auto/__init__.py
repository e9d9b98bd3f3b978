"""A forecaster that reads the data and builds its own ensemble."""

from harlearn.ensemble._auto.estimator import AutoForecaster

__all__ = ["AutoForecaster"]
