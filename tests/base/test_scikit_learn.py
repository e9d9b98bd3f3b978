"""Stock scikit-learn tools, and its own estimator checks."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    RandomizedSearchCV,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import has_fit_parameter

import harlearn as hl
from tests import data
from tests.cases import every_model_in_full_runs, make, series

pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")


class WholeNumbers:
    """scikit-learn's checks round their data only for this tag."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags


class CheckedINGARCH(WholeNumbers, hl.INGARCH):
    pass


class CheckedSpatialINGARCH(WholeNumbers, hl.SpatialINGARCH):
    pass


def expected_failures(estimator):
    failures = {
        "check_methods_sample_order_invariance": "rows are time, so their order matters",
        "check_fit1d": "1-D input is one series",
        "check_fit2d_predict1d": "1-D input is one series",
    }
    if isinstance(estimator, hl.VarianceStabilizer):
        return {name: reason for name, reason in failures.items() if "1d" in name}
    if isinstance(estimator, WholeNumbers):
        reason = "one small count cannot be found in the training rows, so it is read as a new row"
        failures["check_methods_subset_invariance"] = reason
    if isinstance(estimator, WholeNumbers | hl.STARMA):
        del failures["check_fit1d"]  # its one series is refused, as fractions or as a lone site
    if has_fit_parameter(estimator, "sample_weight"):
        reason = "repeating or dropping a row would change the lags of later rows"
        failures["check_sample_weight_equivalence_on_dense_data"] = reason
        failures["check_sample_weights_pandas_series"] = "its second column cycles like a quarter"
        if isinstance(estimator, hl.VectorHAR):
            failures["check_sample_weights_not_an_array"] = "its columns repeat exactly"
    if isinstance(estimator, Pipeline):
        reason = "steps are fitted in place, as in scikit-learn's own Pipeline"
        failures["check_estimators_overwrite_params"] = reason
    return failures


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@parametrize_with_checks(
    [
        hl.HAR((1, 2)),
        hl.HAR((1, 2), "two-piece-t"),
        hl.AR(),
        hl.AutoHAR(2, 3),
        hl.VectorHAR((1,)),
        hl.BayesianAR(n_draws=20, errors="normal"),
        hl.BayesianHAR((1, 2), n_draws=20, errors="normal"),
        CheckedINGARCH(),
        CheckedSpatialINGARCH((1, 2)),
        hl.HAR((1,), volatility="garch"),
        hl.PanelHAR((1,), (1,)),
        hl.Naive(),
        hl.RealizedHAR((1,)),
        hl.AR(robust=True),
        hl.ExponentialSmoothing(),
        hl.DirectHAR(horizon=1),
        hl.AutoForecaster(),
        hl.RegressorHAR(Ridge(), (1,), n_splits=2),
        hl.Ensemble([("ar", hl.AR()), ("naive", hl.Naive())]),
        hl.STARMA(),
        hl.STBL(),
        hl.Difference(),
        hl.LogDifference(offset=1),
        hl.VarianceStabilizer(),
        hl.HARFeatures((1, 2)),
        hl.make_pipeline(hl.Difference(), hl.AR()),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


VARIANTS = {
    "as written": {},
    "two jobs": {"n_jobs": 2},
    "arrays": {},
    "gap": {"cv": TimeSeriesSplit(5, gap=3)},
    "stock scorer": {"scoring": "neg_mean_absolute_error"},
    "stock scorer and gap": {"scoring": "neg_mean_absolute_error", "cv": TimeSeriesSplit(5, gap=3)},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_main_job(variant):
    cases = data.korea()["confirmed"]["2020-03-06":"2020-10-23"]
    train, test = cases[:"2020-09-17"], cases["2020-09-18":]
    if variant == "arrays":
        train, test = train.to_numpy(), test.to_numpy()
    model = hl.make_pipeline(hl.LogDifference(), hl.LogDifference(), hl.HAR())
    grid = {"har__lags": [(1, 7, 14), (1, 2, 5, 8)], "har__errors": ["normal", "two-piece-t"]}
    options = {"cv": TimeSeriesSplit(5), "error_score": "raise"} | VARIANTS[variant]
    search = GridSearchCV(model, grid, **options).fit(
        train, train if "scoring" in options else None
    )
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    best = pickle.loads(pickle.dumps(search)).best_estimator_
    assert np.mean(np.abs(best.predict(test) / test - 1)) < 0.0011
    lower, upper = best.forecast_interval(14, coverage=0.95)
    assert np.all((lower < np.asarray(test[:14])) & (np.asarray(test[:14]) < upper))


@every_model_in_full_runs
def test_cross_validate_scores_every_test_row(name):
    X, folds = series(), TimeSeriesSplit(2, test_size=15)
    by_hand = [
        make(name).fit(X.iloc[a]).score_samples(X).iloc[b].to_numpy() for a, b in folds.split(X)
    ]
    assert_allclose(cross_validate(make(name), X, cv=folds)["test_score"], np.mean(by_hand, axis=1))


def test_a_stock_pipeline_works_in_transformed_units():
    x = series()["a"]
    stock = Pipeline([("log", hl.LogDifference()), ("har", hl.HAR())])
    grid = {"har__lags": [(1,), (1, 3), (1, 5)]}
    search = RandomizedSearchCV(stock, grid, n_iter=2, cv=TimeSeriesSplit(3), random_state=0)
    search.fit(x[:90])
    growth = np.log(x).diff()
    direct = hl.HAR(search.best_params_["har__lags"]).fit(growth[:90])
    assert_allclose(search.predict(x[90:]), direct.predict(growth[90:]))
