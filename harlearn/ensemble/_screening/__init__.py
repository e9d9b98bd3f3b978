"""Judge each series for itself: what kind it is, and which of its values are outliers."""

from harlearn.ensemble._screening.kinds import Kinds
from harlearn.ensemble._screening.screen import Outlook, Screen

__all__ = ["Kinds", "Outlook", "Screen"]
