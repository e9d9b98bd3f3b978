"""The estimator contract, written once, and the pieces from which a model is made."""

from harlearn.base.batch import Estimation
from harlearn.base.composite import Composite
from harlearn.base.contract import SeriesContract
from harlearn.base.fit import Fit, SeriesError
from harlearn.base.model import SeriesModel
from harlearn.base.summary import Summary
from harlearn.process import Curvature, ModelProcess, Process, Rows
from harlearn.process.predictive import Predictive
from harlearn.process.shocks import Shocks

__all__ = [
    "Composite",
    "Curvature",
    "Estimation",
    "Fit",
    "ModelProcess",
    "Predictive",
    "Process",
    "Rows",
    "SeriesContract",
    "SeriesError",
    "SeriesModel",
    "Shocks",
    "Summary",
]
