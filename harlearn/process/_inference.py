"""Standard errors from a process's curvature."""

import numpy as np

from harlearn._core.statistics import bartlett_sum
from harlearn._core.typing import Array
from harlearn._core.validation import check_integer, check_option
from harlearn.process._curvature import Curvature

#: Each accepted name, and the estimator it stands for.
COVARIANCE_TYPES = {
    "classical": "classical",
    "information": "classical",
    "white": "white",
    "sandwich": "white",
    "newey-west": "newey-west",
}


def check_covariance(cov_type: str, lags: int | None) -> str:
    kind = COVARIANCE_TYPES[check_option("cov_type", cov_type, COVARIANCE_TYPES)]
    if lags is not None:
        check_integer("lags", lags, 0)
        if kind != "newey-west":
            raise ValueError(f"lags only applies to cov_type='newey-west'; got {cov_type!r}.")
    return kind


def standard_errors(curvature: Curvature, kind: str, lags: int | None) -> Array:
    """NaN for held parameters, and for all if the information is singular."""
    kind = "newey-west" if curvature.overlap else kind  # nothing else holds where targets overlap
    free = ~curvature.held
    information = curvature.information.take(free)
    variance = np.full(len(free), np.nan)
    if not information.is_positive_definite():
        return variance
    back = None if curvature.to_parameters is None else curvature.to_parameters[free][:, free]
    if kind == "classical":
        if back is None:
            variance[free] = information.inverse_diagonal()
        else:
            variance[free] = (information.solve_rows(back) * back).sum(axis=1)
        return np.sqrt(variance * curvature.classical_factor) * curvature.units
    influence = information.solve_rows(curvature.scores[:, free])
    if back is not None:
        influence = influence @ back.T
    if kind == "newey-west" and lags is None:
        lags = int(4 * (len(influence) / 100) ** (2 / 9))  # Newey and West's rule of thumb
        lags = max(lags, 2 * (curvature.overlap + 1) * bool(curvature.overlap))
    variance[free] = bartlett_sum(influence, lags or 0)
    return np.sqrt(variance) * curvature.units
