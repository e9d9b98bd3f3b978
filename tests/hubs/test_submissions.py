"""Writing a submission, and checking it against a hub's tasks."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import harlearn as hl
from harlearn.exceptions import SkippedSeriesWarning
from harlearn.hubs import check_hubverse, to_hubverse
from harlearn.metrics import WIS_LEVELS
from tests import data
from tests.hubs.tables import WEEKS, task_of, tasks, truth

DATE = "2024-10-12"
COUNTS = hl.Ensemble([("naive", hl.Naive())], whole_numbers=True)


def forecast(X=None, model=COUNTS, horizon=4, n_paths=400):
    fitted = model.fit(truth() if X is None else X)
    return fitted.forecast_distribution(horizon, n_paths=n_paths)


def submission(config=None, **settings):
    settings = {"total": "US", "n_samples": 20} | settings
    return to_hubverse(forecast(), DATE, "cases", tasks=config or tasks(), **settings)


ROWS = submission()
IS_SAMPLE = ROWS["output_type"] == "sample"


def test_quantiles_are_the_forecasts_own():
    own = forecast()
    rows = to_hubverse(own, DATE, "cases", total="US")
    table = own.table((), quantiles=WIS_LEVELS, groups={"US": "total"})
    assert_array_equal(rows["value"], table.filter(regex="^q").to_numpy().ravel())
    assert rows.to_csv(index=False).splitlines()[:2] == [
        "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value",
        f"2024-10-12,cases,0,2024-10-12,01,quantile,0.01,{table['q0.01'][0]:.0f}",
    ]
    last = rows.iloc[-1]
    assert (last["location"], last["horizon"], str(last["target_end_date"])) == (
        "US",
        3,
        "2024-11-02",
    )
    late = to_hubverse(own, "2024-10-19", "cases", quantiles=[0.5])
    assert late["horizon"].tolist() == [-1, 0, 1, 2] * 3


def test_samples_are_paths_that_add_up():
    own = forecast()
    rows = to_hubverse(own, DATE, "cases", total="US", quantiles=(), n_samples=50)
    paths = rows.pivot(index=["output_type_id", "horizon"], columns="location", values="value")
    assert_array_equal(paths.iloc[:, :3], own.paths[::8].reshape(-1, 3))
    assert_array_equal(paths["US"], paths.iloc[:, :3].sum(axis=1))


@pytest.mark.parametrize("ending", [".csv", ".parquet"])
def test_two_targets_pass_from_a_file(tmp_path, ending):
    weights = {"01": 1, "02": 2, "06": 5}
    settings = {"tasks": tasks(), "total": "US", "weights": weights, "n_samples": 20}
    visits = to_hubverse(forecast(truth() / 1e4, hl.Naive()), DATE, "visits", **settings)
    rows = pd.concat([ROWS, visits])
    samples = rows[rows["output_type"] == "sample"].groupby("output_type_id")
    assert (samples[["location", "target", "horizon"]].nunique() == [1, 1, 4]).all(axis=None)
    path = tmp_path / f"{DATE}-a-b{ending}"
    getattr(rows, f"to_{ending[1:]}")(path, index=False)
    (tmp_path / "tasks.json").write_text(json.dumps(tasks()))
    assert check_hubverse(path, tmp_path / "tasks.json") is None


def test_the_total_of_shares_is_their_weighted_mean():
    own = forecast(truth() / 1e4, hl.Naive(), n_paths=20_000)
    weights = pd.Series({"06": 5, "02": 2, "01": 1, "US": 8})
    rows = to_hubverse(own, DATE, "visits", total="US", weights=weights, quantiles=[0.1, 0.5])
    means = own.paths @ [1 / 8, 2 / 8, 5 / 8]
    expected = stats.norm(own.mean() @ np.array([1, 2, 5]) / 8, means.std(axis=0))
    found = rows.query("location == 'US'")["value"].to_numpy().reshape(4, 2).T
    assert_allclose(found, expected.ppf([[0.1], [0.5]]), rtol=0.003)


def test_a_series_with_no_forecast_is_left_out_and_said():
    with pytest.warns(SkippedSeriesWarning):
        own = forecast(truth().assign(**{"02": np.nan}), hl.Naive(on_error="skip"))
    with pytest.warns(SkippedSeriesWarning) as said:
        rows = to_hubverse(own, DATE, "cases", total="US", tasks=tasks(), n_samples=20)
    assert "submission leaves out '02'" in str(said[-1].message)
    assert set(rows["location"]) == {"01", "06", "US"}


def test_another_hubs_columns_levels_and_units():
    config = tasks()
    config["rounds"][0]["round_id"] = "origin_date"
    task = task_of(config)
    task["task_ids"] = {
        "origin_date": {"required": None, "optional": ["2023-04-30"]},
        "horizon": {"required": [1, 2], "optional": None},
        "age": {"required": ["all"], "optional": None},
        "scenario_id": {"required": None, "optional": None},
    }
    task["target_metadata"] = [{"target_id": "sales", "target_keys": None, "time_unit": "month"}]
    task["output_type"]["quantile"] = {
        "output_type_id": {"required": [0.5], "optional": [0.25, 0.75]},
        "value": {"type": "integer"},
    }
    months = truth()["01"].set_axis(pd.period_range("2020-01", periods=40, freq="M")) / 3
    own = forecast(months, hl.Naive(), 2)
    rows = to_hubverse(own, "2023-04-30", "sales", tasks=config, task_ids={"age": "all"})
    assert rows.columns[:4].tolist() == list(task["task_ids"]) and rows.shape == (6, 7)
    assert_array_equal(rows["value"], own.quantiles([0.25, 0.5, 0.75]).round().to_numpy().ravel())


def test_each_level_of_the_columns_is_a_column():
    keys = pd.MultiIndex.from_arrays([["01", "01", "02"], ["old", "young", "old"]])
    X = truth().set_axis(keys.set_names(["location", "age_group"]), axis=1)
    rows = to_hubverse(forecast(X, horizon=1), DATE, "cases", quantiles=0.5)
    assert rows.set_index(["location", "age_group"])["value"].to_dict() == X.iloc[-1].to_dict()


@pytest.mark.parametrize(
    ("own", "settings", "message"),
    [
        (forecast(), {"reference_date": "2024-10-09"}, "is a Wednesday.*Saturday, 2024-10-12"),
        (forecast(), {"reference_date": 3}, "needs dates"),
        (forecast(truth().to_numpy()), {}, "needs dates, but the forecast"),
        (forecast(), {"total": "01"}, "drop that series"),
        (forecast(), {"total": "US", "weights": {"01": 1}}, "none for '02', '06'"),
        (forecast(), {"weights": {"01": 1}}, "total='US'"),
        (forecast(), {"n_samples": 401}, "Raise n_paths"),
        (forecast(), {"quantiles": ()}, "nothing to submit"),
        (forecast(truth() / 1e4, hl.Naive()), {"total": "US"}, "do not add up.*Give weights"),
        (forecast(), {"total": "US", "target": "visits", "tasks": tasks()}, "do not add up"),
        (forecast(), {"target": "deaths", "tasks": tasks()}, "no target 'deaths', only cases"),
        (forecast(horizon=5), {"tasks": tasks()}, "no horizon '4'"),
        (forecast(truth(2), hl.Naive()), {"tasks": {"rounds": [{}]}}, "tasks must be a hub's"),
        (forecast(truth() - 900, hl.Naive()), {"tasks": tasks()}, "past the minimum of 0"),
    ],
)
def test_bad_arguments_are_named(own, settings, message):
    with pytest.raises(ValueError, match=message):
        to_hubverse(own, **{"reference_date": DATE, "target": "cases"} | settings)


def changed(column, value, where=0):
    rows = ROWS.astype({column: object})
    rows.loc[where, column] = value
    return rows


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS.assign(model="ours"), r"no column \['model'\]"),
        (ROWS.drop(columns="horizon"), r"needs the column\(s\) \['horizon'\]"),
        (ROWS[:0], "no rows"),
        (ROWS.replace({"location": {"01": 1}}), "no location '1'.*write_hubverse spells"),
        (changed("reference_date", WEEKS[3]), "is for one reference_date"),
        (ROWS.assign(reference_date="2024-10-13"), "no reference_date '2024-10-13'"),
        (ROWS.assign(horizon=ROWS["horizon"] - 1), "horizon is not the steps between its dates"),
        (pd.concat([ROWS, ROWS[:2]]), "come twice: 2 case"),
        (changed("output_type", "mode"), "no output_type 'mode', only quantile, sample"),
        (ROWS.drop(11), r"required quantile is lacking: 1 case\(s\), first at output_type_id 0.5,"),
        (changed("output_type_id", "0.001"), "no quantile at '0.001'"),
        (changed("value", 1e9), "below the one before it.*output_type_id 0.025"),
        (changed("value", -1), "past the minimum of 0"),
        (changed("value", np.nan), "no finite number"),
        (changed("value", "many"), "no finite number"),
        (ROWS[:-1], "does not cover every horizon"),
        (ROWS[ROWS["output_type_id"] != ROWS["output_type_id"].iloc[-1]], "20 to 20.*samples 19"),
        (changed("output_type_id", "other", len(ROWS) - 1), "span several values of horizon"),
        (changed("output_type_id", ROWS.index[IS_SAMPLE], IS_SAMPLE), "not cover every.*horizon"),
    ],
)
def test_what_the_hub_would_refuse_is_named(rows, message):
    with pytest.raises(ValueError, match=f"(?s)would refuse.*{message}"):
        check_hubverse(rows, tasks())


def test_every_problem_is_named_at_once():
    with pytest.raises(ValueError) as caught:
        check_hubverse(changed("value", -1).drop(11).assign(note=""), tasks())
    assert str(caught.value).count("\n- ") == 3


def test_what_a_hub_requires_and_keeps_apart():
    config = tasks()
    del config["derived_task_ids"]  # a required horizon has its own date all the same
    task = task_of(config)
    task["task_ids"]["horizon"] = {"required": [0, 1], "optional": [2, 3]}
    task["task_ids"]["location"] = {"required": ["US"], "optional": ["01", "02", "06"]}
    task["output_type"]["sample"]["is_required"] = True
    task["output_type"]["sample"]["output_type_id_params"]["type"] = "integer"
    task["output_type"]["quantile"]["value"] |= {"type": "integer", "maximum": 1e5}
    rows = submission(config)
    refused = {
        "required location is lacking: 96 case.*location US": rows[rows["location"] != "US"],
        "not whole": rows.assign(value=rows["value"] + 0.5),
        "past the maximum": rows.assign(value=rows["value"] * 100),
        "must be of type double, and has 'a'": changed("output_type_id", "a", len(rows) - 1),
    }
    for message, own in refused.items():
        with pytest.raises(ValueError, match=message):
            check_hubverse(own, config)
    # A sample may span all the locations, which is more than this hub asks for.
    check_hubverse(to_hubverse(forecast(), DATE, "cases", total="US", n_samples=20), config)


def test_a_round_of_several_tasks():
    config = tasks()
    second = task_of(tasks())
    config["rounds"][0]["model_tasks"].append(second)
    task_of(config)["task_ids"]["target"]["optional"] = ["cases"]
    second["task_ids"]["target"]["optional"] = ["visits"]
    second["task_ids"]["location"]["optional"] = ["US"]
    second["output_type"]["pmf"] = {"output_type_id": {"required": ["up", "down"]}}
    visits = ROWS.assign(target="visits")
    chances = visits[-2:].assign(output_type="pmf", output_type_id=["up", "down"])
    check_hubverse(pd.concat([ROWS, chances.assign(value=[0.3, 0.7])]), config)
    refused = {
        "No one task takes some combinations": visits,
        "sample ids of its own": pd.concat([ROWS, visits.query("location == 'US'")]),
        "do not add up to 1": chances.assign(value=0.6),
    }
    for message, own in refused.items():
        with pytest.raises(ValueError, match=message):
            check_hubverse(own, config)
    for name, values in {"target": ["visits"], "location": ["US"], "horizon": [3]}.items():
        second["task_ids"][name] = {"required": values, "optional": None}
    with pytest.raises(ValueError, match="required forecasts are lacking.*location US"):
        check_hubverse(ROWS, config)


def test_the_hubs_own_tasks_take_its_ensemble_and_ours():
    config = data.shared_path("covidhub/tasks.json")
    check_hubverse(data.shared_path("covidhub/2026-01-10-CovidHub-ensemble.csv"), config)
    own = forecast(truth().set_axis(pd.date_range(end="2026-01-03", periods=40, freq="7D")))
    rows = to_hubverse(
        own, "2026-01-10", "wk inc covid hosp", tasks=config, total="US", n_samples=200
    )
    assert len(rows) == 4 * 4 * (23 + 200)
