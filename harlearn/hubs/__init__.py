"""Forecast from data that is still being revised, and take part in a forecast hub."""

from harlearn.hubs._checks import check_hubverse
from harlearn.hubs._scores import score_hubverse
from harlearn.hubs._submissions import to_hubverse
from harlearn.hubs._vintages import Vintages
from harlearn.hubs._writing import write_hubverse

__all__ = ["Vintages", "check_hubverse", "score_hubverse", "to_hubverse", "write_hubverse"]
