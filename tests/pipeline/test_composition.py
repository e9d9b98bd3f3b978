"""Estimators inside a pipeline, against the flat pipeline that means the same."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline as stock_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import harlearn as hl
from tests.cases import RING, series

X = series() + 0.25


def search(model, grid=None):
    return GridSearchCV(model, grid or {"lags": [2]}, cv=TimeSeriesSplit(2))


def assert_same(ours, other, rtol=1e-7):
    assert_allclose(ours.predict(X[90:]), other.predict(X[90:]), rtol=rtol)
    assert_allclose(ours.score_samples(X[90:]), other.score_samples(X[90:]), rtol=rtol)
    assert_allclose(ours.predict_cdf(X[90:]), other.predict_cdf(X[90:]), rtol=rtol)
    for model in (ours, other):
        model.update(X[90:100])
    assert_allclose(ours.forecast_interval(3), other.forecast_interval(3), rtol=rtol)
    assert ours.forecast(2).index.equals(X.index[100:102])


def log():
    return hl.VarianceStabilizer("log")


NESTED = {
    "pipeline": lambda: [log(), hl.make_pipeline(hl.Difference(), hl.AR(2))],
    "stock pipeline": lambda: [log(), stock_pipeline(hl.Difference(), hl.AR(2))],
    "transformers": lambda: [hl.make_pipeline(log(), hl.Difference()), hl.AR(2)],
    "search": lambda: [hl.LogDifference(), search(hl.AR())],
    "search on rows": lambda: [hl.LogDifference(calendar="D"), search(hl.AR())],
    "searched pipeline": lambda: [
        log(),
        search(hl.make_pipeline(hl.Difference(), hl.AR()), {"ar__lags": [2]}),
    ],
    "function": lambda: [FunctionTransformer(np.log, np.exp), hl.Difference(), hl.AR(2)],
    "falling function": lambda: [
        FunctionTransformer(lambda x: -np.log(x), lambda z: np.exp(-z)),
        hl.Difference(),
        hl.AR(2),
    ],
}


@pytest.mark.parametrize("form", NESTED)
def test_nested_steps_answer_in_the_original_units(form):
    ours = hl.make_pipeline(*NESTED[form]()).fit(X[:90])
    flat = hl.make_pipeline(hl.LogDifference(), hl.AR(2)).fit(X[:90])
    assert_allclose(ours.aic_, flat.aic_)
    assert "lag_2" in str(ours.summary()) and ours.n_features_in_ == 3
    assert_same(ours, flat)


def test_a_frozen_model_keeps_its_parameters_its_season_and_its_history():
    counts, settings = series(), {"windows": (1,), "weights": RING, "season_length": 7}
    model = hl.SpatialINGARCH(**settings).fit(counts[:60])
    saved = joblib.hash(model)
    pipeline = hl.make_pipeline(hl.Difference(), FrozenEstimator(model))
    pipeline.fit(counts.cumsum()[45:90]).update(counts.cumsum()[90:100])
    expected = counts.cumsum()[99:100].to_numpy() + model.predict(counts)[100:101]
    assert_allclose(pipeline.forecast(1), expected)
    assert joblib.hash(model) == saved and not hasattr(pipeline, "aic_")


def test_a_failure_deep_inside_leaves_every_level_as_it_was():
    pipeline = hl.make_pipeline(*NESTED["pipeline"]()).fit(X)
    saved = joblib.hash(pipeline)
    with pytest.raises(ValueError, match="too short"):
        pipeline.fit(X[:4])
    assert joblib.hash(pipeline) == saved


def test_an_ordinary_regressor_works_as_in_a_stock_pipeline():
    def steps():
        return hl.HARFeatures((1, 3), warmup="mean"), StandardScaler(), Ridge()

    ours, stock = (make(*steps()).fit(X, X["a"]) for make in (hl.make_pipeline, stock_pipeline))
    assert_allclose(ours.predict(X), stock.predict(X))
    assert ours.score(X, X["a"]) == stock.score(X, X["a"])


def test_a_stock_pipeline_hidden_in_a_search_is_refused():
    hidden = search(stock_pipeline(hl.Difference(), hl.AR()), {"ar__lags": [1]})
    with pytest.raises(TypeError, match="harlearn.make_pipeline"):
        hl.make_pipeline(log(), hidden).fit(X)


@pytest.mark.parametrize("pair", [(np.cos, np.arccos), (np.log, np.square), (np.cumsum, np.copy)])
def test_a_function_must_be_monotone_and_undone(pair):
    with pytest.raises(ValueError, match="monotone"):
        hl.make_pipeline(FunctionTransformer(*pair), hl.AR()).fit(X)


def test_an_inverse_that_folds_back_stops_at_the_edge():
    counts = np.random.default_rng(0).poisson(0.8, 200)
    steps = FunctionTransformer(np.sqrt, np.square), hl.VarianceStabilizer()
    ours, root = (hl.make_pipeline(step, hl.AR()).fit(counts) for step in steps)
    assert_allclose(ours.forecast_interval(3), root.forecast_interval(3), atol=1e-12)


def test_slices_of_a_fitted_pipeline_are_fitted():
    pipeline = hl.make_pipeline(hl.LogDifference(), StandardScaler(), hl.AR()).fit(X[:80])
    growth = np.log(X).diff()
    alone = hl.make_pipeline(StandardScaler(), hl.AR()).fit(growth[:80]).update(growth[80:])
    assert_allclose(pipeline.update(X[80:])[1:].forecast(3), alone.forecast(3))
    transformed = pipeline[:-1].fit_transform(X["a"])
    pd.testing.assert_series_equal(transformed, pipeline[:-1].fit(X["a"]).transform(X["a"]))


@pytest.mark.parametrize("step", [hl.Difference(), hl.VarianceStabilizer()])
def test_set_output_keeps_each_name_on_its_column(step):
    fitted = step.set_output(transform="pandas").fit(X[:90])
    assert fitted.transform(X[90:][["c", "a", "b"]]).equals(fitted.transform(X[90:]))
