"""The chart of a backtest."""

from typing import Any

import numpy as np
import pandas as pd

from harlearn.model_selection.results import by_model
from harlearn.plotting._axes import as_frame, finish, pick, plain, plt, time_axis, whole_ticks
from harlearn.plotting._limits import drawable, focus


def plot_backtest(
    results: pd.DataFrame,
    *,
    series: Any = None,
    horizon: int | None = None,
    coverage: float | None = None,
    ax: Any = None,
) -> Any:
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
    ax : sequence of three matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    array of three Axes
        The forecasts, the weighted interval score and the coverage.
    """
    tables = by_model(results)
    first = next(iter(tables.values()))
    sizes = first["observed"].abs().groupby(first["series"], sort=False).sum()
    shown = sizes.idxmax() if series is None else sizes.index[pick(sizes.index, series)]
    horizons = np.unique(first["horizon"]).tolist()
    if (horizon := horizons[0] if horizon is None else horizon) not in horizons:
        raise ValueError(f"horizon must be one of the backtest's, {horizons}; got {horizon!r}.")
    if ax is None:
        layout = plt.subplot_mosaic("ff;lc", figsize=(9, 6.5), layout="constrained")[1]
        ax = np.array(list(layout.values()))
    (over_time, losses, covered), lines, bands = np.ravel(ax), [], []
    for number, (name, table) in enumerate(tables.items()):
        is_shown, style = table["series"].map(lambda label: label == shown), {"color": f"C{number}"}
        rows = table[is_shown & (table["horizon"] == horizon)].sort_values("time")
        times = as_frame(rows.set_index("time")["horizon"]).index
        lines.append(rows["forecast"])
        bands.append(rows[["lower", "upper"]].to_numpy().T)
        over_time.fill_between(times, *drawable(bands[-1]), alpha=0.15, linewidth=0, **style)
        over_time.plot(times, rows["forecast"], linewidth=1.3, label=plain(name), **style)
        table = table if series is None else table[is_shown]
        inside = table["observed"].between(table["lower"], table["upper"])
        losses.plot(table.groupby("horizon")["wis"].mean(), marker="o", **style)
        covered.plot(100 * inside.groupby(table["horizon"]).mean(), marker="o", **style)
    over_time.plot(times, rows["observed"], ".", color="0.15", label="observed")
    focus(over_time, [rows["observed"].set_axis(times)], lines, bands)
    finish(over_time, time_axis(over_time, times), f"{plain(shown)}, {horizon} step(s) ahead")
    if nominal := coverage or results.attrs.get("coverage"):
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
    return ax
