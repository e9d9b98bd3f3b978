"""Forecasts that combine several models, or calibrate one."""

from harlearn.ensemble._auto import AutoForecaster
from harlearn.ensemble._calibrated import Calibrated
from harlearn.ensemble._estimator import Ensemble
from harlearn.ensemble._guard import Guard

__all__ = ["AutoForecaster", "Calibrated", "Ensemble", "Guard"]
