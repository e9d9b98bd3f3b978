"""One regression for all series, fitted directly for each step ahead."""

from harlearn.models.direct._estimator import DirectHAR

__all__ = ["DirectHAR"]
