"""The forecast object."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

import harlearn as hl
from harlearn.exceptions import LookAheadWarning, SkippedSeriesWarning
from harlearn.models.counts._recursion import Recursion
from harlearn.process._forecast import joint
from harlearn.process._paths import Draws
from tests.cases import N_TRAIN, every_model, fitted, floats, series, tags
from tests.panels import KEYS, sales, wide

LEVELS = [0.1, 0.5, 0.9]


@every_model
def test_it_gives_what_the_other_methods_give_in_any_order(name):
    model, draws = fitted(name), {"n_paths": 400, "random_state": 2}
    forecast = model.forecast_distribution(3, **draws)
    options = {"groups": "total", "thresholds": 30}
    pairs = [
        (lambda: forecast.paths, model.simulate(3, **draws)),
        (forecast.mean, model.forecast(3, **draws)),
        (forecast.variance, model.forecast_variance(3, **draws)),
        (lambda: forecast.quantiles(LEVELS), model.forecast_quantiles(3, LEVELS, **draws)),
        (lambda: forecast.interval(0.8), model.forecast_interval(3, 0.8, **draws)),
        (
            lambda: forecast.table(**options).iloc[:, 3:],
            model.forecast_table(3, **options, **draws).iloc[:, 3:],
        ),
    ]
    for ask, expected in pairs[::-1] + pairs:
        assert_allclose(floats(ask()), floats(expected), rtol=1e-9)
    assert forecast.times.equals(series().index[N_TRAIN : N_TRAIN + 3])
    assert forecast.is_discrete == tags(name).models_counts


@every_model
def test_the_cdf_inverts_the_quantiles(name):
    forecast = fitted(name).forecast_distribution(3)
    upper = forecast.interval(0.6)[1]
    assert (forecast.cdf(upper) > 0.78).all(axis=None)
    assert (forecast.cdf(upper - 1e-3) < 0.82).all(axis=None)
    assert_allclose(forecast.cdf(upper)[:1], fitted(name).predict_cdf(upper[:1]))


@every_model
def test_sums_are_of_the_same_paths(name):
    forecast = fitted(name).forecast_distribution(
        3, n_paths=300, random_state=np.random.default_rng(0)
    )
    paths = forecast.paths
    running = forecast.sum({"ab": ["a", "b"]}).sum(cumulative="sum")
    expected = paths[..., :2].sum(axis=2, keepdims=True).cumsum(axis=1)
    assert_allclose(running.paths, expected)
    assert_allclose(
        running.quantiles(0.9), np.quantile(expected, 0.9, axis=0, method="inverted_cdf")
    )
    assert_allclose(running.cdf(150.5), (expected <= 150.5).mean(axis=0))
    assert_allclose(running.variance(), expected.var(axis=0))
    assert_allclose(running.mean()["ab"], forecast.mean()[["a", "b"]].sum(axis=1).cumsum())
    assert running.table()["series"].tolist() == ["ab"] * 3


def test_a_normal_forecast_is_exact():
    forecast = hl.AR.from_params([0.5]).update([8.0]).forecast_distribution(3)
    truth = stats.norm([4, 2, 1], np.sqrt([1, 1.25, 1.3125]))
    assert_allclose(forecast.cdf([3, 3, 0]), truth.cdf([3, 3, 0]))
    assert forecast.paths.shape == (10_000, 3) and forecast.times.tolist() == [1, 2, 3]
    log = hl.make_pipeline(hl.VarianceStabilizer("log1p"), hl.AR()).fit(series()["a"])
    assert log.forecast_distribution(2).cdf([-0.5, -3]).tolist() == [0, 0]


def test_values_are_matched_by_label():
    forecast = fitted("HAR").forecast_distribution(2)
    rows = series()[N_TRAIN : N_TRAIN + 2]
    assert forecast.cdf(series().iloc[::-1, ::-1]).equals(forecast.cdf(rows.to_numpy()))
    assert forecast.cdf(pd.Series({"c": 9, "a": 20, "b": 30})).equals(forecast.cdf([20, 30, 9]))
    total = forecast.sum("total")
    assert total.cdf(series().sum(axis=1)).equals(total.cdf(rows.sum(axis=1).to_numpy()))
    for wrong in (series()[:5], [1, 2], "many"):
        with pytest.raises(ValueError, match="one for each of the 3 series"):
            forecast.cdf(wrong)


class Counted(LinearRegression):
    calls = 0

    def predict(self, X):
        Counted.calls += len(X) == 321
        return super().predict(X)


def ask_everything(forecast):
    forecast.mean(), forecast.variance(), forecast.interval(), forecast.quantiles([0.3])
    forecast.cdf(30), forecast.paths, forecast.sum(cumulative="sum").interval()
    return forecast.table(groups="total", thresholds=[20, 40])


@pytest.mark.parametrize("steps", [[], [hl.LogDifference()]], ids=repr)
@pytest.mark.parametrize(("columns", "n_walks"), [(["a"], 1), (["a", "b"], 4)])
def test_nothing_is_simulated_again(steps, columns, n_walks):
    """Among several series, each is walked once for itself and once with the others."""
    model = hl.make_pipeline(*steps, hl.RegressorHAR(Counted(), (1,))).fit(series()[columns])
    Counted.calls = 0
    forecast = model.forecast_distribution(4, n_paths=321)
    assert Counted.calls == 0
    ask_everything(forecast), ask_everything(forecast)
    assert Counted.calls == 4 * n_walks


@pytest.mark.parametrize("name", ["INGARCH", "INGARCH-log", "SpatialINGARCH", "AutoForecaster"])
def test_counts_are_not_simulated_again(name, monkeypatch):
    forecast = fitted(name).forecast_distribution(3, n_paths=300)
    first = ask_everything(forecast)
    monkeypatch.delattr(Recursion, "walk")
    forecast.quantiles([0.123])
    assert ask_everything(forecast).equals(first)


def test_paths_too_large_to_keep_are_drawn_alike(monkeypatch):
    kept = ask_everything(fitted("Ensemble-counts").forecast_distribution(3, n_paths=200))
    monkeypatch.setattr(Draws, "may_keep", lambda *_: False)
    monkeypatch.setattr(joint, "_DENSE_CELLS", 0)
    assert ask_everything(fitted("Ensemble-counts").forecast_distribution(3, n_paths=200)).equals(
        kept
    )


def test_nothing_done_later_changes_it():
    model = copy.copy(fitted("HAR-garch"))
    forecast = model.forecast_distribution(3, n_paths=100)
    expected = ask_everything(model.forecast_distribution(3, n_paths=100))
    model.update(series()[N_TRAIN:]).fit(series() + 100)
    forecast.paths[:] = 0
    means = forecast.mean()
    means.iloc[:] = 0
    assert ask_everything(pickle.loads(pickle.dumps(forecast))).equals(expected)


def test_steps_may_count_from_a_blank_row():
    X = series()[: N_TRAIN + 2].mask(np.arange(N_TRAIN + 2)[:, None] + np.zeros(3) >= N_TRAIN)
    later = hl.AR().fit(X).forecast_distribution(2, from_last_row=True)
    whole = hl.AR().fit(X).forecast_distribution(4)
    assert later.quantiles(LEVELS).equals(whole.quantiles(LEVELS)[2:])
    assert_allclose(later.cdf(30), whole.cdf(30)[2:])
    assert_array_equal(later.paths, whole.paths[:, 2:])
    assert_allclose(later.sum(cumulative="sum").mean(), whole.mean()[2:].cumsum())


def test_groups_by_column_level():
    X = wide(values=["units"])
    model = hl.AR().fit(X)
    table = model.forecast_table(1, groups=["store", "item", "total"])
    sums = {
        "store=7": [0, 1],
        "store=3": [2, 3],
        "item=tea": [0, 2],
        "item=jam": [1, 3],
        "total": range(4),
    }
    by_hand = model.forecast_table(
        1, groups={k: X.columns[list(v)].tolist() for k, v in sums.items()}
    )
    pd.testing.assert_frame_equal(table.drop(columns=KEYS), by_hand.drop(columns=KEYS))
    assert table["store"].fillna(0).tolist() == [7, 7, 3, 3, 7, 3, 0, 0, 0]
    assert table["item"].fillna("").tolist() == ["tea", "jam"] * 2 + ["", "", "tea", "jam", ""]
    forecast = model.forecast_distribution(1)
    assert forecast.sum([("item", "store")]).series[1] == "item=jam, store=7"
    assert_allclose(forecast.sum({"one": [(7, "jam")]}).mean(), forecast.mean().iloc[:, [1]])
    assert forecast.sum("store", keep_series=True).mean().shape == (1, 6)


def test_a_level_may_be_named_like_a_column_of_the_table():
    X = hl.long_to_wide(
        sales().rename(columns={"item": "series"}), "week", ["store", "series"], "units"
    )
    assert hl.AR().fit(X).forecast_table(1)["series_key"].tolist() == ["tea", "jam"] * 2


def test_group_mistakes():
    forecast = hl.AR().fit(wide(values=["units", "price"])).forecast_distribution(1)
    with pytest.raises(ValueError, match="add up different variables: units, price.*exog"):
        forecast.sum("store")
    with pytest.raises(ValueError, match="got 'shop'. The levels are 'store', 'item'"):
        forecast.sum("shop")
    with pytest.raises(ValueError, match="already summed"):
        forecast.sum("total").table(groups="total")


def test_a_group_with_no_forecast_is_blank_and_observed_sums_follow_the_forecast():
    X = series().assign(c=np.nan)
    with pytest.warns(SkippedSeriesWarning):
        forecast = hl.AR(on_error="skip").fit(X).forecast_distribution(1)
        sums = forecast.sum({"all": "total", "only c": ["c"]})
    assert_array_equal(sums.add_up([[1, 2, 4]]), [[3, np.nan]])
    assert sums.table(thresholds=0).iloc[1, 3:].isna().all()


@every_model
def test_a_copy_can_go_back_in_time(name):
    model = fitted(name)
    with pytest.warns(LookAheadWarning):
        earlier = model.with_history(series(), 50)
    assert_allclose(earlier.forecast(1), model.predict(series())[50:51])
    assert (
        len(model.history_) == N_TRAIN and len(model.with_history(series()[100:]).history_) == 110
    )
