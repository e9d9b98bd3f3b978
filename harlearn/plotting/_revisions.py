"""The chart of how complete the last rows of a release are."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from harlearn.hubs import Vintages
from harlearn.plotting._axes import Axes, finish, get_axes, pick, plain, whole_ticks


def plot_revisions(
    vintages: Vintages, date: Any = None, *, series: Hashable = None, ax: Axes | None = None
) -> Axes:
    """Draw how much of its final value a row has been reported with, at each age.

    Parameters
    ----------
    vintages : Vintages
        The data with its revisions. Its ``pattern`` has the same numbers as a table.
    date : date or str, optional
        The pattern is learnt from the releases up to it; by default from the newest.
    series : series name, optional
        The one to pick out. By default it is the one whose newest row changes most.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        With a line for each series, and one for what they have in common.
    """
    if not isinstance(vintages, Vintages):
        raise TypeError(f"vintages must be a hubs.Vintages; got {type(vintages).__name__}.")
    pattern = 100 * vintages.pattern(date)
    pattern = pattern.reindex(range(max(len(pattern), 2)), fill_value=100)
    own = pattern.iloc[:, 1:]
    place = np.argmax(np.abs(own.iloc[0] - 100)) if series is None else pick(own.columns, series)
    ax = get_axes(ax)
    if own.shape[1] > 1:
        ax.plot(own.to_numpy(), color="0.75", linewidth=0.7)[0].set_label("each series")
        ax.plot(pattern.iloc[:, 0], color="C0", marker="o", linewidth=2.5, label="common")
    ax.plot(own.iloc[:, place], color="C1", marker="o", label=plain(own.columns[place]))
    whole_ticks(ax)
    return finish(ax, "age, in rows behind the newest", "reported, % of the final value")
