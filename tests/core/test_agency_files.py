"""Labels, clocks and stray columns, as agencies publish them."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import harlearn as hl
from harlearn.preprocessing import declare_series, period_dates
from tests.cases import series

VALUES = series()["a"].to_numpy()
EXPECTED = hl.AR(2).fit(VALUES).forecast(3)
MONDAYS = pd.date_range(end="2021-01-11", periods=123, freq="W-MON")
ISO = [day.isocalendar()[:2] for day in MONDAYS]
MONTHS = [(m.year, m.month) for m in pd.period_range(end="2021-02", periods=123, freq="M")]


def cdc_week(sunday):
    """A week belongs to the year of its Wednesday."""
    wednesday = sunday + datetime.timedelta(3)
    return wednesday.year, (wednesday.day_of_year - 1) // 7 + 1


SUNDAYS = pd.date_range(end="2016-01-10", periods=123, freq="W-SUN")
CDC = [cdc_week(day) for day in SUNDAYS]  # 2014 has a week 53 here, and none in ISO weeks
PLAIN = [(2018 + week // 52, week % 52 + 1) for week in range(35, 158)]


def next_labels(X):
    """The forecast's labels, once it is known that no row was added or lost."""
    model = pickle.loads(pickle.dumps(hl.AR(2).fit(X[:100]))).fit(X)
    forecast = model.forecast(3)
    assert len(model.history_) == len(VALUES)
    assert_allclose(np.ravel(forecast), EXPECTED)
    later = hl.AR(2).fit(X[:100])
    assert_allclose(np.ravel(later.predict(X[100:])), np.ravel(later.predict(X))[100:])
    return list(forecast.index)


@pytest.mark.parametrize("weeks", [ISO, CDC, PLAIN], ids=["iso", "cdc", "52"])
@pytest.mark.parametrize("spelling", ["{}-W{:02}", "{}W{:02}", "{}-w{}", "{}-{:02}", "{}_{:02}"])
def test_weeks_as_text_go_on_in_their_spelling(weeks, spelling):
    labels = [spelling.format(*week) for week in weeks]
    found = next_labels(pd.Series(VALUES, labels[:120]))
    assert found == next_labels(pd.DataFrame({"when": labels[:120], "cases": VALUES}))
    assert found[0] == labels[120] and len(set(found)) == 3


@pytest.mark.parametrize("periods", [ISO, CDC, MONTHS], ids=["iso", "cdc", "months"])
def test_integer_codes_leave_no_gap_at_new_year(periods):
    codes = [100 * year + number for year, number in periods]
    assert next_labels(pd.Series(VALUES, codes[:120])) == codes[120:]
    assert next_labels(pd.DataFrame({"period": codes[:120], "cases": VALUES})) == codes[120:]


@pytest.mark.parametrize("names", [("year", "week"), ("MMWR Year", "MMWR Week"), ("Jahr", "KW")])
def test_year_and_week_columns_or_levels(names):
    table = pd.DataFrame(CDC[:120], columns=names).assign(cases=VALUES)
    expected = [100 * year + week for year, week in CDC[120:]]
    assert next_labels(table) == next_labels(table.set_index(list(names))) == expected


def test_year_and_month_columns():
    table = pd.DataFrame(MONTHS[:120], columns=["year", "month"]).assign(cases=VALUES)
    assert next_labels(table)[-1] == pd.Period("2021-02")


@pytest.mark.parametrize("spelling", ["{0}Q{1}", "{0}-Q{1}", "{0} q{1}", "Q{1} {0}"])
def test_quarters(spelling):
    quarters = pd.period_range("1990", periods=123, freq="Q")
    labels = [spelling.format(q.year, q.quarter) for q in quarters]
    assert next_labels(pd.Series(VALUES, labels[:120])) == list(quarters[120:])


@pytest.mark.parametrize("freq", ["D", "W", "MS"])
def test_excel_serials(freq):
    dates = pd.date_range("2010", periods=123, freq=freq)
    serials = (dates - pd.Timestamp("1899-12-30")).days
    assert next_labels(pd.DataFrame({"Date": serials[:120], "cases": VALUES})) == list(dates[120:])


def test_weeks_that_restart_each_january():
    dates = [pd.Timestamp(year, 1, 1) + pd.Timedelta(days=7 * (week - 1)) for year, week in PLAIN]
    assert next_labels(pd.Series(VALUES, dates[:120])) == dates[120:]


def test_a_week_that_is_absent_is_still_missing():
    labels = [f"{year}-W{week:02}" for year, week in ISO[:120]]
    model = hl.AR().fit(pd.Series(VALUES, labels).drop(labels[50]))
    assert_allclose(
        model.params_, hl.AR().fit(np.where(np.arange(120) == 50, np.nan, VALUES)).params_
    )


@pytest.mark.parametrize(
    ("system", "weeks", "days"), [("iso", ISO, MONDAYS), ("cdc", CDC, SUNDAYS)]
)
def test_period_dates(system, weeks, days):
    assert list(period_dates([100 * year + week for year, week in weeks], system)) == list(days)


@pytest.mark.parametrize("zone", ["America/Sao_Paulo", "America/Havana", "Asia/Beirut"])
@pytest.mark.parametrize("start", ["2017-01-01", "2017-08-01"])
def test_days_where_clocks_change_at_midnight(zone, start):
    days = pd.date_range(start, periods=123).tz_localize(
        zone, ambiguous=np.ones(123, bool), nonexistent="shift_forward"
    )
    assert next_labels(pd.Series(VALUES, days[:120])) == list(days[120:])


@pytest.mark.parametrize("form", [str, lambda day: datetime.datetime.fromisoformat(str(day))])
def test_offsets_that_change_within_a_file(form):
    days = pd.date_range("2021-02-01", periods=123, tz="Europe/Berlin")
    found = next_labels(pd.Series(VALUES, pd.Index([form(day) for day in days[:120]], object)))
    assert [day.date() for day in found] == list(days[120:].date)


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin", "America/New_York"])
def test_local_trading_days_held_in_utc(zone):
    days = pd.DatetimeIndex(list(pd.bdate_range("2021-01-04", periods=123, tz=zone)))
    assert next_labels(pd.Series(VALUES, days.tz_convert("UTC")[:120])) == list(days[120:])


@pytest.mark.parametrize("freq", ["BME", "BQS", "BYE", "SME", "WOM-2TUE", "2W-WED", "bh", "90min"])
def test_any_frequency_that_an_index_carries_is_kept(freq):
    dates = pd.date_range("1900-03-01", periods=123, freq=freq)
    assert next_labels(pd.Series(VALUES, dates[:120])) == list(dates[120:])


def test_idaho_is_a_series():
    states = series().set_axis(["IA", "ID", "IL"], axis=1)
    assert list(hl.AR().fit(states).forecast(1)) == ["IA", "ID", "IL"]


@pytest.mark.parametrize("cycle", [7, 12, 52])
def test_a_column_that_cycles_is_no_series_unless_declared(cycle):
    X = series().assign(semaine=(np.arange(120) + 3) % cycle + 1)
    with pytest.raises(ValueError, match="cycles like"):
        hl.AR().fit(X)
    pipeline = hl.make_pipeline(hl.VarianceStabilizer(), hl.AR())
    assert "semaine" in pipeline.fit(declare_series(X, "semaine")[:100]).forecast(1)


def test_empty_trailing_columns_are_ignored():
    text = "".join(f"{line},,\n" for line in series().rename_axis("date").to_csv().splitlines())
    assert list(hl.AR().fit(pd.read_csv(io.StringIO(text))).forecast(1)) == ["a", "b", "c"]


@pytest.mark.parametrize("rows", [slice(20, 50), slice(60, 100), slice(80, 120)])
@pytest.mark.parametrize("columns", [0, slice(None)])
def test_a_stretch_of_the_training_array_is_not_its_future(rows, columns):
    X = series().to_numpy()[:, columns]
    model, step = hl.AR(2).fit(X[:100]), hl.Difference().fit(X[:100])
    assert_allclose(model.predict(X[rows]), model.predict(X)[rows])
    assert_array_equal(step.transform(X[rows]), step.transform(X)[rows])
    if rows.stop >= 100:
        assert_array_equal(model.update(X[rows]).history_, X[: rows.stop])


def test_zeros_that_also_occur_in_training_are_still_its_future():
    x = np.r_[np.zeros(30), VALUES[:30]]
    assert len(hl.AR().fit(x).update(np.zeros(20)).history_) == 80


def test_one_new_value_is_recognised_only_if_it_could_not_recur():
    digits = np.random.default_rng(0).normal(size=500)
    assert len(hl.AR().fit(digits).update(digits[-1:]).history_) == 500
    counts = np.random.default_rng(0).permutation(500)
    assert len(hl.AR().fit(counts).update(counts[-1:]).history_) == 501


def test_one_row_of_covariates_in_any_form():
    X = series()
    model = hl.AR(exog=["b", "c"]).fit(X[:100])
    row, expected = X.iloc[100][["c", "b"]], model.predict(X[100:101])
    for exog in (row, row.to_dict(), [row["b"], row["c"]], X[100:101][["b", "c"]]):
        assert_allclose(model.forecast(1, exog), expected)
