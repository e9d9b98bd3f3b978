"""Many series that learn their coefficients from each other."""

from harlearn.panel.estimator import PanelHAR

__all__ = ["PanelHAR"]
