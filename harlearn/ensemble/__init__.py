"""Forecasts that combine several models."""

from harlearn.ensemble.estimator import Ensemble
from harlearn.ensemble.guard import Guard

__all__ = ["Ensemble", "Guard"]
