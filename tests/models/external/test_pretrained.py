"""What Pretrained does around its network, with a stand-in for that."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

import harlearn as hl
from harlearn.exceptions import FutureCovariateWarning, StoppedSeriesWarning
from harlearn.model_selection import backtest
from harlearn.models.external._chronos import ChronosProcess
from tests import stand_ins
from tests.cases import series

X = series()


@pytest.fixture
def passes(monkeypatch):
    """`hl.Pretrained` gets the stand-in, which lists the groups of each pass here."""
    monkeypatch.setattr(ChronosProcess, "load", staticmethod(lambda *_: stand_ins.Network()))
    monkeypatch.setattr(stand_ins.Network, "passes", [])
    return stand_ins.Network.passes


def sizes(passes):
    return [[len(y) + len(exog) for y, exog in groups] for groups in passes]


def test_a_fit_forecasts_nothing_and_a_panel_goes_in_bounded_groups(passes):
    wide = np.random.default_rng(0).normal(size=(80, 25))
    model = hl.Pretrained(batch_size=10).fit(wide)
    model._repr_html_(), model.summary()
    assert not passes
    model.forecast_table(3), model.forecast(3)
    assert sizes(passes) == [[10], [10], [5]] and passes[0][0][0].shape == (10, 64)
    passes.clear()
    hl.Pretrained(exog=[0, 1], batch_size=10).fit(wide).forecast(3, wide[:3, :2])
    assert sizes(passes) == [[10], [10], [9]]
    passes.clear()
    model.set_params(cross_learning=False, context_length=20).fit(wide).forecast(3)
    assert sizes(passes) == [[1] * 10, [1] * 10, [1] * 5] and passes[0][0][0].shape == (1, 20)


def test_a_progress_bar_counts_the_batches(passes, capsys, monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    hl.Pretrained(batch_size=1, progress=True).fit(X).forecast(2)
    assert "3/3 batches" in capsys.readouterr().err


def test_a_malformed_name_is_refused_without_the_extra():
    with pytest.raises(ValueError, match="model 'chronos-2' could not be loaded.*owner/model"):
        hl.Pretrained("chronos-2").fit(X)


def test_the_origins_of_predict_are_batched(passes):
    model = hl.Pretrained(batch_size=30).fit(X[:100])
    model.predict(X[100:]), model.predict_interval(X[100:]), model.score(X[100:])
    assert sizes(passes) == [[3] * 10] * 2


@pytest.mark.parametrize("settings", [{}, {"refit_every": None}, {"refit_every": 3, "window": 40}])
@pytest.mark.parametrize("first", [[], [hl.LogDifference()]])
def test_the_origins_of_a_backtest_are_batched(passes, first, settings):
    model = hl.make_pipeline(*first, hl.Pretrained(cross_learning=False))
    results = backtest(model, X, 100, [2], n_paths=50, **settings)
    assert sum(map(len, passes)) == 19 * 3 and len(passes) <= 4
    seen = X[118 - 40 : 118] if "window" in settings else X[:118]
    assert_allclose(results["forecast"][-3:], model.fit(seen).forecast(2, n_paths=50).iloc[1])


def test_covariates_and_missing_values_are_passed_on(passes):
    frame = pd.concat({"sales": X[:50], "price": X[:50] ** 2}, axis=1)
    frame.iloc[45, 0] = np.nan
    frame.iloc[:47, 2] = np.nan
    hl.Pretrained(exog="price").fit(frame[:48]).forecast(2, frame[48:][["price"]])
    ((y, exog),) = passes[0]
    assert np.array_equal(np.isnan(y), frame["sales"][:48].isna().T)
    assert_allclose(np.corrcoef(exog, frame["price"].T).diagonal(3), 1)
    with pytest.warns(FutureCovariateWarning):
        assert backtest(hl.Pretrained(exog="price"), frame, 48, 2)["wis"].notna().all()


def test_a_prediction_sees_no_later_covariate(passes):
    model = hl.Pretrained(exog="c").fit(X[:50])
    model.predict(X[50:52], horizon=[2, 4])
    horizons = {exog.shape[1] - y.shape[1] for groups in passes for y, exog in groups}
    assert horizons == {1, 2, 4}


def test_no_forecast_is_negative_until_the_series_has_been(passes):
    y = np.random.default_rng(0).exponential(size=60)
    y[50] = -0.1
    model = hl.Pretrained().fit(y[:40])
    lower = model.predict_interval(y[40:], 0.99)[0]
    assert (lower[:11] == 0).all() and (lower[11:] < 0).all()
    assert model.simulate(5, 500, random_state=0).min() == 0


def test_the_tails_are_exponential_and_the_mean_is_that_of_the_quantiles(passes):
    y = np.random.default_rng(0).normal(size=60)
    model = hl.Pretrained().fit(y)
    levels = np.array([0.05, 0.01, 0.002, 0.0004])
    for side in (levels, 1 - levels):
        assert_allclose(np.diff(model.forecast_quantiles(1, side), 2), 0, atol=0.01)
    model.fit(np.abs(y) ** 3)
    z = np.linspace(-5, 5, 2001)
    quantiles = model.forecast_quantiles(1, stats.norm.cdf(z))[0]
    mean = integrate.trapezoid(quantiles * stats.norm.pdf(z), z)
    assert model.forecast(1) == pytest.approx(mean, 0.005)
    median = model.set_params(point="median").fit(np.abs(y) ** 3).forecast(1)
    assert median == pytest.approx(quantiles[1000]) and median < 0.95 * mean


def test_series_that_are_new_or_long_stopped_get_forecasts(passes):
    model = hl.Pretrained(context_length=10).fit(X[:60][["a", "b"]])
    with pytest.warns(StoppedSeriesWarning):
        found = model.update(X[60:].assign(b=np.nan)).forecast(2)
    assert_allclose(found["c"], hl.Pretrained(context_length=10).fit(X["c"]).forecast(2))
    assert_allclose(found["b"], X["b"].iloc[59])


def test_a_saved_model_keeps_its_revision_and_no_forecasts(passes):
    model = hl.Pretrained().fit(X)
    saved = pickle.dumps(model)
    expected = model.forecast_table(3)
    assert pickle.dumps(model) == saved and pickle.loads(saved).revision_ == "0" * 40
    assert_frame_equal(pickle.loads(saved).forecast_table(3), expected)


def test_autoforecaster_gives_it_half_the_weight_and_one_pass(passes):
    frame = X.assign(short=X["a"][-5:])
    model = hl.AutoForecaster(pretrained="any").fit(frame[:-1])
    assert_allclose(model.estimator_.weights_[-1], [0.5, 0.5, 0.5, 0], atol=0.02)
    assert "pretrained" in model.summary().table.index and model._repr_html_()
    model.update(frame[-1:]).forecast_table(4, groups="total")
    assert sizes(passes) == [[3]]
    assert "pretrained" not in model.fit(X[:6]).params_


@pytest.mark.parametrize("model", [hl.Pretrained(), hl.AutoForecaster(pretrained="amazon/chronos")])
def test_a_missing_extra_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(ImportError, match=r"pip install 'harlearn\[pretrained\]'"):
        model.set_params(**{"revision": "other"} if hasattr(model, "revision") else {}).fit(X)
