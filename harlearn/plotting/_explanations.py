"""Plots of the parts that a forecast is the sum of."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.typing import Data
from harlearn.base import unwrap
from harlearn.plotting._axes import (
    Axes,
    as_frame,
    finish,
    get_axes,
    label_style,
    pick,
    plain,
    time_axis,
    whole_ticks,
)


def _bottoms(parts: pd.DataFrame) -> pd.DataFrame:
    """Where each part starts, if gains are stacked up from zero and losses down."""
    above, below = parts.clip(lower=0).cumsum(axis=1), parts.clip(upper=0).cumsum(axis=1)
    return above.where(parts >= 0, below) - parts


def plot_components(
    model: BaseEstimator, X: Data, *, series: Hashable = None, ax: Axes | None = None
) -> Axes:
    """Stack the ``components`` of an additive model's one-step means, with what was observed.

    Parameters
    ----------
    model : fitted model or pipeline
        An additive one.
    X : array, Series or DataFrame
        The rows to draw, with their covariates.
    series : column label, optional
        Which to draw, if there are several.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart. Parts that are zero throughout are left out.
    """
    model = unwrap(model)
    table, style = model.components(X), label_style(model)
    observed = as_frame(model.observed(X), known=style)
    column = pick(observed.columns, series)
    parts = pd.DataFrame(
        {
            name: as_frame(table[name], known=style).iloc[:, column]
            for name in table.columns.unique(0)
        }
    ).set_axis(observed.index)
    ax = get_axes(ax)
    bottoms = _bottoms(parts)
    for number, (name, part) in enumerate(parts.items()):
        if part.abs().max() > 1e-9 * parts.abs().max(axis=None):
            look: dict[str, Any] = {
                "color": f"C{number}",
                "alpha": 0.6,
                "linewidth": 0,
                "step": "mid",
            }
            label = str(name).replace("_", " ")
            ax.fill_between(parts.index, bottoms[name], bottoms[name] + part, label=label, **look)
    means = parts.sum(axis=1, skipna=False)
    ax.plot(means, color="0.15", linewidth=0.8, drawstyle="steps-mid", label="their sum")
    ax.plot(observed.iloc[:, column], ".", color="0.15", markersize=4, label="observed")
    return finish(ax, time_axis(ax, parts.index), plain(observed.columns[column]))


def plot_covariate_effects(
    effects: pd.DataFrame, *, series: Hashable = None, ax: Axes | None = None
) -> Axes:
    """Draw what each covariate adds to the usual forecast, step by step.

    Parameters
    ----------
    effects : DataFrame
        From `~harlearn.diagnostics.covariate_effects`.
    series : series or group name, optional
        Which to draw, if there are several.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart. Gains are stacked above the usual forecast, and losses below it.
    """
    if not (isinstance(effects, pd.DataFrame) and {"series", "usual"} <= set(effects.columns)):
        raise TypeError("effects must be the table that diagnostics.covariate_effects returns.")
    codes, names = pd.factorize(effects["series"].to_numpy())
    chosen = pick(pd.Index(names, tupleize_cols=False), series)
    rows = effects[codes == chosen].set_index("horizon")
    parts = rows.iloc[:, rows.columns.get_loc("usual") + 1 :]
    ax = get_axes(ax)
    ax.use_sticky_edges = False  # a bar's bottom is not the end of the axis
    for (name, part), (_, bottom) in zip(parts.items(), _bottoms(parts).items()):
        ax.bar(rows.index, part, 0.6, bottom=rows["usual"] + bottom, alpha=0.8, label=plain(name))
    steps = np.asarray(rows.index)
    ax.hlines(rows["usual"], steps - 0.4, steps + 0.4, color="0.4", label="as usual")
    ax.plot(rows["forecast"], "D", color="0.15", label="forecast")
    whole_ticks(ax)
    return finish(ax, "steps ahead", plain(names[chosen]))
