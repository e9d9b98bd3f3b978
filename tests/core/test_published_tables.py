"""Tables as publishers lay them out. An error's own code, run on the input, must cure it."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal

import harlearn as hl
from harlearn.model_selection import backtest
from harlearn.preprocessing import long_to_wide

DAY = pd.Timedelta(days=1)
VALUES = np.random.default_rng(0).normal(100, 5, 400).round(1)


def dated(times):
    return pd.Series(VALUES[: len(times)], times, name="y")


def saved(table, index=True, **reading):
    return pd.read_csv(io.StringIO(table.to_csv(index=index)), **reading)


def forecast(X):
    return hl.AR().fit(X).forecast(3)


def error_of(X, call=forecast):
    with pytest.raises(ValueError) as caught:
        call(X)
    return str(caught.value)


def cured(X, call=forecast, name="X"):
    """Run the first expression in the error that starts with the table's name."""
    message = error_of(X, call)
    code = re.search(rf"\b{name}(\.\w+[(\[]|\[|\.T\b).*?(?=\.( [A-Z]|$))", message)[0]
    return eval(code, {name: X, "pd": pd})


def assert_same_forecast(X, right):
    found, expected = forecast(X), forecast(right)
    assert found.index.tolist() == expected.index.tolist()
    assert_allclose(np.ravel(found), np.ravel(expected))


@pytest.mark.parametrize("n_after", [2, 20, 60])
@pytest.mark.parametrize(
    ("step", "move"),
    [(7 * DAY, k * DAY) for k in (-4, -3, -1, 1, 2, 3)]
    + [(14 * DAY, DAY), (28 * DAY, -2 * DAY), (DAY, DAY / 2), (DAY / 24, DAY / 96)],
)
def test_rows_whose_day_moved_keep_their_period(step, move, n_after):
    even = pd.date_range("2021-02-05", periods=60 + n_after + 3, freq=step)
    times = even[:60].append(even[60:] + move)
    found, expected = forecast(dated(times[:-3])), forecast(dated(even[:-3]))
    assert found.index.tolist() == times[-3:].tolist()
    assert_allclose(found, expected)


def test_months_whose_day_moved_keep_their_period():
    months = pd.date_range("2015-01-01", periods=63, freq="MS")
    times = months[:40].append(months[40:] + 14 * DAY)
    assert forecast(dated(times[:-3])).index.tolist() == times[-3:].tolist()


FRIDAYS = pd.date_range("2021-02-05", periods=123, freq="7D")
MOVED = FRIDAYS[:80].append(FRIDAYS[80:] - DAY)


def test_a_week_that_a_holiday_moved_and_weeks_with_no_row():
    times = FRIDAYS[:120] - DAY * np.isin(np.arange(120), [5, 57, 119]).astype(int)
    absent = [10, 11, 117]
    found = forecast(dated(times).drop(times[absent]))
    assert found.index.tolist() == FRIDAYS[120:].tolist()
    assert_allclose(found, forecast(dated(FRIDAYS[:120]).drop(FRIDAYS[absent])))


def test_a_moved_day_in_seasons_backtests_and_long_tables():
    moved, even = dated(MOVED), dated(FRIDAYS)
    model = hl.Naive(season_length=52)
    results = [backtest(model, y, 70, 2, step=5)["forecast"] for y in (moved, even)]
    assert_allclose(*results)
    table = moved.rename_axis("date").reset_index().assign(site="a").drop([3, 100])
    wide = long_to_wide(table, value="y", fill_value=0)["a"]
    assert_allclose(wide, moved.mask(np.isin(np.arange(123), [3, 100]), 0))


def test_two_rows_a_week_stay_two_and_a_change_to_daily_rows_is_refused():
    twice = FRIDAYS.union(FRIDAYS + 3 * DAY)
    assert forecast(dated(twice[:-3])).index.tolist() == twice[-3:].tolist()
    for n_days in (20, 60):
        faster = FRIDAYS[:80].append(pd.date_range(FRIDAYS[80], periods=n_days))
        assert "too uneven" in error_of(dated(faster))


HOURS = pd.date_range("2024-03-11", periods=240, freq="h")
DATE = HOURS.strftime("%Y-%m-%d")
LAYOUTS = {
    "numbers": {"Date": DATE, "Hour": HOURS.hour},
    "day first": {"Date": HOURS.strftime("%d/%m/%Y"), "Hour": HOURS.hour},
    "text": {"Date": HOURS.normalize(), "Time": HOURS.strftime("%H:%M")},
    "time objects": {"date": HOURS.date, "time": HOURS.time},
    "1 to 24": {"Date": (HOURS - DAY / 24).normalize(), "hr": (HOURS.hour - 1) % 24 + 1},
    "yyyy mm dd": {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_date_and_an_hour_are_one_label(layout):
    table = pd.DataFrame(LAYOUTS[layout] | {"y": VALUES[:240]})
    names = list(LAYOUTS[layout])
    forms = [table, table[::-1]]
    if len(names) == 2:
        forms += [table.set_index(names), table.set_index(names[0]), table.reindex(range(242))]
    for X in forms:
        assert_same_forecast(X, dated(HOURS))
    model = hl.AR().fit(table[:-1]).update(table[-1:])
    expected = hl.AR().fit(dated(HOURS)[:-1]).update(dated(HOURS)[-1:]).forecast(1)
    assert_allclose(np.ravel(model.forecast(1)), expected)
    assert model.forecast(1).index[0] == expected.index[0]


def test_the_hour_may_also_be_a_covariate_and_polars_may_hold_it():
    table = pd.DataFrame(LAYOUTS["numbers"] | {"y": VALUES[:240]})
    expected = hl.AR(exog="Hour").fit(table.drop(columns="Date").set_axis(HOURS))
    assert_allclose(hl.AR(exog="Hour").fit(table).params_, expected.params_)
    assert_same_forecast(pl.from_pandas(table), dated(HOURS))


@pytest.mark.parametrize(
    "part",
    [{"Period": HOURS.hour + 1}, {"Hour": 100 * HOURS.hour}, {"site": HOURS.strftime("s%H")}],
)
def test_rows_that_another_column_tells_apart_are_never_dropped(part):
    message = error_of(pd.DataFrame({"Date": DATE, **part, "y": VALUES[:240]}))
    assert f"differ in {next(iter(part))!r}" in message and "duplicated" not in message
    assert "duplicated" not in error_of(dated(HOURS.normalize()))


def test_hours_past_24_are_refused_in_a_long_table():
    table = pd.DataFrame({"date": DATE, "hour": 100 * HOURS.hour, "site": "a", "value": 1})
    assert "hours from 0 to 24" in error_of(table, lambda t: long_to_wide(t, ["date", "hour"]))
    assert "add it to time" in error_of(table, long_to_wide)


YEARS = pd.DataFrame(
    VALUES[:90].reshape(30, 3), np.arange(1990, 2020), pd.Index(["N", "S", "W"], name="Name")
)
ACROSS = saved(YEARS.T)
BANK = ACROSS.assign(**{"Unnamed: 33": np.nan})
BANK.insert(1, "Indicator", "GDP")


@pytest.mark.parametrize(
    "X",
    [
        YEARS.T,
        ACROSS,
        saved(YEARS.T, index_col=0),
        saved(YEARS[::-1].T),
        ACROSS.assign(Total=1.5),
        ACROSS.assign(Name=[6, 36, 48]),
        BANK,
        ACROSS.reindex([0, -1, 1, -2, 2]),
        saved(YEARS.rename(lambda year: f"{year} [YR{year}]").T),
        saved(YEARS.rename(lambda year: f"Y{year}").T),
    ],
)
def test_years_across_the_top_are_transposed(X):
    assert "reset_index" not in error_of(X)
    assert_same_forecast(cured(X), YEARS)


def test_series_that_are_numbered_like_years_stay_series():
    X = YEARS.set_axis([2001, 2002, 2003], axis=1)
    for own in (X.reset_index(drop=True), X.rename_axis("year"), X.set_axis(FRIDAYS[:30])):
        assert forecast(own).columns.tolist() == [2001, 2002, 2003]


def spellings(y, formats=("%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M")):
    """With the times as the index and as a column, as dates and as text."""
    y = y.rename_axis("t")
    each = [y, *(y.set_axis(y.index.strftime(own).rename("t")) for own in formats)]
    return [form for own in each for form in (own, own.to_frame(), own.reset_index())]


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2024-10-20"),
        ("America/Chicago", "2024-10-28"),
        ("Europe/London", "2023-10-22"),
    ],
)
def test_the_cure_for_autumns_repeated_hour(zone, start):
    y = dated(pd.date_range(start, periods=288, freq="h", tz=zone))
    for X in spellings(y.tz_localize(None)):
        found, expected = forecast(cured(X)), forecast(y)
        assert found.index.tz_localize(None).tolist() == expected.index.tz_localize(None).tolist()
        assert_allclose(np.ravel(found), expected)


def test_a_repeated_hour_that_no_zone_explains_gets_no_cure():
    times = HOURS.insert(50, HOURS[50])
    assert error_of(dated(times)).endswith("when the clocks go back.")


def test_the_cures_for_shuffled_and_corrected_rows():
    y = dated(pd.date_range("2021-01-01", periods=90))
    for X in spellings(y.sample(frac=1, random_state=0), ("%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y")):
        assert_same_forecast(cured(X), y)
    for X in spellings(pd.concat([y[:-1], 2 * y[-1:], y[-1:]])):
        assert_same_forecast(cured(X), y)


@pytest.mark.parametrize(
    ("labels", "cause", "never"),
    [
        ([*FRIDAYS[:59].strftime("%Y-%m-%d"), "Total"], "'Total'", "reset_index"),
        ([*FRIDAYS[:59].strftime("%d/%m/%Y"), "31/02/2022"], "'31/02/2022'", "format="),
        ([*FRIDAYS[:59], pd.Timestamp("2202-03-25")], "Nothing lies between", "calendar="),
        (pd.date_range("2023-12-01", periods=60).strftime("%d-%b"), "its year", "2024"),
        ([f"2021-W{week:02}" for week in range(52)], "'2021-W00'", "period_dates"),
    ],
)
def test_where_no_cure_is_safe_the_cause_is_named(labels, cause, never):
    message = error_of(dated(labels))
    assert cause in message and never not in message


def test_a_value_above_a_bound_has_no_stand_in():
    X = dated(FRIDAYS).astype(object).mask(np.arange(123) == 5, ">100")
    assert not re.search("replace|na_values", error_of(X))


def test_a_counter_never_replaces_the_dates():
    y = dated(FRIDAYS).to_frame()
    message = error_of(y.assign(id=range(123)))
    assert "set_index" not in message and "X.drop(columns=['id'])" in message


LONG = pd.DataFrame({"date": FRIDAYS[:20], "site": "a", "value": VALUES[:20]})
VERSIONS = pd.concat([LONG.assign(as_of="02/01/2022"), LONG.assign(as_of="15/12/2021", value=0.0)])


@pytest.mark.parametrize("table", [pd.concat([LONG, LONG[:2]]), VERSIONS])
@pytest.mark.parametrize(
    "form", [lambda t: t, lambda t: t.set_index(["date", "site"]), pl.from_pandas]
)
def test_the_cures_for_a_long_table_with_repeats(table, form):
    found = long_to_wide(cured(form(table), long_to_wide, "table"))
    assert_frame_equal(found, long_to_wide(LONG), check_index_type=False)
    assert_index_equal(found.index, FRIDAYS[:20], exact=False, check_names=False)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: hl.Ensemble([("a", model), ("b", hl.RealizedHAR(log=True, variance="rv"))]),
        lambda model: hl.make_pipeline(model),
    ],
)
def test_realized_har_ignores_columns_of_any_kind(wrap):
    days = pd.bdate_range("2015-01-01", periods=400)
    X = pd.DataFrame({"rv": VALUES, "ret": VALUES[::-1] - 100}, days)
    spare = {"week": days.strftime("%G week %V %a"), "volume": "1,234", "settled": days + DAY}
    plain, full = (wrap(hl.RealizedHAR(returns="ret")).fit(t[:300]) for t in (X, X.assign(**spare)))
    assert_allclose(full.forecast(2), plain.forecast(2))
    assert_allclose(full.predict(X.assign(**spare)[300:]), plain.predict(X[300:]))
