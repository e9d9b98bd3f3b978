"""Fan charts."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.arrays import trailing_blank
from harlearn._core.input import Layout
from harlearn._core.typing import Array, Data, Groups, Levels
from harlearn._core.validation import check_integer, check_vector, interval_levels
from harlearn.base import SeriesContract
from harlearn.plotting._axes import (
    Axes,
    Panels,
    as_frame,
    finish,
    get_axes,
    get_panels,
    label_style,
    pick,
    plain,
    time_axis,
)
from harlearn.plotting._limits import drawable, focus, is_note
from harlearn.plotting._text import use_fitting_fonts

MOST_PANELS = 64


@dataclass(frozen=True)
class _Fans:
    past: pd.DataFrame
    means: pd.DataFrame
    #: Widest first.
    coverages: Array
    #: Steps x series x coverages x (lower, upper).
    bounds: Array
    actual: pd.DataFrame | None
    #: How many of the last columns are sums.
    n_groups: int

    @classmethod
    def of(
        cls,
        model: SeriesContract,
        horizon: int,
        coverages: Levels,
        history: int | None,
        actual: Data,
        exog: Data,
        groups: Groups = None,
        series: Hashable = None,
    ) -> "_Fans":
        coverages = np.sort(check_vector("coverages", coverages))[::-1]
        levels = np.concatenate([interval_levels(coverage) for coverage in coverages.tolist()])
        shown = max(4 * horizon, 40) if history is None else check_integer("history", history, 0)
        forecast = model.forecast_distribution(horizon, exog)
        names = forecast.series
        style = label_style(model)
        seen = model.history_
        table = model.observed(seen) if len(seen) else forecast.mean()
        past = as_frame(table, 0, style).iloc[: len(seen)]
        past = past.iloc[: len(past) - trailing_blank(past.to_numpy())]
        if groups is None and series == "total" and series not in names:
            groups = series
        forecast = forecast.sum(groups, keep_series=True)
        means = as_frame(forecast.mean(), len(past), style)
        if groups is not None:  # an array's results have no names
            means.columns = [*past.columns, *forecast.series[len(names) :]]
        bounds = np.asarray(forecast.quantiles(levels)).reshape(*means.shape, -1, 2)

        def with_sums(table: pd.DataFrame) -> pd.DataFrame:
            if groups is None:
                return table
            return pd.DataFrame(forecast.add_up(table), table.index, means.columns)

        if actual is not None:
            actual = as_frame(actual, len(past), style, Layout.variables)
            by_label = set(past.columns) <= set(actual.columns)
            first = [*past.tail(shown).index[:1], means.index[0]][0]
            actual = actual[past.columns] if by_label else actual
            actual = with_sums(actual.loc[first : means.index[-1]])
        return cls(
            with_sums(past.tail(shown)),
            means,
            coverages,
            bounds,
            actual,
            len(means.columns) - len(names),
        )

    def draw(self, ax: Axes, column: int) -> None:
        future = self.means.index
        marker = "o" if len(self.means) == 1 else ""
        ax.plot(self.past.iloc[:, column], color="0.15", linewidth=1.2, label="observed")
        opacities = np.linspace(0.18, 0.5, len(self.coverages))
        for coverage, bounds, alpha in zip(
            self.coverages, self.bounds[:, column].transpose(1, 2, 0), opacities
        ):
            label = f"{100 * coverage:g}% interval"
            width = 6 if len(future) == 1 else 0  # a lone step has no area
            ax.fill_between(
                future, *drawable(bounds), color="C0", alpha=alpha, linewidth=width, label=label
            )
        ax.plot(self.means.iloc[:, column], color="navy", marker=marker, label="forecast")
        if self.actual is not None:
            ax.plot(self.actual.iloc[:, column], ".", color="C3", label="actual")
        data = [table.iloc[:, column] for table in (self.past, self.actual) if table is not None]
        focus(ax, data, [self.means.iloc[:, column]], [self.bounds[:, column]])


def plot_forecast(
    model: SeriesContract,
    horizon: int,
    *,
    actual: Data = None,
    series: Hashable = None,
    coverages: Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
    exog: Data = None,
    ax: Axes | None = None,
    groups: Groups = None,
) -> Axes:
    """Draw a fan chart: recent data, the forecast, and its intervals.

    Parameters
    ----------
    model : fitted harlearn model or pipeline
        Any model, pipeline or ensemble.
    horizon : int
        The number of steps.
    actual : array, Series or DataFrame, optional
        What really happened, drawn as dots.
    series : column label, optional
        Which series or group, if there are several. ``"total"`` is the sum of all the series.
    coverages : sequence of float, default (0.5, 0.8, 0.95)
        The intervals to shade.
    history : int, optional
        Past rows to show; by default four horizons, and at least 40.
    exog : optional
        As in ``forecast``.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.
    groups : str, list or dict, optional
        As in ``forecast_table``. A lone group is drawn unless ``series`` says otherwise. Those of
        a column level are named like ``"store=2"``.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    fans = _Fans.of(model, horizon, coverages, history, actual, exog, groups, series)
    if series is None and fans.n_groups == 1:
        series = fans.means.columns[-1]
    column = pick(fans.means.columns, series)
    ax = get_axes(ax, (8, 4))
    fans.draw(ax, column)
    return finish(ax, time_axis(ax, fans.means.index), plain(fans.means.columns[column]))


def plot_sites(
    model: SeriesContract,
    horizon: int,
    *,
    actual: Data = None,
    sites: Sequence[Any] | None = None,
    coverages: Sequence[float] = (0.5, 0.95),
    history: int | None = None,
    exog: Data = None,
    ax: Panels | None = None,
) -> Panels:
    """Draw a small fan chart for each site, and return the array of axes.

    ``sites`` picks up to 64 of them, and ``ax`` is an array with an Axes for each. The other
    arguments are as in `plot_forecast`.

    Parameters
    ----------
    model : fitted harlearn estimator
        Any model, pipeline or ensemble.
    horizon : int
        The number of steps.
    actual : array, Series or DataFrame, optional
        What really happened, drawn as dots.
    sites : sequence of column labels, optional
        Up to 64 sites to draw; by default all.
    coverages : sequence of float, default (0.5, 0.95)
        The intervals to shade.
    history : int, optional
        Past rows to show; by default four horizons, and at least 40.
    exog : array, Series, DataFrame or dict, optional
        The covariates of the future steps, if the model has any.
    ax : array of matplotlib Axes, optional
        One for each site; by default a new figure.

    Returns
    -------
    array of matplotlib Axes
        One for each site.
    """
    fans = _Fans.of(model, horizon, coverages, history, actual, exog)
    names = fans.means.columns
    columns = [pick(names, site) for site in (names if sites is None else sites)]
    if not 0 < len(columns) <= MOST_PANELS:
        raise ValueError(f"Choose 1 to {MOST_PANELS} panels with sites=; got {len(columns)}.")
    ax = get_panels(ax, len(columns))
    panels = np.ravel(ax)
    for panel, column in zip(panels, columns):
        fans.draw(panel, column)
        panel.set(xlabel=time_axis(panel, fans.means.index, 6), ylabel=plain(names[column]))
        panel.tick_params(labelsize="small")
        use_fitting_fonts(panel)
        if cut := [label for label in panel.get_legend_handles_labels()[1] if is_note(label)]:
            panel.set_title(cut[0], fontsize="x-small", loc="right")
    entries = [pair for pair in zip(*panels[0].get_legend_handles_labels()) if not is_note(pair[1])]
    across = 3 if len(columns) < 3 else 6
    panels[0].figure.legend(*zip(*entries), loc="outside upper center", ncols=across, frameon=False)
    return ax
