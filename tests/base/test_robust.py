"""`robust=True`: no one row sets a fit or a forecast, and clean data pays little for it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.base import clone

import harlearn as hl
from harlearn.metrics import WIS_LEVELS
from tests import data
from tests.cases import RING, floats, series

MODELS = {
    "HAR": hl.HAR((1, 4)),
    "AR, t": hl.AR(2, "t"),
    "no intercept": hl.AR(fit_intercept=False),
    "garch": hl.HAR((1, 3), volatility="garch"),
    "adaptive": hl.AR(volatility="adaptive", season_length=7),
    "uncertain": hl.AR(parameter_uncertainty=True),
    "PanelHAR": hl.PanelHAR((1, 3), (1,), "auto", volatility="adaptive"),
    "INGARCH": hl.INGARCH(),
    "INGARCH, log": hl.INGARCH(2, 0, family="negative-binomial", link="log"),
    "INGARCH, zeros": hl.INGARCH(1, 0, family="zero-inflated-negative-binomial"),
    "SpatialINGARCH": hl.SpatialINGARCH((1, 3), RING),
}
every_model = pytest.mark.parametrize("name", MODELS)


def robust(model):
    return clone(MODELS[model] if isinstance(model, str) else model).set_params(robust=True)


def spoilt(X, row, value):
    X = X.copy()
    X.iloc[row, 0] = value
    return X


def shift_in_widths(model, other, horizon=4):
    """How far either 80% bound moves at most, over the width of the first model's interval."""
    bounds, moved = (
        floats(m.forecast_interval(horizon, 0.8, n_paths=2000)) for m in (model, other)
    )
    return (np.abs(moved - bounds) / (bounds[1] - bounds[0])).max()


@every_model
@pytest.mark.parametrize("row", [0, 40, -2, -1])
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.BoundaryWarning")
def test_an_outlier_of_any_size_has_the_same_small_effect(name, row):
    X = series()[:90]
    clean, large, vast = (
        robust(name).fit(Y) for Y in (X, *(spoilt(X, row, v) for v in (1e4, 1e9)))
    )
    assert shift_in_widths(large, vast) < 0.05
    assert shift_in_widths(clean, vast) < (0.25 if row >= 0 else 2)
    assert vast.outliers_.iloc[row, 0] > 1e9 - 100 and np.all(vast.is_stationary_)
    assert_allclose(vast.bse_, large.bse_, rtol=0.05)


@every_model
def test_an_outlier_after_the_fit_is_a_bounded_lag_and_a_second_value_is_believed(name):
    X = series()
    model = robust(name).fit(X[:90])
    assert model.predict(spoilt(X, 100, 1e9)).max(axis=None) < 2 * X.max(axis=None)
    assert model.predict_variance(spoilt(X, 100, 1e9)).max(axis=None) < 40**2
    assert model.predict(spoilt(X, slice(100, None), 1000)).iloc[102, 0] > 100


@every_model
def test_cleaning_never_looks_ahead(name):
    X = spoilt(series(), [3, 95, 97, 98, 104], [500, 0, 900, 2000, 300])
    X.iloc[[96, 103], 0] = np.nan
    model = robust(name).fit(X[:90])
    whole = model.predict_interval(X)[1]
    for stop in range(95, 107):
        assert_allclose(model.predict_interval(X[:stop])[1], whole[:stop], rtol=1e-10)


def test_several_outliers_do_not_hide_each_other():
    y = hl.AR.from_params([0.7], 30).simulate(200, 1, 0)[0]
    y[5::20] += 1000
    model = hl.AR(robust=True).fit(y)
    assert model.coef_[0] == pytest.approx(0.7, abs=0.25) and model.params_["scale"] < 1.7
    assert hl.AR().fit(y).params_["scale"] > 100


@pytest.mark.parametrize("kind", [hl.AR, lambda **k: hl.INGARCH(1, 0, link="log", **k)])
def test_spikes_that_the_model_explains_are_kept(kind):
    rng = np.random.default_rng(0)
    promo = np.arange(120) % 25 == 19
    X = pd.DataFrame({"sales": rng.poisson(100 + 400 * promo), "promo": promo})
    model = kind(exog="promo", robust=True).fit(X)
    assert (model.outliers_[promo].abs() < 25).all(axis=None)
    assert_allclose(model.exog_coef_, kind(exog="promo").fit(X).exog_coef_, rtol=0.03)


@pytest.mark.parametrize("name", ["HAR", "no intercept", "garch", "PanelHAR", "INGARCH, log"])
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.ConvergenceWarning")
def test_growth_does_not_give_an_explosive_fit(name):
    X = np.random.default_rng(0).poisson(50 * 1.15 ** np.arange(40)[:, None] * [1, 2, 3])
    model = robust(name).fit(X)
    assert np.all(model.is_stationary_)
    assert (model.forecast(200, n_paths=200) < 30 * X[-1]).all()  # 1e12 times, if it went on


def test_a_run_of_zeros_does_not_make_the_log_link_soar():
    X = data.read("hospital", index_col=0)[:48]
    X = X[X.mean().nlargest(6).index]
    X.iloc[-4:] = 0
    model = hl.INGARCH(0, 0, (1, 2, 4), link="log", season_length=12, robust=True).fit(X.to_numpy())
    assert (model.forecast_quantiles(12, [0.5], n_paths=500)[..., 0] < 3 * X.max().to_numpy()).all()


def _simulated(kind):
    rng = np.random.default_rng(0)
    if kind == "counts":
        truth = hl.INGARCH.from_params(2, 0.5, 0.3, family="negative-binomial", size=3)
        return truth.simulate(200, 20, 0).T
    shocks = rng.standard_t(4, (200, 20)) if kind == "t" else rng.normal(size=(200, 20))
    return signal.lfilter([1], [1, -0.8], shocks, axis=0)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (hl.HAR((1, 4)), "normal"),
        (hl.AR(), "t"),
        (hl.PanelHAR(errors="t"), "t"),
        (hl.INGARCH(family="negative-binomial"), "counts"),
    ],
)
def test_clean_data_costs_under_two_percent(model, kind):
    X = _simulated(kind)
    levels = np.array(WIS_LEVELS)

    def loss(each):
        missed = X[80:, :, None] - each.fit(X[:80]).predict_quantiles(X[80:], levels)
        return (missed * (levels - (missed < 0))).mean()

    assert loss(robust(model)) < 1.02 * loss(clone(model))


@pytest.mark.parametrize("name", ["HAR", "INGARCH"])
def test_each_series_of_a_batch_gets_the_fit_that_it_would_alone(name):
    X = spoilt(series()[:90], [20, 50], 900)
    together = robust(name).fit(X)
    for column in X:
        alone = robust(name).fit(X[column])
        assert_allclose(together.params_.loc[column], alone.params_, rtol=1e-6)


def test_a_fraction_is_not_cleaned_away_in_silence():
    with pytest.raises(ValueError, match="whole numbers"):
        robust("INGARCH").fit(spoilt(series(), 50, 5000.5))
    with pytest.raises(ValueError, match="robust must be"):
        hl.HAR(robust="yes").fit(series())
