"""ForecastRegressor and DateSplit, alone and inside scikit-learn's own tools."""

import pickle
from operator import methodcaller

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.impute import SimpleImputer
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

import harlearn as hl
from harlearn import ForecastRegressor
from harlearn.exceptions import DataWarning
from harlearn.model_selection import DateSplit
from tests.cases import MODELS, N_TRAIN, every_model_in_full_runs, fitted, series
from tests.sales import KEYS, WEEKS, sales, wide

TABLE = sales().sample(frac=1, random_state=0)
X, Y = TABLE.drop(columns="units"), TABLE["units"]
PAST = X["week"] < WEEKS[66]
CV = DateSplit(2, test_size=4, time="week")


def regressor(model=None):
    return ForecastRegressor(model or hl.PanelHAR(1), "week", KEYS)


def at_rows(frame, rows):
    return [frame.loc[r.week, ("units", r.store, r.item)] for r in rows.itertuples()]


@parametrize_with_checks(
    [ForecastRegressor(hl.AR())],
    expected_failed_checks=lambda _: dict.fromkeys(
        ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
        "Rows without dates are the next steps, so they are not exchangeable.",
    ),
)
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@every_model_in_full_runs
def test_every_model_gives_its_own_results_from_a_shuffled_long_table(name):
    long = series().rename_axis("day").reset_index().melt("day", var_name="site")
    long = long.sample(frac=1, random_state=0)
    features, step = long[["site", "day"]], (long["day"] - long["day"].min()).dt.days
    model = ForecastRegressor(MODELS[name], "day", "site")
    model.fit(features[step < N_TRAIN], long["value"][step < N_TRAIN])
    asked = features[step.between(N_TRAIN - 2, N_TRAIN)]
    own = pd.concat(
        [fitted(name).predict(series()[N_TRAIN - 2 : N_TRAIN]), fitted(name).forecast(1)]
    )
    assert_allclose(model.predict(asked), [own.loc[r.day, r.site] for r in asked.itertuples()])


def test_covariates_and_intervals_are_the_models_own():
    model, frame = regressor().fit(X[PAST], Y[PAST]), wide(sales())
    own = hl.PanelHAR(1, exog=["price", "promo"]).fit(frame[:66])
    assert_allclose(model.predict(X[~PAST]), at_rows(own.forecast(4, frame[66:]), X[~PAST]))
    bounds = [at_rows(each, X[~PAST]) for each in own.forecast_interval(4, 0.8, frame[66:])]
    assert_allclose(model.predict_interval(X[~PAST], 0.8), bounds)
    assert_allclose(model.predict_quantiles(X[~PAST], [0.1, 0.9]).T, bounds)
    seen = X[PAST & (X["week"] > WEEKS[0])]
    assert_allclose(model.predict(seen), at_rows(own.predict(frame[:66]), seen))
    assert_allclose(
        model.predict_interval(seen)[1], at_rows(own.predict_interval(frame[:66])[1], seen)
    )
    assert model.score(X[PAST], Y[PAST]) > 0.9 and np.isfinite(model.predict_interval(X)).all()


def test_the_order_of_rows_and_the_container_change_nothing():
    model = regressor(hl.DirectHAR(horizon=1, max_rows=100))
    expected = clone(model).fit(X[PAST], Y[PAST]).predict(X[~PAST])
    model.fit(X[PAST].sort_index(), Y[PAST].sort_index())
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[~PAST].iloc[:, ::-1]), expected)
    indexed = methodcaller("set_index", [*KEYS, "week"])
    for convert in (
        pl.from_pandas,
        indexed,
        methodcaller("convert_dtypes", dtype_backend="pyarrow"),
    ):
        assert_allclose(model.fit(convert(X[PAST]), Y[PAST]).predict(convert(X[~PAST])), expected)
    model.set_params(time=2, keys=[0, 1], estimator__exog=[3, 4])
    assert_allclose(model.fit(X[PAST].to_numpy(), Y[PAST]).predict(X[~PAST].to_numpy()), expected)


def test_no_prediction_depends_on_a_later_row():
    model = regressor(hl.DirectHAR(horizon=1)).fit(X[PAST], Y[PAST])
    for week in WEEKS[[30, 67]]:
        later = X.assign(price=X["price"] + (X["week"] > week))
        assert_array_equal(*(model.predict(each)[X["week"] <= week] for each in (X, later)))


def test_one_series_by_its_index_or_with_no_labels():
    y = series()["a"]
    expected = hl.AR().fit(y[:100]).forecast(5)
    dated = ForecastRegressor(hl.AR()).fit(y[:100].to_frame()[[]], y[:100])
    assert_allclose(dated.predict(pd.DataFrame(index=y.index[[104, 101]])), expected.iloc[[4, 1]])
    plain = ForecastRegressor(hl.AR(exog=[])).fit(np.ones((90, 1)), y[:90].tolist())
    assert_allclose(plain.predict(np.ones((5, 1))), hl.AR().fit(y[:90]).forecast(5))
    updated = hl.AR().fit(y[:90]).update(y[90:100]).forecast(5)
    assert_allclose(plain.update(np.ones((10, 1)), y[90:100]).predict(np.ones((5, 1))), updated)


def test_update_with_one_store_absent_and_another_new():
    model = regressor().fit(X[PAST & (X["store"] < 2)], Y[PAST & (X["store"] < 2)])
    week, later = (X["week"] == WEEKS[66]) & (X["store"] > 0), X["week"] > WEEKS[66]
    model.update(X[week], Y[week])
    assert mean_absolute_error(Y[later], model.predict(X[later])) < 10


def test_late_reports_leave_the_other_values_as_they_are():
    is_late = (X["store"] == X["week"].map({WEEKS[60]: 0, WEEKS[63]: 1})) | (X["week"] == WEEKS[62])
    model = regressor().fit(X[PAST & ~is_late], Y[PAST & ~is_late]).update(X[is_late], Y[is_late])
    history, expected = model.estimator_.history_, wide(sales())[:66]
    assert_array_equal(history, expected[history.columns])


def test_a_new_category_counts_as_the_most_common():
    model = regressor().fit(X[PAST], Y[PAST])
    with pytest.warns(DataWarning, match="not seen at fit: 'coupon'"):
        found = model.predict(X[~PAST].assign(promo="coupon"))
    assert_allclose(found, model.predict(X[~PAST].assign(promo="none")))


@pytest.mark.parametrize("output", ["pandas", "default"])
def test_a_stock_pipeline_with_a_column_transformer(output):
    steps = [("price", SimpleImputer(), ["price"])]
    steps += [("promo", OneHotEncoder(sparse_output=False), ["promo"])]
    columns = ColumnTransformer(steps, remainder="passthrough", verbose_feature_names_out=False)
    last = regressor(hl.AR()) if output == "pandas" else ForecastRegressor(hl.AR(), -1, [3, 4])
    holed = X.assign(price=X["price"].mask(np.arange(len(X)) % 40 == 0))
    model = make_pipeline(columns.set_output(transform=output), last).fit(holed[PAST], Y[PAST])
    filled = holed.fillna({"price": holed["price"][PAST].mean()})
    by_hand = regressor(hl.AR()).fit(filled[PAST], Y[PAST])
    assert_allclose(model.predict(holed[~PAST]), by_hand.predict(filled[~PAST]))


def test_a_transformed_target():
    inner = regressor(hl.PanelHAR(1, target="units"))
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp).fit(
        X[PAST], Y[PAST]
    )
    own = regressor(hl.make_pipeline(hl.VarianceStabilizer("log"), hl.PanelHAR(1)))
    assert_allclose(model.predict(X[~PAST]), own.fit(X[PAST], Y[PAST]).predict(X[~PAST]))


def test_voting():
    members = [("panel", regressor()), ("naive", regressor(hl.Naive()))]
    each = [clone(member).fit(X[PAST], Y[PAST]).predict(X[~PAST]) for _, member in members]
    found = VotingRegressor(members).fit(X[PAST], Y[PAST]).predict(X[~PAST])
    assert_allclose(found, np.mean(each, axis=0))


@pytest.mark.parametrize("rows", [PAST, ~PAST], ids=["training", "future"])
def test_partial_dependence_finds_the_effect_of_price(rows):
    model = regressor().fit(X[PAST], Y[PAST])
    found = partial_dependence(model, X[rows], ["price"], grid_resolution=2)
    slope = np.ptp(found["average"]) / np.ptp(found["grid_values"][0])
    assert found["average"][0, 0] > found["average"][0, 1] and slope == pytest.approx(100, rel=0.1)


def test_permutation_importance_even_of_the_time_and_the_keys():
    """A covariate that all the series shared at fit differs between them once it is shuffled."""
    features = X.assign(noise=np.sin(X["week"].dt.dayofyear))
    model = regressor().fit(features[PAST], Y[PAST])
    found = permutation_importance(model, features[~PAST], Y[~PAST], n_repeats=3, random_state=0)
    importance = pd.Series(found.importances_mean, features.columns)
    assert importance[["price", "promo", "store"]].min() > 0.2 > 10 * abs(importance["noise"])


def test_rows_that_a_shuffle_repeats_each_get_their_own_forecast():
    model, week = regressor().fit(X[PAST], Y[PAST]), X[X["week"] == WEEKS[66]]
    repeated = pd.concat(
        [X[~PAST].drop(X.index[X["week"] == WEEKS[69]][1:]), week.assign(price=2.0)[:5]]
    )
    assert_allclose(model.predict(repeated)[-5:], model.predict(week.assign(price=2.0))[:5])


def test_cross_validation_and_a_search():
    scores = cross_validate(regressor(), X, Y, cv=CV, scoring=["r2", "neg_mean_absolute_error"])
    by_hand = regressor().fit(X[PAST], Y[PAST]).predict(X[~PAST])
    last = -scores["test_neg_mean_absolute_error"][-1]
    assert last == pytest.approx(mean_absolute_error(Y[~PAST], by_hand))
    grid = {"estimator__exog": [[], ["price"], None], "estimator__lags": [1, 2]}
    assert GridSearchCV(regressor(), grid, cv=CV).fit(X, Y).best_params_["estimator__exog"] is None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"store": 7}, "keys with no history: \\(7, '(jam|tea)'\\)"),
        ({"week": pd.Timestamp("2024-04-10")}, "2024-04-10.*off the calendar"),
        ({"week": pd.Timestamp("2023-03-01")}, "2023-03-01.*off the calendar"),
        ({"week": pd.Timestamp("2022-12-26")}, "2022-12-26.*before the first"),
        ({"week": 3}, "labelled with integer"),
        ({"week": pd.NaT}, "Row 0 of X has no 'week'"),
        ({"price": np.nan}, "'price' is NaN for site \\(., '...'\\) at 2024-0"),
        ({"price": "cheap"}, "text 'cheap'"),
    ],
)
def test_bad_rows_are_named(change, reason):
    with pytest.raises(ValueError, match=reason):
        regressor().fit(X[PAST], Y[PAST]).predict(X[~PAST][:1].assign(**change))


def test_mistakes_leave_it_as_it_was():
    model = regressor().fit(X[PAST], Y[PAST])
    before = model.predict(X[~PAST])
    for call in (model.fit, model.update):
        with pytest.raises(ValueError, match="duplicate rows for site \\(., '...'\\) at 202"):
            call(pd.concat([X, X[:1]]), np.ones(len(X) + 1))
        with pytest.raises(ValueError, match="X has 420 rows, but y has 3"):
            call(X, Y[:3])
    with pytest.raises(ValueError, match="duplicate rows for site"):
        model.predict(pd.concat([X[~PAST], X[~PAST][:1]]))
    with pytest.raises(ValueError, match="lacks the feature.*price"):
        model.predict(X.drop(columns="price"))
    assert_array_equal(model.predict(X[~PAST]), before)
    with pytest.raises(TypeError, match="RegressorHAR"):
        regressor(SimpleImputer()).fit(X, Y)
    with pytest.raises(ValueError, match="'week' holds dates. Name it as time"):
        ForecastRegressor(hl.AR()).fit(X.reset_index(drop=True), Y)
    with pytest.raises(ValueError, match="shuffled"):
        ForecastRegressor(hl.AR()).fit(X[["price"]], Y)
    with pytest.raises(ValueError, match="needs a time"):
        ForecastRegressor(hl.AR(), keys=KEYS).fit(X.sort_index(), Y)


@pytest.mark.parametrize("settings", [{}, {"test_size": 3, "gap": 2}])
def test_date_split_is_time_series_split_of_the_dates(settings):
    as_text = X.assign(week=X["week"].dt.strftime("%d %b %Y"))  # which does not sort
    folds = DateSplit(3, time="week", **settings).split(as_text)
    for fold, dates in zip(folds, TimeSeriesSplit(3, **settings).split(WEEKS), strict=True):
        for rows, own in zip(fold, dates):
            assert_array_equal(rows, np.flatnonzero(X["week"].isin(WEEKS[own])))
    with pytest.raises(ValueError, match="70 dates, which are too few"):
        next(DateSplit(7, 10, "week").split(X))
