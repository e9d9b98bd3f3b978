"""Screen each series for outliers, before the members of a guarded ensemble see it."""

from harlearn.ensemble._screening.kinds import Kinds
from harlearn.ensemble._screening.outlook import Outlook
from harlearn.ensemble._screening.screen import Screen

__all__ = ["Kinds", "Outlook", "Screen"]
