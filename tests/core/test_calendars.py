import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from tests import data
from tests.cases import series

TRADING = pd.bdate_range("2021-02-01", periods=123).delete([10, 40, 90])


def test_holidays_are_not_missing_unless_the_calendar_says_so():
    x = series(TRADING)["a"]
    assert hl.AR().fit(x).nobs_ == 119
    assert_allclose(hl.AR().fit(x).coef_, hl.AR().fit(x.to_numpy()).coef_)
    for calendar in ("B", "D"):
        expected = hl.AR().fit(x.asfreq(calendar).to_numpy()).coef_
        assert_allclose(hl.AR(calendar=calendar).fit(x).coef_, expected)


def test_a_gap_in_trading_days_is_bridged_but_a_holiday_is_not():
    x = series(TRADING)["a"]
    model = hl.AR().fit(x[:88])  # the next row follows a holiday
    assert (x.index[88] - x.index[87]).days > 1
    assert_allclose(model.predict(x[88:]), model.predict(x)[88:])
    early = hl.AR().fit(x[:60])
    assert early.predict(x[63:]).iloc[0] == pytest.approx(early.forecast(4).iloc[3])


def test_a_long_closure_is_missing():
    x = series(pd.bdate_range("2021-02-01", periods=140).delete(range(50, 70)))["a"]
    assert_allclose(hl.AR().fit(x).coef_, hl.AR().fit(x.asfreq("B").to_numpy()).coef_)


def test_other_working_weeks_and_known_holidays():
    sunday_to_thursday = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
    days = pd.date_range("2021-01-03", periods=123, freq=sunday_to_thursday)
    forecast = hl.AR().fit(series(pd.DatetimeIndex(days[:120], freq=None))).forecast(3)
    assert list(forecast.index) == list(days[120:])
    closed = pd.offsets.CustomBusinessDay(holidays=["2021-07-19"])
    x = series(pd.bdate_range("2021-02-01", periods=120))
    assert hl.AR(calendar=closed).fit(x).forecast(1).index[0] == pd.Timestamp("2021-07-20")


def test_calendar_rows_takes_any_labels():
    x = series(pd.Timestamp("2020") + pd.to_timedelta(np.arange(120) ** 2, unit="min"))["a"]
    model = hl.make_pipeline(hl.Difference(), hl.AR(calendar="rows")).fit(x[:90])
    plain = hl.make_pipeline(hl.Difference(), hl.AR()).fit(x[:90].to_numpy())
    assert_allclose(model.predict(x[90:]), plain.predict(x[90:].to_numpy()))
    assert model.forecast(1).index[0] > x.index[89]


def test_a_day_first_format_learnt_at_fit_settles_later_dates():
    x = series(pd.date_range("2021-02-01", periods=120).strftime("%d/%m/%Y"))["a"]
    model = hl.AR().fit(x[:89])
    assert_allclose(model.predict(x[89:95]), model.predict(x)[89:95])  # 01/05 to 06/05


def test_dates_saved_with_changing_utc_offsets():
    days = pd.date_range("2021-02-01", periods=120, tz="Europe/Berlin")
    assert hl.AR().fit(series(days.astype(str))["a"]).nobs_ == 119


def test_sp500_forecasts_skip_the_weekend():
    forecast = hl.HAR().fit(data.realized_variance()).forecast(2)
    assert list(forecast.index.strftime("%a")) == ["Mon", "Tue"]


def test_update_refuses_to_go_back_and_accepts_revisions():
    x = series()["a"]
    model = hl.AR().fit(x[:90])
    with pytest.raises(ValueError, match="update takes newer rows"):
        model.update(x[50:60])
    assert model.update(x[85:95] + 1).history_.equals(pd.concat([x[:85], x[85:95] + 1]))
