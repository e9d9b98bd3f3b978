"""Backtests on the data as it was published."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import harlearn as hl
from harlearn.exceptions import LookAheadWarning
from harlearn.hubs import Vintages
from harlearn.model_selection import backtest, leaderboard
from tests.hubs.tables import DELAY, WEEKS, releases, truth, vintages

pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
TABLE = releases(truth(), (0.8, 0.95), 0.02)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (hl.AR(), {}),
        (hl.AR(), {"window": 20, "refit_every": 3}),
        (hl.PanelHAR((1, 2)), {"step": 2, "groups": "total", "cumulative": "sum", "n_paths": 200}),
        (hl.make_pipeline(hl.LogDifference(), hl.AR()), {"refit_every": None, "n_jobs": 2}),
        (hl.Naive().fit(truth()[:25]), {"refit": False}),
    ],
)
def test_with_no_revisions_it_is_the_plain_backtest(model, settings):
    plain, dated = (
        backtest(model, X, 32, (1, 3), **settings) for X in (truth(), vintages(releases(truth())))
    )
    assert_array_equal(dated.pop("as_of"), dated["origin"] + DELAY)
    assert_frame_equal(dated, plain)


@pytest.mark.parametrize("refit_every", [1, 4, None])
def test_each_origin_sees_its_release_and_is_scored_against_the_newest(refit_every):
    results = backtest(hl.Naive(), vintages(TABLE), 30, 2, refit_every=refit_every)
    values = TABLE.set_index(["as_of", "date", "site"])["value"]
    seen = values[pd.MultiIndex.from_frame(results[["as_of", "origin", "series"]])]
    final = values[WEEKS[-1] + DELAY][pd.MultiIndex.from_frame(results[["time", "series"]])]
    assert_allclose(results["forecast"], seen)
    assert_array_equal(results["observed"], final)


@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize("refit_every", [1, 3])
@pytest.mark.parametrize("seed", range(2))
def test_no_later_vintage_changes_an_earlier_forecast(seed, refit_every, complete):
    rng = np.random.default_rng(seed)
    cut = WEEKS[33] + DELAY
    later = TABLE[TABLE["as_of"] > cut]
    later = later.assign(value=rng.poisson(later["value"] * rng.uniform(0.2, 5, len(later))))
    new_site = later[later["site"] == "01"].assign(site="00")
    older = later[later["date"] == WEEKS[0]].assign(date=WEEKS[0] - pd.Timedelta(weeks=1))
    other = pd.concat([new_site, older, later, TABLE[TABLE["as_of"] <= cut]])
    model = hl.make_pipeline(hl.VarianceStabilizer(), hl.PanelHAR((1, 2)))
    settings = {"groups": "total", "refit_every": refit_every, "n_paths": 200}
    found = [
        backtest(model, vintages(table, complete=complete), WEEKS[30], 2, **settings)
        for table in (TABLE, other)
    ]
    kept = ["origin", "time", "series", "forecast", "lower", "upper"]
    first, second = (results[results["as_of"] <= cut][kept] for results in found)
    assert len(first) == 4 * 2 * 4 and "00" in set(found[1]["series"])
    assert_frame_equal(first, second, check_exact=True)


def test_only_a_release_with_a_new_row_is_an_origin():
    table = releases(truth(), [0.8], ends=[*range(8, 31), 35, 36, 40])
    again = table[table["as_of"] == WEEKS[29] + DELAY]
    table = pd.concat([table, again.assign(as_of=WEEKS[31], value=again["value"] + 1)])
    results = backtest(hl.Naive(), vintages(table), 29, 4)
    assert_array_equal(results["origin"].unique(), WEEKS[[28, 29, 34, 35]])
    assert_array_equal(results["as_of"], results["origin"] + DELAY)
    assert_array_equal((results["time"] - results["origin"]).dt.days, 7 * results["horizon"])
    with pytest.raises(ValueError, match="No release from row 37 on.*lower initial"):
        backtest(hl.Naive(), vintages(table), 37)


def test_completing_removes_the_shortfall():
    raw, completed = (
        leaderboard(backtest(hl.Naive(), vintages(TABLE, complete=complete), 20)).iloc[0]
        for complete in (False, True)
    )
    assert raw["underprediction"] > 20 * raw["overprediction"]
    assert completed["wis"] < 0.5 * raw["wis"]


def test_future_covariates_are_the_planned_ones_or_are_said_to_be_taken_as_known():
    price = pd.Series(np.random.default_rng(0).uniform(1, 2, 40), WEEKS)
    table = releases(truth(10).sub(100 * price.round(2), axis=0).round() + 300)
    table["price"] = table["date"].map(price)
    model = hl.AR(exog="price")

    def forecasts(rows):
        return backtest(model, Vintages(rows, "date", "site", ["value", "price"]), 37)["forecast"]

    with pytest.warns(LookAheadWarning, match="covariates had not been published"):
        known = forecasts(table)
    plans = table[table["as_of"] == table["date"] + DELAY]
    plans = plans.assign(as_of=plans["as_of"] - pd.Timedelta(weeks=1), value=np.nan)
    assert_allclose(forecasts(pd.concat([table, plans])), known)
    dearer = forecasts(pd.concat([table, plans.assign(price=plans["price"] + 1)]))
    assert_allclose(dearer - known, -100, atol=8)


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.LookAheadWarning")
def test_text_covariates_and_keys_of_several_levels():
    table = releases(truth()).assign(age="old")
    table["term"] = np.where(table["date"].dt.month % 2, "school", "holiday")
    found = Vintages(table, "date", ["site", "age"], ["value", "term"])
    models = {"with": hl.AR(exog="term"), "without": hl.AR()}
    plain, dated = (backtest(models, X, 36, 2, groups="age") for X in (found.latest, found))
    assert_frame_equal(dated.drop(columns="as_of"), plain)


def test_a_model_with_given_parameters_starts_from_each_release():
    one = Vintages(TABLE.query("site == '01'"), "date", None, "value")
    results = backtest(hl.AR.from_params([0.5]), one, 36)
    assert_allclose(results["forecast"], [one.at(d).iloc[-1, 0] / 2 for d in results["as_of"]])
