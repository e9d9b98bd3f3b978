"""The public names for series spread over sites, in one place."""

from harlearn.geography._sites import Geography
from harlearn.models.counts._spatial import SpatialINGARCH
from harlearn.models.starma._models import STARMA, STBL

__all__ = ["STARMA", "STBL", "Geography", "SpatialINGARCH"]
