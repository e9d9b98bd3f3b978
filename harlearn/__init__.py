"""scikit-learn estimators for series that are skewed, heavy-tailed, counted or spatial."""

from harlearn._version import __version__
from harlearn.counts import INGARCH
from harlearn.linear import AR, HAR, AutoHAR
from harlearn.pipeline import SeriesPipeline, make_pipeline
from harlearn.spatial import STARMA, STBL, Geography, SpatialINGARCH
from harlearn.preprocessing import Difference, HARFeatures, LogDifference, VarianceStabilizer
