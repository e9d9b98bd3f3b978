"""Holidays agree with the holidays package, in any locale, and with Prophet's table."""

import copy
import pickle
import warnings

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import harlearn as hl
from harlearn.exceptions import DataWarning
from harlearn.preprocessing import _holidays


def days(first="2021", last="2025"):
    return pd.Series(1.0, pd.date_range(first, last, inclusive="left"), name="y")


def marks(given, y=None, by_name=True, window=0):
    y = days() if y is None else y
    return hl.CalendarFeatures(given, window, window, False, by_name).fit_transform(y).iloc[:, 1:]


def marked(column):
    return column.index[column > 0].strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize("code", ["CN", "DE", "JP", "KR", "UA", "US", "HK", "ES"])
def test_a_code_and_the_packages_object_agree_in_any_locale(code, monkeypatch):
    found = []
    y = days("2017", "2022")
    for language in ("en_US", "zh_CN", "uk", "C"):
        monkeypatch.setenv("LANGUAGE", language)
        _holidays._of_country.cache_clear()
        found += [marks(code, y), marks(holidays.country_holidays(code), y)]
    for own in found:
        assert_frame_equal(own, found[0])
    assert not found[0].columns.str.contains(r"observed|estimated|;|Alternative|\d\d/").any()
    listed = sorted(holidays.country_holidays(code, years=range(2017, 2022)))
    assert marked(marks(code, y, False)["holiday"]) == [*map(str, listed)]


@pytest.mark.parametrize("given", ["US", holidays.US(), holidays.US() + holidays.CA()])
def test_a_day_off_counts_as_its_holiday(given):
    model = hl.CalendarFeatures(given, 0, 0, False, True).fit(days("2022", "2026"))
    found = model.transform(days("2026", "2027"))["Independence Day"]
    assert marked(found) == ["2026-07-03", "2026-07-04"]


def test_two_holidays_on_one_date_get_both_effects():
    y = days("2006", "2010")
    in_a_dict = dict(holidays.DE(years=range(2006, 2010), language="en_US"))
    for given in ("DE", holidays.DE(), in_a_dict):
        day = marks(given, y).loc["2008-05-01"]
        assert sorted(day.index[day > 0]) == ["Ascension Day", "Labor Day"]


def test_an_object_keeps_its_language_and_its_edits_and_is_not_changed():
    given = holidays.DE(years=2022, language="de")
    given.pop("2022-10-03")
    given.update({"2022-06-15": "Fair", "2022-12-25": "Fair"})
    before = copy.deepcopy(given)
    found = marks(given)
    assert marked(found["Fair"]) == ["2022-06-15", "2022-12-25"]
    assert "2022-10-03" not in marked(found["Tag der Deutschen Einheit"])
    assert len(marked(found["Erster Weihnachtstag"])) == 4 and dict(given) == dict(before)


def test_every_listed_subdivision_is_taken():
    years = range(2024, 2025)
    for country, regions in holidays.list_supported_countries().items():
        # One of each spelling, such as BY, 01 and Augsburg.
        spellings = {(r.isupper(), r.isdigit(), r.isalnum()): r for r in regions}
        for region in spellings.values() if len(country) == 2 else ():
            with warnings.catch_warnings(action="ignore"):
                expected = holidays.country_holidays(country, region, years)
            found = _holidays.read_holidays(f"{country}-{region}".lower(), years, False)
            dates = found.days["holiday"].view("M8[D]").tolist() if found.days else []
            assert dates == sorted(date for date in expected if date.year == 2024)
    with pytest.raises(ValueError, match="Those of DE are .*'BY'"):
        marks("DE-XX")


def test_years_that_the_package_lacks_are_said():
    with pytest.warns(DataWarning, match="lacks the holidays of 1988, 1989,"):
        marks("DE", days("1988", "1994"))
    with pytest.warns(DataWarning, match="lacks the holidays of 2021, 2024,"):
        marks(holidays.US(years=[2022, 2023], expand=False))
    y = days("2097", "2101") + np.random.default_rng(0).normal(size=1460)
    model = pickle.loads(
        pickle.dumps(hl.make_pipeline(hl.CalendarFeatures("US"), hl.AR()).fit(y[:-5]))
    )
    model.forecast(5)
    with pytest.warns(DataWarning, match="lacks the holidays of 2101"):
        model.forecast(6)


TABLE = pd.DataFrame(
    {
        "holiday": ["fair", "fair", "sale", "sale"],
        "ds": pd.to_datetime(["2021-05-01", "2022-05-07", "2021-11-26", "2022-11-25"]),
    }
)


@pytest.mark.parametrize("form", [lambda t: t, lambda t: t.astype(str), pl.from_pandas])
def test_prophets_table(form):
    named = {name: own["ds"] for name, own in TABLE.groupby("holiday")}
    assert_frame_equal(marks(form(TABLE), window=1), marks(named, window=1))
    windows = TABLE.assign(lower_window=[-1, -1, 0, 0], upper_window=[0, 0, 1, 2])
    found = marks(form(windows), window=1)
    assert {name: marked(own) for name, own in found.drop(columns=["fair", "sale"]).items()} == {
        "fair_before_1": ["2021-04-30", "2022-05-06"],
        "sale_after_1": ["2021-11-27", "2022-11-26"],
        "sale_after_2": ["2022-11-27"],
    }


def test_a_table_as_people_type_it():
    windows = TABLE.assign(lower_window=-1)
    typed = windows.set_axis(["Holiday ", "DS", "Lower Window"], axis=1).reindex(range(5))
    assert_frame_equal(marks(typed), marks(windows))
    with pytest.warns(DataWarning, match="'fair' and 'Fair '"):
        marks(TABLE.assign(holiday=["fair", "Fair ", "sale", "sale"]))


def test_a_table_serves_the_auto_forecaster():
    y = 100 + np.random.default_rng(0).normal(0, 3, 500) * days()[:500]
    dates = y.index[20::30].append(pd.DatetimeIndex([y.index[-1] + pd.Timedelta(days=3)]))
    y[y.index.isin(dates)] += 50
    found = hl.AutoForecaster(holidays=pd.DataFrame({"holiday": "fair", "ds": dates})).fit(y)
    np.testing.assert_allclose(found.forecast(5), [100, 100, 150, 100, 100], rtol=0.06)


@pytest.mark.parametrize(
    "given",
    [
        TABLE.rename(columns={"ds": "date"}),
        TABLE.assign(lower_window=1),
        TABLE.assign(lower_window="(1)"),
        TABLE.assign(ds="soon"),
        ["2022-01-01", "Easter"],
        {"2022-12-25": "Christmas"},
        [1.5, 2.5],
        [pd.Timestamp("2022"), 3],
    ],
)
def test_errors_are_about_the_holidays(given):
    with pytest.raises(ValueError, match="holidays") as caught:
        marks(given)
    assert "reset_index" not in str(caught.value)
