"""One regression for all series, fitted directly for each step ahead."""

from harlearn.direct.estimator import DirectHAR

__all__ = ["DirectHAR"]
