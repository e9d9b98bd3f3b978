"""Backtests, and a test of whether one forecast is really better than another."""

from harlearn.model_selection._comparison import DieboldMariano, diebold_mariano
from harlearn.model_selection._ranking import compare_criteria, leaderboard
from harlearn.model_selection._rolling import backtest

__all__ = ["DieboldMariano", "backtest", "compare_criteria", "diebold_mariano", "leaderboard"]
