"""HAR and AR models of one series."""

from harlearn.models.har._auto import AutoHAR
from harlearn.models.har._har import AR, HAR

__all__ = ["AR", "HAR", "AutoHAR"]
