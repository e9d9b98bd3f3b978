import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.metrics.pairwise import haversine_distances

import harlearn as hl
from harlearn.datasets import korea_provinces
from harlearn.exceptions import DataWarning

ROAD = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"], "isle": []}


def frame():
    truth = hl.STARMA.from_params([[0.4, 0.3]], geography=hl.Geography(ROAD))
    return pd.DataFrame(truth.simulate(150, 1, random_state=0)[0], columns=list(ROAD))


def test_population_weights_match_lee_ju_and_lee():
    printed = [
        [0, 0.234, 0.533, 0.233, 0, 0, 0, 0],
        [0.777, 0, 0, 0.050, 0, 0, 0.173, 0],
        [0.875, 0, 0, 0.056, 0.069, 0, 0, 0],
        [0.661, 0.043, 0.097, 0, 0.052, 0, 0.147, 0],
        [0, 0, 0.161, 0.070, 0, 0.156, 0.245, 0.368],
        [0, 0, 0, 0, 0.190, 0, 0, 0.810],
        [0, 0.119, 0, 0.118, 0.145, 0, 0, 0.618],
        [0, 0, 0, 0, 0.177, 0.321, 0.503, 0],
    ]
    assert_allclose(korea_provinces().weights("population").toarray(), printed, atol=1e-3)


def test_distance_weights():
    korea = korea_provinces()
    inverse = korea.adjacency.toarray() / (
        haversine_distances(np.radians(korea.coordinates)) + np.eye(8)
    )
    assert_allclose(korea.weights("distance").toarray(), inverse / inverse.sum(axis=1)[:, None])
    planar = hl.Geography(
        ROAD, coordinates=[[0, 0], [300, 400], [300, 500], [9, 9], [1, 1]], metric="planar"
    )
    assert_allclose(planar.weights("distance").toarray()[1], [1 / 6, 0, 5 / 6, 0, 0])
    table = pd.DataFrame(korea.coordinates, korea.sites, ["latitude", "lon"]).iloc[::-1, ::-1]
    assert_allclose(hl.Geography(korea.neighbors, coordinates=table).coordinates, korea.coordinates)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_higher_orders_match_libpysal(order):
    lattice = libpysal.weights.lat2W(5, 6)
    expected = libpysal.weights.higher_order(lattice, order)
    expected.transform = "r"
    weights = hl.Geography.from_libpysal(lattice).weights("equal", order)
    assert sparse.issparse(weights)
    assert_allclose(weights.toarray(), expected.full()[0])


def test_nearest_neighbours_match_libpysal():
    points = np.random.default_rng(0).uniform(size=(30, 2))
    ours = hl.Geography.from_coordinates(points, 3, metric="planar").adjacency.toarray()
    assert_allclose(ours, libpysal.weights.KNN(points, 3).full()[0])
    korea = korea_provinces()
    named = hl.Geography.from_coordinates(dict(zip(korea.sites, korea.coordinates)), k=1)
    assert named.neighbors["Chungnam"] == ["Chungbuk"]


@pytest.mark.filterwarnings("ignore:The weights matrix is not fully connected")
def test_every_source_gives_the_same_model():
    X, geography = frame(), hl.Geography(ROAD)
    adjacency = geography.adjacency.toarray()
    labelled = pd.DataFrame(adjacency, list(ROAD), list(ROAD)).iloc[::-1, [2, 0, 1, 4, 3]]
    pysal = libpysal.weights.W(ROAD, id_order=list(ROAD)[::-1], silence_warnings=True)
    sources = [
        {"geography": ROAD},
        {"geography": hl.Geography(labelled)},
        {"geography": hl.Geography.from_edges([("a", "b"), ("c", "b"), ("c", "d")], sites=ROAD)},
        {"weights": adjacency},
        {"weights": adjacency.tolist()},
        {"weights": sparse.csr_matrix(adjacency)},
        {"weights": labelled},
        {"weights": [geography.weights(), geography.weights(order=2)]},
        {"weights": [np.eye(5), geography.weights(), geography.weights(order=2)]},
        {"weights": pysal},
        {"weights": libpysal.graph.Graph.from_W(pysal)},
    ]
    expected = hl.STARMA((2,), (), geography=geography).fit(X).params_
    for source in sources:
        assert_allclose(hl.STARMA((2,), (), **source).fit(X).params_, expected)


def test_an_island_follows_only_itself_and_absent_sites_are_left_out():
    X = frame()
    model = hl.STARMA(ma=(), geography=hl.Geography(ROAD)).fit(X)
    assert_allclose(
        model.predict(X)["isle"], model.intercept_ + model.ar_coef_[0, 0] * X["isle"].shift()
    )
    part = model.fit(X[["b", "c", "d"]]).weights_[0].toarray()
    assert_allclose(part, [[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]])


@pytest.mark.parametrize("kind", [hl.STARMA, hl.STBL, hl.SpatialINGARCH])
def test_mistakes_name_the_site_or_cause(kind):
    X, road = (frame() ** 2).round(), hl.Geography(ROAD)
    twins = hl.Geography(ROAD, coordinates=[[0, 0], [1, 1], [1, 1], [2, 2], [3, 3]])
    mistakes = {
        "missing from the geography: 'isle'": {"geography": {k: ROAD[k] for k in "abcd"}},
        "'d' has the unknown neighbour 'e'": {"geography": ROAD | {"d": ["e"]}},
        "5 sites, but weights has size 4 x 4": {"weights": 1 - np.eye(4)},
        r"square.*\(5, 4\)": {"weights": np.ones((5, 4))},
        "not negative, but site 0 gives 1 the weight -1": {"weights": -road.adjacency},
        "'b' and 'c' have the same .coincident.": {"weights": "distance", "geography": twins},
        "'population' needs each site's population": {"weights": "population", "geography": road},
        "'distance' weights need positions": {"weights": "distance", "geography": road},
        "weights='population' needs a geography": {"weights": "population"},
    }
    for message, settings in mistakes.items():
        with pytest.raises(ValueError, match=message):
            kind(**settings).fit(X)


def test_bad_geographies():
    with pytest.raises(ValueError, match="population must be positive; see site 'c'"):
        hl.Geography(ROAD, population=[1, 1, 0, 1, 1])
    with pytest.raises(ValueError, match="population lacks the site.s. 'isle'"):
        hl.Geography(ROAD, population=dict.fromkeys("abcd", 1))
    with pytest.raises(ValueError, match="latitude, longitude.*site 'a'"):
        hl.Geography(ROAD, coordinates=np.full((5, 2), 127.0))
    with pytest.raises(ValueError, match="Sites 0 and 2 .*coincident"):
        hl.Geography.from_coordinates([[0, 0], [1, 1], [0, 0]], k=1)
    with pytest.warns(DataWarning, match="'a' is its own neighbour"):
        assert hl.Geography(ROAD | {"a": ["a", "b"]}).neighbors["a"] == ["b"]
    with pytest.warns(DataWarning, match="No geography was given"):
        assert hl.STARMA(ma=()).fit(frame()).weights_[0].nnz == 20


def test_geopandas_x_is_the_longitude():
    import geopandas

    latitude, longitude, names = [60.0, 61.0, 60.0], [0.0, 0.0, 1.5], ["a", "b", "c"]
    points = geopandas.GeoSeries.from_xy(longitude, latitude, index=names)
    expected = hl.Geography.from_coordinates(dict(zip(names, zip(latitude, longitude))), 1)
    for given in (points, points.get_coordinates()):
        geography = hl.Geography(expected.neighbors, coordinates=given)
        assert_allclose(geography.coordinates, expected.coordinates)
