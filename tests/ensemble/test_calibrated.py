"""Calibrated's intervals cover what they say, and go on doing so. The contract is tested apart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.tree import DecisionTreeRegressor

import harlearn as hl
from harlearn.base._conformal import Calibration
from tests import data


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def autoregression(shocks):
    return 10 + signal.lfilter([1], [1, -0.6], shocks, axis=0)


def covered(model, X, coverage=0.8, horizon=1):
    lower, upper = model.predict_interval(X, coverage, horizon=horizon)
    return np.asarray((lower <= X) & (upper >= X))


def width(model, steps=1):
    lower, upper = model.forecast_interval(steps, 0.8)
    return np.asarray(upper - lower)


@pytest.mark.parametrize("horizon", [1, 4])
def test_real_variances_are_covered_as_promised(horizon):
    variance = data.realized_variance()
    past, later = variance[:2000], variance[2000:]
    assert covered(hl.HAR().fit(past), later, horizon=horizon).mean() > 0.9
    model = hl.Calibrated(hl.HAR()).fit(past)
    assert 0.76 < covered(model, later, horizon=horizon).mean() < 0.84
    assert 0.93 < covered(model, later, 0.95, horizon).mean() < 0.97
    assert_allclose(model.predict(later), model.estimator_.predict(later))


@pytest.mark.parametrize("factor", [5, 0.2])
def test_update_alone_follows_a_change_in_the_noise(factor):
    X = autoregression(noise(700, 4) * np.where(np.arange(700) < 300, 1, factor)[:, None])
    model = hl.Calibrated(hl.AR()).fit(X[:300])
    for row in range(300, 500, 10):
        model.update(X[row : row + 10])
    true = 2 * stats.norm.ppf(0.9) * factor * np.sqrt(np.cumsum(0.36 ** np.arange(6)))
    assert_allclose(width(model, 6).mean(axis=1), true, rtol=0.3)
    assert model.widening_["step_1"] == pytest.approx(factor, rel=0.3)
    assert model.params_["step_1"] == pytest.approx(1, rel=0.15)
    for horizon in (1, 4):
        assert covered(model, X[500:], horizon=horizon).mean() == pytest.approx(0.8, abs=0.05)


def test_each_series_keeps_its_own_scale():
    shocks = noise(500, 6)
    shocks[300:, 0] *= 5
    model = hl.Calibrated(hl.AR()).fit(shocks[:300]).update(shocks[300:])
    assert_allclose(width(model)[0], 2.56 * np.array([5, 1, 1, 1, 1, 1]), rtol=0.35)


def test_skewed_errors_move_each_tail():
    X = np.random.default_rng(0).exponential(size=(1000, 3))
    model = hl.Calibrated(hl.AR()).fit(X[:500])
    found = [bound.mean() for bound in model.predict_interval(X[500:], 0.95)]
    assert_allclose(found, stats.expon.ppf([0.025, 0.975]), rtol=0.1, atol=0.25)  # normal: -1, 3


def test_a_model_that_overfits_is_judged_on_rows_that_it_had_not_seen():
    X = noise(600)
    tree = hl.RegressorHAR(DecisionTreeRegressor(random_state=0), (1, 2))
    model = hl.Calibrated(tree, horizon=1).fit(X[:300])
    assert covered(model, X[300:340]).mean() > 0.65
    assert covered(model, X[300:]).mean() == pytest.approx(0.8, abs=0.06)


def test_a_change_that_the_fit_has_partly_learnt_is_not_allowed_for_twice():
    X = noise(600, 8) * np.repeat([1, 5], [450, 150])[:, None]
    assert width(hl.Calibrated(hl.AR()).fit(X)).mean() == pytest.approx(2.563 * 5, rel=0.15)


@pytest.mark.parametrize("value", [-50, 1e9])
def test_one_value_that_the_model_rules_out_does_not_blow_the_intervals_up(value):
    y = np.random.default_rng(0).gamma(2, 10, 200)
    clean, damaged = (
        hl.Calibrated(
            hl.ExponentialSmoothing(smoothing_level=0.0, trend=None, volatility=None)
        ).fit(y[:150])
        for _ in "ab"
    )
    damaged.update(np.r_[y[150:190], value, y[191:]])
    assert width(damaged) < 3 * width(clean.update(y[150:]))


def test_few_errors_leave_the_intervals_near_the_models_own():
    """Six errors of a fit to six rows would by themselves give a third to three times the width."""
    ratios = []
    for seed in range(30):
        model = hl.Calibrated(hl.Naive(), horizon=1).fit(noise(12, seed=seed).cumsum())
        ratios.append(width(model) / width(model.estimator_))
    assert_allclose(np.log(np.quantile(ratios, [0.1, 0.5, 0.9])), 0, atol=np.log(1.5))


def test_no_errors_leave_them_unchanged():
    z = np.linspace(-3, 3, 7)
    scores = Calibration(np.full((5, 2), np.nan), 0, 20).model_scores(np.array([0, 5]), z, 2)
    assert_allclose(scores, np.broadcast_to(z[:, None, None], scores.shape), atol=1e-3)


@pytest.mark.parametrize("horizon", [1, 3, 6])
def test_no_interval_depends_on_a_row_after_its_origin(horizon):
    X = autoregression(noise(160, 3))
    X[[110, 111, 125], 1] = np.nan
    model = hl.Calibrated(hl.AR(), horizon=3).fit(X[:100])
    later = X[100:].copy()
    later[30:] += 50
    before, after = (model.predict_interval(own, horizon=horizon)[1] for own in (X[100:], later))
    assert_allclose(after[: 30 + horizon], before[: 30 + horizon])
    assert (after[30 + horizon] > before[30 + horizon]).all()
    assert_allclose(
        model.update(X[100:140]).forecast_interval(horizon)[1][-1], before[39 + horizon]
    )


def test_updates_give_the_same_however_they_are_split():
    X = autoregression(noise(150, 2))
    whole, by_row = (hl.Calibrated(hl.AR()).fit(X[:120]) for _ in range(2))
    for row in X[120:]:
        by_row.update(row[None])
    assert_allclose(width(by_row, 5), width(whole.update(X[120:]), 5))


def test_counts_stay_whole_and_get_the_spread_that_poisson_lacks():
    truth = stats.nbinom(3, 3 / 23)
    X = truth.rvs((400, 5), random_state=0)
    model = hl.Calibrated(hl.INGARCH(1, 0), horizon=1).fit(X)
    quantiles, paths = model.forecast_quantiles(2, [0.1, 0.5, 0.9]), model.simulate(2, 2000, 0)
    assert (quantiles % 1 == 0).all() and (paths % 1 == 0).all() and paths.min() >= 0
    assert_allclose(quantiles.mean(axis=(0, 1)), truth.ppf([0.1, 0.5, 0.9]), rtol=0.25)
    assert paths.std() == pytest.approx(truth.std(), rel=0.15)


@pytest.mark.parametrize("shared", [0, 0.5])
def test_totals_are_calibrated_too(shared):
    shocks = np.sqrt(1 - shared) * noise(450, 8) + np.sqrt(shared) * noise(450, 1, seed=1)
    model = hl.Calibrated(hl.AR()).fit(autoregression(shocks)[:300])
    model.update(autoregression(shocks * np.where(np.arange(450) < 300, 1, 5)[:, None])[300:])
    total = model.forecast_table(3, coverage=0.8, groups="total", n_paths=4000)[-3:]
    variance = 25 * 8 * (1 + 7 * shared) * np.cumsum(0.36 ** np.arange(3))
    assert_allclose(total["upper_80"] - total["lower_80"], 2.563 * np.sqrt(variance), rtol=0.25)


def test_a_mean_of_several_rows_is_calibrated():
    X = 30 + autoregression(noise(1200) * np.repeat([1, 4], [400, 800]))
    model = hl.Calibrated(hl.RealizedHAR(aggregate=5), horizon=1).fit(X[:400]).update(X[400:500])
    lower, upper = model.predict_interval(X[500:], 0.8)
    means = pd.Series(X[500:]).rolling(5).mean().shift(-4)
    assert means.between(lower, upper)[:-4].mean() == pytest.approx(0.8, abs=0.06)


def test_covariates_and_searches_reach_the_model():
    X = pd.DataFrame({"x": noise(200, seed=1)}).assign(y=lambda X: 3 * X["x"] + noise(200))
    grid = {"estimator__exog": [None, "x"]}
    model = hl.Calibrated(hl.AR(), horizon=1, target="y")
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2)).fit(X)
    assert search.best_params_ == {"estimator__exog": "x"}
    plan = pd.DataFrame({"x": [2.0]}, [200])
    assert search.best_estimator_.forecast(1, plan).iloc[0, 0] == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": DecisionTreeRegressor()}, "RegressorHAR"),
        ({"horizon": 0}, "horizon"),
        ({"half_life": 0}, "half_life"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        clone(hl.Calibrated(hl.AR())).set_params(**settings).fit(noise(50))
