"""scikit-learn estimators for series that are skewed, heavy-tailed, counted or spatial."""

import importlib
from types import ModuleType

from harlearn import spatial
from harlearn._core.saved import moves as _moves
from harlearn._version import __version__
from harlearn.ensemble import AutoForecaster, Calibrated, Ensemble
from harlearn.geography import Geography
from harlearn.models.baselines import Naive, RegressorHAR
from harlearn.models.bayes import BayesianAR, BayesianHAR
from harlearn.models.counts import INGARCH, SpatialINGARCH
from harlearn.models.direct import DirectHAR
from harlearn.models.external import External, Pretrained
from harlearn.models.har import AR, HAR, AutoHAR
from harlearn.models.panel import PanelHAR
from harlearn.models.realized import RealizedHAR
from harlearn.models.smoothing import ExponentialSmoothing
from harlearn.models.starma import STARMA, STBL
from harlearn.models.vector import VectorHAR
from harlearn.pipeline import ForecastRegressor, SeriesPipeline, make_pipeline
from harlearn.preprocessing import (
    Bounded,
    CalendarFeatures,
    Difference,
    HARFeatures,
    LogDifference,
    VarianceStabilizer,
    long_to_wide,
)
from harlearn.process import ForecastDistribution

__all__ = [
    "AR",
    "HAR",
    "INGARCH",
    "STARMA",
    "STBL",
    "AutoForecaster",
    "AutoHAR",
    "BayesianAR",
    "BayesianHAR",
    "Bounded",
    "CalendarFeatures",
    "Calibrated",
    "Difference",
    "DirectHAR",
    "Ensemble",
    "ExponentialSmoothing",
    "External",
    "ForecastDistribution",
    "ForecastRegressor",
    "Geography",
    "HARFeatures",
    "LogDifference",
    "Naive",
    "PanelHAR",
    "Pretrained",
    "RealizedHAR",
    "RegressorHAR",
    "SeriesPipeline",
    "SpatialINGARCH",
    "VarianceStabilizer",
    "VectorHAR",
    "__version__",
    "long_to_wide",
    "make_pipeline",
    "spatial",
]

_moves.keep_old_paths()

_LOADED_ON_USE = (
    "dask",
    "datasets",
    "diagnostics",
    "hubs",
    "metrics",
    "model_selection",
    "plotting",
    "sktime",
)


def __getattr__(name: str) -> ModuleType:
    if name in _LOADED_ON_USE or f"harlearn.{name}" in _moves.MOVED_MODULES:
        return importlib.import_module(f"harlearn.{name}")
    raise AttributeError(f"module 'harlearn' has no attribute {name!r}")
