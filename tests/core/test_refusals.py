"""Bad data and bad parameters get a message that names the place, the cause and the cure."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold

import harlearn as hl
from harlearn.exceptions import DataWarning
from tests import data
from tests.cases import (
    N_TRAIN,
    apply,
    every_estimator,
    every_model,
    fitted,
    make,
    series,
    tags,
)


def with_cell(value):
    X = series().astype(object if isinstance(value, str) else float)
    X.iloc[4, 1] = value
    return X


BAD_DATA = {
    "ambiguous dates": (
        lambda: series(pd.date_range("2001-01-01", periods=120, freq="MS").strftime("%d/%m/%Y")),
        "'01/01/2001'.*ambiguous.*format=",
    ),
    "thousands": (lambda: with_cell("1,234"), "'1,234' in column 'b' at 2021-02-05.*thousands="),
    "decimal comma": (lambda: with_cell("1,5"), "'1,5' in column 'b' at 2021-02-05.*decimal="),
    "unsplit columns": (lambda: with_cell("15;2,8"), "not split.*sep=';'"),
    "words": (lambda: with_cell("none"), "'none' in column 'b'.*na_values"),
    "infinity": (lambda: with_cell(np.inf), "infinity in column 'b' at 2021-02-05.*NaN"),
    "long table": (
        lambda: series().rename_axis("day").melt(ignore_index=False).reset_index(),
        "duplicate.*2021-02-01.*long_to_wide",
    ),
    "multi-index": (lambda: series().stack(), "MultiIndex.*long_to_wide"),
    "yyyymmdd column": (
        lambda: series().assign(day=series().index.strftime("%Y%m%d").astype(int)),
        "column 'day' holds yyyymmdd.*set_index",
    ),
    "id column": (
        lambda: series().assign(id=7 * np.arange(120) % 11),
        "column 'id' looks like an id",
    ),
    "empty": (lambda: series()[:0], "empty"),
    "shuffled": (lambda: series().sample(frac=1, random_state=0), "time order.*TimeSeriesSplit"),
    "repeated name": (lambda: series().set_axis(list("aab"), axis=1), "two columns named 'a'"),
    "labels that are not times": (
        lambda: series([f"r{i}" for i in range(120)]),
        "'r0'.*reset_index",
    ),
    "value with no date": (
        lambda: series(series().index.where(np.arange(120) != 119)),
        "Row 119 of X has values but no date",
    ),
    "uneven labels": (lambda: series(np.arange(120) ** 2), "too uneven.*calendar='rows'"),
    "three axes": (lambda: np.ones((4, 4, 4)), r"shape \(4, 4, 4\)"),
    "a file name": (lambda: "cases.csv", "got a str"),
}


@every_estimator
@pytest.mark.parametrize("problem", BAD_DATA)
def test_bad_data(name, problem):
    build, message = BAD_DATA[problem]
    with pytest.raises(ValueError, match=message):
        make(name).fit(build())


@every_model
def test_blank_constant_short_and_counter_columns(name):
    if tags(name).allows_any_series:
        pytest.skip("it copes with these, as its own tests show")
    with pytest.raises(ValueError, match=r"(?i)column 'b'.*all NaN"):
        make(name).fit(series().assign(b=np.nan))
    with pytest.raises(ValueError, match=r"too short.*at least \d+ rows"):
        make(name).fit(series()[: 2 if tags(name).is_random_walk else 3])
    with pytest.raises(ValueError, match="column 'b' looks like an id, a row counter"):
        make(name).fit(series().assign(b=np.arange(1, 121)))
    if tags(name).allows_constant:
        with pytest.warns(DataWarning, match="constant"):
            assert make(name).fit(series() * 0 + 5).forecast(2).to_numpy() == pytest.approx(5)
    elif tags(name).fits_constant_among_others:
        assert make(name).fit(series().assign(b=5.0)).forecast(2)["b"].between(0, 40).all()
    else:
        with pytest.raises(ValueError, match="Column 'b' is constant"):
            make(name).fit(series().assign(b=5.0))


@every_estimator
def test_new_data_must_match_the_training_data(name):
    estimator, test = fitted(name), series()[N_TRAIN:]
    with pytest.raises(ValueError, match="Missing: 'c'. Not seen at fit: 'd'"):
        apply(estimator, test.rename(columns={"c": "d"}))
    with pytest.raises(ValueError, match="X has 2 features, but .* is expecting 3"):
        apply(estimator, test.to_numpy()[:, :2])
    with pytest.raises(ValueError, match="integer labels, but the training series with dates"):
        apply(estimator, test.reset_index(drop=True))
    with pytest.raises(ValueError, match="one row as a Series"):
        apply(estimator, test.iloc[0])
    with pytest.raises(ValueError, match="not a whole number of steps"):
        apply(estimator, test.shift(freq="5h"))
    with pytest.warns(DataWarning, match="ends before the training series begins"):
        apply(estimator, test.shift(-400, freq="D"))


@pytest.mark.parametrize("index", [None, pd.RangeIndex(120), pd.bdate_range("2020", periods=120)])
@pytest.mark.parametrize("n_splits", [2, 5])
def test_shuffled_folds_name_time_series_split(index, n_splits):
    X = series(index)["a"]
    for train, test in KFold(n_splits, shuffle=True, random_state=0).split(X):
        with pytest.raises(ValueError, match="TimeSeriesSplit"):
            hl.AR().fit(X.iloc[train]).score(X.iloc[test])


BAD_LAGS = [(0, 5), (-1, 5), (1, 1, 5), (1, 2.5), 1.5, -2, "5", (True,), [[1, 2]]]
LAG_PARAMETERS = [
    *[(model, "lags") for model in (hl.HAR, hl.AR, hl.VectorHAR, hl.BayesianAR, hl.BayesianHAR)],
    *[(hl.INGARCH, name) for name in ("obs_lags", "mean_lags", "windows", "zero_lags")],
    (hl.SpatialINGARCH, "windows"),
    (hl.AutoHAR, "n_lags"),
    (hl.HARFeatures, "lags"),
    (hl.Difference, "lag"),
    (hl.LogDifference, "lag"),
]


@pytest.mark.parametrize(("kind", "parameter"), LAG_PARAMETERS)
def test_bad_lags(kind, parameter):
    for lags in BAD_LAGS:
        with pytest.raises(ValueError, match=f"^{parameter} must .* got"):
            kind(**{parameter: lags}).fit(series())


@every_estimator
def test_every_parameter_is_checked(name):
    estimator = make(name)
    for parameter in (estimator[-1] if hasattr(estimator, "steps") else estimator).get_params(
        False
    ):
        if name == "Pretrained" and parameter in ("model", "revision", "device"):
            continue  # only the real library can tell, as in its own tests
        with pytest.raises(
            ValueError, match="neighbors" if parameter == "geography" else parameter
        ):
            make(name, **{parameter: "nonsense"}).fit(series())


def test_an_unknown_family_lists_the_valid_ones():
    with pytest.raises(ValueError, match="'two-piece-t'.*'skew-normal'.*got 'student'"):
        hl.HAR(errors="student").fit(series())
    with pytest.raises(ValueError, match="'negative-binomial'.*got 'nb'"):
        hl.INGARCH(family="nb").fit(series())


@every_model
def test_bad_arguments(name):
    model = fitted(name)
    calls = {
        "coverage.*such as 0.95; got 95": lambda: model.predict_interval(series(), 95),
        "coverage.*got 0": lambda: model.forecast_interval(3, 0),
        "coverage.*got 80": lambda: model.summary(coverage=80),
        "quantiles must be strictly between": lambda: model.forecast_quantiles(3, [0.5, 1]),
        "horizon.*got 0": lambda: model.forecast(0),
        "horizon.*got 2.5": lambda: model.predict(series(), horizon=2.5),
        "n_paths.*got -1": lambda: model.simulate(3, -1),
        "no covariates": lambda: model.forecast(2, exog=[1, 2]),
        "cov_type": lambda: model.summary(cov_type="hac"),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@every_model
def test_requests_past_the_limits_take_no_memory(name):
    model = fitted(name)
    tracemalloc.start()
    for call in (lambda: model.simulate(10_000, 100_000), lambda: model.forecast(10**10)):
        with pytest.raises(ValueError, match="past the limit"):
            call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_a_stray_far_label_is_refused_rather_than_bridged():
    model = hl.AR().fit(series(pd.RangeIndex(120)))
    with pytest.raises(ValueError, match="stray label"):
        model.predict(series(pd.RangeIndex(10**12, 10**12 + 120)))


def test_the_korean_revision_is_named_under_the_double_log_difference():
    cases = data.korea()["confirmed"]["2023-01-01":]
    pipeline = hl.make_pipeline(hl.LogDifference(), hl.LogDifference(), hl.HAR())
    with pytest.raises(
        ValueError, match="'confirmed' at 2023-09-01.*offset.*cumulative count.*falls"
    ):
        pipeline.fit(cases)
