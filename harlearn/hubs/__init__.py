"""Forecast from data that is still being revised, and take part in a forecast hub."""

from harlearn.hubs.checks import check_hubverse
from harlearn.hubs.scores import score_hubverse
from harlearn.hubs.submissions import to_hubverse
from harlearn.hubs.vintages import Vintages

__all__ = ["Vintages", "check_hubverse", "score_hubverse", "to_hubverse"]
