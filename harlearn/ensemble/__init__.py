"""Forecasts that combine several models."""

from harlearn.ensemble.estimator import Ensemble

__all__ = ["Ensemble"]
