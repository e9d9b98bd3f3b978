"""Forecast tables from a long Dask DataFrame, against one fit for each series."""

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
