"""Shares and capacities stay within their bounds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal, special

import harlearn as hl

LEVELS = [1e-4, 0.025, 0.5, 0.975, 1 - 1e-4]
BOUNDS = [(0, 1), (20, 80), (-5, 5), (0, None), (None, 100)]
MODELS = {
    "AR": [hl.AR(2)],
    "heavy tails": [hl.HAR((1, 3), "t", volatility="garch")],
    "changes": [hl.Difference(), hl.AR(1, "t")],
    "panel": [hl.PanelHAR((1,), (1,))],
    "AutoForecaster": [hl.AutoForecaster(None)],
}


def clipped(lower, upper, n_rows=300, seed=0):
    """About a tenth of the values are on each bound."""
    noise = np.random.default_rng(seed).normal(size=(n_rows, 2))
    z = signal.lfilter([1], [1, -0.8], noise, axis=0) / 4 + 0.5
    start = upper - 30 if lower is None else lower
    width = 30 if None in (lower, upper) else upper - lower
    return pd.DataFrame(start + width * z, columns=["a", "b"]).clip(lower, upper)


def assert_within(values, lower, upper):
    values = np.asarray(values, float)
    assert np.isfinite(values).all()
    assert np.array_equal(values, values.clip(lower, upper))


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@pytest.mark.parametrize(("lower", "upper"), BOUNDS)
@pytest.mark.parametrize("name", MODELS)
def test_nothing_passes_a_bound(name, lower, upper):
    X = clipped(lower, upper)
    X.iloc[[100, 101, -3, -2, -1], 0] = np.nan
    model = hl.make_pipeline(hl.Bounded(lower, upper), *MODELS[name], point="mean").fit(X)
    forecast = model.forecast_distribution(30, n_paths=500)
    for values in (forecast.mean(), forecast.quantiles(LEVELS), forecast.paths):
        assert_within(values, lower, upper)
    assert_within(model.predict_quantiles(X, LEVELS)[20:], lower, upper)
    assert_within(model.predict_quantiles(X[-20:], LEVELS, horizon=3), lower, upper)
    assert np.isfinite(model.score(X))
    if upper is not None:
        assert (forecast.cdf(upper) == 1).all(axis=None)
        assert (forecast.cdf(upper + 1) == 1).all(axis=None)
    if lower is not None:
        assert (forecast.cdf(lower - 1e-3) == 0).all(axis=None)


@pytest.mark.parametrize("combine", ["quantiles", "mixture"])
def test_an_ensemble_of_bounded_members_is_bounded(combine):
    members = [(f"m{p}", hl.make_pipeline(hl.Bounded(0.1, 0.7), hl.AR(p))) for p in (1, 2, 3)]
    model = hl.Ensemble(members, combine, weights=[0.3, 0.6, 0.1]).fit(clipped(0.1, 0.7))
    assert_within(model.forecast_quantiles(5, LEVELS), 0.1, 0.7)
    assert_within(model.simulate(5, 500, random_state=0), 0.1, 0.7)
    assert_within(model.predict_quantiles(clipped(0.1, 0.7), LEVELS)[3:], 0.1, 0.7)
    assert_within(model.predict_quantiles(clipped(0.1, 0.7)[-9:], LEVELS, horizon=3), 0.1, 0.7)


@pytest.mark.parametrize(("lower", "upper"), BOUNDS)
def test_it_is_inverted_and_its_density_is_that_of_its_cdf(lower, upper):
    x = clipped(lower, upper)["a"].to_numpy()
    step = hl.Bounded(lower, upper).fit(x)
    assert_allclose(step.inverse_transform(step.transform(x)), x, atol=1e-9)
    model = hl.make_pipeline(hl.Bounded(lower, upper), hl.AR()).fit(x)
    grid = np.linspace(*np.quantile(x, [0.3, 0.7]), 41)
    density = np.exp([model.score_samples([value])[0] for value in grid])
    shares = [model.predict_cdf([value])[0] for value in grid[[0, -1]]]
    assert integrate.simpson(density, x=grid) == pytest.approx(shares[1] - shares[0], rel=1e-4)


def test_intervals_cover_and_a_bound_has_its_own_chance():
    x = clipped(0, 1, 4000)["a"]
    model = hl.make_pipeline(hl.Bounded(0, 1), hl.AR()).fit(x[:2000])
    lower, upper = model.predict_interval(x[2000:], 0.9)
    assert x[2000:].between(lower, upper).mean() == pytest.approx(0.9, abs=0.03)
    assert (x == 1).mean() > 0.1
    assert model.forecast_quantiles(30, [0.05, 0.95]).iloc[-1].tolist() == [0, 1]


def test_rare_shares_are_on_a_log_scale():
    z = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.3, 500)) - 9
    transformed = hl.Bounded(0, 1).fit_transform(special.expit(z))
    assert np.corrcoef(z, transformed)[0, 1] > 0.995


@pytest.mark.parametrize("upper", [[10, 50], {"b": 50, "a": 10}, pd.Series({"b": 50, "a": 10})])
def test_each_series_has_its_own_capacity(upper):
    X = (clipped(0, 1) * [10, 50]).assign(heat=np.random.default_rng(1).normal(size=300))
    model = hl.make_pipeline(hl.Bounded(0, upper, ["a", "b"]), hl.AR(exog="heat")).fit(X)
    assert model.forecast_interval(9, 0.999, exog=np.zeros(9))[1].iloc[-1].tolist() == [10, 50]


def test_values_first_reach_a_bound_after_the_fit():
    model = hl.make_pipeline(hl.Bounded(0, 1), hl.AR()).fit(0.3 + 0.4 * clipped(0, 1)["a"].values)
    assert_within(model.update([1.0, 1.0 + 1e-16, 0.0]).forecast_quantiles(3, LEVELS), 0, 1)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (hl.Bounded(0, 0.9), r"cannot take is .* column 'b'.* X.clip\(lower, upper\)"),
        (hl.Bounded(1, 0), "lower must be below upper"),
        (hl.Bounded(0, {"a": 1}), "no bound for 'b'"),
        (hl.Bounded(0, [1, 1, 1]), "3 bounds for 2"),
        (hl.Bounded("low"), "lower must be"),
    ],
)
def test_refusals(step, words):
    with pytest.raises(ValueError, match=words):
        step.fit(clipped(0, 1))
