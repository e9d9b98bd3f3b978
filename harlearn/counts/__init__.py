"""Count models."""

from harlearn.counts.ingarch import INGARCH
from harlearn.counts.spatial import SpatialINGARCH

__all__ = ["INGARCH", "SpatialINGARCH"]
