"""Groups of series on Dask, against one fit to each group."""

import os
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.base import clone

import harlearn as hl
from harlearn.dask import forecast_table
from tests.panels import KEYS, WEEKS, sales

NUMBERS = ["forecast", "lower_50", "upper_95"]
EXOG = ["price", "promo", "heat"]


def table_with_future():
    table = sales((7, 3), ("tea", "jam", "egg")).query("week >= @WEEKS[50]")
    table = table.assign(units=table["units"].where(table["week"] < WEEKS[-3]))
    return table.sample(frac=1, random_state=0, ignore_index=True)


def run(model, table, site=KEYS, by="store", **options):
    rows = dd.from_pandas(table, npartitions=3)
    lazy = forecast_table(model, rows, 3, "week", site, "units", by=by, **options)
    result = lazy.compute(scheduler="synchronous")
    assert result.dtypes.to_dict() == lazy.dtypes.to_dict()
    return result


def assert_as_in_memory(result, model, table, exog=(), **options):
    for store, rows in table.groupby("store"):
        X = hl.long_to_wide(rows.sort_values(KEYS), "week", KEYS, ["units", *exog])
        fitted = clone(model).fit(X[:-3])
        expected = fitted.forecast_table(3, exog=X[-3:] if exog else None, **options)
        own = result[result["store"] == store]
        assert_allclose(own[NUMBERS], expected[NUMBERS], rtol=1e-6)
        assert own["time"].tolist() == expected["time"].tolist()
        assert own["item"].fillna("").tolist() == expected["item"].fillna("").tolist()


@pytest.mark.parametrize(
    ("model", "exog"),
    [
        (hl.AutoForecaster(None, exog=EXOG), EXOG),
        (hl.PanelHAR((1, 3), exog=EXOG), EXOG),
        (hl.make_pipeline(hl.LogDifference(), hl.PanelHAR((1,))), ()),
        (hl.DirectHAR(), ()),
        (hl.VectorHAR((1,)), ()),
        (hl.AR(), ()),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_group_gets_the_result_of_one_fit_with_its_total(model, exog):
    table = table_with_future()
    options = {"groups": "total", "n_paths": 200, "random_state": 0}
    result = run(model, table, **options)
    assert result["error"].isna().all()
    assert set(result.query("store == 3")["series"]) == {"3/egg", "3/jam", "3/tea", "3/total"}
    assert_as_in_memory(result, model, table, exog, **options)


def test_by_may_be_another_column_and_sums_may_be_by_a_key():
    table = table_with_future().assign(region="north")
    result = run(hl.PanelHAR((1,)), table, by="region", groups="store").set_index("series")
    assert_allclose(
        result.loc["north/store=7", "forecast"],
        result.dropna(subset="item").query("store == 7").groupby("horizon")["forecast"].sum(),
    )
    one = run(hl.AR(), table.query("item == 'tea'"), site="store")
    assert sorted(set(one["series"])) == ["3", "7"] and one["error"].isna().all()


CHANGES = {
    "categories": lambda table: table.astype({"item": "category", "store": "category"}),
    "dates as text": lambda table: table.assign(week=table["week"].dt.strftime("%Y-%m-%d")),
    "a group of one": lambda table: table.query("store == 3 or item == 'tea'"),
    "a blank key": lambda table: table.assign(
        item=table["item"].mask((table["store"] == 7) & (table["item"] == "egg"))
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_other_forms_of_the_table_leave_a_groups_result_as_it_was(change):
    model, table = hl.PanelHAR((1,), exog=EXOG), table_with_future()
    usual, changed = (run(model, t, groups="total") for t in (table, CHANGES[change](table)))
    own = (each[each["series"].str.startswith("3/")][NUMBERS] for each in (usual, changed))
    assert_allclose(*own)
    errors = changed["error"].dropna()
    assert len(errors) == 9 * (change == "a blank key") and errors.str.contains("no 'item'").all()


@pytest.mark.parametrize("model", [hl.PanelHAR((1,)), hl.AutoForecaster(None)])
def test_a_bad_group_or_a_blank_series_stops_no_other(model):
    table = table_with_future()
    table.loc[(table["store"] == 7) & (table["item"] == "egg"), "units"] = np.nan
    result = run(model, pd.concat([table, table.query("store == 3")[:1]], ignore_index=True))
    errors = result.groupby("series")["error"].first()
    assert errors[["3/egg", "3/jam", "3/tea"]].str.contains("duplicate rows").all()
    assert errors[["7/egg", "7/jam", "7/tea"]].isna().tolist() == [False, True, True]
    assert (result["forecast"].isna() == result["error"].notna()).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "shop"}, "shop"),
        ({"groups": "brand"}, "one of the keys"),
        ({"groups": {"drinks": ["tea"]}}, "one of the keys"),
        ({"by": None, "groups": "total"}, "by='store'"),
        ({"by": None}, "by='store'"),
    ],
)
def test_mistakes_are_refused_before_any_work(options, message):
    with pytest.raises(ValueError, match=message):
        run(hl.PanelHAR(), table_with_future(), **options)


class DiesOnce(hl.AutoForecaster):
    def fit(self, X, y=None):
        try:
            Path(os.environ["DEATH_NOTE"]).touch(exist_ok=False)
        except FileExistsError:
            return super().fit(X, y)
        os._exit(1)


@pytest.mark.slow
def test_on_a_cluster_where_a_worker_dies(tmp_path):
    table, note = table_with_future(), tmp_path / "died"
    dd.from_pandas(table, npartitions=4).to_parquet(tmp_path / "rows")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "env": {"DEATH_NOTE": str(note)}}
    with (
        LocalCluster(n_workers=2, processes=True, dashboard_address=None, **options) as cluster,
        Client(cluster),
    ):
        rows = dd.read_parquet(tmp_path / "rows")
        lazy = forecast_table(
            DiesOnce(None), rows, 3, "week", KEYS, "units", by="store", groups="total"
        )
        lazy.to_parquet(tmp_path / "out")
    assert note.exists()
    result = pd.read_parquet(tmp_path / "out")
    assert_as_in_memory(result, hl.AutoForecaster(None), table, groups="total")
