"""Space-time autoregressive moving-average and bilinear models."""

from harlearn.starma.models import STARMA, STBL

__all__ = ["STARMA", "STBL"]
