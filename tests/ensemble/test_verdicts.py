"""AutoForecaster on clean series that a hard rule would misjudge. Any warning fails a test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn.exceptions import DataWarning, LastRowsWarning
from tests.ensemble.test_never_absurd import dated, quantiles, steady

pytestmark = pytest.mark.filterwarnings("error::harlearn.exceptions.HarlearnWarning")


def boom_and_bust(n_rises, n_falls):
    steps = np.random.default_rng(0).uniform(0.5, 1.5, n_rises + n_falls)
    return dated(100 + np.cumsum(steps * np.repeat([1, -1], [n_rises, n_falls])))


def test_a_series_that_has_only_risen_may_yet_fall():
    y = boom_and_bust(40, 24)
    model = hl.AutoForecaster().fit(y[:40])
    lower = model.forecast_interval(24)[0]
    assert lower.iloc[0] >= y.iloc[39] > lower.iloc[-1]
    lower, upper = model.predict_interval(y[40:])
    assert y[40:].between(lower, upper)[3:].mean() > 0.8
    assert model.update(y[40:]).forecast(3).iloc[-1] < y.iloc[-1]
    assert "unlikely to fall" not in str(model.summary())


def test_a_count_that_has_only_risen_may_fall_in_an_update():
    y = (3 * boom_and_bust(40, 12)).round()
    lower = hl.AutoForecaster().fit(y[:40]).update(y[40:]).forecast_interval(3)[0]
    assert lower.iloc[-1] < y.iloc[-1] - 9  # three more usual falls


def test_peaks_that_come_in_updates_are_no_outliers_by_the_fourth():
    y = dated(steady(150) * np.where(np.isin(np.arange(150), [105, 120, 135, 149]), 5, 1), "W")
    model = hl.AutoForecaster(None).fit(y[:100])
    with pytest.warns(LastRowsWarning):
        model.update(y[100:106])
    model.update(y[106:])


def test_a_few_falls_in_a_row_end_a_long_running_total():
    y = boom_and_bust(300, 5)
    assert hl.AutoForecaster().fit(y).forecast_interval(6)[0].min() < y.iloc[-1] - 1


def test_a_total_that_starts_again_each_year_does_so_in_the_forecast():
    y = dated(steady(217), "W")
    y = y.groupby(y.index.year).cumsum()
    assert hl.AutoForecaster().fit(y[:-13]).forecast(13).iloc[-1] < 2 * y.iloc[-1]


def test_a_straight_line_is_not_constant_and_goes_on_past_any_record():
    forecast = hl.AutoForecaster(point="median").fit(dated(10 + 3.0 * np.arange(48))).forecast(200)
    assert_allclose(forecast, 10 + 3.0 * np.arange(48, 248), rtol=1e-3)


def test_steady_compound_growth_goes_on_past_the_record():
    y = dated(1.05 ** np.arange(84) * steady(84))
    median = quantiles(hl.AutoForecaster(None).fit(y[:60]), 24)[1, -1, 0]
    assert median == pytest.approx(y.iloc[-1], rel=0.3) and median > 2.2 * y[:60].max()


def test_fractions_end_whole_numbers_from_the_next_row():
    y = dated(np.r_[np.random.default_rng(0).poisson(2, 60), steady(40) / 160], "W")
    model = hl.AutoForecaster(None).fit(y[:60])
    medians = model.predict_quantiles(y[60:], [0.5]).iloc[:, 0]
    assert (medians % 1 == 0).tolist() == [True] + [False] * 39
    assert model.forecast_distribution(1).is_discrete
    assert not model.update(y[60:]).forecast_distribution(1).is_discrete


def test_a_known_covariate_takes_the_forecast_far_past_the_record():
    x = np.random.default_rng(0).uniform(1, 2, 80)
    X = dated(np.c_[100 * x + steady(80) / 4, x], "W").set_axis(["y", "x"], axis=1)
    model, later = hl.AutoForecaster(None, exog="x").fit(X), {"x": [8, 8]}
    assert_allclose(model.forecast_quantiles(2, [0.5], later), 825, rtol=0.01)
    # One member doubts that the effect goes on, which lowers the mean.
    assert_allclose(model.forecast(2, later)["y"], 825, rtol=0.07)


@pytest.mark.parametrize("last", ["2023-02-14", "2025-02-14"])
@pytest.mark.parametrize("factor", [0, 6])
def test_what_happens_every_year_is_no_outlier(last, factor):
    days = pd.date_range(end=last, periods=1500)
    y = pd.Series(steady(1500) * np.where((days.month == 2) & (days.day == 14), factor, 1), days)
    assert "No outlier" in str(hl.AutoForecaster().fit(y).summary())
    low, _, high = quantiles(hl.AutoForecaster().fit(y[:-2]), 2)[:, -1, 0]
    assert low - 30 < y.iloc[-1] < high + 30


def test_a_huge_last_value_moves_the_mean_no_more_than_a_tenfold_one():
    with pytest.warns(LastRowsWarning):
        model = hl.AutoForecaster().fit(dated(np.append(steady(), 99_999_999)))
    assert model.forecast(3).max() < 400 and model.forecast_interval(3)[1].max() < 130


def test_a_withdrawn_item_stays_near_zero_beside_others_and_can_come_back():
    X = dated(np.random.default_rng(0).poisson(np.geomspace(3, 30, 8), (160, 8)), "D")
    X.iloc[80:150, 0] = 0
    model = hl.AutoForecaster().fit(X[:150])
    assert model.forecast(14)[0].sum() < 1
    assert model.update(X[150:]).forecast(1)[0].item() > 1


def test_in_a_wave_the_interval_holds_both_a_turn_and_more_growth():
    means = np.r_[np.full(60, 1000), 1000 * 1.45 ** np.arange(1, 13)]
    y = dated(np.random.default_rng(0).poisson(means), "W")
    low, median, high = quantiles(hl.AutoForecaster().fit(y), 4, (0.025, 0.5, 0.975))[:, -1, 0]
    assert low < y.iloc[-1] < median and high > 1.45**4 * y.iloc[-1]


def test_a_closed_season_gets_no_wave():
    wave = 1 + 12 * np.exp(-0.5 * ((np.arange(52) - 14) / 4) ** 2)
    y = dated(np.tile(np.where(np.arange(52) < 28, wave, np.nan), 6) * steady(312) / 100, "W")
    assert hl.AutoForecaster().fit(y.dropna()).forecast(20).max() < 2
    assert hl.ExponentialSmoothing(52).fit(y.dropna()).forecast(20).max() < 2


def test_a_series_with_one_value_gets_the_spread_of_its_like():
    rng = np.random.default_rng(0)
    X = dated(rng.lognormal(5, 2, 90) * rng.lognormal(0, 0.25, (48, 90)))
    past = X[:-3].copy()
    past.iloc[:-1, :40] = np.nan
    lower, upper = hl.AutoForecaster().fit(past).forecast_interval(3, 0.8)
    assert 0.65 < ((X[-3:] >= lower) & (X[-3:] <= upper)).to_numpy()[:, :40].mean() < 0.95


def test_promotions_are_covered_as_well_as_other_weeks():
    rng = np.random.default_rng(0)
    promo = rng.random((260, 12)) < 0.15
    sales = 100 * rng.lognormal(promo, np.where(promo, 0.5, 0.1))
    X = pd.concat({"sales": dated(sales, "W"), "promo": dated(promo * 1.0, "W")}, axis=1)
    model = hl.AutoForecaster(None, exog="promo").fit(X[:160])
    lower, upper = (bound.to_numpy() for bound in model.predict_interval(X[160:], 0.8))
    is_inside = (lower <= sales[160:]) & (sales[160:] <= upper)
    assert_allclose([is_inside[own].mean() for own in (promo[160:], ~promo[160:])], 0.8, atol=0.09)


def test_a_holiday_that_some_member_uses_is_not_idle():
    days = pd.date_range("2021", "2023-02-10")
    holidays = pd.to_datetime([f"{year}-02-14" for year in range(2021, 2025)])
    y = pd.Series(steady(len(days)) + 500 * days.isin(holidays), days)
    assert hl.AutoForecaster(holidays=holidays).fit(y).forecast(4).iloc[-1] > 400


def test_a_series_that_was_constant_follows_an_update():
    y = dated(np.r_[np.ones(30), steady(30) / 160], "W")
    with pytest.warns(DataWarning, match="constant"):
        model = hl.AutoForecaster(bounds=(0, 1)).fit(y[:30])
    assert quantiles(model.update(y[30:]), 1)[1].item() == pytest.approx(0.625, abs=0.05)
