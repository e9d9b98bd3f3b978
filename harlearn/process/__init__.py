"""The mathematics that all models share, on arrays; and the forecast distribution."""

from harlearn.process._curvature import Curvature
from harlearn.process._direct import DirectProcess
from harlearn.process._dynamics import Traits, Walk
from harlearn.process._forecast import ForecastDistribution
from harlearn.process._future import Future
from harlearn.process._predictive import Predictive, Shifted
from harlearn.process._process import ModelProcess, Process, Wrapper
from harlearn.process._rows import Rows
from harlearn.process._shocks import Shocks
from harlearn.process._stepwise import StepwiseProcess

__all__ = [
    "Curvature",
    "DirectProcess",
    "ForecastDistribution",
    "Future",
    "ModelProcess",
    "Predictive",
    "Process",
    "Rows",
    "Shifted",
    "Shocks",
    "StepwiseProcess",
    "Traits",
    "Walk",
    "Wrapper",
]
