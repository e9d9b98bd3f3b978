"""No series spoils another in a model that they share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, sparse
from sklearn.base import clone

import harlearn as hl
from harlearn.exceptions import BoundaryWarning, SkippedSeriesWarning
from tests.cases import floats, series

pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.SkippedSeriesWarning")
EXTRA = {
    "empty": np.nan,
    "zero": 0.0,
    "constant": 5000.0,
    "three rows": np.r_[np.full(117, np.nan), 50, 660, 8000],
}


def counts(width, **settings):
    return hl.SpatialINGARCH((1, 3), sparse.csr_array((width, width)), on_error="skip", **settings)


SHARED = {
    "PanelHAR": lambda _: hl.PanelHAR((1, 3), errors="t", on_error="skip"),
    "PanelHAR, everything": lambda _: hl.PanelHAR(
        (1, 6), (1, 3), "auto", season_length=7, volatility="adaptive", on_error="skip", robust=True
    ),
    "counts": counts,
    "counts, log": lambda width: counts(width, link="log", season_length=7, robust=True),
    "counts, one baseline": lambda width: counts(width, baseline="common"),
    "DirectHAR": lambda _: hl.DirectHAR(horizon=1, on_error="skip"),
}


@pytest.mark.parametrize("name", SHARED)
@pytest.mark.parametrize("extra", EXTRA)
@pytest.mark.parametrize("rest", [["a"], ["a", "b", "c"]])
def test_a_column_with_nothing_to_teach_changes_no_other(name, extra, rest):
    X = series()[rest]
    wider = X.assign(extra=EXTRA[extra])[["extra", *rest]]
    alone, beside = (SHARED[name](Y.shape[1]).fit(Y) for Y in (X, wider))
    assert_allclose(beside.predict(wider)[rest], alone.predict(X), rtol=1e-3)
    assert_allclose(beside.predict_variance(wider)[rest], alone.predict_variance(X), rtol=1e-3)
    own = beside.forecast(3, n_paths=200)["extra"]
    assert own.isna().all() if extra == "empty" else own.between(-1e-9, 3 * wider.max().max()).all()
    assert "extra" in str(beside.summary())


@pytest.mark.parametrize("model", [counts(4), hl.DirectHAR()])
def test_an_empty_column_is_refused_with_a_cure_that_works(model):
    X = series().assign(new=np.nan)
    with pytest.raises(ValueError, match="'new' has no values.*on_error='skip'"):
        clone(model).set_params(on_error="raise").fit(X)
    with pytest.warns(SkippedSeriesWarning, match="'new'"):
        assert list(clone(model).set_params(on_error="skip").fit(X).skipped_) == ["new"]


@pytest.mark.parametrize("n_new", [4, 8, 20])
def test_own_and_shared_windows_may_be_collinear(n_new):
    for seed in range(10):
        X = pd.DataFrame({"old": np.random.default_rng(seed).normal(100, 5, 120), "new": np.nan})
        X.iloc[-n_new:, 1] = np.linspace(50, 80, n_new)
        with hl.exceptions.collected_warnings():  # the new series is a straight line
            model = hl.PanelHAR((1, 2, 3), (1, 3)).fit(X)
        assert np.abs(model.coef_[0]).max() < 1.5
        assert_allclose(model.forecast(6)["old"], 100, atol=10)


def test_twins_get_the_forecast_that_each_has_alone():
    y = series()["a"]
    twins = pd.DataFrame({"a": y, "b": y + np.random.default_rng(0).normal(0, 1e-3, len(y))})
    model = hl.PanelHAR((1, 3), (1, 3)).fit(twins)
    assert np.abs(model.coef_).max() < 1
    assert_allclose(model.forecast(4)["a"], hl.HAR((1, 3)).fit(y).forecast(4), rtol=0.01)


@pytest.mark.parametrize("family", ["negative-binomial-1", "negative-binomial"])
@pytest.mark.parametrize("n_small", [1, 5])
def test_small_counts_share_no_dispersion_with_a_million(family, n_small):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.poisson(3, (200, n_small)), rng.lognormal(14, 0.1, 200).round()])
    model = counts(n_small + 1, family=family).fit(X)
    assert_allclose(model.forecast(1)[0, :-1], 3, rtol=0.15)
    assert_allclose(model.forecast_variance(1)[0], X.var(axis=0), rtol=0.3)
    assert model.count_parameters() <= len(model.params_) + n_small


def test_sites_that_are_alike_keep_one_dispersion_and_any_can_be_made_to():
    assert len(set(counts(3).fit(series()).site_size_)) == 1
    X = series().assign(c=lambda Y: 1000 * Y["c"])
    assert len(set(counts(3).fit(X).site_size_)) == 2
    assert len(set(counts(3, dispersion="common").fit(X).site_size_)) == 1


def _autoregressions(coefficients, n_rows=60, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(len(coefficients), n_rows))
    return np.transpose([signal.lfilter([1], [1, -c], e) for c, e in zip(coefficients, shocks)])


@pytest.mark.parametrize("truth", [np.full(60, 0.5), np.linspace(-0.8, 0.8, 60)])
def test_learnt_pooling_is_about_as_good_as_the_best_fixed_one(truth):
    X = _autoregressions(truth)
    errors = {
        pooling: np.abs(hl.PanelHAR((1,), pooling=pooling).fit(X).coef_[:, 0] - truth).mean()
        for pooling in (0, 0.2, 0.5, 1, "auto")
    }
    assert errors.pop("auto") < 1.1 * min(errors.values()) + 0.005
    learnt = hl.PanelHAR((1,), pooling="auto").fit(X).pooling_
    assert (np.median(learnt) > 0.8) if truth[0] == truth[-1] else (np.median(learnt) < 0.3)


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
def test_a_smooth_series_keeps_its_trend_among_noisy_ones():
    smooth = np.cumsum(np.random.default_rng(0).normal(0.5, 0.2, 300))
    X = np.column_stack([smooth, _autoregressions([0.3] * 19, 300)])
    rise = hl.PanelHAR(pooling="auto").fit(X).forecast(13)[-1, 0] - smooth[-1]
    assert rise == pytest.approx(6.5, rel=0.15)


@pytest.mark.parametrize("model", [hl.INGARCH(), counts(3)])
def test_a_negative_effect_is_not_set_to_zero_in_silence(model):
    closed = np.arange(120) % 9 == 0
    X = series().mul(np.where(closed, 0.3, 1), axis=0).round().assign(closed=closed)
    with pytest.warns(BoundaryWarning, match="'closed' seems to lower.*link='log'"):
        clone(model).set_params(exog="closed").fit(X)
    cured = clone(model).set_params(exog="closed", link="log")
    with hl.exceptions.collected_warnings() as said:
        assert (floats(cured.fit(X).exog_coef_) < -0.8).all()
    assert not any(remark.category is BoundaryWarning for remark in said)


def test_one_series_that_could_not_be_fitted_alone_is_still_fitted_beside_a_constant():
    X = pd.DataFrame({"first sale": np.r_[np.zeros(29), 5], "none": 0.0})
    assert hl.PanelHAR().fit(X).forecast(2).abs().max(axis=None) < 5
