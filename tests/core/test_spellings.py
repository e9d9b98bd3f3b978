"""Labels, names and cells as people type them."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn.exceptions import DataWarning
from harlearn.model_selection import backtest, leaderboard

VALUES = np.random.default_rng(0).gamma(20, 5, 48)
MONTHS = pd.date_range("1997-01-01", periods=50, freq="MS")


def next_labels(labels, name="period"):
    """The same from a column and from an index, and with the forecast of an array."""
    table = pd.DataFrame({name: labels, "y": VALUES[: len(labels)]})
    forecast = hl.AR().fit(table).forecast(2)
    assert forecast.equals(hl.AR().fit(table.set_index(name)).forecast(2))
    assert_allclose(forecast["y"], hl.AR().fit(table["y"].to_numpy()).forecast(2))
    model = hl.AR().fit(table[:-1]).update(table[-1:])
    assert model.forecast(2).index.equals(forecast.index)
    return forecast.index.tolist()


@pytest.mark.parametrize("name", ["Year", "year", " YEAR ", "yr", "Fiscal Year", "FY", "Jahr"])
@pytest.mark.parametrize("step", [1, 5])
def test_a_column_of_years_is_the_time(name, step):
    assert next_labels(np.arange(2020 - 40 * step, 2020, step), name) == [2020, 2020 + step]


def test_years_in_polars_and_as_a_covariate():
    table = pd.DataFrame({"Year": np.arange(1972, 2020), "y": VALUES})
    assert hl.AR().fit(pl.from_pandas(table)).forecast(1).index.tolist() == [2020]
    assert "Year" in hl.AR(exog="Year").fit(table).params_
    with pytest.raises(ValueError, match="part of a date"):
        hl.AR().fit(table.assign(Year=np.repeat([2016, 2017, 2018, 2019], 12)))


@pytest.mark.parametrize(
    "spelling",
    ["%b-%y", "%b %y", "%B-%y", "%b/%y", "%b%y", "%b '%y", "%y-%b", "%Y %b", "%Y-%B", "%d-%b-%y"],
)
@pytest.mark.parametrize("case", [str, str.upper])
def test_months_by_name(spelling, case):
    assert next_labels(MONTHS[:48].strftime(spelling).map(case)) == MONTHS[48:].tolist()


def test_two_digits_can_be_the_last_century():
    months = pd.date_range("1949-01-01", periods=50, freq="MS")
    assert next_labels(months[:48].strftime("%b-%y")) == months[48:].tolist()


@pytest.mark.parametrize("freq", ["D", "7D"])
def test_days_with_no_year_are_not_taken_for_years(freq):
    days = pd.date_range("2024-01-02", periods=48, freq=freq)
    labels = days.strftime("%b-%d")
    with pytest.raises(ValueError, match="days with no year") as error:
        hl.AR().fit(pd.Series(VALUES, labels))
    cure = re.search(r"pd.to_datetime\(labels \+.*?\)", str(error.value))[0]
    assert eval(cure).tolist() == days.tolist()


@pytest.mark.parametrize(
    "spell",
    [
        lambda y: f"FY{y}",
        lambda y: f"FY {y % 100:02}",
        lambda y: f"{y}/{(y + 1) % 100:02}",
        lambda y: f"{y}-{(y + 1) % 100:02}",
        lambda y: f"{y}\u2013{y + 1}",
        lambda y: f"FY{y % 100:02}/{(y + 1) % 100:02}",
    ],
)
@pytest.mark.parametrize("years", [range(1980, 2020), range(2000, 2012)])
def test_fiscal_years(spell, years):
    assert next_labels([spell(y) for y in years]) == [spell(years.stop), spell(years.stop + 1)]


@pytest.mark.parametrize("spelling", ["FY{} Q{}", "FY{}-Q{}", "Q{1} FY{0}"])
def test_fiscal_quarters(spelling):
    labels = [spelling.format(2010 + i // 4, i % 4 + 1) for i in range(50)]
    assert next_labels(labels[:48]) == labels[48:]
    series = pd.Series(VALUES, labels[:48])
    assert hl.AutoForecaster().fit(series).season_length_ == 4
    results = backtest({"ar": hl.AR(), "naive": hl.Naive()}, series, 40, 2)
    assert results["origin"].iloc[0] == labels[39]
    assert len(leaderboard(results)) == 2


@pytest.mark.parametrize(
    ("spelling", "freq"), [("%Y%m%d%H", "h"), ("%Y%m%d%H%M", "15min"), ("%Y%m%d%H%M%S", "30s")]
)
@pytest.mark.parametrize("name", ["ds", "MESS_DATUM", "stamp"])
def test_stamps_with_a_time_of_day(spelling, freq, name):
    times = pd.date_range("2019-12-31 23:00", periods=50, freq=freq)
    assert next_labels(times[:48].strftime(spelling).astype("int64"), name) == times[48:].tolist()


def test_hour_24_ends_its_day():
    stamps = [100 * day + hour for day in (20190310, 20190311) for hour in range(1, 25)]
    assert next_labels(stamps)[0] == pd.Timestamp("2019-03-12 01:00")


def test_stamps_beside_a_date_index_are_not_modelled():
    hours = pd.date_range("2019-03-10", periods=48, freq="h")
    with pytest.raises(ValueError, match="yyyymmdd"):
        hl.AR().fit(pd.DataFrame({"t": hours.strftime("%Y%m%d%H").astype(int), "y": VALUES}, hours))


@pytest.mark.parametrize("start", [1970, 43_831, 200_001, 202_013, 20_200_101, 2_020_010_100])
def test_a_range_index_counts_rows(start):
    series = pd.Series(VALUES[:20], pd.RangeIndex(start, start + 20))
    assert hl.AR().fit(series).forecast(50).index.tolist() == list(range(start + 20, start + 70))


def test_a_named_range_index_is_read_like_the_column_it_came_from():
    series = pd.Series(VALUES[:20], pd.RangeIndex(202_131, 202_151, name="week"))
    assert hl.AR().fit(series).forecast(4).index.tolist() == [202_151, 202_152, 202_201, 202_202]


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(np.arange(1900, 2020), name="Year"),
        pd.period_range("1900", periods=120, freq="Y"),
        pd.date_range("1900", periods=120, freq="YS"),
        pd.Index([f"FY{year}" for year in range(1900, 2020)]),
    ],
)
def test_yearly_rows_have_no_season_unless_given_one(labels):
    values = 10 + np.tile([3, 0, 0, 0], 30) + np.random.default_rng(0).normal(0, 0.3, 120)
    assert hl.AutoForecaster().fit(values).season_length_ == 4
    assert hl.AutoForecaster().fit(pd.Series(values, labels)).season_length_ is None
    assert hl.AutoForecaster(4).fit(pd.Series(values, labels)).season_length_ == 4


def long_table():
    days = pd.date_range("2024-01-01", periods=24)
    return pd.DataFrame(
        {"date": [*days, *days], "site": np.repeat(["a", "b"], 24), "value": VALUES}
    )


@pytest.mark.parametrize("mark", ["<5", "< 10", "≤3", "*", "**", "-", "..", "1-4", "suppressed"])
@pytest.mark.parametrize(
    "read", [hl.long_to_wide, lambda t: hl.AR().fit(t[:24].drop(columns="site"))]
)
def test_the_advice_on_withheld_cells_works(mark, read):
    table = long_table().astype({"value": object})
    table.loc[[3, 9], "value"] = [mark, "<1"]
    text = table.to_csv(index=False)
    table = pd.read_csv(io.StringIO(text))
    with pytest.raises(ValueError, match="na_values") as error:
        read(table)
    assert "thousands" not in str(error.value)
    if marks := re.search(r"na_values=(\[.*?\])", str(error.value)):
        table = pd.read_csv(io.StringIO(text), na_values=eval(marks[1]))
        with pytest.raises(ValueError, match="'<1'") as error:
            read(table)
    cured = eval(re.search(r"X\.replace\(.*\)", str(error.value))[0], {"X": table})
    read(cured)
    expected = {"<5": 2, "< 10": 5, "≤3": 1, "1-4": 2}.get(mark, np.nan)
    np.testing.assert_array_equal(cured["value"][[3, 9]].astype(float), [expected, 0.5])


@pytest.mark.parametrize(("sep", "decimal"), [(";", "."), (";", ","), ("\t", "."), ("|", ".")])
@pytest.mark.parametrize("is_long", [True, False])
def test_a_header_that_was_not_split(sep, decimal, is_long):
    table = long_table() if is_long else long_table()[:24].drop(columns="site")
    read = hl.long_to_wide if is_long else hl.AR().fit
    text = table.to_csv(index=False, sep=sep, decimal=decimal)
    with pytest.raises(ValueError, match=re.escape(f"sep={sep!r}")):
        read(pd.read_csv(io.StringIO(text)))
    read(pd.read_csv(io.StringIO(text), sep=sep, decimal=decimal))


def test_a_series_may_have_a_semicolon_in_its_name():
    assert hl.AR().fit(pd.DataFrame({"a;b": VALUES})).forecast(1).columns.tolist() == ["a;b"]


@pytest.mark.parametrize(
    "names", [("Date", "SITE", "Value"), (" date", "site ", " Value "), ("DS", "Unique ID", "Y")]
)
def test_default_names_in_any_case(names):
    found = hl.long_to_wide(long_table().set_axis(names, axis=1))
    assert found.equals(hl.long_to_wide(long_table()))


def test_two_columns_that_could_be_the_date():
    table = long_table().rename(columns={"date": "Date"}).assign(DATE=0)
    with pytest.raises(ValueError, match="Name one of them"):
        hl.long_to_wide(table)
    assert hl.long_to_wide(table, "Date").shape == (24, 2)


@pytest.mark.parametrize(
    ("key", "twin"),
    [
        ("north", " north "),
        ("north", "North"),
        ("new york", "new\u00a0 york"),
        ("Z\u00fcrich", "Zu\u0308rich"),
        ("north", "north\u200b"),
        (7, "7"),
    ],
)
@pytest.mark.parametrize("site", ["site", ["item", "site"]])
def test_keys_that_look_alike(key, twin, site):
    table = long_table().assign(item=1, site=[key] * 20 + [twin] * 4 + ["b"] * 24)
    with pytest.warns(DataWarning, match="differ only by case, spaces") as caught:
        assert hl.long_to_wide(table, site=site).shape == (24, 3)
    exec(str(caught[0].message).partition("To merge them, set ")[2][:-1])
    with warnings.catch_warnings(action="error"):
        assert hl.long_to_wide(table, site=site).notna().sum().tolist() == [24, 24]


@pytest.mark.parametrize(
    ("name", "versions"),
    [
        ("as_of", pd.to_datetime(["2024-02-01", "2024-10-01"])),
        ("seen", pd.to_datetime(["2024-02-01", "2024-10-01"])),
        ("Report Date", ["2/13/2024", "10/13/2024"]),
        ("issue", [202405, 202440]),
        ("revision", [1, 2]),
    ],
)
def test_versions_are_never_added_up(name, versions):
    latest = long_table().assign(**{name: versions[1]})
    table = pd.concat([latest, latest.assign(**{name: versions[0]}, value=1.0)], ignore_index=True)
    with pytest.raises(ValueError, match=f"differ in '{name}'") as error:
        hl.long_to_wide(table)
    assert not re.search("sum|add", str(error.value))
    cured = eval(str(error.value).partition("Keep the latest with ")[2][:-1])
    assert hl.long_to_wide(cured)[["a", "b"]].equals(hl.long_to_wide(latest))


def test_copies_and_parts_get_their_own_advice():
    with pytest.raises(ValueError, match=r"They are copies.*drop_duplicates"):
        hl.long_to_wide(pd.concat([long_table()] * 2))
    parts = pd.concat([long_table().assign(age=age) for age in ("young", "old")])
    with pytest.raises(ValueError, match="differ in 'age': add it to site"):
        hl.long_to_wide(parts)
    assert hl.long_to_wide(parts, site=["site", "age"]).shape == (24, 4)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda table: pl.from_pandas(table).lazy()])
def test_polars_keeps_its_time_zone(convert):
    table = long_table().assign(date=lambda t: t["date"].dt.tz_localize("Asia/Tokyo"))
    found = hl.long_to_wide(convert(table))
    assert str(found.index.tz) == "Asia/Tokyo"
    assert found.index.tolist() == table["date"][:24].tolist()


HOURS = pd.date_range("2024-03-04", periods=24 * 70, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2023-01-01", periods=300),
        pd.date_range("2023-01-01", periods=300, tz="Europe/Berlin"),
        pd.bdate_range("2023-01-02", periods=400),
        pd.date_range("2020-01-04", periods=200, freq="7D"),
        pd.date_range("2001-01-31", periods=200, freq="ME"),
        pd.period_range("2001-01", periods=200, freq="M"),
        pd.Index(np.arange(40, 240)),
        HOURS,
        HOURS[(HOURS.hour >= 9) & (HOURS.hour < 18)],
    ],
)
@pytest.mark.parametrize("rate", [0.2, 0.9, 3])
def test_a_fill_reaches_times_that_have_no_row(times, rate):
    counts = np.random.default_rng(1).poisson(rate, len(times))
    counts[[0, -1]] = 1
    table = pd.DataFrame({"date": times, "site": "a", "value": counts, "price": 2.0})[counts > 0]
    found = hl.long_to_wide(table, fill_value=0)
    assert found.index.tolist() == times.tolist()
    assert_allclose(found["a"], counts)
    assert len(hl.long_to_wide(table)) == len(table)
    two = pd.concat([table, table.assign(site="b")])
    assert (hl.long_to_wide(two, value=["value", "price"], fill_value=0)["price"] == 2).all(
        axis=None
    )


def test_a_week_dated_a_day_early_is_not_filled_twice():
    weeks = pd.date_range("2023-01-07", periods=60, freq="7D")
    dates = weeks.where(np.arange(60) != 20, weeks - pd.Timedelta(days=1))
    table = pd.DataFrame({"date": dates.delete(30), "site": "a", "value": 1})
    assert hl.long_to_wide(table, fill_value=0).index.tolist() == dates.tolist()


def test_times_on_no_calendar_are_not_filled_in_silence():
    seconds = 2 * 86_400 * np.arange(21) + np.random.default_rng(0).integers(0, 160_000, 21)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    table = pd.DataFrame({"date": times, "site": "a", "value": 1})
    with pytest.warns(DataWarning, match=r"dt.floor\('D'\)"):
        assert len(hl.long_to_wide(table, fill_value=0)) == 21
    found = hl.long_to_wide(table.assign(date=table["date"].dt.floor("D")), fill_value=0)
    assert found.index.tolist() == pd.date_range(*times.floor("D")[[0, -1]]).tolist()


def test_names_and_covariates_may_look_like_times_beside_a_date_column():
    days = pd.date_range("2020-12-10", periods=48)
    prices = pd.DataFrame({"date": days, "Mar21": VALUES, "Jun21": VALUES, "Sep21": VALUES})
    assert hl.AR().fit(prices).forecast(1).columns.tolist() == ["Mar21", "Jun21", "Sep21"]
    table = pd.DataFrame({"date": days, "y": VALUES, "term": days.strftime("FY%Y")})
    assert "term=FY2020" in hl.AR(exog="term").fit(table).params_
