"""Bayesian linear models."""

from harlearn.models.bayes._models import BayesianAR, BayesianHAR

__all__ = ["BayesianAR", "BayesianHAR"]
