"""Forecast tables from a long Dask DataFrame, against one fit for each series."""

import os
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge

import harlearn as hl
from harlearn.dask import forecast_table
from tests.panels import KEYS, sales, wide

NUMBERS = ["forecast", "lower_50", "upper_95"]


def long_table(n_series=12):
    """Series that start and end on their own dates, in shuffled rows."""
    rng, parts = np.random.default_rng(0), []
    for number in range(n_series):
        dates = pd.date_range("2024-01-07", periods=60, freq="7D")[number % 2 : 60 - number % 3]
        values = rng.poisson(5 + number, len(dates)) + 1.0
        parts.append(pd.DataFrame({"date": dates, "site": f"s{number}", "value": values}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0, ignore_index=True)


def run(model, table, horizon=3, **options):
    lazy = forecast_table(model, dd.from_pandas(table, npartitions=2), horizon, **options)
    result = lazy.compute(scheduler="synchronous")
    assert list(result.columns) == list(lazy.columns) and result["time"].dtype == lazy["time"].dtype
    return result.sort_values(["series", "horizon"])


def assert_as_alone(result, model, table):
    for name, rows in table.groupby("site"):
        alone = clone(model).fit(rows.set_index("date")["value"].sort_index()).forecast_table(3)
        assert_allclose(result[result["series"] == name][NUMBERS], alone[NUMBERS], rtol=1e-6)
        assert result[result["series"] == name]["time"].tolist() == alone["time"].tolist()


@pytest.mark.parametrize(
    "model",
    [
        hl.HAR((1, 4)),
        hl.INGARCH(family="negative-binomial"),
        hl.make_pipeline(hl.LogDifference(), hl.AR()),
        hl.Ensemble([("ar", hl.AR()), ("naive", hl.Naive())]),
        hl.AutoForecaster(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_each_series_gets_the_result_that_it_would_have_alone(model):
    table = long_table(4 if isinstance(model, hl.AutoForecaster) else 12)
    table.loc[(table["site"] == "s0") & (table["date"] == table["date"].max()), "value"] = np.nan
    result = run(model, table)
    assert result["error"].isna().all()
    assert_as_alone(result, model, table)


def test_bad_series_are_reported_and_stop_no_other():
    good, model = long_table(), hl.make_pipeline(hl.VarianceStabilizer("log"), hl.AR())
    one = good[good["site"] == "s0"].sort_values("date")
    bad = {
        "constant": one.assign(value=2.0),
        "too short": one[:2],
        "duplicate": pd.concat([one, one[:1]]),
        "negative": one.assign(value=one["value"] - 5),
        "infinit": one.assign(value=np.inf),
        "no values": one.assign(value=np.nan),
    }
    soaring = one.assign(site="soaring", value=np.exp(1.1 ** np.arange(60)) + one["value"])
    named = [rows.assign(site=f"bad{number}") for number, rows in enumerate(bad.values())]
    result = run(model, pd.concat([good, soaring, *named], ignore_index=True))
    assert_as_alone(result, model, good)
    first = result[result["horizon"] == 1].set_index("series")
    assert first["error"].notna().sum() == first["forecast"].isna().sum() == len(bad)
    for number, cause in enumerate(bad):
        assert cause in first.loc[f"bad{number}", "error"].lower()
    assert first["warning"].dropna().index.tolist() == ["soaring"]
    assert "not stationary" in first.loc["soaring", "warning"]


def test_covariates_come_from_rows_with_a_blank_value():
    table = long_table(2).sort_values("date").assign(price=lambda t: np.sin(t.index))
    future = table[table["site"] == "s0"].index[-3:]
    table.loc[future, "value"] = np.nan
    result, own = run(hl.AR(exog="price"), table), table[table["site"] == "s0"].set_index("date")
    alone = hl.AR(exog="price").fit(own[["value", "price"]][:-3]).forecast(3, own[["price"]][-3:])
    assert_allclose(result["forecast"][:3], alone["value"])
    assert result["error"][3:].str.contains("covariates' future is missing").all()


@pytest.mark.parametrize(
    "times", [range(40), [str(day.date()) for day in pd.date_range("2024", periods=40)]]
)
def test_other_labels_and_options(times):
    table = pd.DataFrame(
        {"t": list(times) * 2, "id": np.repeat([7, 8], 40), "y": np.sin(range(80))}
    )
    options = {"time": "t", "site": "id", "value": "y", "thresholds": 0, "coverage": 0.9}
    result = run(hl.AR(), table.astype({"id": "category"}), 2, shuffle=False, **options)
    assert result["series"].tolist() == [7, 7, 8, 8] and result["above_0"].between(0, 1).all()
    assert result["time"].iloc[0] in (40, pd.Timestamp("2024-02-10"))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (hl.PanelHAR(), {}, "all its series together"),
        (hl.make_pipeline(hl.Difference(), hl.VectorHAR()), {}, "all its series together"),
        (hl.HAR(errors="gauss"), {}, "gauss"),
        (hl.HAR(), {"groups": "total"}, "groups need all their series"),
        (hl.HAR(), {"value": "cases"}, "value names the column 'cases'"),
        (hl.HAR(), {"coverage": 95}, "coverage"),
    ],
)
def test_mistakes_are_refused_before_any_work(model, options, message):
    with pytest.raises(ValueError, match=message):
        forecast_table(model, dd.from_pandas(long_table(), npartitions=2), 3, **options)


class DiesOnce(hl.AR):
    def fit(self, X, y=None):
        if "s5" in X:
            try:
                Path(os.environ["DEATH_NOTE"]).touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return super().fit(X, y)


@pytest.mark.slow
def test_from_parquet_on_a_cluster_where_a_worker_dies(tmp_path):
    table, note = long_table(40), tmp_path / "died"
    dd.from_pandas(table, npartitions=4).to_parquet(tmp_path / "rows")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "env": {"DEATH_NOTE": str(note)}}
    with (
        LocalCluster(n_workers=2, processes=True, dashboard_address=None, **options) as cluster,
        Client(cluster),
    ):
        forecast_table(DiesOnce(), dd.read_parquet(tmp_path / "rows"), 3).to_parquet(
            tmp_path / "out"
        )
    result = pd.read_parquet(tmp_path / "out").sort_values(["series", "horizon"])
    assert note.exists() and len(result) == 120 and result["error"].isna().all()
    assert_as_alone(result, hl.AR(), table)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (hl.AR(), {"cumulative": "sum"}),
        (hl.AR(), {"thresholds": 9}),
        (hl.INGARCH(mean_lags=0, link="log"), {}),
        (hl.make_pipeline(hl.Difference(), hl.VarianceStabilizer(offset=50), hl.AR()), {}),
    ],
)
def test_simulated_results_do_not_depend_on_the_other_series(model, options):
    table = long_table(7)
    result = run(model, table, random_state=1, n_paths=500, **options).query("series == 's6'")
    own = table.query("site == 's6'").set_index("date")["value"].sort_index()
    expected = clone(model).fit(own).forecast_table(3, random_state=1, n_paths=500, **options)
    assert_allclose(result[expected.columns[3:]], expected.iloc[:, 3:], rtol=1e-5)


def after_a_step(table, calls):
    def counted(part):
        calls.append(len(part))
        return part

    rows = dd.from_pandas(table, npartitions=6)
    return rows.map_partitions(counted, meta=rows.head(0))


DAYS = pd.date_range("2021-01-01", periods=104)
WEEKS = [f"{year}-{week:02}" for year in (2021, 2022) for week in range(1, 53)]
LABELS = {
    "dates": (DAYS, pd.Timestamp("2021-04-15")),
    "numbers": (range(104), 104),
    "yyyymmdd": (DAYS.strftime("%Y%m%d").astype(int), 20210415),
    "day first": (DAYS.strftime("%d/%m/%Y"), "2021-04-15"),
    "weeks": (WEEKS, "2023-01"),
    "week codes": ([int(week.replace("-", "")) for week in WEEKS], 202301),
}


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("is_computed", [False, True])
def test_labels_mean_the_same_in_every_partition_and_nothing_runs_early(
    kind, is_computed, tmp_path
):
    times, following = LABELS[kind]
    table = pd.DataFrame({"date": times, "site": "long", "value": np.sin(np.arange(104) ** 2)})
    # Alone, these rows could be months, or days and months in either order.
    table = pd.concat([table[:11].assign(site="short"), table], ignore_index=True)
    calls = []
    rows = after_a_step(table, calls) if is_computed else dd.from_pandas(table, npartitions=12)
    calls.clear()
    lazy = forecast_table(hl.AR(), rows, 2)
    assert not calls
    lazy.to_parquet(tmp_path, compute_kwargs={"scheduler": "sync"})
    result = pd.read_parquet(tmp_path).set_index(["series", "horizon"])
    assert result["error"].isna().all()
    in_memory = hl.long_to_wide(table).index
    if is_computed:
        assert result.loc[("long", 1), "time"] == following
    else:
        assert result.loc["short", "time"].tolist() == in_memory[11:13].tolist()


class LibraryError(Exception):
    pass


class Picky(Ridge):
    def fit(self, X, y):
        if y.min() < 0:
            raise LibraryError
        return super().fit(X, y)


def test_any_exception_is_one_series_error():
    table = long_table(3)
    table.loc[table["site"] == "s1", "value"] -= 100
    result = run(hl.RegressorHAR(Picky(), 2), table, 1)
    assert result["error"].fillna("").tolist() == ["", "LibraryError", ""]


@pytest.mark.parametrize("site", ["store", "item"])
def test_parquet_partitioned_by_site(site, tmp_path):
    table = sales().drop_duplicates([site, "week"])
    table.to_parquet(tmp_path / "in", partition_cols=[site])
    rows = dd.read_parquet(tmp_path / "in")
    forecast_table(hl.AR(), rows, 1, "week", site, "units").to_parquet(tmp_path / "out")
    assert set(pd.read_parquet(tmp_path / "out")["series"]) == set(table[site])


def test_several_keys_text_covariates_and_steps_that_name_the_value():
    table = sales()
    table["units"] = table["units"].mask(table["week"] > table["week"][117])
    steps = hl.Difference(columns=["units"]), hl.AR(exog=["price", "promo"])
    X = wide(table, ["units", "price", "promo"])
    for model, exog in (
        (hl.make_pipeline(*steps), X[118:]),
        (hl.make_pipeline(steps[0], hl.AR()), None),
    ):
        result = run(model, table, 2, time="week", site=KEYS, value="units")
        expected = (
            clone(model)
            .fit((X[["units"]] if exog is None else X)[:118])
            .forecast_table(2, exog=exog)
        )
        joined = result.merge(expected, on=[*KEYS, "horizon"])
        assert len(joined) == 8 and result["series"].iloc[0] == "3/jam"
        assert_allclose(joined["upper_95_x"], joined["upper_95_y"])


@pytest.mark.parametrize("site", ["site", ["shop", "site"]])
def test_keys_that_look_alike_are_named_whatever_partitions_they_start_in(site):
    names = ["north", *(f"s{i}" for i in range(20)), " North "]
    rows = pd.DataFrame({"site": np.repeat(names, 6), "date": list(range(6)) * 22, "shop": 1})
    rows["value"] = np.random.default_rng(0).normal(size=len(rows))
    result = forecast_table(
        hl.Naive(), dd.from_pandas(rows, npartitions=11), 1, site=site
    ).compute()
    warned = result.dropna(subset="warning")
    assert sorted(warned["series" if site == "site" else "site"]) == [" North ", "north"]
    assert warned["warning"].str.contains("differ only by case").all()


@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.date64(), pa.timestamp("ms"), pa.timestamp("us", "Asia/Tokyo")]
)
@pytest.mark.parametrize("by", [None, "site"])
def test_parquets_date_columns(kind, by, tmp_path):
    table = long_table(3)
    table.astype({"date": pd.ArrowDtype(pa.timestamp("us"))}).astype(
        {"date": pd.ArrowDtype(kind)}
    ).to_parquet(tmp_path / "rows.parquet")
    lazy = forecast_table(hl.Naive(), dd.read_parquet(tmp_path, dtype_backend="pyarrow"), 3, by=by)
    result = lazy.compute(scheduler="synchronous").sort_values(["series", "horizon"])
    expected = run(hl.Naive(), table)
    assert result["time"].dtype == lazy["time"].dtype
    assert result["time"].dt.date.tolist() == expected["time"].dt.date.tolist()
    assert_allclose(result[NUMBERS], expected[NUMBERS])


def with_keys(keys):
    one = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=6)})
    parts = [
        one.assign(store=store, item=item, value=100.0 * place + np.array([1.5, 3, 2, 4, 3, 5]))
        for place, (store, item) in enumerate(keys)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("by", [None, "store"])
def test_keys_stay_apart_whatever_they_hold(by):
    keys = [("a/b", "c"), ("a", "b/c"), ('"a', 'b"/c'), ("a", "<NA>"), ("a", "nan"), ("a", "")]
    result = run(hl.Naive(), with_keys(keys), 1, site=["store", "item"], by=by)
    found = result.set_index(["store", "item"])["forecast"].to_dict()
    assert found == pytest.approx({key: 100 * place + 5 for place, key in enumerate(keys)})
    assert result["series"].is_unique and "a/nan" in set(result["series"])


def test_a_blank_key_is_named():
    table = with_keys([("north", "tea"), ("north", None), ("south", None), (None, "tea")])
    result = run(hl.Naive(), table, 1, site=["store", "item"]).fillna({"store": "", "item": ""})
    errors = result.set_index(["store", "item"])["error"].fillna("").str[:20].to_dict()
    assert errors == {
        ("north", "tea"): "",
        ("north", ""): "A row has no 'item'.",
        ("south", ""): "A row has no 'item'.",
        ("", "tea"): "A row has no 'store'",
    }
