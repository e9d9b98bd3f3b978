import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sktime.datasets import load_airline, load_lynx
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

import harlearn as hl
import harlearn.sktime as adapters
from harlearn.base import SimpleModel
from harlearn.model_selection import backtest
from tests.cases import N_TRAIN, every_model_in_full_runs, fitted, make, series

#: sktime's checks that go through every kind of index and horizon, which only the adapter reads.
OF_LABELS_ALONE = [
    "test_predict_time_index",
    "test_predict_time_index_with_X",
    "test_predict_time_index_in_sample_full",
    "test_predict_residuals",
    "test_update_predict_predicted_index",
]


def forecaster_for(name):
    model = make(name)
    # A model of one's own, or of another library's, has no forecaster of its own.
    if isinstance(model, SimpleModel | hl.External | hl.Pretrained):
        model = hl.make_pipeline(model)
    if hasattr(model, "steps"):
        return adapters.SeriesPipelineForecaster(model)
    settings = {
        key: value
        for key, value in model.get_params(deep=False).items()
        if key not in ("exog", "target")
    }
    return getattr(adapters, type(model).__name__.removesuffix("Forecaster") + "Forecaster")(
        **settings
    )


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@pytest.mark.slow
@pytest.mark.parametrize("name", adapters.__all__)
def test_sktimes_own_checks(name):
    kind = getattr(adapters, name)
    # The checks mostly test the adapter, which all share, and take up to a minute for each setting.
    # So two forecasters take them all. The rest take one setting, and leave out those of labels.
    is_checked_in_full = name in ("HARForecaster", "SeriesPipelineForecaster")
    checked = kind if is_checked_in_full else kind(**kind.get_test_params()[-1])
    left_out = None if is_checked_in_full else OF_LABELS_ALONE
    results = check_estimator(checked, tests_to_exclude=left_out, verbose=False)
    failures = {test: result for test, result in results.items() if isinstance(result, Exception)}
    assert len(results) > 100 and not failures


@every_model_in_full_runs
def test_forecasters_give_their_models_results(name):
    X, model = series(), fitted(name)
    forecaster = pickle.loads(pickle.dumps(forecaster_for(name).fit(X[:N_TRAIN])))
    expected = pd.concat(
        [model.predict(X[:N_TRAIN]).iloc[[-3, -1]], model.forecast(4).iloc[[0, 3]]]
    )
    for fh in ([-2, 0, 1, 4], ForecastingHorizon(expected.index, is_relative=False, freq="D")):
        pd.testing.assert_frame_equal(forecaster.predict(fh), expected, check_freq=False)
    intervals = forecaster.predict_interval([2, 4], coverage=0.8)
    assert_allclose(
        intervals.xs("upper", axis=1, level=2), model.forecast_interval(4, 0.8)[1][1::2]
    )
    assert_allclose(
        forecaster.predict_quantiles([0], alpha=[0.3]), model.predict_quantiles(X[89:90], 0.3)
    )
    assert_allclose(forecaster.predict_var([1, 2]), model.forecast_variance(2))
    assert_allclose(
        forecaster.update(X[N_TRAIN:100], update_params=False).predict(1), model.predict(X)[100:101]
    )
    assert_allclose(forecaster.update(X[100:]).predict(1), clone(model).fit(X).forecast(1))


def test_exogenous_data_and_blank_last_rows():
    X = series()
    y, exog = X["a"].mask(X.index == X.index[89]), X[["b", "c"]]
    pipeline = hl.make_pipeline(hl.LogDifference(), hl.AR())
    forecaster = adapters.SeriesPipelineForecaster(pipeline).fit(y[:90], exog[:90])
    direct = hl.make_pipeline(hl.LogDifference(columns="a"), hl.AR(exog=["b", "c"])).fit(
        X.assign(a=y)[:90]
    )
    assert_allclose(
        forecaster.predict([1, 3], exog[90:93]), direct.forecast(4, exog[89:])["a"].iloc[[1, 3]]
    )
    counts = adapters.INGARCHForecaster(exposure="b").fit(y[:90], exog[:90])
    assert counts.estimator_.exog == ["c"]
    with pytest.raises(ValueError, match="needs X"):
        counts.predict(1)


def test_evaluate_equals_backtest_and_searches_work():
    y = np.log(load_lynx())
    folds = ExpandingWindowSplitter(fh=[2], initial_window=100, step_length=3)
    scores = evaluate(
        adapters.ARForecaster(2), folds, y, scoring=MeanAbsoluteError(), error_score="raise"
    )
    ours = backtest(hl.AR(2), y, 100, (2,), step=3)
    assert_allclose(scores["test_MeanAbsoluteError"], (ours["observed"] - ours["forecast"]).abs())
    search = ForecastingGridSearchCV(adapters.HARForecaster(), folds, {"lags": [(1,), (1, 2)]})
    assert search.fit(y).best_params_ == {"lags": (1, 2)}
    nested = adapters.SeriesPipelineForecaster(hl.make_pipeline(hl.LogDifference(), hl.AR()))
    search = ForecastingGridSearchCV(nested, folds, {"pipeline__ar__lags": [1, (1, 12)]})
    assert search.fit(load_airline()).best_params_ == {"pipeline__ar__lags": (1, 12)}


def test_hierarchical_data():
    X = series().to_period()
    y = pd.concat({("north", name): X[name] for name in X}, names=["land", "town", "day"]).to_frame(
        "n"
    )
    forecast = adapters.INGARCHForecaster().fit(y).predict([1, 2])
    assert_allclose(forecast.loc[("north", "b"), "n"], hl.INGARCH().fit(X["b"]).forecast(2))


def test_predict_proba_keeps_the_skew():
    forecaster = adapters.ARForecaster(errors="two-piece-t").fit(load_lynx())
    assert_allclose(
        forecaster.predict_proba([1]).ppf(0.9),
        forecaster.predict_quantiles([1], alpha=0.9),
        rtol=0.02,
    )
