"""Linear models: HAR, AR and their automatic and vector forms."""

from harlearn.linear.auto import AutoHAR
from harlearn.linear.har import AR, HAR
from harlearn.linear.vector import VectorHAR

__all__ = ["AR", "HAR", "AutoHAR", "VectorHAR"]
