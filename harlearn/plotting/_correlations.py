"""Plots of autocorrelations and of the CUSUM."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from harlearn import diagnostics
from harlearn._core.typing import Array, Data
from harlearn.base._members import has_contract
from harlearn.diagnostics._reading import residuals_or_data
from harlearn.exceptions import collected_warnings
from harlearn.geography import Geography
from harlearn.geography._weights import WeightsSetting
from harlearn.plotting._axes import Axes, as_frame, finish, get_axes, pick, time_axis, whole_ticks


def _bars(table: pd.DataFrame, bounds: Array, ylabel: str, ax: Axes | None) -> Any:
    """`bounds` has the standard error of each column under white noise."""
    ax = get_axes(ax)
    width = 0.7 / table.shape[1]
    bounds = special.ndtri(0.975) * bounds
    places = table.index.to_numpy() + (np.arange(table.shape[1])[:, None] + 0.5) * width - 0.35
    for place, (label, values) in zip(places, table.items()):
        ax.bar(place, values, width, label=label)
    band: Any = {"color": "0.87", "zorder": 0, "linewidth": 0, "label": "95% band for white noise"}
    if len(bounds) == 1:
        ax.axhspan(-bounds[0], bounds[0], **band)
    else:
        bounds = bounds.repeat(len(table))
        ax.bar(places.ravel(), 2 * bounds, width, -bounds, **band)
    ax.use_sticky_edges = False
    ax.axhline(0, color="0.15", linewidth=0.8)
    whole_ticks(ax)
    return finish(ax, "time lag", ylabel)


def _bartlett_error(x: Data) -> Array:
    return 1 / np.sqrt(as_frame(x).count().to_numpy())


def _space_time_bars(function: Any, X: Data, settings: Any, ylabel: str, ax: Axes | None) -> Any:
    """Sites may share shocks, so the band comes from giving whole rows random signs."""
    table = function(X, *settings)
    data = residuals_or_data(X)
    frame = as_frame(data).reset_index(drop=True)
    frame = frame if isinstance(data, pd.DataFrame) else frame.to_numpy()
    centred = frame - np.nanmean(frame, axis=0)
    signs = np.random.default_rng(0).choice([-1, 1], (-(-400 // len(table)), len(centred), 1))
    with collected_warnings():  # they have been given once
        noise = np.array([function(centred * each, *settings) for each in signs])
    errors = np.sqrt((noise**2).mean(axis=(0, 1)))
    return _bars(table.rename(columns=_order_name), errors, ylabel, ax)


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
        One series, or a model whose Pearson residuals are used.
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
    table = pd.DataFrame({"ACF": diagnostics.acf(x, n_lags)})[1:]
    return _bars(table, _bartlett_error(x), "autocorrelation", ax)


def plot_pacf(
    x: Data, n_lags: int = 20, *, ax: Axes | None = None, series: Hashable = None
) -> Axes:
    """Draw the partial autocorrelations.

    Parameters
    ----------
    x : array, Series or fitted model
        One series, or a model whose Pearson residuals are used.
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
    return _bars(table, _bartlett_error(x), "partial autocorrelation", ax)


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
    settings = weights, geography, n_lags, order
    return _space_time_bars(diagnostics.stacf, X, settings, "space-time autocorrelation", ax)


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
    settings = weights, geography, n_lags, order
    return _space_time_bars(
        diagnostics.stpacf, X, settings, "space-time partial autocorrelation", ax
    )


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
