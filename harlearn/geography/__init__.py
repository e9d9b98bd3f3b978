"""Sites, their neighbours, and weight matrices."""

from harlearn.geography.sites import Geography

__all__ = ["Geography"]
