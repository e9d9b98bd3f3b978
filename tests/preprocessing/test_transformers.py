import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import harlearn as hl
from harlearn.exceptions import DataWarning
from tests import data
from tests.cases import series

DEFINITIONS = [
    (hl.Difference(7), lambda X: X.diff(7)),
    (hl.LogDifference(), lambda X: np.log(X).diff()),
    (hl.LogDifference(2, offset=3), lambda X: np.log(X + 3).diff(2)),
    (hl.VarianceStabilizer("sqrt"), np.sqrt),
    (hl.VarianceStabilizer("anscombe"), lambda X: 2 * np.sqrt(X + 3 / 8)),
    (hl.VarianceStabilizer("log1p"), np.log1p),
    (hl.VarianceStabilizer("log"), np.log),
    (hl.LogDifference(columns=["b"]), lambda X: X.assign(b=np.log(X["b"]).diff())),
]


@pytest.mark.parametrize(("transformer", "definition"), DEFINITIONS)
@pytest.mark.parametrize("as_array", [False, True])
def test_definitions_and_inverses(transformer, definition, as_array):
    X, expected = series(), definition(series())
    if as_array and transformer.columns is None:
        X = X.to_numpy()
    transformer.fit(X[:90])
    for rows in (slice(None), slice(90), slice(90, None)):
        result = transformer.transform(X[rows])
        assert_allclose(result, expected[rows], atol=1e-12)
        assert_allclose(transformer.inverse_transform(result), X[rows])


def test_forecast_changes_are_summed_from_the_end_of_training():
    assert hl.Difference(2).fit([1, 2, 10, 20]).inverse_transform([1, 1, 1]).tolist() == [
        11,
        21,
        12,
    ]


def test_a_level_lost_to_a_missing_change_is_reported():
    with pytest.warns(DataWarning, match="level of the series at row 2 is unknown"):
        result = hl.Difference().fit([1, 2]).inverse_transform([1, np.nan, 1])
    assert_allclose(result, [3, np.nan, np.nan])


@pytest.mark.parametrize("value", [0.0, -2.0])
def test_a_log_names_the_first_bad_date_and_the_offset(value):
    X = series()
    X.iloc[[100, 110], 1] = value
    message = f"{value:g}, in column 'b' at 2021-05-12.*offset"
    for transformer in (hl.LogDifference(), hl.VarianceStabilizer("log")):
        with pytest.raises(ValueError, match=message):
            transformer.fit(X)
        with pytest.raises(ValueError, match=message):
            hl.make_pipeline(transformer, hl.AR()).fit(X[:90]).predict(X[90:])
        assert transformer.set_params(offset=3).fit_transform(X)[1:].notna().all(axis=None)


def test_output_containers_and_names():
    X = series()
    assert list(hl.Difference().fit(X).get_feature_names_out()) == ["a", "b", "c"]
    framed = hl.Difference().set_output(transform="pandas").fit_transform(X.to_numpy())
    assert list(framed.columns) == ["x0", "x1", "x2"]
    assert isinstance(hl.Difference().set_output(transform="polars").fit_transform(X), pl.DataFrame)
    features = hl.HARFeatures((1, 5), columns="b").set_output(transform="pandas").fit_transform(X)
    assert list(features.columns) == ["b_lag_1", "b_lag_5", "a", "c"] and features.index.equals(
        X.index
    )


def test_har_features_are_strictly_past_means():
    x = series()["a"]
    transformer = hl.HARFeatures((1, 5, 22)).fit(x)
    features = transformer.transform(x)
    assert_allclose(features, pd.concat([x.rolling(h).mean().shift() for h in (1, 5, 22)], axis=1))
    assert_allclose(transformer.inverse_transform(features)[:-1], x[:-1])
    regression = LinearRegression().fit(features[22:], x[22:])
    assert_allclose(regression.coef_, hl.HAR().fit(x).coef_)


@pytest.mark.parametrize("build", [make_pipeline, hl.make_pipeline])
def test_any_regressor_can_search_har_windows(build):
    y = data.sunspots()
    pipeline, grid = (
        build(hl.HARFeatures(warmup="mean"), Ridge()),
        {"harfeatures__lags": [(1,), (1, 2)]},
    )
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3), error_score="raise").fit(y, y)
    assert search.best_params_ == {"harfeatures__lags": (1, 2)} and search.best_score_ > 0.75


def test_long_to_wide_matches_a_pivot():
    wide = series().rename_axis("day")
    table = wide.melt(var_name="town", value_name="n", ignore_index=False).reset_index()
    table = table.drop(index=5).sample(frac=1, random_state=0)
    expected = table.pivot(index="day", columns="town", values="n")
    numbered = table.assign(day=table["day"].dt.strftime("%Y%m%d").astype(int))
    for given in (table, numbered, table.set_index(["day", "town"]), pl.from_pandas(table)):
        result = hl.long_to_wide(given, "day", "town", "n")
        assert list(result.index) == list(wide.index)
        assert_allclose(result[["a", "b", "c"]], expected)
    assert hl.long_to_wide(table, "day", "town", "n", fill_value=0)["a"].iloc[5] == 0
    with pytest.raises(ValueError, match="duplicate rows for site 'a' at 2021-02-01"):
        hl.long_to_wide(pd.concat([table, table.loc[[0]]]), "day", "town", "n")
    with pytest.raises(ValueError, match="time names the column 'date', which X lacks"):
        hl.long_to_wide(table)


@pytest.mark.parametrize(("method", "power"), [("log", 0), ("sqrt", 0.5), (0.25, 0.25)])
def test_an_automatic_offset_takes_any_value_and_is_the_plain_curve_for_usual_ones(method, power):
    usual = np.geomspace(50.5, 200, 20)
    step = hl.VarianceStabilizer(method, "auto").fit(usual)
    curve = np.log(usual) if power == 0 else usual**power
    assert np.corrcoef(step.transform(usual), curve)[0, 1] == pytest.approx(1, abs=1e-12)
    odd = np.array([-1e3, -1, 0, 1, 1e6])
    assert (np.diff(step.transform(odd)) > 0).all()
    assert_allclose(step.inverse_transform(step.transform(odd)), odd, atol=1e-9)
    with pytest.raises(ValueError, match="from 0 .* to 1"):
        hl.VarianceStabilizer(2, "auto").fit(usual)
