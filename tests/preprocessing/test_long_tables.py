"""Long tables with several keys, time columns and values."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import harlearn as hl
from tests.panels import KEYS, VALUES, WEEKS, sales, wide


def test_it_equals_pandas_pivot():
    table = sales().sample(frac=0.9, random_state=0)
    for site, value in [(KEYS, ["units", "price"]), (KEYS, "price"), (KEYS, ["price"])]:
        found = hl.long_to_wide(table, "week", site, value)
        expected = table.pivot(index="week", columns=site, values=value).astype(float)
        pd.testing.assert_frame_equal(found, expected, check_like=True, check_index_type=False)
    assert hl.long_to_wide(sales(), "week", KEYS, "units").columns[1] == (7, "jam")


def test_text_is_kept_and_a_common_covariate_gets_one_column():
    table = sales().drop(130)
    X = wide(table)
    assert X.columns.get_level_values(0).value_counts().to_dict() == {
        "units": 4,
        "price": 4,
        "promo": 4,
        "heat": 1,
    }
    assert X["promo", 3, "jam"].tolist() == table["promo"][-120:].tolist()
    assert X["promo", 7, "jam"].isna().sum() == 1
    assert_array_equal(X["heat"], table["heat"][:120])
    assert wide(table.assign(units=1.0, promo="none")).shape[1] == 10
    table.loc[5, "heat"] = np.nan  # a hole in one series must not be hidden by the others
    assert wide(table)["heat"].shape[1] == 4
    one_key = hl.long_to_wide(sales(items=["tea"]), "week", "store", ["units", "heat"])
    assert one_key.columns.tolist() == [("units", 7), ("units", 3), ("heat", "")]


def test_polars_and_index_levels():
    for table in (pl.from_pandas(sales()), sales().set_index([*KEYS, "week"])):
        pd.testing.assert_frame_equal(wide(table), wide(), check_index_type=False)


def test_a_fill_is_for_the_series_and_covariates_keep_their_last_values():
    table = sales().drop([0, 50])
    X = hl.long_to_wide(table, "week", KEYS, VALUES, fill_value=0).xs(
        (7, "tea"), axis=1, level=[1, 2]
    )
    assert X["units"].iloc[[0, 50]].tolist() == [0, 0] and np.isnan(X["price"].iloc[0])
    assert X.iloc[50, 1:].tolist() == table.loc[49, ["price", "promo"]].tolist()
    X = hl.long_to_wide(table, "week", KEYS, VALUES, fill_value={"units": 0, "promo": "closed"})
    assert X["promo", 7, "tea"].iloc[50] == "closed"
    with pytest.raises(ValueError, match="fill_value names 'cost'"):
        hl.long_to_wide(table, "week", KEYS, VALUES, fill_value={"cost": 0})


def test_nixtlas_names():
    table = sales(items=["tea"]).rename(columns={"store": "unique_id", "week": "ds", "units": "y"})
    assert hl.long_to_wide(table).equals(hl.long_to_wide(table, "ds", "unique_id", "y"))
    assert hl.long_to_wide(table, value=["y", "price"]).shape == (120, 4)


HOURS = pd.date_range("2023-12-30", periods=120, freq="h")
MONTHS = pd.period_range("2014-03", periods=120, freq="M")
ISO = WEEKS.isocalendar()
TIMES = {
    "year and week": ({"year": ISO["year"], "week": ISO["week"]}, 100 * ISO["year"] + ISO["week"]),
    "year and month": ({"Year": MONTHS.year, "Month": MONTHS.month}, MONTHS),
    "day first": ({"day": WEEKS.day, "month": WEEKS.month, "year": WEEKS.year}, WEEKS),
    "date and hour": ({"date": HOURS.strftime("%Y-%m-%d"), "hour": HOURS.hour}, HOURS),
    "date and time": ({"date": HOURS.normalize(), "time": HOURS.strftime("%H:%M")}, HOURS),
    "four parts": (
        {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
        HOURS,
    ),
}


@pytest.mark.parametrize("kind", TIMES)
def test_several_time_columns(kind):
    columns, expected = TIMES[kind]
    table = pd.DataFrame({name: list(part) for name, part in columns.items()})
    table = table.assign(site="a", value=np.arange(120.0)).sample(frac=1, random_state=0)
    found = hl.long_to_wide(table, list(columns))
    assert found.index.tolist() == list(expected) and found["a"].is_monotonic_increasing


def test_an_hour_is_on_the_wall_clock_when_the_clocks_change():
    days = pd.to_datetime(["2024-03-30", "2024-03-31"]).tz_localize("Europe/Berlin")
    table = pd.DataFrame({"date": days, "hour": 12, "site": "a", "value": [1, 2]})
    assert hl.long_to_wide(table, ["date", "hour"]).index.hour.tolist() == [12, 12]


def test_mistakes():
    table = sales()
    for message, arguments in {
        r"\['week', 'price'\] cannot be read as one label": (["week", "price"], KEYS, "units"),
        r"site 7 at 2022-01-03.*groupby\(\['week', 'store'\]\)": ("week", ["store"], "units"),
        "site names the column 'shop'": ("week", ["shop", "item"], "units"),
        "must each name a column": ("week", KEYS, []),
        r"text '\w+' in site \(7, 'tea'\)": (
            "week",
            KEYS,
            ["promo", "units"],
        ),
    }.items():
        with pytest.raises(ValueError, match=message):
            hl.long_to_wide(table, *arguments)
    with pytest.raises(ValueError, match="Row 3 has no 'week' or no 'store' or no 'item'"):
        wide(table.assign(item=table["item"].mask(table.index == 3)))
