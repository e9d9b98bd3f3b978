"""Read neighbour structures into a sparse matrix with site labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from harlearn._core.input import Layout
from harlearn._core.input.layout import without_variable
from harlearn._core.optional import is_instance
from harlearn._core.typing import Array
from harlearn._core.validation import is_sequence, list_some
from harlearn.exceptions import DataWarning, warn

Sites = tuple[Hashable, ...]


@dataclass(frozen=True)
class Graph:
    #: Row i holds the weight that site i gives each other site. The diagonal is empty.
    matrix: Any
    #: None if sites are known only by position.
    sites: Sites | None


def is_libpysal(source: Any) -> bool:
    is_graph = is_instance(source, "libpysal.graph", "Graph")
    return is_graph or is_instance(source, "libpysal.weights", "W")


def read_graph(source: Any, name: str) -> Graph:
    """Read a dict of neighbours, a dense, sparse or labelled matrix, or a libpysal object."""
    sites: Sites | None = None
    if isinstance(source, Mapping):
        sites = tuple(source)
        source = _from_mapping(source, name)
    elif is_libpysal(source):
        is_graph = is_instance(source, "libpysal.graph", "Graph")
        sites = tuple(source.unique_ids if is_graph else source.id_order)
        source = source.sparse
    elif isinstance(source, pd.DataFrame) and source.shape[0] == source.shape[1]:
        source, sites = _from_frame(source, name)
    try:
        matrix = sparse.coo_array(source if sparse.issparse(source) else np.array(source, float))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a dict of each site's neighbours, a square matrix, or a libpysal W or "
            f"Graph; got {type(source).__name__}. For pairs of sites, use Geography.from_edges."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"{name} must be a square sites x sites matrix; got shape {matrix.shape}. For pairs "
            "of sites, use Geography.from_edges."
        )
    labels: Sequence[Hashable] = sites or range(matrix.shape[0])
    if (bad := ~np.isfinite(matrix.data) | (matrix.data < 0)).any():
        entry = int(np.argmax(bad))
        raise ValueError(
            f"{name} must be finite and not negative, but site {labels[matrix.row[entry]]!r} gives "
            f"{labels[matrix.col[entry]]!r} the weight {matrix.data[entry]:g}. Use 0 for no link."
        )
    present = matrix.data != 0
    loops = matrix.row == matrix.col
    if (present & loops).any():
        warn(
            f"In {name}, site {labels[matrix.row[np.argmax(present & loops)]]!r} is its own "
            "neighbour. The diagonal is dropped, since a site's own past has its own coefficient.",
            DataWarning,
        )
    keep = present & ~loops
    entries = matrix.data[keep].astype(float), (matrix.row[keep], matrix.col[keep])
    return Graph(sparse.csr_array(entries, shape=matrix.shape), sites)


def _from_mapping(neighbors: Mapping[Hashable, Any], name: str) -> Any:
    positions = {site: position for position, site in enumerate(neighbors)}
    entries = {}
    for site, others in neighbors.items():
        if not (is_sequence(others) or isinstance(others, Mapping)):
            raise ValueError(
                f"In {name}, the neighbours of {site!r} must be a list of sites; got {others!r}."
            )
        for other in others:
            if other not in positions:
                raise ValueError(
                    f"In {name}, {site!r} has the unknown neighbour {other!r}. Check its spelling, "
                    "or give it an entry of its own (an empty list for an island)."
                )
            weight = others[other] if isinstance(others, Mapping) else 1.0
            entries[positions[site], positions[other]] = weight
    pairs = np.array(list(entries), int).reshape(-1, 2).T
    values = np.array(list(entries.values()), float)
    return sparse.coo_array((values, tuple(pairs)), shape=(len(positions),) * 2)


def _from_frame(frame: pd.DataFrame, name: str) -> tuple[Array, Sites | None]:
    default = pd.RangeIndex(len(frame))
    if frame.index.equals(default):
        return frame.to_numpy(), None if frame.columns.equals(default) else tuple(frame.columns)
    if frame.columns.equals(default) and set(frame.index) != set(default):
        return frame.to_numpy(), tuple(frame.index)
    if frame.index.has_duplicates or set(frame.index) != set(frame.columns):
        odd = sorted(map(repr, set(frame.index) ^ set(frame.columns)))
        raise ValueError(
            f"The rows and columns of {name} must name the same sites, once each. "
            f"They differ in: {list_some(odd)}."
        )
    return frame[list(frame.index)].to_numpy(), tuple(frame.index)


def locate_sites(layout: Layout, sites: Sites | None, n_sites: int, name: str) -> Array:
    """Return the position of each modelled column among the sites."""
    if sites is not None:
        positions = {site: position for position, site in enumerate(sites)}
        labels = [name if name in positions else without_variable(name) for name in layout.names]
        lacking = [repr(label) for label in labels if label not in positions]
        if not lacking and (layout.labels or layout.width == n_sites):
            return np.array([positions[label] for label in labels])
        if layout.labels and layout.labels != tuple(range(layout.width)):
            raise ValueError(
                f"X has site(s) missing from {name}: {list_some(lacking)}. The known sites are "
                f"{list_some(list(map(repr, sites)))}. Fix the label, add the site (an island has "
                "no neighbours), or name the column in exog if it is a covariate."
            )
    if layout.width != n_sites:
        raise ValueError(
            f"X has {layout.width} sites, but {name} has size {n_sites} x {n_sites}. Without "
            "labels on both, sites are matched by position, so the sizes must agree."
        )
    return np.arange(n_sites)


def row_standardize(matrix: Any) -> Any:
    """Make each row sum to 1. A site with no neighbours keeps its zero row."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix


def neighbors_of_order(adjacency: Any, order: int) -> Any:
    """Mark the sites that are exactly `order` links away."""
    links = (adjacency != 0).astype(float)
    reached = frontier = sparse.eye_array(links.shape[0], format="csr")
    for _ in range(order):
        onward = (frontier @ links != 0).astype(float)
        frontier = (onward > reached).astype(float)
        reached = reached + frontier
    return sparse.csr_array(frontier)
