"""What joblib and scikit-learn's meta-estimators promise their users."""

import warnings

import joblib
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import model_selection as selection
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from harlearn.distributions import ERROR_FAMILIES
from harlearn.metrics import make_scorer
from harlearn.model_selection import backtest
from tests.cases import series

FOLDS = selection.TimeSeriesSplit(3)
GRID = {"lags": [1, 2]}


def forecasts(**options):
    return backtest(hl.AR(errors="t"), series(), 110, 2, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_same_and_leaves_the_warning_filters(backend):
    expected, filters, show = forecasts(), list(warnings.filters), warnings.showwarning
    batch = hl.AR(errors="t").fit(series()).forecast(2)
    with joblib.parallel_config(backend):
        for _ in range(2):
            assert forecasts(n_jobs=2).equals(expected)
        assert_allclose(hl.AR(errors="t", n_jobs=2).fit(series()).forecast(2), batch)
    assert warnings.filters == filters and warnings.showwarning is show


def test_a_family_registered_by_name_reaches_the_workers(monkeypatch):
    monkeypatch.setitem(ERROR_FAMILIES, "mine", ERROR_FAMILIES["t"])
    search = selection.GridSearchCV(hl.AR(), {"errors": ["t", "mine"]}, cv=FOLDS, n_jobs=2)
    assert_allclose(*search.fit(series()).cv_results_["mean_test_score"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("search", ["HalvingGridSearchCV", "HalvingRandomSearchCV"])
def test_halving_searches_are_named_as_the_cause(search):
    halving = getattr(selection, search)(hl.AR(), GRID, cv=FOLDS, min_resources=100, random_state=0)
    with pytest.raises(ValueError, match="halving search shuffles"):
        halving.fit(series())


@pytest.mark.parametrize("scoring", [None, make_scorer("rmse")])
@pytest.mark.parametrize(
    "model",
    [hl.AR(), hl.make_pipeline(hl.LogDifference(), hl.AR()), hl.Ensemble([("ar", hl.AR())])],
)
def test_metadata_routing_changes_no_score(model, scoring):
    def scores():
        return selection.cross_val_score(model, series(), cv=FOLDS, scoring=scoring, params={})

    expected = scores()
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(scores(), expected, equal_nan=False)


def test_a_stock_pipeline_scores_with_metadata_routing():
    pipeline = make_pipeline(StandardScaler(), hl.AR()).fit(series()[:90])
    expected = pipeline.score(series()[90:])
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.score(series()[90:]) == expected


def test_the_meta_estimators_that_the_manual_lists():
    X = series()
    expected = [selection.cross_val_score(hl.AR(order), X, cv=FOLDS) for order in (1, 2)]
    _, curve = selection.validation_curve(
        hl.AR(), X, None, param_name="lags", param_range=[1, 2], cv=FOLDS
    )
    assert_allclose(curve, expected)
    search = selection.RandomizedSearchCV(hl.AR(), GRID, n_iter=2, cv=FOLDS).fit(X)
    assert_allclose(search.best_score_, np.mean(expected, axis=1).max())
