"""`target` says what to model, and columns with no role are ignored."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score

import harlearn as hl
from harlearn.exceptions import DataWarning, TargetMismatchWarning
from harlearn.model_selection import backtest, compare_criteria
from tests.cases import N_TRAIN, every_model_in_full_runs, fitted, make, series
from tests.sales import sales, wide

CV = TimeSeriesSplit(2, test_size=5)


def cluttered(X):
    """With columns that no model, log or scaler could take."""
    X = X.assign(note="text", blank=np.nan, row=range(len(X)), wild=-np.inf)
    return X[["note", "a", "row", "b", "wild", "c", "blank"]]


@every_model_in_full_runs
def test_other_columns_change_nothing(name):
    if name == "the manual's":
        model = make(name)
        model.target = ["a", "b", "c"]  # storing it is all that a model has to do
    else:
        model = make(name, target=["a", "b", "c"])
    X = series()
    model.fit(cluttered(X[:N_TRAIN]))
    plain, later = fitted(name), X[N_TRAIN : N_TRAIN + 3]
    assert model.series_columns_.tolist() == [1, 3, 5] and model.n_features_in_ == 7
    pd.testing.assert_frame_equal(model.forecast(1), plain.forecast(1))
    for given in (cluttered(later), later, later.assign(other="text")):
        pd.testing.assert_frame_equal(model.predict(given), plain.predict(later))
    assert_allclose(model.update(later).forecast(1), plain.with_history(later).forecast(1))


def test_a_search_over_exog_scores_one_target():
    X, choices = wide(sales()), [[], ["price"], ["price", "promo"]]
    search = GridSearchCV(hl.PanelHAR(1, target="units"), {"exog": choices}, cv=CV).fit(X)
    apart = [cross_val_score(hl.PanelHAR(1, exog=e), X[["units", *e]], cv=CV) for e in choices]
    assert_allclose(search.cv_results_["mean_test_score"], np.mean(apart, axis=1))
    assert search.best_index_ == 2


def test_a_search_inside_a_pipeline_gets_the_columns_that_it_tries():
    X = wide(sales().assign(junk=np.random.default_rng(1).random(420)), ["units", "price", "junk"])
    search = GridSearchCV(hl.AR(target="units"), {"exog": ["junk", "price"]}, cv=CV)
    log = hl.VarianceStabilizer("log", columns="units")
    model = hl.make_pipeline(log, search).fit(X[:60])
    alone = hl.make_pipeline(clone(log), hl.AR(exog="price")).fit(X[["units", "price"]][:60])
    assert_allclose(model.forecast(2, X[60:]), alone.forecast(2, X[["price"]][60:]))


def test_positions_count_all_the_columns():
    X = series().to_numpy()
    model = hl.AR(exog=2, target=0).fit(X[:100])
    alone = hl.AR(exog=1).fit(X[:100, [0, 2]])
    assert_array_equal(model.predict(X[100:]), alone.predict(X[100:, [0, 2]]))
    assert_array_equal(model.forecast(2, X[100:102, 2]), alone.forecast(2, X[100:102, 2]))


@pytest.mark.parametrize("refit_every", [1, None])
def test_backtests_and_criteria(refit_every):
    X = cluttered(series())
    models = {"with": hl.AR(exog="b", target="a"), "without": hl.AR(target="a")}
    results = backtest(models, X, 115, refit_every=refit_every)
    alone = backtest(hl.AR(), X["a"], 115, refit_every=refit_every)
    assert set(results["series"]) == {"a"}
    assert_allclose(results["forecast"][5:], alone["forecast"])
    assert compare_criteria(models, X)["loglik"].is_monotonic_decreasing


def test_members_share_a_target():
    X = series()
    model = hl.Ensemble([("x", hl.AR(exog="b", target="a")), ("y", hl.Naive())]).fit(X)
    assert list(model.forecast(1, [30.0])) == ["a"]
    with pytest.raises(ValueError, match="'x' models other columns"):
        hl.Ensemble([("x", hl.AR(target="a")), ("y", hl.Naive(target="b"))]).fit(X)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (hl.AR(target="d"), "target names the column 'd'"),
        (hl.AR(target=[]), "at least one column"),
        (hl.AR(target="a", exog="a"), "no covariate"),
        (hl.RealizedHAR(target="a", variance="b"), "only one"),
    ],
)
def test_mistakes(model, reason):
    with pytest.raises(ValueError, match=reason):
        model.fit(series())


def test_a_variable_that_is_left_over_gets_a_warning():
    X = wide(sales().assign(revenue=lambda t: t.units * t.price), ["units", "price", "revenue"])
    with pytest.warns(DataWarning, match="'units', 'revenue' are modelled.*target='units'"):
        hl.AR(exog="price").fit(X)
    assert len(hl.AR(exog="price", target=["units", "revenue"]).fit(X).series_columns_) == 12


def test_features_and_a_target_point_to_the_regressor():
    table = sales()
    with pytest.raises(ValueError, match="ForecastRegressor"):
        hl.AutoForecaster().fit(table.drop(columns="units"), table["units"])
    with pytest.warns(TargetMismatchWarning, match="ForecastRegressor"):
        hl.AR().fit(table[["price"]], table["units"])
