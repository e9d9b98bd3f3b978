"""The mathematics that all models share. Arrays go in and arrays come out."""

from harlearn.process.core import Curvature, ModelProcess, Process, Rows, Walk
from harlearn.process.predictive import Predictive
from harlearn.process.shocks import Shocks

__all__ = ["Curvature", "ModelProcess", "Predictive", "Process", "Rows", "Shocks", "Walk"]
