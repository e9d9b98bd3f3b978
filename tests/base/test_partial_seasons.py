"""Seasonal terms where part of the season has no values, or it is far longer than the data."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge

import harlearn as hl
from harlearn.exceptions import DataWarning, collected_warnings

WEIGHTS = 1 - np.eye(3)
MODELS = [
    hl.HAR((1, 3)),
    hl.AR(2, volatility="adaptive"),
    hl.AutoHAR(2, 4),
    hl.PanelHAR((1, 3), pooling=0.5),
    hl.VectorHAR((1,)),
    hl.BayesianAR(1, "normal", n_draws=100, random_state=0),
    hl.INGARCH(link="log"),
    hl.SpatialINGARCH(weights=WEIGHTS),
    hl.STARMA(ma=(), weights=WEIGHTS),
    hl.RegressorHAR(Ridge(1e-6), (1, 3)),
    hl.ExponentialSmoothing(),
    hl.DirectHAR(),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def winters(n_blank=3):
    """A wave in each of 8 winters. The first series are not reported for 24 weeks of the year."""
    rng = np.random.default_rng(0)
    week = np.arange(8 * 52 + 28) % 52
    peaks = rng.uniform(11, 17, 9).repeat(52)[: len(week)]
    means = 20 + 200 * np.exp(-0.5 * ((week - peaks) / 4) ** 2)
    y = rng.poisson(means[:, None] * np.ones(3)).astype(float)
    y[week >= 28, :n_blank] = np.nan
    return pd.DataFrame(y, pd.date_range("2010-10-17", periods=len(y), freq="W"))


@every_model
@pytest.mark.parametrize("n_blank", [1, 3])
@pytest.mark.parametrize("harmonics", ["auto", 8])
def test_the_unseen_part_of_a_season_is_forecast_within_reason(model, n_blank, harmonics):
    model = clone(model).set_params(season_length=52)
    if "n_harmonics" in model.get_params():
        model.set_params(n_harmonics=harmonics)
    X = winters(n_blank)
    with collected_warnings():
        forecast = model.fit(X).forecast(52, n_paths=100)
    assert np.abs(forecast).max(axis=None) < 1.5 * X.max(axis=None)


def test_harmonics_that_were_asked_for_are_cut_with_a_warning():
    y = winters()[0]
    with pytest.warns(DataWarning, match=r"gets [12] harmonic\(s\) and not 8"):
        hl.AR(season_length=52, n_harmonics=8).fit(y)


def test_scattered_gaps_cost_no_harmonics():
    y = winters(0)[0].mask(np.random.default_rng(0).random(444) < 0.3)
    assert "sin_8" in hl.AR(season_length=52, n_harmonics=8).fit(y).params_


def test_a_series_without_summers_takes_no_harmonics_from_the_rest_of_a_panel():
    model = hl.PanelHAR((1,), pooling=0, season_length=52, n_harmonics=8)
    gapped, whole = (clone(model).fit(winters(n)).forecast(52)[2] for n in (1, 0))
    assert_allclose(gapped, whole, rtol=1e-4)


def test_a_model_that_needs_a_whole_season_refuses_one_far_longer_than_the_data():
    with pytest.raises(ValueError, match="too short"):
        hl.SpatialINGARCH(weights=WEIGHTS, season_length=31_557_600).fit(winters(0))


@pytest.mark.parametrize(
    "model",
    [hl.AutoForecaster(), *(each for each in MODELS if type(each) is not hl.SpatialINGARCH)],
    ids=lambda model: type(model).__name__,
)
def test_a_season_far_longer_than_the_data_costs_nothing(model):
    X = winters(0)[:100]
    with collected_warnings():
        clone(model).fit(X)  # so that no compiling is counted
        tracemalloc.start()
        model = clone(model).set_params(season_length=31_557_600).fit(X)
        forecast = model.forecast(4, n_paths=100)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 2e7 and len(pickle.dumps(model)) < 1e6 and np.isfinite(forecast).all(axis=None)
