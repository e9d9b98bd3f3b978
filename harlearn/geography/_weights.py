"""Turn a model's `weights` and `geography` into matrices in the order of its columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from harlearn._core.input import Layout
from harlearn._core.typing import Array
from harlearn._core.validation import check_option, is_integer
from harlearn.exceptions import DataWarning, warn
from harlearn.geography._graph import locate_sites, neighbors_of_order, read_graph, row_standardize
from harlearn.geography._sites import WEIGHT_KINDS, Geography

#: Without a geography every site borders every other, which is dense, so only up to this many.
MOST_SITES_WITHOUT_GEOGRAPHY = 200

#: The `weights` parameter: a kind such as "equal", or a matrix or graph for each spatial order.
WeightsSetting: TypeAlias = str | ArrayLike | sparse.sparray | Sequence[object]


@dataclass(frozen=True)
class Weights:
    """A square sparse matrix as plain arrays, which outlive any version of SciPy when saved."""

    data: Array
    indices: Array
    indptr: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Weights":
        return cls(matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64))

    @property
    def matrix(self) -> Any:
        size = len(self.indptr) - 1
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=(size, size))


def as_geography(geography: object) -> Geography | None:
    if geography is None or isinstance(geography, Geography):
        return geography
    return Geography(geography)


def locate(geography: Geography, sites: Layout) -> Array:
    return locate_sites(sites, geography._labels, len(geography.sites), "the geography")


def _by_order(weights: WeightsSetting) -> list[Any]:
    """Tell a list of matrices from one matrix written as a list of rows."""
    if isinstance(weights, list | tuple) and len(weights):
        first = weights[0]
        is_row = isinstance(first, list | tuple | np.ndarray) and np.ndim(first) < 2
        if not (is_row or np.isscalar(first)):
            return list(weights)
    return [weights]


def resolve_weights(
    weights: WeightsSetting, geography: object, sites: Layout, order: int
) -> list[Any]:
    """Return the row-standardised matrices of spatial orders 1 to `order`.

    Sites that the data lacks are left out, and their weight is shared among the rest.
    """
    geography = as_geography(geography)
    if isinstance(weights, str):
        check_option("weights", weights, WEIGHT_KINDS)
        if geography is None:
            if not order:
                return []
            geography = _everyone_borders(weights, sites)
        positions = locate(geography, sites)
        full = [(geography.weights(weights, k), positions) for k in range(1, order + 1)]
    else:
        given = _by_order(weights)
        if _is_identity(given[0]) and len(given) > 1:
            given = given[1:]  # order 0, which other packages ask for
        graphs = [read_graph(matrix, "weights") for matrix in given]
        full = [
            (graph.matrix, locate_sites(sites, graph.sites, graph.matrix.shape[0], "weights"))
            for graph in graphs
        ]
        if 1 < len(full) < order:
            raise ValueError(
                f"weights has matrices for {len(full)} spatial orders, but the model uses {order}. "
                "Add the others, or lower the orders."
            )
        first, positions = full[0]
        full += [(neighbors_of_order(first, k), positions) for k in range(len(full) + 1, order + 1)]
    return [row_standardize(matrix[positions][:, positions]) for matrix, positions in full[:order]]


def _is_identity(matrix: sparse.csr_array) -> bool:
    if not (sparse.issparse(matrix) or np.ndim(matrix) == 2):
        return False
    matrix = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    return bool((matrix.diagonal() == 1).all() and matrix.count_nonzero() == matrix.shape[0])


def _everyone_borders(kind: str, sites: Layout) -> Geography:
    if kind != "equal" or sites.width > MOST_SITES_WITHOUT_GEOGRAPHY:
        needs = {"population": ", population=...", "distance": ", coordinates=..."}.get(kind, "")
        raise ValueError(
            f"weights={kind!r} needs a geography: pass geography=Geography(neighbors{needs}), or "
            "give weights as a matrix."
        )
    if sites.width > 1:
        warn(
            "No geography was given, so every site is taken to border every other. Pass "
            "geography=Geography(neighbors), or give weights as a matrix.",
            DataWarning,
        )
    return Geography(1 - np.eye(sites.width))


def known_sites(weights: WeightsSetting, geography: object) -> int | list[Any]:
    """The site labels, or just their number, for a model that has seen no data."""
    if isinstance(weights, str):
        geography = as_geography(geography)
        if geography is None:
            raise ValueError("from_params needs the sites: pass geography=, or a weights matrix.")
        labels = geography._labels
        count = len(geography.sites)
    else:
        graph = read_graph(_by_order(weights)[-1], "weights")
        labels = graph.sites
        count = graph.matrix.shape[0]
    is_positions = labels is None or (
        all(map(is_integer, labels)) and labels == tuple(range(count))
    )
    return count if is_positions or labels is None else list(labels)
