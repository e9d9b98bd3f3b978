"""Saved models: the format version, plain values, and where released classes live today."""
