"""Plots of forecasts, residuals, alarms, impulse responses, posteriors and more.

Each function draws on ``ax`` if it is given, and returns it. They need the ``plot`` extra.
"""

from harlearn.plotting._alarms import plot_alarms
from harlearn.plotting._backtests import plot_backtest
from harlearn.plotting._correlations import plot_acf, plot_cusum, plot_pacf, plot_stacf, plot_stpacf
from harlearn.plotting._explanations import plot_components, plot_covariate_effects
from harlearn.plotting._forecasts import plot_forecast, plot_sites
from harlearn.plotting._posterior import plot_posterior, plot_trace
from harlearn.plotting._residuals import plot_pit, plot_qq, plot_residuals
from harlearn.plotting._responses import plot_impulse_response, plot_variance_decomposition
from harlearn.plotting._revisions import plot_revisions
from harlearn.plotting._weights import plot_weights

__all__ = [
    "plot_acf",
    "plot_alarms",
    "plot_backtest",
    "plot_components",
    "plot_covariate_effects",
    "plot_cusum",
    "plot_forecast",
    "plot_impulse_response",
    "plot_pacf",
    "plot_pit",
    "plot_posterior",
    "plot_qq",
    "plot_residuals",
    "plot_revisions",
    "plot_sites",
    "plot_stacf",
    "plot_stpacf",
    "plot_trace",
    "plot_variance_decomposition",
    "plot_weights",
]
