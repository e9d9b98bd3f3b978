"""Sites, their neighbours, and the weight matrices that follow from them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from harlearn._core.optional import is_instance, is_polars
from harlearn._core.saved.state import Versioned
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer, check_option, list_some
from harlearn.geography._graph import Sites, neighbors_of_order, read_graph, row_standardize

WEIGHT_KINDS = ("equal", "population", "distance")
_METRICS = ("great-circle", "planar")


class Geography(Versioned):
    """Which sites border each other, with their populations and positions.

    Parameters
    ----------
    neighbors : dict, matrix, or libpysal W or Graph
        Each site's neighbours, or an adjacency matrix (dense, sparse or a labelled DataFrame).
        Links are taken as given, so they may run one way.
    population : dict, Series or array, optional
        For ``"population"`` weights. Matched by label if it has labels, else by position.
    coordinates : dict, DataFrame or array, optional
        For ``"distance"`` weights: (latitude, longitude) in degrees, or planar (x, y).
    metric : {"great-circle", "planar"}, default "great-circle"
        How distances are measured.

    Attributes
    ----------
    sites : tuple
        The site labels, in the order of every matrix; positions if there are no labels.
    adjacency : sparse array
        Sites x sites, with 1 for a link.
    neighbors : dict
        Each site's neighbours.

    See Also
    --------
    STARMA : Continuous values that spread between sites.
    SpatialINGARCH : Counts that spread between sites.

    Examples
    --------
    >>> from harlearn import Geography
    >>> road = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
    >>> Geography(road, population={"a": 3, "b": 2, "c": 1}).weights("population").toarray()
    array([[0.  , 1.  , 0.  ],
           [0.75, 0.  , 0.25],
           [0.  , 1.  , 0.  ]])
    """

    def __init__(
        self,
        neighbors: Any,
        population: Data = None,
        coordinates: Data = None,
        *,
        metric: str = "great-circle",
    ) -> None:
        graph = read_graph(neighbors, "neighbors")
        self.adjacency = (graph.matrix != 0).astype(float)
        self._labels = graph.sites
        self.metric = check_option("metric", metric, _METRICS)
        self.population = None if population is None else self._per_site("population", population)
        if self.population is not None:
            self._require(self.population > 0, "population must be positive")
        self.coordinates = None
        if coordinates is not None:
            self.coordinates = self._per_site(
                "coordinates", _latitude_first(coordinates, metric), 2
            )
            if metric == "great-circle":
                self._require(
                    (np.abs(self.coordinates) <= [90, 360]).all(axis=1),
                    "coordinates must be (latitude, longitude) in degrees, unless metric='planar'",
                )

    @property
    def sites(self) -> Sites:
        return self._labels or tuple(range(self.adjacency.shape[0]))

    @property
    def neighbors(self) -> dict[Hashable, list[Hashable]]:
        """Each site's neighbours."""
        sites = self.sites
        rows = np.split(self.adjacency.indices, self.adjacency.indptr[1:-1])
        return {site: [sites[other] for other in row] for site, row in zip(sites, rows)}

    def __repr__(self) -> str:
        return f"Geography({len(self.sites)} sites, {self.adjacency.nnz} links)"

    def __sklearn_clone__(self) -> Self:
        """Nothing changes a geography, so the candidates of a search can share one."""
        return self

    def _require(self, holds: Any, rule: str) -> None:
        if not holds.all():
            raise ValueError(f"{rule}; see site {self.sites[np.argmin(holds)]!r}.")

    def _per_site(self, name: str, values: Any, *width: int) -> Array:
        if isinstance(values, pd.Series | pd.DataFrame):
            is_default = values.index.equals(pd.RangeIndex(len(values)))
            by_position = is_default and set(self.sites) != set(values.index)
            values = (
                values.to_numpy() if by_position else dict(zip(values.index, values.to_numpy()))
            )
        if isinstance(values, Mapping):
            if self._labels is None and not all(site in values for site in self.sites):
                raise ValueError(
                    f"{name} has site labels, but the neighbours have none. Label the adjacency "
                    f"matrix (as a DataFrame), or give {name} as an array in the same order."
                )
            lacking = [repr(site) for site in self.sites if site not in values]
            if lacking:
                raise ValueError(f"{name} lacks the site(s) {list_some(lacking)}. Add them.")
            values = [values[site] for site in self.sites]
        values = np.array(values, float)
        shape = (len(self.sites), *width)
        if values.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, a row per site; got {values.shape}.")
        self._require(
            np.isfinite(values).reshape(shape[0], -1).all(axis=1), f"{name} must be finite"
        )
        return values

    @classmethod
    def from_edges(
        cls, edges: Any, sites: Iterable[Hashable] | None = None, **options: Any
    ) -> Self:
        """Build from pairs of bordering sites. Each pair links both ways.

        Parameters
        ----------
        edges : iterable of pairs, or a two-column DataFrame
            The two sites of each border.
        sites : iterable, optional
            All the sites, in order. It is needed to include islands.
        **options
            ``population``, ``coordinates`` and ``metric``.

        Returns
        -------
        Geography
            With links both ways.
        """
        is_table = isinstance(edges, pd.DataFrame) or is_polars(edges)
        pairs = edges.to_numpy().tolist() if is_table else list(map(tuple, edges))
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("edges must hold pairs of sites: two columns and no more.")
        named = (site for pair in pairs for site in pair)
        neighbors: dict[Hashable, list[Hashable]] = {
            site: [] for site in (named if sites is None else sites)
        }
        for pair in pairs:
            for site, other in (pair, pair[::-1]):
                if site not in neighbors:
                    raise ValueError(f"edges has the unknown neighbour {site!r}. Add it to sites.")
                neighbors[site].append(other)
        return cls(neighbors, **options)

    @classmethod
    def from_coordinates(
        cls,
        coordinates: Data,
        k: int = 4,
        population: Data = None,
        *,
        metric: str = "great-circle",
    ) -> Self:
        """Link each site to its ``k`` nearest.

        Parameters
        ----------
        coordinates : dict, DataFrame, array or GeoSeries
            Each site's (latitude, longitude), or planar (x, y).
        k : int, default 4
            The number of neighbours.
        population : dict, Series or array, optional
            For ``"population"`` weights.
        metric : {"great-circle", "planar"}, default "great-circle"
            How distances are measured.

        Returns
        -------
        Geography
            Links may run one way.
        """
        n_sites = len(coordinates)
        if check_integer("k", k) >= n_sites:
            raise ValueError(f"k={k} needs more than {k} sites; got {n_sites}. Lower k.")
        unlinked: Any = sparse.csr_array((n_sites, n_sites))
        if isinstance(coordinates, Mapping):
            unlinked = dict.fromkeys(coordinates, ())
        elif isinstance(coordinates, pd.DataFrame | pd.Series) and not coordinates.index.equals(
            pd.RangeIndex(n_sites)
        ):
            unlinked = dict.fromkeys(coordinates.index, ())
        geography = cls(unlinked, population, coordinates, metric=metric)
        points = geography._points()
        distances, nearest = KDTree(points).query(points, k + 1)
        twin = np.where(nearest[:, 1] == np.arange(n_sites), nearest[:, 0], nearest[:, 1])
        geography._refuse_coincident(distances[:, 1], np.arange(n_sites), twin)
        entries = np.ones(n_sites * k), (np.repeat(np.arange(n_sites), k), nearest[:, 1:].ravel())
        geography.adjacency = sparse.csr_array(entries, shape=(n_sites, n_sites))
        return geography

    @classmethod
    def from_libpysal(cls, weights: Any, **options: Any) -> Self:
        """Build from the neighbours in a libpysal ``W`` or ``Graph``.

        Parameters
        ----------
        weights : libpysal W or Graph
            Only its links are used, not their weights.
        **options
            ``population``, ``coordinates`` and ``metric``, as in the constructor.

        Returns
        -------
        Geography
            With the same sites.
        """
        return cls(weights, **options)

    def _points(self) -> Array:
        """Positions between which straight-line distance has the same order as the metric."""
        if self.coordinates is None:
            raise ValueError(
                "'distance' weights need positions: give Geography(..., coordinates=...)."
            )
        if self.metric == "planar":
            return self.coordinates
        latitude, longitude = np.radians(self.coordinates).T
        ring = np.cos(latitude)
        return np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )

    def _refuse_coincident(self, distances: Array, first: Array, second: Array) -> None:
        together = distances <= (1e-15 if self.metric == "great-circle" else 0)
        if together.any():
            pair = np.argmax(together)
            raise ValueError(
                f"Sites {self.sites[first[pair]]!r} and {self.sites[second[pair]]!r} have the same "
                "(coincident) coordinates, so their distance is zero. Move one, or merge them."
            )

    def populations(self) -> Array:
        """Return each site's population, or say that there are none.

        Returns
        -------
        array
            In the order of ``sites``.
        """
        if self.population is None:
            raise ValueError(
                "'population' needs each site's population: give Geography(..., population=...)."
            )
        return self.population

    def weights(self, kind: str = "equal", order: int = 1) -> Any:
        """Return a sparse, row-standardised weight matrix, in the order of ``sites``.

        Parameters
        ----------
        kind : {"equal", "population", "distance"}
            Equal, proportional to the neighbour's population, or to one over its distance.
        order : int, default 1
            Weigh the sites exactly this many links away; 0 gives the identity. A site with no
            such neighbours has a zero row.

        Returns
        -------
        sparse array
            Sites x sites.
        """
        check_option("kind", kind, WEIGHT_KINDS)
        links = neighbors_of_order(self.adjacency, check_integer("order", order, 0)).tocoo()
        if order and kind == "population":
            links.data = self.populations()[links.col]
        elif order and kind == "distance":
            points = self._points()
            distances = np.linalg.norm(points[links.row] - points[links.col], axis=1)
            self._refuse_coincident(distances, links.row, links.col)
            if self.metric == "great-circle":
                distances = 2 * np.arcsin(np.minimum(distances / 2, 1))
            links.data = 1 / distances
        return row_standardize(links)


def _latitude_first(coordinates: Data, metric: str) -> Any:
    """Named columns say which is which. On a map, x is the longitude."""
    if is_instance(coordinates, "geopandas", "GeoSeries", "GeoDataFrame"):
        coordinates = coordinates.get_coordinates()
    if isinstance(coordinates, pd.DataFrame):
        by_prefix = {str(name).lower()[:3]: name for name in coordinates.columns}
        longitude = by_prefix.get("lon", by_prefix.get("lng"))
        if metric == "great-circle" and set(by_prefix) == {"x", "y"}:
            return coordinates[[by_prefix["y"], by_prefix["x"]]]
        if "lat" in by_prefix and longitude is not None:
            return coordinates[[by_prefix["lat"], longitude]]
    return coordinates
