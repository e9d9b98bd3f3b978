"""Tables can be stored and ranked, and a backtest sums up its warnings."""

import io
import sqlite3
from contextlib import closing
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from harlearn import metrics
from harlearn.diagnostics import covariate_effects
from harlearn.exceptions import DataWarning, NonStationaryWarning
from harlearn.model_selection import backtest, diebold_mariano, leaderboard
from harlearn.plotting import plot_backtest
from tests.cases import series
from tests.sales import sales, wide

X = wide(sales(2), ["units"])
GROUPS = ["store", "total"]
MODELS = {"ar": hl.AR(), "naive": hl.Naive()}


def through_parquet(table):
    return pd.read_parquet(io.BytesIO(table.to_parquet()))


def through_sqlite(table):
    with closing(sqlite3.connect(":memory:")) as connection:
        table.to_sql("results", connection, index=False)
        return pd.read_sql("select * from results", connection)


stores = pytest.mark.parametrize("store", [through_parquet, through_sqlite, pl.from_pandas])


@cache
def results(has_periods=False):
    data = X.to_period("W") if has_periods else X
    return backtest(MODELS, data, 60, 2, groups=GROUPS, refit_every=None, n_paths=100)


@stores
@pytest.mark.parametrize("has_periods", [False, True])
def test_a_backtest_ranks_the_same_after_it_is_read_back(store, has_periods):
    fresh = results(has_periods)
    stored = store(fresh)
    for loss in ("wis", "mase"):
        pd.testing.assert_frame_equal(leaderboard(stored, loss=loss), leaderboard(fresh, loss=loss))
    ar, naive = (fresh[fresh["model"] == name] for name in MODELS)
    assert diebold_mariano(store(ar), naive) == pytest.approx(diebold_mariano(ar, naive))


@stores
def test_every_tidy_table_can_be_stored(store):
    model = hl.VectorHAR((1,)).fit(X)
    tables = [model.forecast_table(1, groups=GROUPS), covariate_effects(model, 1, groups=GROUPS)]
    for table in [*tables, model.impulse_response(1)]:
        assert store(table)["series"][0] == "units, 0, jam"
    numbered = hl.AR().fit(X.to_numpy()).forecast_table(1, groups="total")
    assert list(store(numbered)["series"]) == ["0", "1", "2", "3", "total"]


def test_tables_with_labels_in_their_index_can_be_stored():
    batch, label = hl.AR().fit(X), ("units", 0, "tea")
    board = leaderboard(backtest({1: hl.AR(), (1, 2): hl.HAR((1, 2))}, X, 66))
    assert sorted(through_parquet(board).index) == ["1", "1, 2"] and board["wis"][(1, 2)] > 0
    table = batch.summary().table
    assert table["estimate"][label, "lag_1"] == batch.params_["lag_1"][label]
    assert through_parquet(table).index[0] == ("units, 0, jam", "intercept")


def test_the_series_column_still_holds_the_labels():
    table, label = results().copy(), ("units", 0, "tea")
    plain = table.assign(series=pd.Index(list(table["series"]), tupleize_cols=False))
    assert plain["series"].dtype == object and X[table["series"][1]].name == label
    for use in [
        lambda t: t.index[t["series"] == label],
        lambda t: t["series"].isin([label, "total"]),
        lambda t: t["series"].str.startswith("store", na=False),
        lambda t: t.set_index("series").loc[[label], "wis"],
        lambda t: t.groupby("series")["wis"].mean(),
        lambda t: t.pivot_table("wis", "horizon", "series")[label],
        lambda t: t.merge(plain, on=["model", "series", "origin", "horizon"])["wis_y"],
        lambda t: t["series"].mask(t["horizon"] == 1, "other"),
        lambda t: pd.concat([t, t])["series"].astype(str),
        lambda t: t["series"].map({label: 1}).fillna(0),
        lambda t: t["series"].value_counts().items(),
        lambda t: t.to_csv(),
    ]:
        assert list(use(table)) == list(use(plain))


@pytest.mark.parametrize("loss", ["wis", "mae", "mase", "wape"])
def test_point_forecasts_are_ranked_beside_a_backtest(loss):
    ours = backtest({"ar": hl.AR()}, series(), 110)
    columns = ["origin", "time", "horizon", "series", "observed"]
    theirs = ours[columns].assign(model="flat", forecast=0.0)
    board = leaderboard(pd.concat([ours, theirs]), loss=loss)
    assert list(board.index) == ["ar", "flat"] and np.isnan(board.loc["flat", "coverage"])
    assert board.loc["flat", ["wis", "mae"]].tolist() == pytest.approx([ours.observed.mean()] * 2)


@pytest.mark.parametrize("refit_every", [1, None])
def test_mase_and_wape_are_those_of_metrics(refit_every):
    data = series() * [1, 100, 0.01]
    found = backtest(hl.AR(), data, 116, refit_every=refit_every)
    forecasts = found.pivot(index="time", columns="series", values="forecast").to_numpy()
    each = [
        metrics.mase(data.values[[n]], forecasts[[n - 116]], data.values[:n])
        for n in range(116, 120)
    ]
    assert leaderboard(found, loss="mase")["mase"].item() == pytest.approx(np.mean(each))
    expected = metrics.wape(data.values[116:], forecasts)
    assert leaderboard(found, loss=metrics.wape)["wape"].item() == pytest.approx(expected)


def test_mase_of_a_total_and_of_a_series_that_never_changed():
    total = results()[results()["series"] == "total"]
    assert total["naive_mae"].iloc[0] == pytest.approx(X[:60].sum(axis=1).diff().abs().mean())
    flat = results().assign(naive_mae=lambda t: t["naive_mae"] * (t["series"] != "total"))
    with pytest.warns(DataWarning, match="MASE leaves out 19 .*'total'"):
        leaderboard(flat, loss="mase")
    with pytest.raises(ValueError, match="MASE needs the column 'naive_mae'"):
        leaderboard(results().drop(columns="naive_mae"), loss="mase")


def test_a_scorer_over_several_steps_agrees_with_a_backtest():
    model = hl.AR().fit(series()[:100])
    steps = backtest(model, series(), 102, 3, refit=False)
    steps = steps[steps["time"] >= series().index[110]]
    found = metrics.make_scorer("mae", horizon=[1, 2, 3])(
        model.with_history(series()[:110]), series()[110:]
    )
    assert -found == pytest.approx(metrics.mae(steps["observed"], steps["forecast"]))


@pytest.mark.parametrize("model", [hl.AR(), hl.AR(1, "t")], ids=["side by side", "in turn"])
def test_a_backtest_gives_each_kind_of_warning_once_with_a_count(model):
    growing = 1.1 ** np.arange(40) + np.random.default_rng(0).normal(0, 0.01, 40)
    with pytest.warns(NonStationaryWarning, match="came up 10 time.*'one', 'two'") as said:
        backtest({"one": model, "two": model}, growing, 35)
    assert len(said) == len({each.category for each in said})


def test_warnings_that_name_each_origin_are_one_too():
    stopped = series()
    stopped.iloc[60:, 0] = stopped.iloc[98:, 1] = np.nan
    with pytest.warns(hl.exceptions.StoppedSeriesWarning, match="came up 20 time") as said:
        backtest(hl.Naive(), stopped, 100, refit_every=None)
    assert len(said) == 1


def test_a_column_that_is_already_the_total_is_not_counted_twice():
    long = pd.concat([series()] * 5, ignore_index=True)
    model = hl.AR().fit(long.assign(Total=long.sum(axis=1)))
    with pytest.warns(DataWarning, match="'Total' is already the sum"):
        table = model.forecast_table(1, groups="total").set_index("series")["forecast"]
    assert table["total"] == pytest.approx(table[["a", "b", "c"]].sum())
    listed = model.forecast_table(1, groups={"all": ["a", "b", "c", "Total"]})["forecast"]
    assert listed.iloc[-1] == pytest.approx(listed[:-1].sum())


def test_a_scaler_that_requests_weights_gets_them():
    y, weights = series()[["a"]], np.linspace(0.01, 1, 120) ** 3
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        model = hl.make_pipeline(scaler, hl.AR().set_fit_request(sample_weight=True))
        model.fit(y, sample_weight=weights)
    assert_allclose(model[0].mean_, np.average(y["a"], weights=weights))


def test_a_long_label_stays_inside_the_figure():
    named = results().assign(
        series=lambda t: [f"a long name of a variable, {s}" for s in t["series"]]
    )
    figure = plot_backtest(named)[0].figure
    figure.canvas.draw()
    assert figure.axes[0].yaxis.label.get_window_extent().y1 <= figure.bbox.y1
    plt.close(figure)
