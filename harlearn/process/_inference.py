"""Standard errors and covariances from a process's curvature."""

import numpy as np

from harlearn._core.statistics import bartlett_products, bartlett_sum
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


def check_covariance(cov_type: str, lags: int | None, default: str = "classical") -> str:
    kinds = {"auto": default} | COVARIANCE_TYPES
    kind = kinds[check_option("cov_type", cov_type, kinds)]
    if lags is not None:
        check_integer("lags", lags, 0)
        if kind != "newey-west":
            raise ValueError(f"lags only applies to cov_type='newey-west'; got {cov_type!r}.")
    return kind


def bartlett_lags(kind: str, lags: int | None, n_rows: int, overlap: int = 0) -> int:
    """How many lags of the scores a sandwich takes."""
    if lags is not None or not (kind == "newey-west" or overlap):
        return lags or 0
    usual = int(4 * (n_rows / 100) ** (2 / 9))  # Newey and West's rule of thumb
    return max(usual, 2 * (overlap + 1) * bool(overlap))


def _is_classical(curvature: Curvature, kind: str) -> bool:
    """Only Newey-West holds where targets overlap."""
    return kind == "classical" and not curvature.overlap


def _influence(curvature: Curvature) -> Array:
    """Rows x free parameters: how far each row moves each estimate."""
    free = ~curvature.held
    influence = curvature.information.take(free).solve_rows(curvature.scores[:, free])
    back = curvature.to_parameters
    return influence if back is None else influence @ back[free][:, free].T


def standard_errors(curvature: Curvature, kind: str, lags: int | None) -> Array:
    """NaN for held parameters, and for all if the information is singular."""
    free = ~curvature.held
    information = curvature.information.take(free)
    variance = np.full(len(free), np.nan)
    if not information.is_positive_definite():
        return variance
    if not _is_classical(curvature, kind):
        lags = bartlett_lags(kind, lags, len(curvature.scores), curvature.overlap)
        variance[free] = bartlett_sum(_influence(curvature), lags)
        return np.sqrt(variance) * np.abs(curvature.units)
    if curvature.to_parameters is None:
        variance[free] = information.inverse_diagonal()
    else:
        back = curvature.to_parameters[free][:, free]
        variance[free] = (information.solve_rows(back) * back).sum(axis=1)
    return np.sqrt(variance * curvature.classical_factor) * np.abs(curvature.units)


def covariance(curvature: Curvature, kind: str, lags: int | None, chosen: Array) -> Array:
    """Of the parameters at some positions. It is NaN where `standard_errors` is."""
    free = ~curvature.held
    information = curvature.information.take(free)
    matrix = np.full((len(chosen), len(chosen)), np.nan)
    if not information.is_positive_definite():
        return matrix
    known = chosen[free[chosen]]
    units = np.broadcast_to(curvature.units, free.shape)[known]
    if _is_classical(curvature, kind):
        back = curvature.to_parameters
        back = 1.0 * (known[:, None] == np.arange(len(free))) if back is None else back[known]
        own = information.solve_rows(back[:, free]) @ back[:, free].T
        units = units * np.sqrt(np.broadcast_to(curvature.classical_factor, free.shape)[known])
    else:
        lags = bartlett_lags(kind, lags, len(curvature.scores), curvature.overlap)
        own = bartlett_products(_influence(curvature)[:, free.cumsum()[known] - 1], lags)
    matrix[np.ix_(free[chosen], free[chosen])] = own * np.outer(units, units)
    return matrix
