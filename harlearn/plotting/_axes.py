"""What the plots share."""

import textwrap
from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from harlearn._core.input import read_panel
from harlearn._core.input.categories import MayBeText
from harlearn._core.input.style import LabelStyle
from harlearn._core.typing import Data
from harlearn.base import SeriesContract, unwrap
from harlearn.process._forecast.groups import positions_by_name

try:
    import matplotlib.dates
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator

    from harlearn.plotting._text import legend_above, use_fitting_fonts
except ImportError as error:
    raise ImportError("harlearn.plotting needs matplotlib: install the 'plot' extra.") from error

#: Several Axes, in a list or in the array that `plt.subplots` returns.
Panels: TypeAlias = Any
#: An axis label is wrapped at this width, so that it is no longer than its axis.
_LETTERS_PER_INCH = 13


def get_axes(ax: Axes | None, size: tuple[float, float] = (7, 4)) -> Axes:
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def get_panels(ax: Panels, count: int, most_across: int = 4) -> Panels:
    if ax is None:
        across = min(count, most_across)
        down = -(-count // across)
        size = max(3.2 * across, 5), 2.1 * down + 0.7
        figure, ax = plt.subplots(down, across, figsize=size, layout="constrained", squeeze=False)
        for unused in ax.ravel()[count:]:
            figure.delaxes(unused)
    if np.size(ax) < count:
        raise ValueError(f"ax has {np.size(ax)} Axes, but there are {count} panels to draw.")
    return ax


def plain(label: object) -> str:
    """A user's name as text that matplotlib will not read as mathematics, or leave unlisted."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return ("\N{ZERO WIDTH SPACE}" * text.startswith("_") + text).replace("$", r"\$")


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    inches = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    ax.set(xlabel=xlabel, ylabel=textwrap.fill(ylabel, int(_LETTERS_PER_INCH * inches) + 1))
    legend_above(ax)
    return use_fitting_fonts(ax)


def whole_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def as_frame(
    data: Data, start: int = 0, known: LabelStyle | None = None, text: MayBeText | None = None
) -> pd.DataFrame:
    """Oldest first, on an index that can be plotted. Unlabelled rows count from `start`."""
    panel = read_panel(data, known, text=text)
    index = pd.RangeIndex(start, start + len(panel.values))
    if panel.ticks is not None and panel.style is not None:
        index = panel.style.dates(panel.ticks)
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)
    elif isinstance(index, pd.TimedeltaIndex):
        index = index.total_seconds().rename("seconds")
    unnamed = ["value"] if panel.layout.width == 1 else np.arange(panel.layout.width)
    return pd.DataFrame(
        panel.values, index, panel.layout.column_index() if panel.layout.labels else unnamed
    )


def label_style(model: SeriesContract) -> LabelStyle | None:
    """What the model found its labels to mean."""
    calendar = unwrap(model).calendar_
    return calendar and calendar.style


def time_axis(ax: Axes, index: pd.Index, most_ticks: int = 8) -> str:
    """Make the ticks readable, and return the axis label."""
    if not isinstance(index, pd.DatetimeIndex):
        whole_ticks(ax)
        return plain(index.name or "time step")
    locator = matplotlib.dates.AutoDateLocator(minticks=most_ticks // 2 - 1, maxticks=most_ticks)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    return plain(index.name or "date")


def pick(columns: pd.Index, series: Hashable) -> int:
    """The position of the one series to draw."""
    if series is None and len(columns) == 1:
        return 0
    positions = positions_by_name(columns.tolist())
    if series is None or series not in positions:
        raise ValueError(
            f"series must name one of the modelled columns, such as {columns[0]!r}; got {series!r}."
        )
    return positions[series]
