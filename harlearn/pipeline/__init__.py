"""Pipelines that forecast in the original units."""

from harlearn.pipeline._regressor import ForecastRegressor
from harlearn.pipeline._series_pipeline import SeriesPipeline, make_pipeline

__all__ = ["ForecastRegressor", "SeriesPipeline", "make_pipeline"]
