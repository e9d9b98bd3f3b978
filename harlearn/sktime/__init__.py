"""harlearn's models as sktime forecasters."""

from harlearn.sktime.forecasters import (
    ARForecaster,
    AutoForecaster,
    AutoHARForecaster,
    BayesianARForecaster,
    BayesianHARForecaster,
    EnsembleForecaster,
    HARForecaster,
    INGARCHForecaster,
    NaiveForecaster,
    PanelHARForecaster,
    RegressorHARForecaster,
    SeriesPipelineForecaster,
    SpatialINGARCHForecaster,
    STARMAForecaster,
    STBLForecaster,
    VectorHARForecaster,
)

__all__ = [
    "ARForecaster",
    "AutoForecaster",
    "AutoHARForecaster",
    "BayesianARForecaster",
    "BayesianHARForecaster",
    "EnsembleForecaster",
    "HARForecaster",
    "INGARCHForecaster",
    "NaiveForecaster",
    "PanelHARForecaster",
    "RegressorHARForecaster",
    "STARMAForecaster",
    "STBLForecaster",
    "SeriesPipelineForecaster",
    "SpatialINGARCHForecaster",
    "VectorHARForecaster",
]
