"""Forecasts that combine several models."""

from harlearn.ensemble._auto import AutoForecaster
from harlearn.ensemble._estimator import Ensemble
from harlearn.ensemble._guard import Guard

__all__ = ["AutoForecaster", "Ensemble", "Guard"]
