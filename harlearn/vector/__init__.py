"""Several series that drive each other."""

from harlearn.vector.estimator import VectorHAR

__all__ = ["VectorHAR"]
