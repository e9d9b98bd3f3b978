"""Models of series spread over sites."""

from harlearn.spatial.geography import Geography
from harlearn.spatial.ingarch import SpatialINGARCH
from harlearn.spatial.starma import STARMA, STBL

__all__ = ["STARMA", "STBL", "Geography", "SpatialINGARCH"]
