"""Count models."""

from harlearn.counts.ingarch import INGARCH

__all__ = ["INGARCH"]
