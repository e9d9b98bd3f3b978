"""HAR for realized variance, with the other measures of each day as regressors."""

from harlearn.realized.estimator import RealizedHAR

__all__ = ["RealizedHAR"]
