"""Files get the verdicts that hubValidations 2.1 gives them, and are written so as to pass it."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

import harlearn as hl
from harlearn.exceptions import DataWarning
from harlearn.hubs import check_hubverse, score_hubverse, to_hubverse, write_hubverse
from tests.hubs.tables import task_of, tasks, truth

DATE = "2024-10-12"
FORECAST = hl.Naive().fit(truth()).forecast_distribution(2, n_paths=100)
QUANTILES = to_hubverse(FORECAST, DATE, "cases", tasks=tasks())
SAMPLES = to_hubverse(FORECAST, DATE, "cases", tasks=tasks(), quantiles=(), n_samples=20)
LATER = pd.DataFrame(1000.0, pd.date_range(DATE, periods=2, freq="7D"), truth().columns)


def refused(message, submission, config=None):
    with pytest.raises(ValueError, match=f"(?s)would refuse.*{message}"):
        check_hubverse(submission, config or tasks())


def hub_folder(path, config, formats=("csv", "parquet", "arrow"), validations=None):
    folder = path / "hub-config"
    folder.mkdir()
    (folder / "tasks.json").write_text(json.dumps(config))
    (folder / "admin.json").write_text(json.dumps({"file_format": list(formats)}))
    if validations:
        (folder / "validations.yml").write_text(validations)
    return folder / "tasks.json"


MISSPELT = {
    "quantile at '0.010'": QUANTILES.assign(
        output_type_id=QUANTILES["output_type_id"].map("{:.3f}".format)
    ),
    "quantile at '0.15000000000000002'": QUANTILES.replace({"output_type_id": {0.15: 3 * 0.05}}),
    "horizon must be of type integer, and has '0.0'": QUANTILES.astype({"horizon": float}),
    "no location '1'": QUANTILES.astype({"location": int}),
}


@pytest.mark.parametrize("message", MISSPELT)
def test_values_are_compared_as_text_and_written_as_listed(message, tmp_path):
    rows = MISSPELT[message]
    rows.to_csv(tmp_path / "rows.csv", index=False)
    for each in (rows, pl.from_pandas(rows), tmp_path / "rows.csv"):
        refused(message, each)
        path = write_hubverse(each, tmp_path, "team-model", tasks())
        assert path == tmp_path / "team-model" / f"{DATE}-team-model.csv"
        written = pd.read_csv(path, dtype=str)
        assert written.drop(columns="value").equals(QUANTILES.drop(columns="value").astype(str))
        np.testing.assert_allclose(written["value"].astype(float), QUANTILES["value"], rtol=1e-15)


def test_levels_that_were_computed_are_rounded():
    levels = [0.01, 0.025, *(0.05 * k for k in range(1, 20)), 0.975, 0.99]
    assert to_hubverse(FORECAST, DATE, "cases", tasks=tasks(), quantiles=levels).equals(QUANTILES)


@pytest.mark.parametrize("ending", ["parquet", "arrow"])
def test_files_that_keep_types(ending, tmp_path):
    read, save = {
        "parquet": (lambda path: parquet.ParquetFile(path).read(), parquet.write_table),
        "arrow": (feather.read_table, feather.write_feather),
    }[ending]
    rows = QUANTILES.astype({"horizon": float, "reference_date": "M8[ns]", "location": "category"})
    path = write_hubverse(rows, tmp_path, "a-b", tasks(), file_format=ending)
    table = read(path)
    types = "date32[day] string int32 date32[day] string string string double"
    assert [str(own) for own in table.schema.types] == types.split()
    check_hubverse(path, tasks())
    assert score_hubverse(tmp_path, LATER).equals(score_hubverse({"a-b": QUANTILES}, LATER))
    wrong = {
        "output_type_id": table["output_type_id"].cast("float64"),
        "horizon": table["horizon"].cast("float64"),
        "reference_date": table["reference_date"].cast("string"),
        "target_end_date": table["target_end_date"].cast(pa.timestamp("ms")),
        "location": table["location"].dictionary_encode(),
        "value": table["value"].cast("int64", safe=False),
    }
    for name, column in wrong.items():
        save(table.set_column(table.column_names.index(name), name, column), path)
        refused(f"column {name} must be", path)
    save(pa.Table.from_pandas(table.to_pandas(), preserve_index=True), path)
    refused("no column .*__index_level_0__", path)


def test_the_type_of_the_ids_follows_from_all_the_outputs(tmp_path):
    config = tasks()
    del task_of(config)["output_type"]["sample"]
    QUANTILES.to_parquet(path := tmp_path / "rows.parquet")
    check_hubverse(path, config)
    refused("stored as character", path, config | {"output_type_id_datatype": "character"})
    QUANTILES.astype({"output_type_id": "float32"}).to_parquet(path)
    refused("quantile at '0.00999", path, config)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (f"a-b/{DATE}-a-b-c.csv", "is not round-team-model"),
        ("a-b/2024-10-19-a-b.csv", "for the round 2024-10-19"),
        (f"a-c/{DATE}-a-b.csv", "belongs in the folder a-b"),
        (f"a-b/{DATE}-a-b.arrow", "takes no arrow file"),
    ],
)
def test_names_folders_and_formats(name, message, tmp_path):
    config = hub_folder(tmp_path, tasks(), ["parquet", "csv"])
    path = tmp_path / "model-output" / name
    path.parent.mkdir(parents=True)
    QUANTILES.to_csv(path, index=False) if path.suffix == ".csv" else QUANTILES.to_feather(path)
    refused(message, path, config)


def test_nothing_is_written_that_would_be_refused(tmp_path):
    config = hub_folder(tmp_path, tasks(), ["parquet", "arrow"])
    folder = tmp_path / "model-output"
    for rows, model, settings, message in [
        (QUANTILES[1:], "a-b", {}, "required quantile is lacking"),
        (QUANTILES[:0], "a-b", {}, "no rows"),
        (QUANTILES.assign(horizon=0.5), "a-b", {}, "type integer"),
        (QUANTILES, "a-b-c", {}, "model_id must be"),
        (QUANTILES, "a-b", {"file_format": "csv"}, "file_format must be"),
        (QUANTILES, "a-b", {"round_id": "first"}, "round_id must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            write_hubverse(rows, folder, model, config, **settings)
    assert not folder.exists()
    assert write_hubverse(QUANTILES, folder, "a-b", config).suffix == ".parquet"
    with pytest.raises(ValueError, match="one file from a model"):
        write_hubverse(QUANTILES, folder, "a-b", config, file_format="arrow")


def test_rounds_with_names(tmp_path):
    first = tasks()["rounds"][0] | {"round_id_from_variable": False}
    config = {"rounds": [first | {"round_id": name} for name in ("one", "two")]}
    with pytest.raises(ValueError, match="Give round_id"):
        write_hubverse(QUANTILES, tmp_path, "a-b", config)
    assert write_hubverse(QUANTILES, tmp_path, "a-b", config, round_id="two").name == "two-a-b.csv"
    assert set(score_hubverse(tmp_path, LATER)["model"]) == {"a-b"}


def test_probabilities_must_add_up_as_closely_as_in_r():
    config = tasks()
    task_of(config)["output_type"]["pmf"] = {"output_type_id": {"required": ["up", "down"]}}
    rows = QUANTILES[:2].assign(output_type="pmf", output_type_id=["up", "down"])
    check_hubverse(rows.assign(value=[0.5, 0.5 + 1e-8]), config)
    refused("add up to 1", rows.assign(value=[0.5, 0.5 + 2e-8]), config)


def sampling(**settings):
    config = tasks()
    task_of(config)["output_type"]["sample"]["output_type_id_params"].update(settings)
    return config


def test_samples_follow_one_compound_set_and_one_count():
    draw = SAMPLES.groupby(["location", "horizon"]).cumcount()
    is_last = SAMPLES["location"] == "06"
    config = sampling(min_samples_per_task=10)
    check_hubverse(SAMPLES[draw < 12], config)
    refused(r"same number of samples.*\[12, 20\]", SAMPLES[(draw < 12) | is_last], config)
    check_hubverse(SAMPLES.assign(output_type_id=draw), config)
    refused("span several values of location", SAMPLES.assign(output_type_id=draw + 20 * is_last))
    refused("cover every location", SAMPLES, sampling(compound_taskid_set=["target"]))
    refused("cover every horizon", SAMPLES.assign(output_type_id=SAMPLES.index))


def test_sample_ids_need_only_fit_the_column():
    named = SAMPLES.assign(output_type_id="s" + SAMPLES["output_type_id"].astype(str))
    config = sampling(type="integer")
    refused("must be of type double", named, config)
    task_of(config)["output_type"]["pmf"] = {"output_type_id": {"required": ["up", "down"]}}
    check_hubverse(named, config)


def test_what_the_validator_lets_through_is_a_warning(tmp_path):
    late = QUANTILES.assign(horizon=QUANTILES["horizon"] + 1)
    lenient = hub_folder(tmp_path, tasks(), validations="# fn: opt_check_tbl_horizon_timediff")
    for rows, message in [
        (SAMPLES.assign(output_type_id=SAMPLES["output_type_id"] + 10**7), "over 6 characters"),
        (pd.concat([QUANTILES, QUANTILES[-1:].assign(value=1e6)]), "two values"),
        (late, "horizon is not the steps"),
    ]:
        with pytest.warns(DataWarning, match=f"(?s)would take.*{message}"):
            check_hubverse(rows, lenient)
    lenient.with_name("validations.yml").write_text("fn: opt_check_tbl_horizon_timediff")
    refused("horizon is not the steps", late, lenient)


def test_a_required_output_is_asked_for_only_where_every_id_is_required():
    config = tasks()
    task = task_of(config)
    task["output_type"]["sample"]["is_required"] = True
    check_hubverse(QUANTILES, config)
    for name, values in {"location": ["01"], "horizon": [0], "target": ["cases"]}.items():
        task["task_ids"][name]["required"] = values
    refused("required forecasts are lacking.*output_type sample", QUANTILES, config)


@pytest.mark.parametrize("apart", [["location", "age_group"], ["location"], None])
def test_age_groups_forecast_in_separate_calls(apart, tmp_path):
    config = sampling(compound_taskid_set=apart)
    task_of(config)["task_ids"]["age_group"] = {"optional": ["0-4", "65+"]}
    settings = {"tasks": config, "quantiles": (), "n_samples": 20}
    young, old = (
        to_hubverse(FORECAST, DATE, "cases", task_ids={"age_group": age}, **settings)
        for age in ("0-4", "65+")
    )
    rows = pd.concat([young, old.assign(value=10 * old["value"])])
    write_hubverse(rows, tmp_path, "a-b", config)
    assert set(young["output_type_id"]).isdisjoint(old["output_type_id"]) == (apart != ["location"])
    with pytest.raises(ValueError, match=r"rows\[rows\['age_group'\] == '0-4'\]"):
        score_hubverse(rows, LATER)
    by_age = pd.concat({"0-4": LATER, "65+": LATER}, axis=1, names=["age_group", "location"])
    found = score_hubverse(rows, by_age)["forecast"].sort_values()
    alone = score_hubverse(young, LATER)["forecast"].sort_values()
    np.testing.assert_allclose(found, [*alone, *10 * alone])


def on_wednesdays(n_spare=0):
    """Rounds are on Wednesdays, and horizon 1 ends on the Saturday before."""
    config = tasks()
    ids = task_of(config)["task_ids"]
    ends = pd.date_range(DATE, periods=4 + n_spare, freq="7D").strftime("%Y-%m-%d")
    ids["reference_date"]["optional"] = ["2024-10-16", "2024-10-23"]
    ids["target_end_date"]["optional"] = list(ends)
    ids["horizon"]["optional"] = [1, 2, 3]
    return config


def test_rounds_on_another_weekday_than_their_targets():
    def horizons(date, **settings):
        rows = to_hubverse(FORECAST, date, "cases", **settings)
        return dict(zip(rows["target_end_date"].astype(str), rows["horizon"]))

    expected = {DATE: 1, "2024-10-19": 2}
    assert horizons("2024-10-16", tasks=on_wednesdays()) == expected
    assert horizons("2024-10-16", first_horizon=1) == expected
    assert horizons("2024-10-16", tasks=on_wednesdays(3), first_horizon=1) == expected
    with pytest.warns(DataWarning, match=f"{DATE}, is given horizon 1"):
        assert horizons("2024-10-16", tasks=on_wednesdays(3)) == expected
    with pytest.raises(ValueError, match="no horizon '0'"):  # the data is then a week late
        horizons("2024-10-23", tasks=on_wednesdays())
    rows = to_hubverse(FORECAST, "2024-10-16", "cases", tasks=on_wednesdays())
    assert score_hubverse(rows, LATER, first_horizon=1).equals(score_hubverse(QUANTILES, LATER))


def test_polars_is_scored_and_crossed_quantiles_are_said():
    expected = score_hubverse(QUANTILES, LATER)["wis"]
    np.testing.assert_allclose(score_hubverse(pl.from_pandas(QUANTILES), LATER)["wis"], expected)
    with pytest.warns(DataWarning, match="cross|fall"):
        score_hubverse(QUANTILES.assign(value=QUANTILES["value"].to_numpy()[::-1]), LATER)
