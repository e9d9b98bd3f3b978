"""HAR and AR models of one series."""

from harlearn.linear.auto import AutoHAR
from harlearn.linear.har import AR, HAR

__all__ = ["AR", "HAR", "AutoHAR"]
