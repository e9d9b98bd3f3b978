"""The mathematics that all models share. Arrays go in and arrays come out."""

from harlearn.process.core import ModelProcess, Process, Traits, Walk, Wrapper
from harlearn.process.curvature import Curvature
from harlearn.process.direct import DirectProcess
from harlearn.process.future import Future
from harlearn.process.predictive import Predictive, Shifted
from harlearn.process.rows import Rows
from harlearn.process.shocks import Shocks
from harlearn.process.stepwise import StepwiseProcess

__all__ = [
    "Curvature",
    "DirectProcess",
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
