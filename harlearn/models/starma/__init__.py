"""Space-time autoregressive moving-average and bilinear models."""

from harlearn.models.starma._models import STARMA, STBL

__all__ = ["STARMA", "STBL"]
