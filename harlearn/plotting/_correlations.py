"""Plots of autocorrelations and of the CUSUM."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from harlearn import diagnostics
from harlearn._core.typing import Data
from harlearn.base._members import has_contract
from harlearn.diagnostics._reading import residuals_or_data
from harlearn.geography import Geography
from harlearn.geography._weights import WeightsSetting
from harlearn.plotting._axes import Axes, as_frame, finish, get_axes, pick, time_axis, whole_ticks


def _bars(table: pd.DataFrame, data: Data, ylabel: str, ax: Axes | None) -> Any:
    ax = get_axes(ax)
    width = 0.7 / table.shape[1]
    for position, (label, values) in enumerate(table.items()):
        ax.bar(table.index + (position + 0.5) * width - 0.35, values, width, label=label)
    bound = special.ndtri(0.975) / np.sqrt(as_frame(residuals_or_data(data)).count().sum())
    ax.axhspan(-bound, bound, color="0.87", zorder=0, linewidth=0, label="95% band for white noise")
    ax.axhline(0, color="0.15", linewidth=0.8)
    whole_ticks(ax)
    return finish(ax, "time lag", ylabel)


def _one_series(x: Data, series: Hashable) -> Data:
    if series is None and not has_contract(x):
        return x
    table = as_frame(residuals_or_data(x))
    return table.iloc[:, pick(table.columns, series)]


def plot_acf(x: Data, n_lags: int = 20, *, ax: Axes | None = None, series: Hashable = None) -> Axes:
    """Draw the autocorrelations of a series, or of a model's residuals. ``series`` picks one.

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose residuals are used.
    n_lags : int, default 20
        The longest time lag.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.
    series : column label, optional
        Which series, if there are several.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    x = _one_series(x, series)
    return _bars(pd.DataFrame({"ACF": diagnostics.acf(x, n_lags)})[1:], x, "autocorrelation", ax)


def plot_pacf(
    x: Data, n_lags: int = 20, *, ax: Axes | None = None, series: Hashable = None
) -> Axes:
    """Draw the partial autocorrelations.

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose residuals are used.
    n_lags : int, default 20
        The longest time lag.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.
    series : column label, optional
        Which series, if there are several.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    x = _one_series(x, series)
    table = pd.DataFrame({"PACF": diagnostics.pacf(x, n_lags)})[1:]
    return _bars(table, x, "partial autocorrelation", ax)


def _order_name(order: int) -> str:
    return f"order-{order} neighbours" if order else "own site"


def plot_stacf(
    X: Data,
    weights: WeightsSetting = "equal",
    geography: Geography | None = None,
    n_lags: int = 10,
    order: int = 1,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw `harlearn.diagnostics.stacf`, with a colour for each spatial order.

    Parameters
    ----------
    X : array, Series or DataFrame
        Rows are time, and columns are sites.
    weights : str, matrix or Geography, default "equal"
        The neighbours' weights, as in `STARMA`.
    geography : Geography, optional
        Which sites border each other.
    n_lags : int, default 10
        The longest time lag.
    order : int, default 1
        The highest spatial order: 1 is neighbours, 2 their neighbours.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    table = diagnostics.stacf(X, weights, geography, n_lags, order)
    return _bars(table.rename(columns=_order_name), X, "space-time autocorrelation", ax)


def plot_stpacf(
    X: Data,
    weights: WeightsSetting = "equal",
    geography: Geography | None = None,
    n_lags: int = 10,
    order: int = 1,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw `harlearn.diagnostics.stpacf`, with a colour for each spatial order.

    Parameters
    ----------
    X : array, Series or DataFrame
        Rows are time, and columns are sites.
    weights : str, matrix or Geography, default "equal"
        The neighbours' weights, as in `STARMA`.
    geography : Geography, optional
        Which sites border each other.
    n_lags : int, default 10
        The longest time lag.
    order : int, default 1
        The highest spatial order: 1 is neighbours, 2 their neighbours.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    table = diagnostics.stpacf(X, weights, geography, n_lags, order)
    return _bars(table.rename(columns=_order_name), X, "space-time partial autocorrelation", ax)


def plot_cusum(x: Data, lags: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw the CUSUM with its 5% limits and the change point.

    Parameters
    ----------
    x : array or Series
        One series.
    lags : int, default 0
        As in `cusum_change_point`.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    sums = as_frame(diagnostics.cusum(x, lags))
    change = diagnostics.cusum_change_point(x, lags)
    ax = get_axes(ax)
    limit = special.kolmogi(0.05)
    ax.plot(sums.iloc[:, 0], color="C0", label="CUSUM")
    ax.axhspan(-limit, limit, color="0.5", alpha=0.2, linewidth=0, label="95% band for no change")
    ax.axvline(
        sums.index[change.position], color="C3", label=f"change point (p = {change.p_value:.2g})"
    )
    return finish(ax, time_axis(ax, sums.index), "standardised cumulative sum")
