"""Pipelines that forecast in the original units."""

from harlearn.pipeline._series_pipeline import SeriesPipeline, make_pipeline

__all__ = ["SeriesPipeline", "make_pipeline"]
