"""What recurs in the calendar is forecast again, and an epidemic's timing is not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn._core.input.timetable import Timetable
from harlearn.models.direct._cycles import Cycle, clearest_period, month_starts

DAYS = pd.date_range("2020-01-01", "2023-12-31")


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(100, 5, count)


def medians(model, horizon):
    return model.forecast_quantiles(horizon, [0.5]).to_numpy()


@pytest.mark.parametrize("months", [1, 12])
def test_earlier_dates_are_those_of_pandas(months):
    wall = DAYS.as_unit("us").asi8
    starts = month_starts(Timetable(), wall) - Timetable().places(wall[:1])
    rows = np.arange(800, len(DAYS))
    same = DAYS[rows] - pd.DateOffset(months=2 * months)
    found = Cycle("", 0, months).earlier(rows, np.array(2), starts)
    assert (found == np.where(same.day == DAYS[rows].day, DAYS.get_indexer(same), -1)).all()
    ends = rows[DAYS[rows].is_month_end]
    assert DAYS[Cycle("", 0, months, True).earlier(ends, np.array(2), starts)].is_month_end.all()


EVENTS = {
    "month end": lambda days: days.is_month_end,
    "payday": lambda days: days.day == 25,
    "one date": lambda days: (days.month == 12) & (days.day == 6),
    "first Saturday": lambda days: (days.month == 12) & (days.day <= 7) & (days.weekday == 5),
}


@pytest.mark.parametrize("season", [None, 7, (7, 365.25)], ids=str)
@pytest.mark.parametrize("event", EVENTS)
def test_a_peak_in_the_calendar_comes_again_on_its_day_alone(event, season):
    is_event = EVENTS[event](DAYS)
    y = pd.Series(noise(len(DAYS)) + 300 * is_event, DAYS)
    found = medians(hl.DirectHAR(season_length=season).fit(y[:-35]), 35)[:, 0]
    assert_allclose(found, 100 + 300 * is_event[-35:], rtol=0.25)


def test_the_last_working_day_of_a_month_is_a_place_too():
    days = pd.bdate_range("2021", "2023-12-31")
    is_last = days.isin(pd.date_range("2021", "2024", freq="BME"))
    y = pd.Series(noise(len(days)) + 300 * is_last, days)
    assert_allclose(medians(hl.DirectHAR().fit(y[:-25]), 25)[:, 0], 100 + 300 * is_last[-25:], 0.2)


def test_a_christmas_week_that_was_seen_once_is_expected():
    rng = np.random.default_rng(0)
    weeks = pd.date_range("2010-02-05", periods=104, freq="7D")
    shape = np.where(weeks.isocalendar().week == 51, 1.8, 1)[:, None] * rng.uniform(5, 20, 12)
    sales = pd.DataFrame(shape * rng.lognormal(0, 0.04, shape.shape), weeks)
    ratios = medians(hl.DirectHAR(season_length=52).fit(sales[:91]), 13) / shape[91:]
    assert_allclose(ratios.mean(axis=1), 1, atol=0.15)


def test_an_outlier_in_one_of_two_years_is_not_expected():
    y = pd.Series(noise(len(DAYS)), DAYS)["2021":]
    y["2022-12-20"] = 5000
    assert_allclose(medians(hl.DirectHAR(season_length=7).fit(y[:-20]), 20), 100, atol=6)


@pytest.mark.parametrize("season", [None, 52.18])
def test_a_business_that_opens_in_summer_opens_again(season):
    weeks = pd.date_range("2018-01-07", "2022-10-09", freq="W")
    y = pd.Series(
        weeks.month.isin([5, 6, 7, 8]) * np.random.default_rng(0).poisson(100, 249), weeks
    )
    error = (hl.DirectHAR(season_length=season).fit(y[:-26]).forecast(26) - y[-26:]).abs().mean()
    assert error < 1.5 * (y.shift(52) - y)[-26:].abs().mean()


@pytest.mark.parametrize(("period", "season"), [(20, None), (20, 7), (11, None), (45, None)])
def test_a_period_that_no_one_named_is_found(period, season):
    y = pd.Series(400 * (np.arange(420) % period) / period + noise(420), DAYS[:420])
    forecast = hl.DirectHAR(season_length=season).fit(y[:400]).forecast(20)
    assert (forecast - y[400:]).abs().mean() < 12  # the mean misses by 100


def test_noise_growth_and_a_pair_of_spikes_have_no_period():
    rng = np.random.default_rng(0)
    spikes = np.isin(np.arange(200), [100, 130]) * 1.0
    for y in (rng.normal(size=200), rng.normal(size=200).cumsum().cumsum(), spikes):
        assert clearest_period(y[:, None], ()) is None


@pytest.mark.parametrize(("n_weeks", "peaks"), [(70, [28]), (122, [20, 80]), (122, [28, 100])])
def test_an_epidemic_does_not_repeat_the_timing_of_its_last_wave(n_weeks, peaks):
    rng = np.random.default_rng(0)
    weeks = np.arange(n_weeks)[:, None] - rng.normal(0, 1, 20)
    means = 10 + sum(1000 * np.exp(-0.5 * ((weeks - peak) / 3) ** 2) for peak in peaks)
    cases = pd.DataFrame(rng.poisson(means), pd.date_range("2020", periods=n_weeks, freq="W"))
    found = medians(hl.DirectHAR(season_length=52.18, horizon=13).fit(cases), 16)
    assert found.mean(axis=1).max() < 100


@pytest.mark.parametrize("horizon", [1, 9, 40])
def test_no_cycle_looks_ahead(horizon):
    y = pd.Series(noise(800) + 300 * DAYS[:800].is_month_end, DAYS[:800])
    model = hl.DirectHAR(season_length=(7, 365.25)).fit(y[:700])
    changed = y.copy()
    changed.iloc[740:] *= 5
    first, second = (model.predict(each[700:], horizon=horizon) for each in (y, changed))
    assert_allclose(second[: 40 + horizon], first[: 40 + horizon])
    assert abs(second.iloc[40 + horizon] - first.iloc[40 + horizon]) > 1e-3
    assert_allclose(model.predict(y[700:].to_numpy(), horizon=horizon), first)
