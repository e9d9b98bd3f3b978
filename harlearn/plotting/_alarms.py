"""The plot of alarms."""

from collections.abc import Hashable

from sklearn.base import BaseEstimator

from harlearn._core.typing import Data
from harlearn.base import unwrap
from harlearn.diagnostics import alarms
from harlearn.plotting._axes import (
    Axes,
    as_frame,
    finish,
    get_axes,
    label_style,
    pick,
    plain,
    time_axis,
)


def plot_alarms(
    model: BaseEstimator,
    X: Data,
    level: float = 0.99,
    *,
    series: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a series with its thresholds, and mark the `~harlearn.diagnostics.alarms`.

    Parameters
    ----------
    model : fitted model, pipeline or ensemble
        What is usual.
    X : array, Series or DataFrame
        The rows to watch, with their covariates.
    level : float, default 0.99
        The quantile that serves as the threshold.
    series : column label, optional
        Which to draw, if there are several.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    table = alarms(model, X, level)
    style = label_style(model)
    names = as_frame(unwrap(model).observed(X), known=style).columns
    column = pick(names, series)
    observed, expected, threshold = (
        as_frame(table[name], known=style).iloc[:, column]
        for name in ("observed", "expected", "threshold")
    )
    flagged = observed[observed > threshold]
    ax = get_axes(ax)
    ax.plot(observed, color="0.15", linewidth=1, label="observed")
    ax.plot(expected, color="C0", linewidth=1, label="expected")
    ax.plot(threshold, color="C0", linestyle="--", label=f"{100 * level:g}% threshold")
    ax.plot(flagged, "o", color="C3", markersize=5, label=f"alarms ({len(flagged)})")
    return finish(ax, time_axis(ax, observed.index), plain(names[column]))
