"""The chart of a backtest."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from harlearn.model_selection._losses import losses_by_model
from harlearn.model_selection._results import (
    as_results,
    in_time,
    label_style,
    require_columns,
)
from harlearn.plotting._axes import (
    Axes,
    Panels,
    as_frame,
    finish,
    pick,
    plain,
    plt,
    time_axis,
    whole_ticks,
)
from harlearn.plotting._limits import drawable, focus


def plot_backtest(
    results: pd.DataFrame,
    *,
    series: Hashable = None,
    horizon: int | None = None,
    coverage: float | None = None,
    ax: Panels | None = None,
) -> Panels:
    """Draw forecasts over the truth, and each model's loss and coverage by horizon.

    Parameters
    ----------
    results : DataFrame
        From `harlearn.model_selection.backtest`.
    series : series or group name, optional
        The one to show. By default the forecasts are of the largest, and the scores of all.
    horizon : int, optional
        Whose forecasts are drawn; by default the shortest.
    coverage : float, optional
        The nominal coverage to mark; by default the backtest's.
    ax : matplotlib Axes or a sequence of three, optional
        Where to draw; by default a new figure. One Axes gets the forecasts alone.

    Returns
    -------
    array of three Axes, or ``ax``
        The forecasts, the weighted interval score and the coverage.
    """
    results = as_results(results)
    require_columns(results, ["observed", "forecast", "lower", "upper"])
    tables = losses_by_model(results, "wis")[0]
    first = next(iter(tables.values()))
    sizes = first["observed"].abs().groupby(first["series"], sort=False).sum()
    shown = sizes.idxmax() if series is None else sizes.index[pick(sizes.index, series)]
    horizons = np.unique(first["horizon"]).tolist()
    if (horizon := horizons[0] if horizon is None else horizon) not in horizons:
        raise ValueError(f"horizon must be one of the backtest's, {horizons}; got {horizon!r}.")
    if ax is None:
        layout = plt.subplot_mosaic("ff;lc", figsize=(9, 6.5), layout="constrained")[1]
        ax = np.array(list(layout.values()))
    panels = np.ravel(ax)
    if len(panels) not in (1, 3):
        raise ValueError(f"ax must be one Axes, or three for the scores too; got {len(panels)}.")
    own = {name: t[[label == shown for label in t["series"]]] for name, t in tables.items()}
    _draw_forecasts(panels[0], own, horizon, f"{plain(shown)}, {horizon} step(s) ahead")
    if len(panels) == 3:
        nominal = coverage or results.attrs.get("coverage")
        _draw_scores(panels[1], panels[2], tables if series is None else own, nominal)
    return ax


def _draw_forecasts(
    ax: Axes, tables: dict[Hashable, pd.DataFrame], horizon: int, label: str
) -> None:
    lines = []
    bands = []
    for number, (name, table) in enumerate(tables.items()):
        rows = table[table["horizon"] == horizon]
        rows = rows.iloc[np.argsort(in_time(rows, "time"))]
        times = as_frame(rows.set_index("time")["horizon"], known=label_style(rows)).index
        lines.append(rows["forecast"])
        bands.append(rows[["lower", "upper"]].to_numpy().T)
        ax.fill_between(times, *drawable(bands[-1]), alpha=0.15, linewidth=0, color=f"C{number}")
        ax.plot(times, rows["forecast"], linewidth=1.3, label=plain(name), color=f"C{number}")
    ax.plot(times, rows["observed"], ".", color="0.15", label="observed")
    focus(ax, [rows["observed"].set_axis(times)], lines, bands)
    finish(ax, time_axis(ax, times), label)


def _draw_scores(
    losses: Axes, covered: Axes, tables: dict[Hashable, pd.DataFrame], nominal: float | None
) -> None:
    for number, table in enumerate(tables.values()):
        inside = table["observed"].between(table["lower"], table["upper"])
        losses.plot(table.groupby("horizon")["wis"].mean(), marker="o", color=f"C{number}")
        covered.plot(100 * inside.groupby(table["horizon"]).mean(), marker="o", color=f"C{number}")
    if nominal:
        covered.axhline(100 * nominal, color="0.4", linestyle="--", linewidth=1)
    losses.set(xlabel="horizon", ylabel="weighted interval score")
    scores = np.concatenate([line.get_ydata() for line in losses.lines])
    if scores.max() > 50 * scores.min() > 0:  # one failing model would flatten the others
        losses.set_yscale("log")
    else:
        losses.set_ylim(0, None)
    covered.set(xlabel="horizon", ylabel="coverage, %" + " (dashed: nominal)" * bool(nominal))
    whole_ticks(losses)
    whole_ticks(covered)
