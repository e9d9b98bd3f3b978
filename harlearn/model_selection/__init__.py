"""Backtests, and a test of whether one forecast is really better than another."""

from harlearn.model_selection._comparison import DieboldMariano, diebold_mariano
from harlearn.model_selection._criteria import compare_criteria, model_table
from harlearn.model_selection._ranking import leaderboard
from harlearn.model_selection._rolling import backtest

__all__ = [
    "DieboldMariano",
    "backtest",
    "compare_criteria",
    "diebold_mariano",
    "leaderboard",
    "model_table",
]
