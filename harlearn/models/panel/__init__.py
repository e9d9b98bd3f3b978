"""Many series that learn their coefficients from each other."""

from harlearn.models.panel._estimator import PanelHAR

__all__ = ["PanelHAR"]
