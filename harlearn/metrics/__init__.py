"""Scores of forecasts, as functions of arrays and as scorers for searches."""

from harlearn.metrics._point import mae, mape, mase, qlike, rmse, rrse, ssf, wape
from harlearn.metrics._probabilistic import (
    WIS_LEVELS,
    coverage,
    crps,
    crps_from_quantiles,
    crps_levels,
    log_score,
    weighted_interval_score,
    wis_parts,
)
from harlearn.metrics._scorers import SCORER_NAMES, make_scorer

__all__ = [
    "SCORER_NAMES",
    "WIS_LEVELS",
    "coverage",
    "crps",
    "crps_from_quantiles",
    "crps_levels",
    "log_score",
    "mae",
    "make_scorer",
    "mape",
    "mase",
    "qlike",
    "rmse",
    "rrse",
    "ssf",
    "wape",
    "weighted_interval_score",
    "wis_parts",
]
