"""Seasons follow the calendar, and long ones have an effect for each step."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import harlearn as hl
from harlearn.model_selection import backtest

HOLIDAYS = USFederalHolidayCalendar().holidays("2021", "2025")
OFFICE = pd.bdate_range("2022-01-03", "2024-03-08").difference(HOLIDAYS)
BY_WEEKDAY = np.array([200, 100, 100, 100, 40])
MODELS = {
    "HAR": hl.HAR((1, 3)),
    "AR, t": hl.AR(2, "t"),
    "adaptive": hl.AR(volatility="adaptive"),
    "AutoHAR": hl.AutoHAR(2, 4),
    "BayesianAR": hl.BayesianAR(errors="normal", n_draws=200, random_state=0),
    "RegressorHAR": hl.RegressorHAR(LinearRegression(), (1,)),
    "PanelHAR": hl.PanelHAR((1, 3), pooling=0),
    "VectorHAR": hl.VectorHAR((1,)),
    "INGARCH": hl.INGARCH(1, 0),
    "SpatialINGARCH": hl.SpatialINGARCH((1,), 1 - np.eye(2), link="log", n_harmonics="auto"),
    "ExponentialSmoothing": hl.ExponentialSmoothing(),
    "DirectHAR": hl.DirectHAR(horizon=5),
    "AutoForecaster": hl.AutoForecaster(),
}
pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.ConvergenceWarning")


def counts(means, index, seed=0):
    values = np.random.default_rng(seed).poisson(np.reshape(means, (len(index), -1)))
    return pd.DataFrame(values, index).add_prefix("s")


def with_season(name, length):
    model = clone(MODELS[name])
    return model if name == "AutoForecaster" else model.set_params(season_length=length)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("last", ["2024-03-08", "2024-02-21"])  # the second is just after a holiday
def test_weekdays_keep_their_pattern_over_holidays(name, last):
    calls = counts(np.outer(BY_WEEKDAY[OFFICE.dayofweek], [1, 2]), OFFICE)
    model = with_season(name, 5).fit(calls[:"2023-12-22"]).update(calls["2023-12-23":last])
    forecast = model.forecast(10)
    assert_allclose(forecast, np.outer(BY_WEEKDAY[forecast.index.dayofweek], [1, 2]), rtol=0.08)


@pytest.mark.parametrize("calendar", ["infer", pd.offsets.CustomBusinessDay(holidays=HOLIDAYS)])
def test_a_week_of_trading_days_is_a_regression_on_weekdays(calendar):
    calls = counts(BY_WEEKDAY[OFFICE.dayofweek], OFFICE)["s0"]
    design = pd.get_dummies(pd.Series(OFFICE.dayofweek, OFFICE), dtype=float)
    expected = sm.OLS(calls[1:], design.assign(lag=calls.shift())[1:]).fit().fittedvalues
    model = hl.AR(season_length=5, calendar=calendar).fit(calls)
    assert_allclose(model.predict(calls)[1:], expected)
    assert_allclose(model.predict(calls[300:320]), expected[299:319])


def test_a_year_of_trading_days_is_a_calendar_year():
    days = pd.bdate_range("2000", "2020").difference(USFederalHolidayCalendar().holidays())
    wave = pd.Series(np.sin(2 * np.pi * days.dayofyear / 365.25), days)
    noisy = wave + np.random.default_rng(0).normal(0, 0.1, len(days))
    forecast = hl.AR(season_length=365.25).fit(noisy[:"2018"]).forecast(250)
    assert np.abs(forecast - wave).max() < 0.05


def traffic(times, shift=0):
    """Rush hours on workdays, and a plateau at weekends."""
    hour = (times.hour.to_numpy() + shift) % 24
    workday = (
        10 + 100 * (hour == 8) + 80 * np.isin(hour, [17, 18]) + 25 * ((hour > 8) & (hour < 17))
    )
    return np.where(times.dayofweek >= 5, 10 + 50 * ((hour > 10) & (hour < 19)), workday)


def hours(n_weeks, tz=None):
    return pd.date_range("2024-02-26", periods=168 * n_weeks, freq="h", tz=tz)


def shop_hours(n_weeks):
    times = hours(n_weeks, "Europe/Berlin")
    closing = np.select([times.dayofweek == d for d in (3, 5, 6)], [22, 14, 0], 19)
    return times[(times.hour >= 8) & (times.hour < closing)]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("times", [hours(7, "Europe/Berlin"), shop_hours(7)], ids=["all", "open"])
def test_each_kind_of_day_has_its_shape(name, times):
    """The clocks change in the fifth week, and the two series have different shapes."""
    shift = 0 if name == "SpatialINGARCH" else 3  # whose sites share one season
    means = np.column_stack([traffic(times), 2 * traffic(times, shift)])
    week = len(times) // 7
    forecast = with_season(name, (24, 168)).fit(counts(means, times)[:-week]).forecast(week)
    assert forecast.index.tolist() == times[-week:].tolist()
    assert np.abs(forecast - means[-week:]).mean(axis=None) < 0.07 * means.mean()


def test_168_hours_are_a_week_even_where_a_fortnight_has_as_many_open_ones():
    times = shop_hours(7)
    visits = counts(traffic(times), times)
    by_clock, by_open_hours = (hl.AR(season_length=n).fit(visits) for n in (168, 14 * 6))
    assert_allclose(by_clock.forecast(64), by_open_hours.forecast(64))


@pytest.mark.slow
def test_each_meter_keeps_its_own_shape():
    times = hours(6)
    means = np.column_stack([(1 + shift) * traffic(times, shift) for shift in range(6)])
    loads = pd.DataFrame(means * np.random.default_rng(0).gamma(100, 0.01, means.shape), times)
    forecast = hl.AutoForecaster().fit(loads[:-168]).forecast(168)
    assert (np.abs(forecast - means[-168:]).mean() < 0.07 * means.mean(axis=0)).all()


@pytest.mark.parametrize("n_weeks", [2, 3, 8])
def test_few_rows_give_shrunk_effects_and_honest_intervals(n_weeks):
    times = hours(n_weeks + 1)
    means = traffic(times)
    ours, plain, inside = [], [], []
    for seed in range(10):
        y = means + np.random.default_rng(seed).normal(0, 15, len(times))
        model = hl.AR(season_length=168).fit(y[:-168])
        lower, upper = model.forecast_interval(168, 0.9)
        inside.append((lower <= y[-168:]) & (y[-168:] <= upper))
        ours.append(model.forecast(168) - means[-168:])
        plain.append(y[:-168].reshape(-1, 168).mean(axis=0) - means[-168:])
    assert np.std(ours) < 0.75 * np.std(plain)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.03)


def test_a_smooth_season_gets_no_step_effects():
    wave = np.sin(2 * np.pi * np.arange(500) / 24)
    for seed in range(20):
        y = wave + np.random.default_rng(seed).normal(0, 0.5, 500)
        expected = hl.AR(season_length=24, n_harmonics=3).fit(y).params_
        assert hl.AR(season_length=24).fit(y).params_.equals(expected)


def test_any_whole_season_can_ask_for_step_effects():
    means = 50 + 40 * (np.arange(52 * 7) % 52 == 50)
    y = np.random.default_rng(0).poisson(means)
    assert "step_effects" not in hl.AR(season_length=52).fit(y).params_
    forecast = hl.AR(season_length=52, n_harmonics="steps").fit(y).forecast(52)
    assert np.abs(forecast - means[:52]).max() < 10


def test_one_wild_value_does_not_mark_its_hour():
    times = hours(6)
    y = counts(traffic(times), times)["s0"]
    y.iloc[3] = 3000
    model = hl.AR(1, "t", season_length=168).fit(y)
    assert model.forecast(168).iloc[3] < 60


def test_step_effects_see_no_later_row_and_are_saved():
    times = hours(5)
    X = counts(np.column_stack([traffic(times), traffic(times, 5)]), times).astype(float)
    X.iloc[100:104] = np.nan
    model = hl.HAR((1, 3), season_length=(24, 168)).fit(X[:600].drop(times[200:210]))
    changed = X.copy()
    changed.iloc[500:] += 50
    assert model.predict(changed)[:501].equals(model.predict(X)[:501])
    assert_allclose(model.forecast(1), model.predict(X[600:601]))
    assert pickle.loads(pickle.dumps(model)).forecast(9).equals(model.forecast(9))
    alone = clone(model).fit(X["s1"][:600].drop(times[200:210]))
    assert_allclose(alone.forecast(9), model.forecast(9)["s1"])


@pytest.mark.parametrize(
    ("is_open", "freq", "n_days"),
    [
        (lambda t: (t.hour >= 7) & (t.hour < 22), "h", 3),
        (lambda t: (t.hour >= 9) & (t.hour < 17) & (t.dayofweek < 5), "h", 10),
        (lambda t: (t.hour >= 9) & (t.hour < 17) & (t.hour != 12), "15min", 9),
        (lambda t: (t.hour >= 18) | (t.hour < 2), "30min", 20),
        (lambda t: t.dayofweek < 5, "h", 17),
        (lambda t: (t.hour >= 8) & (t.hour < np.where(t.dayofweek == 5, 13, 18)), "h", 22),
    ],
)
@pytest.mark.parametrize("tz", [None, "America/New_York"])
def test_opening_hours_are_followed_by_opening_hours(is_open, freq, n_days, tz):
    times = pd.date_range("2024-02-26", "2024-04-01", freq=freq, tz=tz)
    times = times[is_open(times)]
    n_rows = int((times < times[0].normalize() + pd.Timedelta(days=n_days)).sum())
    series = pd.Series(np.random.default_rng(0).normal(size=len(times)), times)
    forecast = hl.AR(2).fit(series[:n_rows]).forecast(len(times) - n_rows)
    assert forecast.index.tolist() == times[n_rows:].tolist()
    assert_allclose(forecast, hl.AR(2).fit(series.to_numpy()[:n_rows]).forecast(len(forecast)))


def test_absent_rows_and_a_late_night_leave_the_opening_hours_as_they_are():
    times = shop_hours(12)
    week = len(times) // 12
    given = times[:-week][np.random.default_rng(0).random(11 * week) > 0.1].union(
        times[[-week - 1]]
    )
    given = given.union([pd.Timestamp("2024-03-05 23:00", tz="Europe/Berlin")])
    series = counts(traffic(given), given)
    assert hl.AR().fit(series).forecast(week).index.tolist() == times[-week:].tolist()
    assert backtest(hl.AR(), series, 500, 20, step=50)["time"].isin(times).all()


@pytest.mark.parametrize("n_days", [2, 3, 7, 30])
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_rows_that_are_absent_by_chance_close_no_hours(n_days, share):
    times = pd.date_range("2024-01-01", periods=24 * n_days, freq="h")
    n_closed = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        given = times[rng.random(len(times)) > share]
        labels = hl.AR().fit(pd.Series(rng.normal(size=len(given)), given)).forecast(168).index
        n_closed += labels[-1] - labels[0] != pd.Timedelta(hours=167)
    assert n_closed <= 1


@pytest.mark.parametrize("days", [(1, 11, 21), (10, 20, 31), (5, 15, 25), (1, 6, 11, 16, 21, 26)])
def test_ten_day_periods_and_their_kin(days):
    every = pd.date_range("2013-01-01", "2020-12-31")
    dates = every[every.day.isin(days) | (every.is_month_end & (31 in days))]
    year = 12 * len(days)
    wave = 50 + 20 * np.sin(2 * np.pi * np.arange(len(dates)) / year)
    series = pd.Series(wave + np.random.default_rng(0).normal(size=len(dates)), dates)
    model = hl.AutoForecaster().fit(series[:-year].drop(dates[[7, 40]]))
    assert model.season_length_ == year
    assert model.forecast(year).index.tolist() == dates[-year:].tolist()
    assert np.abs(model.forecast(year) - wave[-year:]).mean() < 2


@pytest.mark.parametrize("refit_every", [1, None])
def test_a_backtest_keeps_the_weekdays_too(refit_every):
    calls = counts(BY_WEEKDAY[OFFICE.dayofweek], OFFICE)["s0"]
    model = hl.AR(season_length=5)
    results = backtest(model, calls, 510, 5, step=100, refit_every=refit_every)
    assert_allclose(results["forecast"], clone(model).fit(calls[:510]).forecast(5, n_paths=9))


@pytest.mark.parametrize("lag", [24, 168])
def test_a_seasonal_lag_on_opening_hours_is_still_a_day_or_a_week(lag):
    times = hours(4)[(hours(4).hour >= 7) & (hours(4).hour < 22)]
    y = counts(traffic(times), times)["s0"]
    before = y.shift(lag, freq="h")
    forecast = hl.Naive(lag).fit(y).forecast(15)
    assert_allclose(forecast, before[forecast.index])
    assert_allclose(hl.Difference(lag).fit_transform(y), y - before.reindex(times))


@pytest.mark.parametrize("last", ["2024-03-08", "2024-02-21", "2024-01-02"])
def test_naive_repeats_the_same_weekday_over_holidays(last):
    calls = counts(BY_WEEKDAY[OFFICE.dayofweek], OFFICE)["s0"]
    model = hl.Naive(5).fit(calls[:"2023-12-01"])
    expected = calls.groupby(calls.index.dayofweek).shift()
    assert_allclose(model.predict(calls), expected)
    assert model.resid_.std() < 20
    forecast = model.with_history(calls[:last]).forecast_distribution(10)
    latest = calls[:last].groupby(lambda day: day.dayofweek).last()
    assert_allclose(forecast.mean(), latest[forecast.mean().index.dayofweek])
    # With a blank row for each holiday, the rows themselves keep to the calendar.
    blank = hl.Naive(5, calendar="B").fit(calls[:"2023-12-01"]).with_history(calls[:last])
    assert_allclose(forecast.variance(), blank.forecast_variance(10), rtol=0.1)
    assert_allclose(model.predict(calls, horizon=3)["2023-12":], expected["2023-12":])


def test_a_difference_keeps_to_the_weekday_once_holidays_have_a_row():
    calls = counts(BY_WEEKDAY[OFFICE.dayofweek], OFFICE)["s0"][:"2024-02-21"]
    forecast = hl.make_pipeline(hl.Difference(5, calendar="B"), hl.AR()).fit(calls).forecast(5)
    assert_allclose(forecast, BY_WEEKDAY[forecast.index.dayofweek], rtol=0.3)


@pytest.mark.parametrize("kind", [hl.AR, hl.HAR, hl.INGARCH])
def test_a_lag_of_24_on_opening_hours_gets_advice_that_works(kind):
    hours = pd.date_range("2024-04-01", periods=24 * 21, freq="h")
    hours = hours[(hours.hour >= 7) & (hours.hour < 22)]
    visits = counts(np.where(hours.hour.isin([8, 17]), 120, 30), hours)["s0"]
    with pytest.warns(hl.exceptions.DataWarning, match="Write 15 in place of 24"):
        kind((1, 24)).fit(visits)
    forecast = kind((1, 15)).fit(visits).forecast(15)
    assert kind is hl.HAR or set(forecast.nlargest(2).index.hour) == {8, 17}
