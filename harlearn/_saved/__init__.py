"""Saved models: the format version, plain values, and where released classes live today."""

from harlearn._saved.moves import keep_old_paths

__all__ = ["keep_old_paths"]
