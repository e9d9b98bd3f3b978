"""The one object that every forecast, table, backtest and plot is read from."""

from harlearn.process._forecast.distribution import ForecastDistribution

__all__ = ["ForecastDistribution"]
