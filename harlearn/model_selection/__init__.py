"""Splits by date, backtests, and tables and tests that compare models."""

from harlearn.metrics._tables import score_forecasts
from harlearn.model_selection._comparison import DieboldMariano, diebold_mariano
from harlearn.model_selection._criteria import compare_criteria, model_table
from harlearn.model_selection._ranking import leaderboard
from harlearn.model_selection._rolling import backtest
from harlearn.model_selection._splits import DateSplit

__all__ = [
    "DateSplit",
    "DieboldMariano",
    "backtest",
    "compare_criteria",
    "diebold_mariano",
    "leaderboard",
    "model_table",
    "score_forecasts",
]
