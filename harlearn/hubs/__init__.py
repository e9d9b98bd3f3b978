"""Forecast from data that is still being revised."""

from harlearn.hubs.vintages import Vintages

__all__ = ["Vintages"]
