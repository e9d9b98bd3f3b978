"""harlearn's models as sktime forecasters."""

from harlearn.sktime.forecasters import (
    ARForecaster,
    AutoHARForecaster,
    BayesianARForecaster,
    BayesianHARForecaster,
    HARForecaster,
    INGARCHForecaster,
    SeriesPipelineForecaster,
    SpatialINGARCHForecaster,
    STARMAForecaster,
    STBLForecaster,
    VectorHARForecaster,
)

__all__ = [
    "ARForecaster",
    "AutoHARForecaster",
    "BayesianARForecaster",
    "BayesianHARForecaster",
    "HARForecaster",
    "INGARCHForecaster",
    "STARMAForecaster",
    "STBLForecaster",
    "SeriesPipelineForecaster",
    "SpatialINGARCHForecaster",
    "VectorHARForecaster",
]
