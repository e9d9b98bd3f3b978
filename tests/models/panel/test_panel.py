"""PanelHAR, Naive and RegressorHAR."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import harlearn as hl
from harlearn import metrics
from harlearn.exceptions import DataWarning, NonStationaryWarning
from tests.cases import series


def test_no_pooling_is_a_batch_and_full_pooling_is_one_regression():
    X = series() * [1, 10, 1000]
    separate, batch = hl.PanelHAR((1, 3), pooling=0).fit(X), hl.HAR((1, 3)).fit(X)
    assert_allclose(separate.params_, batch.params_, rtol=1e-6)
    assert_allclose(separate.standard_errors("classical"), batch.bse_, rtol=1e-5)
    white = batch.standard_errors("white") * np.sqrt(117 / 114)  # with the factor of HC1
    assert_allclose(separate.bse_.iloc[:, :3], white.iloc[:, :3], rtol=1e-5)
    assert_allclose(separate.forecast_interval(4), batch.forecast_interval(4), rtol=1e-6)
    z = (X - X.mean()) / X.std(ddof=0)
    mean = z.mean(axis=1).rolling(2).mean().shift()
    design = pd.concat([pd.concat([z[c].shift(), mean], axis=1, keys=["a", "b"])[2:] for c in z])
    peer = LinearRegression().fit(design, z[2:].melt()["value"])
    pooled = hl.PanelHAR(1, 2, pooling=1).fit(X)
    assert_allclose(pooled.coef_, np.full((3, 1), peer.coef_[0]), rtol=1e-6)
    assert_allclose(pooled.shared_coef_[:, 0], peer.coef_[1] * X.std(ddof=0), rtol=1e-6)
    assert_allclose(
        ((pooled.predict(X) - X.mean()) / X.std(ddof=0))[2:].melt()["value"],
        peer.predict(design),
        atol=1e-6,
    )


def test_pooling_helps_short_series():
    paths = hl.HAR.from_params([0.4, 0.3], lags=(1, 4)).simulate(80, 300, 0).T[30:]
    with pytest.warns(NonStationaryWarning):
        scores = [
            hl.PanelHAR((1, 4), pooling=p).fit(paths[:20]).score(paths[20:]) for p in (0, 0.5, 1)
        ]
    assert scores == sorted(scores)


@pytest.mark.parametrize("volatility", [None, "garch", "adaptive"])
def test_late_constant_and_blank_series(volatility):
    X = series().assign(new=series()["a"][-2:], flat=7.0, blank=np.nan)
    with pytest.warns(DataWarning, match="Skipped 1 series"):
        model = hl.PanelHAR((1, 8), (1, 2), volatility=volatility, on_error="skip").fit(X)
    lower, upper = (bound.drop(columns="blank") for bound in model.forecast_interval(3))
    assert np.isfinite(lower + upper).all(axis=None) and (lower < upper).all(axis=None)
    assert_allclose(model.forecast(3)["flat"], 7)
    assert model.forecast(3)["new"].between(15, 50).all()


def test_naive_repeats_the_last_season_with_the_spread_of_past_changes():
    walk = np.random.default_rng(0).normal(size=3000).cumsum()
    lower, upper = hl.Naive().fit(walk).forecast_interval(16)
    assert_allclose((upper - lower)[[0, 3, 15]], [3.92, 7.84, 15.68], rtol=0.05)
    assert hl.Naive(3).fit(walk).forecast(7).tolist() == pytest.approx(
        [*walk[-3:], *walk[-3:], walk[-3]]
    )


def test_a_linear_regressor_is_har_and_a_memorising_one_keeps_honest_errors():
    y = hl.HAR.from_params([0.4, 0.3], lags=(1, 5)).simulate(1500, 1, 0)[0]
    ours, har = hl.RegressorHAR(LinearRegression(), (1, 5)).fit(y), hl.HAR((1, 5)).fit(y)
    assert_allclose(ours.predict(y), har.predict(y))
    assert_allclose(ours.forecast_interval(5), har.forecast_interval(5), atol=0.15)
    nearest = hl.RegressorHAR(KNeighborsRegressor(1), (1, 5)).fit(y[:800])
    assert_allclose(nearest.resid_[5:], 0, atol=1e-9)
    assert metrics.coverage(y[800:], *nearest.predict_interval(y[800:], 0.9)) == pytest.approx(
        0.9, abs=0.04
    )
