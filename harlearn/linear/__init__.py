"""Linear models: HAR, AR and the models built on them."""

from harlearn.linear.auto import AutoHAR
from harlearn.linear.har import AR, HAR
from harlearn.linear.naive import Naive
from harlearn.linear.panel import PanelHAR
from harlearn.linear.regressor import RegressorHAR
from harlearn.linear.vector import VectorHAR

__all__ = ["AR", "HAR", "AutoHAR", "Naive", "PanelHAR", "RegressorHAR", "VectorHAR"]
