"""What had been published, and how its last rows are completed."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import harlearn as hl
from harlearn.hubs import Vintages
from tests import data
from tests.hubs.tables import DELAY, WEEKS, releases, truth, vintages

TABLE = releases(truth(), (0.8, 0.95), 0.02)


def changes(table):
    return table[table.groupby(["date", "site"])["value"].diff() != 0]


def wide(rows):
    return rows.pivot(index="date", columns="site", values="value")


@pytest.mark.parametrize(
    "stored",
    [
        TABLE,
        changes(TABLE),
        TABLE.sample(frac=1, random_state=0),
        TABLE[(TABLE["as_of"] - TABLE["date"]).dt.days < 70],  # only the last ten weeks each time
        TABLE.astype(str),
        TABLE.set_index(["as_of", "date", "site"]),
        TABLE.assign(as_of=TABLE["as_of"].dt.strftime("%Y%m%d").astype(int)),
    ],
)
def test_each_release_comes_back_however_it_is_stored(stored):
    found = vintages(stored)
    for as_of, rows in list(TABLE.groupby("as_of"))[::4]:
        for date in (as_of, as_of.date(), str((as_of + pd.Timedelta(days=6)).date())):
            assert_frame_equal(found.at(date).sort_index(axis=1), wide(rows), check_freq=False)
    assert_array_equal(found.origins, WEEKS[7:] + DELAY)
    assert_frame_equal(pickle.loads(pickle.dumps(found)).latest, found.at("2030-01-01"))


def test_a_value_is_withdrawn_by_a_blank_or_by_a_whole_release_that_lacks_it():
    is_hit = (TABLE["date"] == WEEKS[3]) & (TABLE["site"] == "02") & (TABLE["as_of"] > WEEKS[20])
    blanked = TABLE.assign(value=TABLE["value"].mask(is_hit))
    for table in (TABLE[~is_hit], blanked, changes(blanked)):
        found = vintages(table)
        assert found.at(WEEKS[20]).notna().all(axis=None)
        assert np.argwhere(found.latest.isna()).tolist() == [[3, 1]]


def test_sites_may_be_released_on_their_own_days_and_times():
    hours = pd.to_timedelta(TABLE["site"].map({"01": 9, "02": 15, "06": 40}), "h")
    found = vintages(TABLE.assign(as_of=(TABLE["as_of"] + hours).dt.tz_localize("US/Eastern")))
    day = WEEKS[20] + DELAY
    assert found.at(day.date()).iloc[-1].notna().tolist() == [True, True, False]
    assert found.at(day.replace(hour=12)).iloc[-1].notna().tolist() == [True, False, False]
    assert found.at(day.replace(hour=12).tz_localize("UTC")).index[-1] == WEEKS[19]
    assert_array_equal(found.latest, vintages(TABLE).latest)


def test_one_series_several_keys_and_covariates():
    one = Vintages(TABLE.query("site == '01'"), "date", None, "value", complete=True)
    assert one.latest.columns.tolist() == ["value"] and 0.75 < one.pattern().iloc[0, 1] < 0.85
    table = TABLE.assign(age="old", phase=np.where(TABLE["date"] < WEEKS[9], "early", "late"))
    arguments = "date", ["site", "age"], ["value", "phase"]
    found = Vintages(table, *arguments, complete=True)
    newest = table[table["as_of"] == table["as_of"].max()]
    assert_frame_equal(found.observed, hl.long_to_wide(newest, *arguments))
    assert_allclose(found.latest["value"], truth(), rtol=0.06)


@pytest.mark.slow
def test_the_hubs_own_files():
    table = pd.read_parquet(data.shared_path("covidhub/time-series.parquet"))
    with pytest.raises(ValueError, match="several targets, select one.*differ in 'target'"):
        Vintages(table, "target_end_date", "location", "observation")
    table = table.query("target == 'wk inc covid hosp'")
    found = Vintages(table, "target_end_date", "location", "observation", complete=True)
    for as_of, rows in list(table.groupby("as_of"))[::9]:
        expected = rows.pivot(index="target_end_date", columns="location", values="observation")
        assert_array_equal(found.at(as_of, complete=False)[expected.columns], expected)
    errors = np.zeros(2)
    for week, as_of in found.origins["2025-06":"2026-06"][::4].items():
        last = np.array([found.at(as_of, complete).loc[week] for complete in (False, True)])
        errors += np.abs(last - found.observed.loc[week].to_numpy()).sum(axis=1)
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(columns="as_of"), "as_of"),
        (TABLE.assign(as_of=TABLE["as_of"].mask(TABLE.index == 5)), "has blanks"),
        (pd.concat([TABLE, TABLE[:1]]), "duplicate rows for site '01' at 2024-01-06.*copies"),
        (TABLE.assign(value=np.nan), "has no values"),
        (TABLE.assign(value="many"), "many"),
        (TABLE[:0], "empty"),
    ],
)
def test_bad_tables_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        vintages(table)


@pytest.mark.parametrize("date", ["soon", None, 3, datetime.date(2020, 1, 1)])
def test_bad_dates_are_named(date):
    with pytest.raises(ValueError, match="releases have dates; got|first release is 2024-02-28"):
        vintages(TABLE).at(date)


def test_a_model_says_which_frame_to_take():
    with pytest.raises((TypeError, ValueError), match="latest"):
        hl.AR().fit(vintages(TABLE))


def test_each_series_pattern_is_learnt():
    shares = np.array([[0.6, 0.8, 1], [0.9, 0.95, 1]])
    found = vintages(releases(truth(), shares), complete=True)
    pattern = found.pattern()
    assert_allclose(pattern[["01", "02", "06"]], [*shares, [1, 1, 1]], atol=0.002)
    assert pattern["common"][0] == pytest.approx(0.8, abs=0.03)
    assert_allclose(found.latest, truth(), rtol=0.004)
    assert_array_equal(found.latest[:-2], truth()[:-2])
    assert (found.latest % 1 == 0).all(axis=None)
    assert_frame_equal(found.observed, vintages(releases(truth(), shares)).latest)


def test_noisy_and_new_series_lean_on_the_common_pattern():
    X = truth(sites=[f"s{number}" for number in range(30)])
    table = releases(X, [0.8], 0.1, range(8, 20))
    table = table[(table["site"] != "s0") | (table["as_of"] > WEEKS[18])]
    together = vintages(table).pattern().iloc[0]
    alone = [vintages(own).pattern().iloc[0, 1] for _, own in table.groupby("site")][1:]
    assert together["s0"] == together["common"] == pytest.approx(0.8, abs=0.02)
    assert np.abs(together - 0.8).mean() < 0.7 * np.abs(np.array(alone) - 0.8).mean()


@pytest.mark.slow
@pytest.mark.parametrize("shares", [(), (0.8, 0.95)])
@pytest.mark.parametrize("n_back", [1, 2, 9])
@pytest.mark.parametrize("n_rows", [3, 40])
@pytest.mark.parametrize("is_undone", [False, True])
def test_one_mass_revision_does_not_mislead(shares, n_back, n_rows, is_undone):
    table = releases(truth(), shares)
    week = WEEKS[-n_back]
    is_hit = table["as_of"] == week + DELAY if is_undone else table["as_of"] > week
    is_hit &= table["date"].between(week - pd.Timedelta(weeks=n_rows), week, "left")
    revised = table.assign(value=table["value"] * np.where(is_hit, 3, 1))
    assert_allclose(vintages(revised).pattern(), vintages(table).pattern(), atol=0.002)


@pytest.mark.parametrize(
    "table",
    [
        releases(truth()),
        releases(truth() / 7),
        releases(truth(), [0.8], ends=[40]),
        releases(truth(), [0.8], ends=[38, 39, 40]),
        releases(truth() - truth().mean(), [0.8]),  # a balance cannot be incomplete
    ],
)
def test_with_nothing_to_learn_from_nothing_changes(table):
    found = vintages(table, complete=True)
    assert_frame_equal(found.latest, found.observed, check_exact=True)
    assert (found.pattern() == 1).all(axis=None)


def test_weeks_with_no_release_teach_nothing_wrong():
    ends = [*range(8, 20), *range(26, 35), 37, 40]
    found = vintages(releases(truth(), (0.7, 0.9), ends=ends), complete=True)
    assert_allclose(found.latest, truth(), rtol=0.003)


def test_daily_rows_with_weekly_releases():
    X = truth(dates=pd.date_range("2024-01-01", periods=84, name="date"))
    shares = np.linspace(0.5, 0.95, 10)
    found = vintages(releases(X, shares, ends=range(14, 85, 7)), complete=True)
    assert_allclose(found.pattern()["common"], [*shares, 1], atol=0.002)


@pytest.mark.parametrize("growth", [1, 1.1, 1.25])
def test_a_second_release_of_the_same_week_is_not_completed_twice(growth):
    table = releases(truth(), [0.8])
    again = table[table["date"] == WEEKS[-1]].assign(as_of=WEEKS[-1] + pd.Timedelta(days=6))
    found = vintages(pd.concat([table, again.assign(value=(again["value"] * growth).round())]))
    assert_allclose(found.at("2030-01-01", complete=True), truth(), rtol=0.003)


def test_shares_stay_shares():
    table = releases((truth() / 1500).clip(upper=0.99), [0.8])
    table.loc[table["date"] == WEEKS[-1], "value"] = [0.9, 0.4, 0]
    assert_allclose(vintages(table, complete=True).latest.iloc[-1], [1, 0.5, 0])
