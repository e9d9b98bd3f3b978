"""Covariate effects and components, against sums worked out by hand."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.holtwinters import ExponentialSmoothing

import harlearn as hl
from harlearn.diagnostics import covariate_effects
from harlearn.plotting import plot_components, plot_covariate_effects
from tests.cases import N_TRAIN, RING, every_model, every_model_in_full_runs, fitted, make, series
from tests.sales import KEYS, WEEKS, sales, wide

X = wide(sales())
EXOG = ["price", "promo"]
PUSH = np.random.default_rng(0).integers(0, 9, 120)
DRIVEN = series().add(PUSH, axis=0).assign(x=PUSH)
NOT_ADDITIVE = (
    "External",
    "Pretrained",
    "INGARCH-log",
    "ExponentialSmoothing",
    "DirectHAR",
    "the manual's",
    "RegressorHAR",
)
NOT_ADDITIVE += ("Ensemble-median", "AutoForecaster", "pipeline")


def test_a_linear_models_effects_are_its_coefficients_passed_on():
    model = hl.AR(exog=EXOG).fit(X[:66])
    table = covariate_effects(model, 2, X[66:], groups="total")
    own, params = (
        table[table["series"] == ("units", 1, "tea")],
        model.params_.loc["units", 1, "tea"],
    )
    price = X["price", 1, "tea"]
    first, second = params["price"] * (price[66:68] - price[:66].median())
    assert_allclose(own["price"], [first, second + params["lag_1"] * first])
    assert_allclose(table[["usual", *EXOG]].sum(axis=1), table["forecast"])
    assert_allclose(table["forecast"][-2:], model.forecast(2, X[66:]).sum(axis=1))
    given = covariate_effects(model, 1, X[66:], usual={"price": 0, "promo": "display"})
    assert given["price"][3] == pytest.approx(params["price"] * price.iloc[66])
    assert (given["promo"] <= 0).all() and given["promo"].min() < -50
    with pytest.raises(ValueError, match="usual must give.*'coupon'"):
        covariate_effects(model, 1, X[66:], usual={"promo": "coupon"})


@pytest.mark.parametrize(("count", "tolerance"), [(3, 1e-9), (7, 0.03)])
def test_effects_that_interact_are_shapley_values(count, tolerance):
    coef = np.linspace(-0.2, 0.3, count) + 0.03
    inner = hl.AR.from_params([0.0], exog=list(range(1, count + 1)), exog_coef=coef)
    log = hl.VarianceStabilizer("log", columns=0)
    model = hl.SeriesPipeline.from_params(log, inner, history=np.eye(1, count + 1).repeat(2, 0))
    orders = np.array(list(itertools.permutations(range(count))))
    gains = np.diff(np.exp(np.cumsum(coef[orders], axis=1)), prepend=1)
    exact = np.take_along_axis(gains, orders.argsort(axis=1), axis=1).mean(axis=0)
    parts = covariate_effects(model, 1, np.ones((1, count))).iloc[0, -count:].astype(float)
    assert_allclose(parts, exact, rtol=tolerance)
    assert 1 + parts.sum() == pytest.approx(np.exp(coef.sum()))


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@every_model_in_full_runs
def test_every_models_effects_sum_to_its_forecast(name):
    model, plan = fitted(name), None
    if "exog" in model.get_params():
        model, plan = make(name, exog="x").fit(DRIVEN[:N_TRAIN]), DRIVEN[N_TRAIN:]
    table = covariate_effects(model, 2, plan)
    assert_allclose(table.loc[:, "usual":].sum(axis=1), model.forecast(2, plan).T.stack())
    assert list(table.loc[:, "usual":]) == ["usual", "x"][: 1 + (plan is not None)]


def test_a_regressor_takes_its_own_table():
    table = sales()
    past = table["week"] < WEEKS[66]
    model = hl.ForecastRegressor(hl.AR(), "week", KEYS)
    model.fit(table[past].drop(columns="units"), table["units"][past])
    found = covariate_effects(model, 4, table[~past])
    expected = covariate_effects(hl.AR(exog=EXOG).fit(X[:66]), 4, X[66:])
    assert_allclose(found.loc[:, "forecast":], expected.loc[:, "forecast":], atol=1e-8)
    with pytest.warns(hl.exceptions.DataWarning, match="affects \\('units', 2, 'jam'"):
        covariate_effects(model, 2, table[~past & (table["store"] < 2)])


@every_model
def test_components_sum_to_predict_and_know_no_later_row(name):
    model, rows = fitted(name), series()[N_TRAIN : N_TRAIN + 6]
    if name.startswith(NOT_ADDITIVE):
        with pytest.raises(ValueError, match="not additive.*covariate_effects"):
            model.components(rows)
        return
    rows.iloc[1, 0] = np.nan
    parts = model.components(rows)
    assert_allclose(sum(parts[part] for part in parts.columns.unique(0)), model.predict(rows))
    rows.iloc[3:] += 9
    assert_allclose(model.components(rows)[:4], parts[:4], atol=1e-9)


def test_components_of_a_linear_model():
    frame = DRIVEN[["a", "x"]]
    model = hl.HAR((1, 3), exog="x", season_length=7, n_harmonics=1).fit(frame)
    parts, p, y = model.components(frame)[3:], model.params_, frame["a"].shift()
    assert_allclose(parts["level"], p["intercept"])
    assert_allclose(parts["own_past"], (p["lag_1"] * y + p["lag_3"] * y.rolling(3).mean())[3:])
    assert_allclose(parts["covariates"], p["x"] * frame["x"][3:])
    assert_allclose(parts["season"][:-7], parts["season"][7:])
    assert not parts["neighbors"].any()
    scaled = hl.make_pipeline(StandardScaler(), clone(model)).fit(frame).components(frame)[3:]
    assert_allclose(scaled.diff()[1:], parts.diff()[1:], atol=1e-9)


def test_the_endemic_own_and_neighbour_parts():
    model = hl.SpatialINGARCH(
        (1,), weights=RING, season_length=7, n_harmonics=1, baseline="common", exog="x"
    ).fit(DRIVEN)
    parts, p, last = model.components(DRIVEN)[1:], model.params_, DRIVEN.to_numpy()[:-1, :3]
    season = 1 + parts["season"] / parts["level"]
    assert_allclose(parts["level"], p["intercept"])
    assert_allclose(parts["own_past"], season * p["window_1"] * last)
    near = last @ (RING / RING.sum(axis=1, keepdims=True)).T
    assert_allclose(parts["neighbors"], season * p["neighbor_1"] * near)
    assert_allclose(parts["covariates"], season.mul(p["x"] * DRIVEN["x"][1:], axis=0))
    assert parts["neighbors"].min(axis=None) > 0


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (hl.STARMA(ma=(), weights=RING), "ar_1_0"),
        (hl.STARMA(ma=(), weights=RING, method="kalman"), "ar_1_0"),
        (hl.VectorHAR((1,)), "a: a_lag_1"),
        (hl.PanelHAR(1, 1), "lag_1"),
        (hl.AR(parameter_uncertainty=True), "lag_1"),
        (hl.RealizedHAR((1,)), "lag_1"),
        (hl.INGARCH(1, 0), "obs_1"),
    ],
    ids=str,
)
def test_the_own_past_is_what_the_other_parts_leave(model, name):
    params = clone(model).fit(series()).params_
    coefficient = params[name] if params.ndim == 1 else params.loc["a", name]
    own = clone(model).fit(series()).components(series())["own_past", "a"]
    assert_allclose(own[1:], coefficient * series()["a"][:-1])


def test_smoothing_matches_statsmodels_level_and_season():
    y, settings = series()["a"], {"smoothing_level": 0.3, "smoothing_seasonal": 0.2}
    model = hl.ExponentialSmoothing(7, None, power=1, **settings).fit(y)
    start = {"initial_level": model.initial_level_, "initial_seasonal": model.initial_seasonal_}
    peer = ExponentialSmoothing(
        y, seasonal="add", seasonal_periods=7, initialization_method="known", **start
    ).fit(optimized=False, **settings)
    parts = model.components(y)
    assert_allclose(parts["level"][1:], peer.level[:-1])
    assert_allclose(parts["season"][7:], peer.season[:-7])


def test_the_plots_stack_up_to_the_forecast():
    model, label = hl.AR(exog=EXOG).fit(X[:66]), (1, "tea")
    table = covariate_effects(model, 2, X[66:])
    own = table[table["series"] == ("units", *label)]
    ax = plot_covariate_effects(table, series=label)
    assert_allclose([bar.get_height() for bar in ax.patches], own[EXOG].T.stack())
    assert_allclose(ax.lines[0].get_ydata(), own["forecast"])
    ax = plot_components(model, X[40:], series=label)
    assert_allclose(ax.lines[0].get_ydata(), model.predict(X[40:])["units", 1, "tea"])
    assert [area.get_label() for area in ax.collections] == ["level", "own past", "covariates"]
    plt.close("all")
