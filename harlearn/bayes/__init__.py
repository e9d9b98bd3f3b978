"""Bayesian linear models."""

from harlearn.bayes.models import BayesianAR, BayesianHAR

__all__ = ["BayesianAR", "BayesianHAR"]
