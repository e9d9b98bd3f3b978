"""scikit-learn estimators for series that are skewed, heavy-tailed, counted or spatial."""

import importlib
from types import ModuleType

from harlearn import _saved, spatial
from harlearn._version import __version__
from harlearn.auto import AutoForecaster
from harlearn.baselines import Naive, RegressorHAR
from harlearn.bayes import BayesianAR, BayesianHAR
from harlearn.counts import INGARCH, SpatialINGARCH
from harlearn.direct import DirectHAR
from harlearn.ensemble import Ensemble
from harlearn.forecast import ForecastDistribution
from harlearn.geography import Geography
from harlearn.linear import AR, HAR, AutoHAR
from harlearn.panel import PanelHAR
from harlearn.pipeline import SeriesPipeline, make_pipeline
from harlearn.preprocessing import (
    Bounded,
    CalendarFeatures,
    Difference,
    HARFeatures,
    LogDifference,
    VarianceStabilizer,
    long_to_wide,
)
from harlearn.realized import RealizedHAR
from harlearn.smoothing import ExponentialSmoothing
from harlearn.starma import STARMA, STBL
from harlearn.vector import VectorHAR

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
    "Difference",
    "DirectHAR",
    "Ensemble",
    "ExponentialSmoothing",
    "ForecastDistribution",
    "Geography",
    "HARFeatures",
    "LogDifference",
    "Naive",
    "PanelHAR",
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

_saved.keep_old_paths()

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
    if name in _LOADED_ON_USE:
        return importlib.import_module(f"harlearn.{name}")
    raise AttributeError(f"module 'harlearn' has no attribute {name!r}")
