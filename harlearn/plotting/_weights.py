"""Plot a weight matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from harlearn.base._members import final_model
from harlearn.geography import Geography
from harlearn.geography._graph import read_graph
from harlearn.plotting._axes import Axes, as_frame, get_axes, label_style, plain
from harlearn.plotting._text import use_fitting_fonts

_MOST_LABELS = 40
_MOST_DENSE_SITES = 500


def _matrix(source: Any, kind: str, order: int) -> tuple[Any, Any]:
    if isinstance(source, Geography):
        return source.weights(kind, order), source.sites
    if not isinstance(source, BaseEstimator):
        graph = read_graph(source, "source")
        return graph.matrix, graph.sites or range(graph.matrix.shape[0])
    matrices = final_model(source).weights_
    if order not in range(1, len(matrices) + 1):
        raise ValueError(f"order must be from 1 to {len(matrices)} for this model; got {order!r}.")
    return matrices[order - 1], as_frame(source.resid_, known=label_style(source)).columns


def plot_weights(
    source: Any, kind: str = "equal", order: int = 1, *, ax: Axes | None = None
) -> Axes:
    """Draw the weight that each site (row) gives each neighbour (column).

    Parameters
    ----------
    source : Geography, fitted spatial model, or matrix
        Where the weights come from.
    kind : {"equal", "population", "distance"}, default "equal"
        For a Geography.
    order : int, default 1
        The spatial order.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    matrix, sites = _matrix(source, kind, order)
    ax = get_axes(ax, (6.5, 5.5))
    drawn: Any
    colours: dict[str, Any] = {"cmap": "viridis_r", "vmin": 0}
    if len(sites) <= _MOST_DENSE_SITES:
        drawn = ax.imshow(np.ma.masked_equal(matrix.toarray(), 0), **colours)
    else:
        links = sparse.coo_array(matrix)
        drawn = ax.scatter(links.col, links.row, 1, links.data, marker="s", linewidths=0, **colours)
        ax.set(xlim=(0, len(sites)), ylim=(len(sites), 0), aspect="equal")
    if len(sites) <= _MOST_LABELS:
        labels = list(map(plain, sites))
        ax.set_xticks(range(len(sites)), labels, rotation=90)
        ax.set_yticks(range(len(sites)), labels)
    ax.figure.colorbar(drawn, ax=ax, label="weight (blank: not a neighbour)")
    ax.set(xlabel="neighbour", ylabel="site")
    return use_fitting_fonts(ax)
