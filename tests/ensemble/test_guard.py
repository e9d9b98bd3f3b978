"""An ensemble with a guard: its pool, its weights and its limits."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from harlearn.base._state import to_rows
from harlearn.ensemble import Guard
from harlearn.ensemble._combinations import mixture
from harlearn.exceptions import LastRowsWarning, NonStationaryWarning
from harlearn.process._quantile_grid import MEAN_Z_VALUES
from tests.cases import series

Y = np.random.default_rng(0).normal(100, 10, 200)


def constant(mean, scale=10, coef=0.0):
    return FrozenEstimator(hl.AR.from_params([coef], mean, {"scale": scale}))


def guarded(*members, weights=None, **settings):
    named = [(f"m{place}", member) for place, member in enumerate(members)]
    return hl.Ensemble(named, Guard(**{"horizon": None} | settings), weights)


def test_members_that_agree_have_their_probabilities_averaged():
    model = guarded(constant(96, 8), constant(100), constant(104, 12), weights=[1, 1, 2]).fit(Y)
    parts, shares = stats.norm([96, 100, 104], [8, 10, 12]), np.array([0.25, 0.25, 0.5])
    levels = [0.01, 0.3, 0.5, 0.9]
    assert_allclose(
        [parts.cdf(x) @ shares for x in model.forecast_quantiles(1, levels)[0]], levels, atol=3e-3
    )
    assert_allclose(model.forecast(1), 101, rtol=1e-4)
    assert_allclose(model.forecast_variance(1), parts.moment(2) @ shares - 101**2, rtol=0.02)
    for value in (95.0, 120.0):
        assert_allclose(model.predict_cdf([value]), parts.cdf(value) @ shares, atol=2e-3)
        assert_allclose(model.score_samples([value]), np.log(parts.pdf(value) @ shares), atol=0.06)


def test_the_pool_of_grids_is_that_of_their_distributions_beside_blank_cells():
    rng = np.random.default_rng(0)
    means, scales, weights = rng.normal(0, 3, (4, 30)), *rng.uniform(0.2, 2, (2, 4, 30))
    means[0, ::3] = means[:, ::7] = np.nan
    grids = means[:, None] + scales[:, None] * MEAN_Z_VALUES[:, None]
    pooled = mixture(weights, grids)
    assert (np.isnan(pooled).any(axis=0) == (np.arange(30) % 7 == 0)).all()
    for cell in np.flatnonzero(np.arange(30) % 7):
        own = ~np.isnan(means[:, cell])
        chances = stats.norm.cdf(pooled[:, [cell]], means[own, cell], scales[own, cell])
        found = np.average(chances, axis=1, weights=weights[own, cell])
        assert_allclose(found, stats.norm.cdf(MEAN_Z_VALUES), atol=2e-3)
    assert_allclose(mixture(np.ones(1), grids[1:2]), grids[1], atol=1e-9)


@pytest.mark.parametrize("wild", [-1e9, 200, 1e9])
def test_a_wild_member_is_outvoted_whatever_its_weight(wild):
    model = guarded(constant(100), constant(100), constant(wild), weights=[1, 1, 98]).fit(Y)
    assert_allclose(model.forecast(3), 100 + np.sign(wild) * 0.98 * 2.5 * 10, rtol=5e-3)


@pytest.mark.parametrize("wild", [-1e9, 1e9])
def test_the_first_of_two_members_has_the_casting_vote(wild):
    model = guarded(constant(100), constant(wild), weights=[1, 3]).fit(Y)
    assert_allclose(model.forecast(3), 100 + np.sign(wild) * 0.75 * 2.5 * 10, rtol=5e-3)


def test_a_lone_member_is_heard_within_the_range_of_the_series():
    peaks = Y + 200 * (np.arange(200) % 20 == 5)
    model = guarded(constant(100), constant(100), constant(280)).fit(peaks)
    assert_allclose(model.forecast_quantiles(1, [1 / 3, 5 / 6])[0], [100, 280], rtol=0.01)


def test_explosive_members_that_nothing_outvotes_are_said():
    with pytest.warns(NonStationaryWarning, match="No member's fit of .* is stationary"):
        model = guarded(hl.AR(), hl.AR(2)).fit(Y + 1.04 ** np.arange(200))
    assert not model.is_stationary_


def test_an_explosive_member_counts_only_at_first():
    model = guarded(constant(100), constant(0, coef=1.05)).fit(np.append(Y, 100))
    means = model.forecast(80)
    assert_allclose(means[[0, -1]], [102.5, 100], rtol=1e-3)
    assert means.max() < 110
    assert model.is_stationary_


def test_nothing_caps_a_forecast_that_the_members_agree_on():
    assert_allclose(guarded(constant(1e6), constant(1e6)).fit(Y).forecast(3), 1e6, rtol=1e-3)


def test_weights_follow_the_steps_that_are_asked_for():
    y = 100 + hl.AR.from_params([0.99]).simulate(300, 1, random_state=0)[0]
    # The second is right one step ahead, and soon falls back to a wrong level.
    near = FrozenEstimator(hl.AR.from_params([0.95], 3.5, {"scale": 1.5}))
    members = constant(y[200:].mean(), y[200:].std()), near
    soon, later = (guarded(*members, horizon=h).fit(y).weights_[1] for h in (1, 26))
    assert later < 0.4 < soon


def test_only_a_large_gain_moves_the_weights_far():
    alike, wrong = (
        guarded(constant(100), constant(mean), weights=[1, 3], horizon=4).fit(Y).weights_
        for mean in (103, 200)
    )
    assert_allclose(alike, [0.25, 0.75], atol=0.02)
    assert wrong[0] > 0.6


def test_the_guard_calibrates_members_that_are_too_sure_and_goes_on_after_an_update():
    rng = np.random.default_rng(1)
    model = guarded(constant(100, 5), horizon=1).fit(Y)
    at_fit = np.ptp(model.forecast_interval(1, 0.8))
    later = np.ptp(model.update(rng.normal(100, 10, 800)).forecast_interval(1, 0.8))
    assert 1.2 * 12.8 < at_fit < later and later == pytest.approx(25.6, rel=0.12)


def test_counts_and_other_series_share_a_panel():
    X = series().assign(b=Y[:120], c=lambda X: X["c"] // 30)
    X.loc[X.index[50], "c"] = -1
    model = guarded(hl.AR(), hl.INGARCH(on_error="skip")).fit(X)
    assert model.params_["m1"].tolist() == [0.5, 0, 0.5] and model.converged_
    paths = model.simulate(2, 20_000, 0)
    assert (paths % 1 == 0).all(axis=(0, 1)).tolist() == [True, False, True] and paths.min() == 0
    assert_allclose(paths.mean(axis=0), model.forecast(2), rtol=0.005, atol=0.025)
    assert np.isfinite(model.score_samples(X)[1:]).all()
    later = X[-2:].shift(2, "D").assign(a=30.5, c=-2)
    assert (model.update(later[:1]).forecast_interval(1)[0] >= 0).all(axis=None)


def test_probabilities_of_counts_add_up_and_give_the_mean():
    y = np.random.default_rng(0).poisson(1.5, 100)
    model = guarded(hl.AR(), hl.INGARCH(1, 0)).fit(y)
    chances = np.exp([model.score_samples([count])[0] for count in range(60)])
    assert chances.sum() == pytest.approx(1)
    assert chances @ np.arange(60) == pytest.approx(model.forecast(1)[0], rel=0.01)


def test_the_far_tail_is_heavy_and_its_density_is_the_slope_of_its_probability():
    model = guarded(constant(100)).fit(Y)
    low, high = (model.predict_cdf([value])[0] for value in (9.99, 10.01))
    assert model.score_samples([10.0])[0] == pytest.approx(np.log((high - low) / 0.02), abs=1e-4)
    assert model.forecast_quantiles(1, [low])[0, 0] == pytest.approx(9.99, abs=1e-4)
    assert model.score_samples([1e4])[0] > -100


def test_a_forecast_can_be_saved_after_it_has_been_read():
    forecast = guarded(constant(100)).fit(Y).forecast_distribution(2)
    assert_allclose(forecast.mean(), pickle.loads(pickle.dumps(forecast)).mean())


def test_bounds_cut_the_distribution_and_its_mean():
    y = np.clip(Y, 90, 105)
    model = guarded(constant(100), bounds=(90, 105)).fit(y)
    normal = stats.norm(100, 10)
    assert_allclose(model.forecast(1), 90 + integrate.quad(normal.sf, 90, 105)[0], rtol=5e-4)
    assert_allclose(model.forecast_interval(1), [[90], [105]])
    assert_allclose(model.forecast_distribution(1).cdf(105), 1)
    assert_allclose(model.predict_cdf([90.0], strict=True), 0)
    assert clone(model).set_params(combine__point="median").fit(y).forecast(1) == pytest.approx(100)
    with pytest.raises(ValueError, match="106.*outside the bounds 90 and 105. Widen"):
        model.update([106.0])
    assert len(model.history_) == len(y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": 1}, "bounds must be a pair"),
        ({"bounds": (5, 1)}, "lower must be below upper"),
        ({"bounds": (100, None)}, "outside the bounds"),
        ({"point": "mode"}, "point"),
        ({"horizon": 0}, "horizon"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        guarded(hl.AR(), **settings).fit(Y)


def test_a_jump_in_an_update_is_said_and_is_believed_by_its_third_value():
    y = pd.Series(Y, pd.date_range("2020-01-01", periods=200))
    model = guarded(hl.Naive()).fit(y)
    medians = []
    for day in pd.date_range("2020-07-19", periods=3):
        with pytest.warns(LastRowsWarning, match="is 900 at 2020-07-19.*a data dump or a new"):
            model.update(pd.Series(900.0, [day]))
        low, median, high = model.forecast_quantiles(1, [0.1, 0.5, 0.9]).iloc[0]
        assert low < y.iloc[-1] and high > 900 and "data dump" in str(model.summary())
        medians.append(median)
    assert_allclose(medians, [y.iloc[-1], y.iloc[-1], 900], rtol=0.06)


def test_the_members_that_are_tested_are_those_that_forecast(monkeypatch):
    fits = []
    fit = hl.HAR._fit_grid
    monkeypatch.setattr(hl.HAR, "_fit_grid", lambda m, *data: fits.append(repr(m)) or fit(m, *data))
    moving = hl.HAR((1,), errors="t", volatility="adaptive")
    guarded(constant(100), moving, horizon=2).fit(Y)
    assert fits == [repr(moving)] * 2


def test_a_member_is_tested_though_the_horizon_and_its_lags_outrun_the_rows():
    far_back = FrozenEstimator(hl.AR.from_params([0.0] * 24 + [0.1], 90, {"scale": 10}))
    model = guarded(hl.AR(volatility="adaptive"), far_back, horizon=50).fit(Y[:30])
    assert_allclose(model.forecast(50), 100, atol=8)


def test_differencing_one_column_leaves_the_others_quantiles_as_they_were():
    X = pd.DataFrame({"sales": Y, "total": Y[::-1].cumsum()})
    model = hl.ExponentialSmoothing()
    root = hl.VarianceStabilizer()
    mixed = guarded(hl.make_pipeline(hl.Difference(columns="total"), root, model)).fit(X)
    alone = guarded(hl.make_pipeline(root, model)).fit(X["sales"])
    assert_allclose(mixed.forecast_variance(6)["sales"], alone.forecast_variance(6), rtol=1e-6)


def test_threads_forecast_a_guard_inside_a_guard_as_one_thread_does():
    """Before Python 3.12, functools.cached_property would leave them waiting for each other."""
    X = series().astype(float).mask(lambda X: X.shift(-2).isna() & X.shift(-1).notna())
    model = guarded(guarded(hl.AR(1), hl.ExponentialSmoothing()), hl.AR(2), horizon=2)
    expected, found = clone(model).fit(X).forecast_table(3), []
    model.set_params(n_jobs=2)
    worker = threading.Thread(target=lambda: found.append(model.fit(X).forecast_table(3)))
    worker.daemon = True
    worker.start()
    worker.join(60)
    pd.testing.assert_frame_equal(found[0], expected)


def test_direct_har_is_fitted_once_and_is_tested_on_rows_that_it_left_out(monkeypatch):
    """Twenty covariates of noise fit the last rows well, but only once they have been seen."""
    fits = []
    fit = hl.DirectHAR._fit_grid
    monkeypatch.setattr(hl.DirectHAR, "_fit_grid", lambda m, *data: fits.append(m) or fit(m, *data))
    ratios = []
    for seed in range(5):
        X = pd.DataFrame(np.random.default_rng(seed).normal(100, 10, (60, 21)))
        member = hl.make_pipeline(StandardScaler(), hl.DirectHAR(exog=list(range(1, 21)), power=1))
        state = guarded(member, horizon=1).fit(X)._state
        joined = state.stack.parts[0][1].members[0]
        rows = to_rows(state.history.current, state.roles)
        seen, unseen = (
            np.abs(each.predictive_from(rows, 48).mean() - rows.y[48:]).mean()
            for each in (joined, joined.held_out())
        )
        ratios.append([seen, unseen] / np.abs(rows.y[48:] - 100).mean())
    seen, unseen = np.mean(ratios, axis=0)
    assert len(fits) == 5 and seen < 0.8 and unseen > 1
