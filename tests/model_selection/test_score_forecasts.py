"""Forecasts made elsewhere, ranked beside a backtest's."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import harlearn as hl
from harlearn.exceptions import DataWarning
from harlearn.model_selection import backtest, diebold_mariano, leaderboard, score_forecasts
from tests.cases import series

X = series()
DECILES = np.arange(1, 10) / 10
LABELS = ["origin", "time", "horizon", "series"]
OURS = backtest({"ours": hl.AR()}, X, 105, 3)


def theirs(levels=DECILES, data=X):
    """The same forecasts, made without a backtest."""
    each = [
        hl.AR().fit(data[:n]).forecast_table(3, coverage=(), quantiles=levels)
        for n in range(105, 120)
    ]
    return pd.concat(each)


TABLE = theirs()
SCORES = score_forecasts({"theirs": TABLE}, X)


def test_the_score_is_another_librarys(scoringrules):
    quantiles = SCORES.loc[:, "p10":"p90"].to_numpy()
    assert_allclose(
        SCORES["wis"], scoringrules.crps_quantile(SCORES["observed"], quantiles, DECILES)
    )
    assert len(SCORES) == len(OURS) and SCORES["lower"].isna().all()


@pytest.mark.parametrize("levels", [DECILES, [0.025, 0.5, 0.975], [0.9], [0.1, 0.33, 0.5]])
def test_identical_forecasts_tie_on_any_levels(levels):
    both = pd.concat([OURS, score_forecasts({"theirs": theirs(levels)}, X)])
    board = leaderboard(both)
    assert_allclose(board["relative_wis"], 1)
    assert_allclose(board["mae"], board["mae"].iloc[0])
    assert_allclose(board["dispersion"], board["dispersion"].iloc[0])


def test_all_models_are_scored_on_the_levels_that_all_have():
    few = score_forecasts({"few": theirs([0.1, 0.5, 0.9, 0.95])}, X)
    naive = backtest({"naive": hl.Naive()}, X, 105, 3)
    board = leaderboard(pd.concat([OURS, SCORES, few, naive]))
    trimmed = [
        score_forecasts(table[["model", *LABELS, "p10", "p50", "p90"]], X)
        for table in (OURS, naive)
    ]
    assert_allclose(board["wis"].drop("naive"), trimmed[0]["wis"].mean())
    assert board.loc["naive", "p_value"] == pytest.approx(diebold_mariano(*trimmed).p_value)


def test_other_levels_come_from_the_backtests_own_quantiles():
    odd = score_forecasts({"theirs": theirs([1 / 3, 2 / 3])}, X)
    with pytest.raises(ValueError, match="no quantile level in common.*quantiles"):
        leaderboard(pd.concat([OURS, odd]))
    ours = backtest({"ours": hl.AR()}, X, 105, 3, quantiles=[1 / 3, 2 / 3])
    assert_allclose(leaderboard(pd.concat([ours, odd]))["relative_wis"], 1, 1e-6)
    assert_allclose(leaderboard(pd.concat([OURS, odd]), loss="mae")["relative_mae"], 1)


def test_results_stored_without_their_quantiles_are_not_compared_in_silence():
    with pytest.warns(DataWarning, match="lack the columns p1 to p99"):
        leaderboard(pd.concat([OURS.drop(columns=OURS.loc[:, "p1":"p99"].columns), SCORES]))


def test_point_forecasts_score_their_absolute_errors():
    points = score_forecasts({"points": TABLE[["series", "time", "horizon", "forecast"]]}, X)
    board = leaderboard(pd.concat([OURS, points]))
    assert board.loc["points", "wis"] == pytest.approx(board.loc["ours", "mae"])
    assert board.loc["ours", "wis"] == pytest.approx(OURS["wis"].mean())


def test_a_backtests_own_rows_score_as_they_did():
    scores = score_forecasts(OURS, X)
    assert_frame_equal(scores, OURS[scores.columns])


WITH_ORIGIN = TABLE.assign(origin=TABLE["time"] - pd.to_timedelta(TABLE["horizon"], "D"))


@pytest.mark.parametrize(
    "table",
    [
        WITH_ORIGIN,
        WITH_ORIGIN.drop(columns="horizon"),
        WITH_ORIGIN.astype({"time": str, "origin": str}),
        WITH_ORIGIN.set_index(["series", "time"]),
        TABLE.assign(time=TABLE["time"].dt.to_period("D")),
        TABLE.rename(columns={f"q{level}": level for level in DECILES}),
        TABLE.rename(columns={"q0.1": "lower_80", "q0.9": "upper_80", "q0.5": "p50"}),
        TABLE.rename(columns={"series": "item_id", "time": "timestamp", "forecast": "predictions"}),
        pl.from_pandas(TABLE),
    ],
)
def test_other_layouts_score_alike(table):
    assert_frame_equal(score_forecasts({"theirs": table}, X), SCORES)


def test_a_long_table_of_quantiles():
    long = TABLE.drop(columns="forecast").melt(["series", "time", "horizon"], var_name="quantile")
    scores = score_forecasts(long.assign(quantile=long["quantile"].str[1:].astype(float)), X)
    assert scores["wis"].mean() == pytest.approx(SCORES["wis"].mean())
    assert scores["forecast"].equals(scores["p50"])


@pytest.mark.parametrize(
    "data",
    [
        X.to_numpy(),
        X["a"],
        X.to_period("D"),
        X.tz_localize("Asia/Seoul"),
        X.drop(X.index[[50, 110]]),
        X.set_axis([7, 8, 9], axis=1),
        X.set_axis(
            pd.MultiIndex.from_tuples([(1, "x"), (1, "y"), (2, "x")], names=["s", "b"]), axis=1
        ),
    ],
)
def test_the_rows_meet_a_backtests_whatever_the_labels(data):
    ours = backtest({"ours": hl.AR()}, data, 105, 3)
    table = ours[["series", "time", "origin", "p10", "p50", "p90"]]
    scores = score_forecasts({"theirs": table}, data)
    assert_frame_equal(scores[LABELS], ours[LABELS])
    assert_allclose(leaderboard(pd.concat([ours, scores]))["relative_wis"], 1)


def test_irregular_dates_do_where_the_table_has_origins_and_horizons():
    days = np.cumsum(np.random.default_rng(0).integers(1, 40, 120))
    data = X.set_axis(pd.Timestamp("2020") + pd.to_timedelta(days, "D"))
    dates = dict(zip(X.index, data.index))
    table = OURS.assign(origin=OURS["origin"].map(dates), time=OURS["time"].map(dates))
    assert_allclose(score_forecasts(table, data)["wis"], OURS["wis"])


def test_a_column_of_any_name_holds_point_forecasts():
    both = pd.concat([OURS, OURS.assign(model="other")])[["model", *LABELS, "forecast"]]
    scores = score_forecasts(both.rename(columns={"forecast": "guess"}), X)
    assert_frame_equal(scores, score_forecasts(both, X))


def test_with_no_origin_each_series_has_one():
    table = hl.AR().fit(X[:110]).forecast_table(20).drop(columns="horizon")
    scores = score_forecasts(table, X.drop(X.index[112]))
    assert (scores["origin"] == X.index[109]).all()
    assert scores["horizon"].tolist() == [1, 2, *range(4, 11)] * 3
    assert scores["lower"].equals(scores["p2.5"])


@pytest.mark.slow
def test_statsforecasts_cross_validation_is_read_as_it_comes():
    from statsforecast import StatsForecast, models

    long = X.rename_axis(index="ds", columns="unique_id").stack().rename("y").reset_index()
    peer = StatsForecast([models.Naive(), models.HistoricAverage()], "D")
    table = peer.cross_validation(3, long, n_windows=5, level=[80])
    scores = score_forecasts(table, X, coverage=0.8)
    naive = scores[scores["model"] == "Naive"]
    assert scores["model"].unique().tolist() == ["Naive", "HistoricAverage"]
    assert_allclose(naive[["observed", "forecast", "lower"]], table[["y", "Naive", "Naive-lo-80"]])
    board = leaderboard(pd.concat([backtest({"ours": hl.Naive()}, X, 105, 3), scores]))
    assert board.loc["Naive", "mae"] == pytest.approx(board.loc["ours", "mae"])


def test_doubtful_rows_are_said():
    with pytest.warns(DataWarning, match="'c' are not among the observed"):
        assert len(score_forecasts(TABLE, X[["a", "b"]])) == len(SCORES) * 2 // 3
    with pytest.warns(DataWarning, match="quantiles that cross"):
        score_forecasts(TABLE.assign(**{"q0.2": 0}), X)


@pytest.mark.parametrize(
    ("table", "observed", "message"),
    [
        (TABLE.drop(columns="time"), X, "needs the column 'time'"),
        (TABLE.drop(columns="series"), X, "needs the column 'series'"),
        (TABLE[["series", "time"]], X, "has no forecasts"),
        (TABLE.drop(columns="horizon"), X, "twice"),
        (pd.concat([TABLE, TABLE]), X, "twice"),
        (TABLE.assign(horizon=TABLE["horizon"] - 1), X, "count horizons from 1"),
        (TABLE, X[105:], "Pass the training rows too"),
        (TABLE, X[:100], "No forecast has an observed value"),
        (TABLE, X.add_prefix("x"), "not among the observed"),
        (TABLE.assign(forecast=np.inf), X, "infinite"),
        ([1, 2], X, "must be a DataFrame"),
    ],
)
def test_bad_input_is_named(table, observed, message):
    with pytest.raises(ValueError, match=message):
        score_forecasts(table, observed)
