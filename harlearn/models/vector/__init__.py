"""Several series that drive each other."""

from harlearn.models.vector._estimator import VectorHAR

__all__ = ["VectorHAR"]
