import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn import preprocessing
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sktime.datasets import load_airline

import harlearn as hl
from harlearn.exceptions import DataWarning, NonStationaryWarning
from tests.cases import RING, series

STEPS = {
    "difference": [hl.Difference()],
    "seasonal difference": [hl.Difference(4)],
    "log difference": [hl.LogDifference()],
    "log, then two differences": [hl.LogDifference(), hl.Difference(3)],
    "sqrt": [hl.VarianceStabilizer("sqrt")],
    "anscombe": [hl.VarianceStabilizer("anscombe"), hl.Difference()],
    "log1p": [hl.VarianceStabilizer("log1p")],
    "standard": [hl.Difference(), preprocessing.StandardScaler()],
    "box-cox": [preprocessing.PowerTransformer("box-cox")],
    "yeo-johnson": [hl.Difference(), preprocessing.PowerTransformer()],
    "other scalers": [
        preprocessing.RobustScaler(),
        preprocessing.MinMaxScaler((1, 3)),
        preprocessing.MaxAbsScaler(),
    ],
}
every_chain = pytest.mark.parametrize("chain", STEPS)


def build(chain, model):
    return hl.make_pipeline(*map(clone, STEPS[chain]), model)


@pytest.mark.parametrize("errors", ["normal", "two-piece-normal"])
def test_random_walk_intervals_grow_with_the_root_of_the_horizon(errors):
    walk = hl.SeriesPipeline.from_params(
        hl.Difference(), hl.AR.from_params([0], errors=errors), history=[0, 1]
    )
    lower, upper = walk.forecast_interval(16, n_paths=200_000)
    # Only the normal family has the closed form; the other is the same distribution, by paths.
    assert_allclose(
        (upper - lower)[[0, 3, 15]], [3.92, 7.84, 15.68], rtol=1e-4 if errors == "normal" else 0.01
    )


@every_chain
def test_steps_receive_what_a_stock_pipeline_gives_them(chain):
    X = series()
    ours = build(chain, hl.AR()).fit(X[:90])
    stock = Pipeline(build(chain, hl.AR()).steps).set_output(transform="pandas").fit(X[:90])
    assert_allclose(ours.params_, stock[-1].params_, rtol=1e-7, atol=1e-10)
    transformed = ours[:-1].transform(X[90:])
    assert_allclose(transformed, stock[:-1].transform(X[90:]))
    assert transformed.index.equals(X.index[90:]) and list(transformed) == ["a", "b", "c"]
    assert_allclose(ours[:-1].inverse_transform(transformed), X[90:])
    assert_allclose(ours.forecast(5), stock[:-1].inverse_transform(stock[-1].forecast(5)))


@every_chain
def test_the_density_in_original_units_integrates_to_the_quantiles(chain):
    x = series()["a"].to_numpy()
    pipeline = build(chain, hl.AR(errors="t")).fit(x)
    lower, upper = pipeline.forecast_interval(1, 0.8)
    grid = np.linspace(lower[0], upper[0], 41)
    density = [np.exp(pipeline.score_samples([value])[0]) for value in grid]
    assert integrate.simpson(density, x=grid) == pytest.approx(0.8, abs=2e-4)


@pytest.mark.slow
@every_chain
@pytest.mark.parametrize("errors", ["normal", "two-piece-t"])
def test_coverage_is_nominal_one_and_many_steps_ahead(chain, errors):
    """Futures are drawn by a plain loop, and taken back through the steps one path at a time."""
    rng, x = np.random.default_rng(0), series()[["a"]] + 100
    pipeline = build(chain, hl.AR(errors=errors)).fit(x)
    model, n_paths = pipeline[-1], 1000
    z, futures = np.full(n_paths, model.history_.iloc[-1, 0]), []
    for _ in range(8):
        z = model.intercept_ + model.coef_[0] * z + model.error_distribution_.rvs(n_paths, rng)
        futures.append(z)
    steps = Pipeline(build(chain, "passthrough").steps).fit(x.to_numpy())
    futures = np.hstack([steps.inverse_transform(path[:, None]) for path in np.transpose(futures)])
    lower, upper = (bound.to_numpy() for bound in pipeline.forecast_interval(8, 0.9))
    inside = ((lower <= futures) & (futures <= upper)).mean(axis=1)
    assert_allclose(inside, 0.9, atol=3.5 * np.sqrt(0.09 / n_paths))


def test_one_step_results_are_inverted_given_the_observed_past():
    x = series()["a"] + 0.25
    pipeline = hl.make_pipeline(hl.LogDifference(), hl.AR()).fit(x[:90])
    growth, scale = pipeline[-1].predict(np.log(x).diff()), pipeline[-1].error_params_["scale"]
    lognormal = stats.lognorm(scale, scale=(x.shift() * np.exp(growth))[90:])
    assert_allclose(pipeline.predict(x[90:]), lognormal.median())
    assert_allclose(pipeline.predict_interval(x[90:], 0.8), lognormal.interval(0.8))
    assert_allclose(pipeline.score_samples(x[90:]), lognormal.logpdf(x[90:]))
    assert_allclose(pipeline.predict_variance(x[90:]), lognormal.var(), rtol=2e-3)


@pytest.mark.parametrize("chain", ["log difference", "yeo-johnson"])
def test_the_many_step_density_from_paths_matches_the_paths_themselves(chain):
    x = series()["a"].to_numpy()
    pipeline = build(chain, hl.AR(errors="two-piece-normal")).fit(x)
    lower, upper = pipeline.forecast_interval(3, 0.6, n_paths=100_000)
    grid = np.linspace(lower[2], upper[2], 11)
    density = [np.exp(pipeline.score_samples([30, 30, value], horizon=3)[2]) for value in grid]
    assert integrate.simpson(density, x=grid) == pytest.approx(0.6, abs=0.025)


def test_transforms_can_be_searched_on_the_same_rows():
    pipeline = hl.SeriesPipeline([("step", "passthrough"), ("ar", hl.AR((1, 12, 13)))])
    grid = {"step": ["passthrough", hl.Difference(), hl.VarianceStabilizer("log")]}
    with pytest.warns(NonStationaryWarning):
        search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2, test_size=30)).fit(
            load_airline()
        )
    assert isinstance(search.best_params_["step"], hl.VarianceStabilizer)


def test_zeros_under_a_square_root_score_finitely_and_bounds_stay_non_negative():
    counts = np.random.default_rng(0).poisson(0.8, 200)
    pipeline = hl.make_pipeline(hl.VarianceStabilizer(), hl.AR()).fit(counts)
    assert np.isfinite(pipeline.score_samples(counts)[1:]).all()
    assert (pipeline.forecast_interval(3)[0] == 0).all()


def test_a_count_model_on_differenced_totals_has_no_jacobian():
    counts = series()["a"]
    pipeline = hl.make_pipeline(hl.Difference(), hl.INGARCH()).fit(counts.cumsum())
    assert pipeline.loglik_ == pytest.approx(hl.INGARCH().fit(counts[1:]).loglik_)
    assert (pipeline.forecast_interval(3)[0] % 1 == 0).all()


def test_overflow_through_two_exponentials_is_infinite_not_nan():
    steps = (
        hl.LogDifference(),
        hl.LogDifference(),
        hl.AR.from_params([0], errors="t", error_params={"df": 2}),
    )
    pipeline = hl.SeriesPipeline.from_params(*steps, history=[100, 110, 125, 140])
    with pytest.warns(NonStationaryWarning, match="overflowed"):
        lower, upper = pipeline.forecast_interval(200)
    assert np.isfinite(lower).all() and upper[-1] == np.inf and (lower <= upper).all()


def test_sites_keep_their_labels_through_a_scaler():
    X, weights = series(), pd.DataFrame(RING, list("abc"), list("abc"))
    pipeline = hl.make_pipeline(preprocessing.StandardScaler(), hl.STARMA(ma=(), weights=weights))
    reordered = clone(pipeline).fit(X[["c", "a", "b"]]).forecast(3)
    assert_allclose(reordered[["a", "b", "c"]], pipeline.fit(X).forecast(3))


def test_transformed_covariates_follow_their_own_history():
    X = series()
    with pytest.warns(DataWarning, match="also transforms the covariates.*columns="):
        pipeline = hl.make_pipeline(hl.LogDifference(), hl.AR(exog=["b", "c"])).fit(X[:90])
    assert_allclose(pipeline.forecast(3, X[90:])[:1], pipeline.predict(X[90:91]))
    only_covariate = hl.make_pipeline(hl.Difference(columns="b"), hl.AR(exog=["b", "c"])).fit(
        X[:90]
    )
    by_hand = X.assign(b=X["b"].diff())
    direct = hl.AR(exog=["b", "c"]).fit(by_hand[:90])
    assert_allclose(
        only_covariate.forecast_interval(3, exog=X[90:]),
        direct.forecast_interval(3, exog=by_hand[90:]),
    )


def test_a_step_that_cannot_be_inverted_is_refused():
    with pytest.raises(
        TypeError, match="'functiontransformer'.*cannot be inverted.*VarianceStabilizer"
    ):
        hl.make_pipeline(preprocessing.FunctionTransformer(np.log), hl.AR()).fit(series())


def test_messages_count_the_rows_that_differences_use():
    with pytest.raises(ValueError, match=r"at least 28 rows.*use up 7 more row"):
        hl.make_pipeline(hl.Difference(7), hl.HAR()).fit(series()["a"][:30])
