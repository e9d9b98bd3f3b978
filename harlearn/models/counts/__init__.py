"""Count models."""

from harlearn.models.counts._ingarch import INGARCH
from harlearn.models.counts._spatial import SpatialINGARCH

__all__ = ["INGARCH", "SpatialINGARCH"]
