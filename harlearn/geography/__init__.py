"""Sites, their neighbours, and weight matrices."""

from harlearn.geography._sites import Geography

__all__ = ["Geography"]
