"""The face that every estimator has, written once. The mathematics is in `harlearn.process`."""

from harlearn.base.batch import Estimation
from harlearn.base.composite import Composite
from harlearn.base.contract import SeriesContract
from harlearn.base.fit import DataError, Fit, SeriesError
from harlearn.base.members import final_model, has_contract, is_frozen, series_tags, unwrap
from harlearn.base.model import SeriesModel
from harlearn.base.simple import SimpleModel, lagged_rows
from harlearn.base.summary import Summary
from harlearn.base.tags import SeriesTags
from harlearn.process import Curvature, ModelProcess, Predictive, Process, Rows, Shocks

__all__ = [
    "Composite",
    "Curvature",
    "DataError",
    "Estimation",
    "Fit",
    "ModelProcess",
    "Predictive",
    "Process",
    "Rows",
    "SeriesContract",
    "SeriesError",
    "SeriesModel",
    "SeriesTags",
    "Shocks",
    "SimpleModel",
    "Summary",
    "final_model",
    "has_contract",
    "is_frozen",
    "lagged_rows",
    "series_tags",
    "unwrap",
]
