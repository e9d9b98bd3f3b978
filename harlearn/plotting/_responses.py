"""Plots of impulse responses and variance decompositions."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.typing import Columns
from harlearn.base import unwrap
from harlearn.plotting._axes import (
    Axes,
    Panels,
    finish,
    get_axes,
    get_panels,
    pick,
    plain,
    use_fitting_fonts,
    whole_ticks,
)
from harlearn.plotting._forecasts import MOST_PANELS

#: As many as matplotlib's default colours.
_MOST_COLOURS = 10


def plot_impulse_response(
    model: BaseEstimator,
    horizon: int,
    method: str = "unit",
    coverage: float = 0.95,
    *,
    shocks: Columns = None,
    series: Sequence[Hashable] | None = None,
    ax: Panels = None,
) -> Panels:
    """Draw a model's ``impulse_response``, with a panel for each series and shock.

    Parameters
    ----------
    model : fitted VectorHAR or STARMA, or a pipeline that ends in one
        A pipeline's responses are in transformed units.
    horizon : int
        The last step.
    method, coverage, shocks : optional
        As in ``impulse_response``.
    series : sequence of column labels, optional
        The series whose responses to draw; by default all. There can be up to 64 panels.
    ax : array of matplotlib Axes, optional
        One for each panel, a series at a time; by default a new figure.

    Returns
    -------
    array of matplotlib Axes
        One for each panel.
    """
    table = unwrap(model).impulse_response(horizon, method, coverage, shocks=shocks)
    sources, names = (
        pd.Index(table[part].unique(), tupleize_cols=False) for part in ("shock", "series")
    )
    rows = [pick(names, name) for name in (names if series is None else series)]
    count = len(rows) * len(sources)
    if not 0 < count <= MOST_PANELS:
        raise ValueError(f"Choose 1 to {MOST_PANELS} panels with shocks= and series=; got {count}.")
    ax = get_panels(ax, count, len(sources) if len(sources) > 1 else 4)
    values = (
        table[["response", "lower", "upper"]].to_numpy().reshape(len(sources), len(names), -1, 3)
    )
    pairs = [(shock, row) for row in rows for shock in range(len(sources))]
    for panel, (shock, row) in zip(np.ravel(ax), pairs):
        response, lower, upper = values[shock, row].T
        panel.axhline(0, color="0.15", linewidth=0.8)
        panel.plot(response, color="C0", label="response")
        label = f"{100 * coverage:g}% band"
        panel.fill_between(
            range(len(lower)), lower, upper, color="C0", alpha=0.2, lw=0, label=label
        )
        panel.set(
            xlabel=f"steps after a shock to {plain(sources[shock])}", ylabel=plain(names[row])
        )
        panel.tick_params(labelsize="small")
        whole_ticks(panel)
        use_fitting_fonts(panel)
    entries = panel.get_legend_handles_labels()
    panel.figure.legend(*entries, loc="outside upper center", ncols=2, frameon=False)
    return ax


def plot_variance_decomposition(
    model: BaseEstimator, horizon: int, method: str = "generalized", *, ax: Axes | None = None
) -> Axes:
    """Draw a bar for each series, split by the shocks that make its forecast error.

    Parameters
    ----------
    model : fitted VectorHAR, or a pipeline that ends in one
        Past ten series, the shocks with the least effect are drawn as one.
    horizon : int
        The step of the forecast.
    method : {"generalized", "cholesky"}, default "generalized"
        As in ``variance_decomposition``.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    table = unwrap(model).variance_decomposition(horizon, method)
    bars = [(plain(name), shares.to_numpy()) for name, shares in table.items()]
    if len(bars) > _MOST_COLOURS:
        bars.sort(key=lambda bar: -bar[1].sum())
        bars[_MOST_COLOURS - 1 :] = [("others", sum(s for _, s in bars[_MOST_COLOURS - 1 :]))]
    ax = get_axes(ax, (7, 1.8 + 0.3 * len(table)))
    left = np.zeros(len(table))
    for name, shares in bars:
        ax.barh(range(len(table)), shares, left=left, label=f"from {name}")
        left = left + shares
    ax.set_yticks(range(len(table)), list(map(plain, table.index)))
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    return finish(ax, f"share of the error variance, {horizon} steps ahead", "series")
