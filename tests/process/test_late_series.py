"""Series that end before the others."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.base import clone

import harlearn as hl
from harlearn.exceptions import StoppedSeriesWarning
from harlearn.model_selection import backtest
from tests.cases import MODELS, fitted, series

pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")


def persistent(n_rows=200, width=3, freq="7D", seed=0):
    rng = np.random.default_rng(seed)
    level = signal.lfilter([1], [1, -0.95], rng.normal(0, 0.1, (n_rows, width)), axis=0)
    index = pd.date_range("2020-01-04", periods=n_rows, freq=freq)
    X = pd.DataFrame(rng.poisson(np.exp(6 + level)).astype(float), index)
    return X.set_axis(list("abc") if width == 3 else X.columns, axis=1)


def ended(X, gaps):
    rows = np.arange(len(X))[:, None]
    return X.mask(rows >= len(X) - np.array(gaps))


@pytest.mark.parametrize("name", MODELS)
def test_a_forecast_is_as_wide_as_its_gap_makes_it(name):
    X = persistent()
    model = clone(MODELS[name]).fit(X[:-8])
    lower, upper = model.forecast_interval(10, 0.8, n_paths=4000)
    expected = (upper - lower)["a"][8:]
    forecast = model.update(ended(X, [8, 0, 0])[-8:]).forecast_distribution(2, n_paths=4000)
    lower, upper = forecast.interval(0.8)
    assert_allclose((upper - lower)["a"], expected, rtol=0.1)
    assert_allclose(np.ptp(np.quantile(forecast.paths[..., 0], [0.1, 0.9], 0), 0), expected, 0.15)
    assert_allclose(forecast.cdf(upper)["a"], 0.9, atol=0.02)
    assert ((lower < forecast.mean()) & (forecast.mean() < upper)).all(axis=None)
    assert not forecast.is_discrete or (forecast.paths % 1 == 0).all()


@pytest.mark.parametrize("model", [hl.AR(2), hl.make_pipeline(hl.LogDifference(), hl.AR())])
def test_each_series_of_a_batch_gets_what_it_would_alone(model):
    gaps = [0, 1, 2, 3, 5, 7, 11, 12, 30]
    X = ended(persistent(width=9), gaps)
    forecast = clone(model).fit(X).forecast_distribution(2)
    for column, gap in enumerate(gaps):
        alone = clone(model).fit(X[column]).forecast_distribution(gap + 2)
        assert_allclose(forecast.quantiles([0.1, 0.9])[column], alone.quantiles([0.1, 0.9])[gap:])
        assert_allclose(forecast.variance()[column], alone.variance()[gap:])


@pytest.mark.slow
def test_many_different_gaps_are_each_as_wide_as_they_should_be():
    X = persistent(300, 40)
    model = hl.PanelHAR((1,), errors="t").fit(X[:250])
    lower, upper = model.forecast_interval(40, 0.8)
    expected = np.diag(upper - lower)
    lower, upper = model.update(ended(X, np.arange(40))[250:]).forecast_interval(1, 0.8)
    assert_allclose((upper - lower).iloc[0], expected, rtol=0.15)


def test_a_gap_too_long_to_simulate_is_still_as_wide_as_it_should_be():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2500)).cumsum(axis=0))
    model = hl.make_pipeline(hl.Difference(), hl.PanelHAR((1,), pooling=1, errors="empirical"))
    lower, upper = model.fit(X[:52]).with_history(ended(X, [48] + [0] * 2499)).forecast_interval(1)
    widths = (upper - lower).iloc[0]
    assert widths[0] / X[0][:52].diff().std() == pytest.approx(7 * widths[1:].mean(), rel=0.15)


SEASONAL = hl.AR((7,))


@pytest.mark.parametrize(
    "model",
    [
        SEASONAL,
        hl.Naive(7),
        hl.AR((7,), "t"),
        hl.INGARCH((7,), 0),
        hl.make_pipeline(hl.LogDifference(7), hl.AR()),
        hl.make_pipeline(hl.Bounded(0), SEASONAL),
        hl.Ensemble([("a", SEASONAL), ("b", hl.Naive(7))]),
        hl.Ensemble([("a", SEASONAL), ("b", hl.Naive(7))], "mixture"),
    ],
)
def test_a_gap_that_has_closed_widens_the_steps_that_lean_on_it(model):
    rng = np.random.default_rng(0)
    weeks = [np.full(7, 400)]
    for _ in range(60):
        weeks.append(rng.poisson(8 + 0.98 * weeks[-1]))
    y = pd.Series(np.ravel(weeks) * 1.0)
    model = clone(model).fit(y[:-7])
    two_weeks_ahead = np.ptp(model.forecast_interval(10, 0.8), axis=0)[-1]
    usual = np.ptp(model.with_history(y).forecast_interval(4, 0.8), axis=0)
    forecast = model.with_history(y.mask(y.index == len(y) - 5)).forecast_distribution(4)
    lower, upper = forecast.interval(0.8)
    expected = [*usual[:2], two_weeks_ahead, usual[3]]
    assert two_weeks_ahead > 1.3 * usual[2]
    assert_allclose(upper - lower, expected, rtol=0.07)
    assert_allclose(np.ptp(np.quantile(forecast.paths, [0.1, 0.9], 0), 0), expected, rtol=0.08)
    assert_allclose(forecast.cdf(upper), 0.9, atol=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_after_a_closed_gap_the_first_step_is_what_predict_gives(name):
    X = series()
    X.iloc[-3, 0] = np.nan
    lower, upper = fitted(name).with_history(X[:-1]).forecast_interval(1, 0.8)
    expected = np.ptp(fitted(name).predict_interval(X, 0.8), axis=0)[-1:]
    assert_allclose(upper - lower, expected, rtol=0.01)


def test_a_late_series_follows_the_one_that_leads_it():
    X = persistent(400)
    X["a"] = X["b"].shift(1).bfill() + np.random.default_rng(0).normal(0, 5, 400)
    X.iloc[-3:, 1] *= 2
    forecast = hl.VectorHAR((1,)).fit(X[:-3]).update(ended(X, [3, 0, 0])).forecast_distribution(1)
    assert forecast.quantiles([0.5]).iloc[0, 0] == pytest.approx(X["b"].iloc[-1], rel=0.05)


@pytest.mark.parametrize("gap", [2, 10])
def test_a_late_series_that_another_leads_is_no_wider_than_its_own_errors_make_it(gap):
    model = hl.VectorHAR.from_params([[0.4, 0.5], [0.0, 0.9]], lags=(1,))
    X = model.simulate(40, 1, random_state=0)[0]
    X[-gap:, 0] = np.nan
    expected = [np.sum(0.16 ** np.arange(gap + 1)), 1]
    assert_allclose(model.update(X).forecast_variance(1)[0], expected)


def test_paths_of_a_late_series_still_share_shocks():
    shocks = np.random.default_rng(0).normal(size=(500, 1))
    X = pd.DataFrame((shocks + np.random.default_rng(1).normal(0, 0.1, (500, 2))).cumsum(axis=0))
    paths = hl.Naive().fit(ended(X, [3, 0])).simulate(1, 4000, random_state=0)[:, 0]
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(0.5, abs=0.06)  # one shock of its four
    one_by_one = hl.Naive().fit(ended(X, [3, 0]))
    draws = [one_by_one.simulate(1, 1, random_state=seed)[0, 0, 0] for seed in range(200)]
    assert np.std(draws) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("model", [hl.AR(), hl.PanelHAR(), hl.AutoForecaster()])
def test_a_series_that_stopped_is_named_and_left_out_of_totals(model):
    X = ended(persistent(), [60, 2, 0])
    model = clone(model).fit(X)
    with pytest.warns(StoppedSeriesWarning, match=r"long ago: 'a'; the first at 2022-09-03"):
        table = model.forecast_table(1, groups="total", n_paths=500).set_index("series")
    assert table.loc["total", "forecast"] == pytest.approx(table.loc[["b", "c"], "forecast"].sum())
    assert table.loc["total", "upper_95"] < table.loc[["b", "c"], "upper_95"].sum()
    for cured in (X.drop(columns="a"), X.fillna({"a": 0})):
        with warnings.catch_warnings(action="error", category=StoppedSeriesWarning):
            clone(model).fit(cured).forecast(1)


def test_a_backtest_scores_a_total_without_the_series_that_it_left_out():
    X = ended(persistent(), [60, 0, 0])
    total = backtest(hl.AR(), X, 198, 1, groups="total").query("series == 'total'")
    assert_allclose(total["observed"], X[["b", "c"]][198:].sum(axis=1))


@pytest.mark.parametrize(
    ("freq", "n_rows", "gap", "has_stopped"),
    [
        ("7D", 200, 12, False),
        ("7D", 200, 13, True),
        ("MS", 24, 7, True),
        ("D", 400, 20, False),
        ("D", 400, 40, True),
        ("h", 1000, 48, False),
        ("h", 1000, 300, True),
    ],
)
def test_how_long_is_long_ago(freq, n_rows, gap, has_stopped):
    model = hl.AR().fit(ended(persistent(n_rows, freq=freq), [gap, 0, 0]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.forecast(1)
    assert [w.category for w in caught] == [StoppedSeriesWarning] * has_stopped


def test_a_series_that_is_away_each_winter_has_not_stopped():
    X = ended(persistent(), [20, 0, 0])
    X.iloc[128:148, 0] = np.nan
    with warnings.catch_warnings(action="error", category=StoppedSeriesWarning):
        hl.AR().fit(X).forecast(1)
