"""HAR for realized variance, with the other measures of each day as regressors."""

from harlearn.models.realized._estimator import RealizedHAR

__all__ = ["RealizedHAR"]
