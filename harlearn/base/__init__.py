"""The face that every estimator has, written once. The mathematics is in `harlearn.process`."""

from harlearn.base._batch import Estimation
from harlearn.base._composite import Composite
from harlearn.base._contract import SeriesContract
from harlearn.base._fit import DataError, Fit, SeriesError
from harlearn.base._members import final_model, has_contract, is_frozen, series_tags, unwrap
from harlearn.base._model import SeriesModel
from harlearn.base._simple import SimpleModel, lagged_rows
from harlearn.base._summary import Summary
from harlearn.base._tags import SeriesTags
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
