"""The public names for series spread over sites, in one place."""

from harlearn.counts.spatial import SpatialINGARCH
from harlearn.geography.sites import Geography
from harlearn.starma.models import STARMA, STBL

__all__ = ["STARMA", "STBL", "Geography", "SpatialINGARCH"]
