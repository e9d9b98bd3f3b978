"""External, against the sktime forecasters that it wraps."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.tree import ExtraTreeRegressor
from sktime.forecasting.compose import TransformedTargetForecaster, make_reduction
from sktime.forecasting.croston import Croston
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from sktime.forecasting.var import VAR
from sktime.transformations.series.boxcox import LogTransformer
from statsmodels.tsa import api as statsmodels

import harlearn as hl
from harlearn.ensemble import Guard
from harlearn.exceptions import IdleCovariateWarning, SkippedSeriesWarning
from harlearn.model_selection import backtest
from tests.cases import series
from tests.stand_ins import Decay

X = series()[:40]
Y = X["a"]
STEPS = [1, 2, 3, 4, 5]
LEVELS = [0.025, 0.1, 0.5, 0.75, 0.99]


def reduction(regressor=None, **settings):
    return make_reduction(regressor or LinearRegression(), window_length=2, **settings)


class Fragile(Decay):
    """It fails on a series that has passed 1,000, and gives NaN for one that has been negative."""

    def fit(self, y, X=None, fh=None):
        if y.max() > 1000:
            raise RuntimeError("too large")
        return super().fit(y.where(y.cummin() >= 0, np.inf))


class Spy(Decay):
    def fit(self, y, X=None, fh=None):
        self.given_ = y, X
        return super().fit(y)


@pytest.mark.parametrize(
    "forecaster",
    [
        StatsForecastAutoETS(season_length=7),
        NaiveForecaster(sp=7),
        TransformedTargetForecaster([LogTransformer(), NaiveForecaster()]),
    ],
)
def test_forecasts_and_quantiles_are_the_forecasters_own(forecaster):
    model = hl.External(forecaster).fit(X)
    for name in X:
        own = forecaster.clone().fit(X[name])
        assert_allclose(model.forecast(5)[name], own.predict(STEPS))
        expected = own.predict_quantiles(STEPS, alpha=LEVELS)
        assert_allclose(model.forecast_quantiles(5, LEVELS)[name], expected, 1e-7, 1e-6)
        expected = own.predict_quantiles(STEPS, alpha=[0.123])
        assert_allclose(model.forecast_quantiles(5, [0.123])[name], expected, 0.01)  # interpolated
    assert not forecaster.is_fitted and list(model.forecasters_) == list(X)


@pytest.mark.parametrize("forecaster", [StatsForecastAutoETS(), Croston()])
def test_one_whose_update_ignores_new_rows_is_fitted_again(forecaster):
    y = Y + 100 * (np.arange(40) >= 34)
    model = hl.External(forecaster).fit(y[:30])
    expected = forecaster.clone().fit(y[:39]).predict(STEPS)
    assert model.predict(y[30:]).iloc[-1] == pytest.approx(expected.iloc[0])
    assert_allclose(model.update(y[30:39]).forecast(5), expected)


def test_a_reduction_keeps_its_estimates_unless_told():
    kept = reduction().fit(Y[:30]).update(Y[30:], update_params=False).predict(STEPS)
    model = hl.External(reduction()).fit(Y[:30])
    assert_allclose(model.update(Y[30:]).forecast(5), kept)
    fresh = reduction().fit(Y).predict(STEPS)
    assert_allclose(model.set_params(refit="always").fit(Y[:30]).update(Y[30:]).forecast(5), fresh)
    revised = Y.where(Y.index != Y.index[29], 0)
    model.set_params(refit="auto").fit(Y[:30]).update(revised[29:])
    assert_allclose(model.forecast(5), reduction().fit(revised).predict(STEPS))


def test_a_direct_reduction_forecasts_any_horizon():
    model = hl.External(reduction(strategy="direct"), horizon=2).fit(Y)
    for steps in (STEPS, [1]):
        expected = reduction(strategy="direct").fit(Y, fh=steps).predict()
        assert_allclose(model.forecast(len(steps)), expected)


@pytest.mark.parametrize("forecaster", [reduction(), SARIMAX()])
def test_covariates_are_its_x(forecaster):
    model = hl.External(forecaster, exog="b").fit(X[:35][["a", "b"]])
    expected = forecaster.clone().fit(Y[:35], X[:35][["b"]]).predict(STEPS, X[35:][["b"]])
    assert_allclose(model.forecast(5, X[35:][["b"]])["a"], expected)


def test_no_prediction_depends_on_a_later_row_of_series_or_covariates():
    frame = X[["a", "b"]].mask(X.index.isin(X.index[[5, 33]])[:, None] & np.array([True, False]))
    model = hl.External(reduction(), exog="b", horizon=2).fit(frame[:30])
    changed = frame.copy()
    changed.iloc[34:, 0] += 50
    changed.iloc[35:, 1] += 50
    one, other = (
        model.predict_quantiles(own[28:37], [0.1, 0.5], horizon=[1, 2]) for own in (frame, changed)
    )
    assert_array_equal(one[:7], other[:7])
    assert (one[-1:] != other[-1:]).all(axis=None) and one.notna().all(axis=None)


def test_a_forecaster_that_takes_no_covariates_says_so():
    with pytest.warns(IdleCovariateWarning, match="NaiveForecaster takes no covariates"):
        hl.External(NaiveForecaster(), exog="b").fit(X)


def test_a_global_regressor_learns_from_the_whole_panel():
    frame = X[:12].copy()
    frame.iloc[:3, 1] = np.nan
    long = frame.rename_axis(index="time", columns="series").T.stack().dropna().to_frame("y")
    expected = reduction(pooling="global").fit(long).predict([1, 2])["y"].unstack(0)
    model = hl.External(reduction(pooling="global"), horizon=1).fit(frame)
    assert_allclose(model.forecast(2), expected)


def test_a_multivariate_forecaster_gets_all_the_variables():
    frame = pd.DataFrame(np.random.default_rng(0).normal(range(12), size=(60, 12)))
    median, *bounds = statsmodels.VAR(frame).fit(1).forecast_interval(frame.to_numpy(), 5, 0.2)
    model = hl.External(VAR(maxlags=1), y_format="multivariate").fit(frame)
    assert_allclose(model.forecast(5), median)
    assert_allclose(model.forecast_interval(5, 0.8), bounds, atol=1e-6)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-31", periods=40, freq="ME"),
        pd.date_range("2020-01-01", periods=40, freq="B"),
        pd.date_range("2020-01-01", periods=40, freq="h"),
        pd.period_range("2020Q1", periods=40, freq="Q"),
        pd.RangeIndex(40),
    ],
)
def test_it_gets_the_datas_own_dates_with_gaps_filled(index):
    y = Y.set_axis(index).mask(np.isin(np.arange(40), [0, 10, 39]))
    given = hl.External(Spy()).fit(y).forecasters_["a"].given_[0]
    assert given.index.equals(index[1:39])
    assert given.iloc[9] == (y.iloc[9] + y.iloc[11]) / 2


@pytest.mark.parametrize("frequency", ["MS", "QS", "YS"])
def test_the_starts_of_months_are_given_as_periods(frequency):
    y = Y.set_axis(pd.date_range("1980", periods=40, freq=frequency))
    assert_allclose(hl.External(NaiveForecaster(sp=4)).fit(y).forecast(4), y[-4:])


def test_a_series_that_ends_early_is_forecast_from_its_last_value():
    frame = X.assign(b=X["b"][:37])
    expected = NaiveForecaster(sp=7).fit(X["b"][:37]).predict_quantiles([4, 5], alpha=LEVELS)
    found = hl.External(NaiveForecaster(sp=7)).fit(frame).forecast_quantiles(2, LEVELS)["b"]
    assert_allclose(found, expected, atol=1e-3)


def autoregression(n_rows, width, shared=0.0, seed=0):
    rng = np.random.default_rng(seed)
    shocks = np.sqrt(1 - shared) * rng.normal(size=(n_rows, width))
    shocks += np.sqrt(shared) * rng.normal(size=(n_rows, 1))
    return signal.lfilter([1], [1, -0.5], shocks, axis=0)


def test_one_with_no_quantiles_gets_intervals_that_cover_and_adapt():
    y = autoregression(260, 6) * np.arange(1, 7)
    y[160:] *= 4
    model = hl.External(Decay(has_quantiles=False), horizon=2).fit(y[:100])
    lower, upper = model.predict_interval(y[100:], 0.8, horizon=[1, 2])
    is_inside = (lower <= y[100:, :, None]) & (y[100:, :, None] <= upper)
    assert_allclose(is_inside[:60].mean(axis=(0, 1)), 0.8, atol=0.06)
    assert_allclose(is_inside[100:].mean(axis=(0, 1)), 0.8, atol=0.08)
    assert_allclose(model.forecast(3), hl.External(Decay()).fit(y[:100]).forecast(3))


def test_paths_keep_the_dependence_over_steps_and_series():
    y = autoregression(300, 4, shared=0.6)
    forecast = hl.External(Decay()).fit(y).forecast_distribution(6)
    responses = np.cumsum(0.5 ** np.arange(6))
    of_sum = forecast.paths.sum(axis=1).std(axis=0)
    assert_allclose(of_sum, np.sqrt(responses @ responses * 0.75) * y.std(axis=0), 0.03)
    of_total = forecast.paths[:, 0].sum(axis=1).std()
    assert of_total == pytest.approx(np.sqrt(4 + 12 * 0.6), 0.12)
    assert stats.kstest(forecast.paths[:, 5, 0], "norm", (0, y[:, 0].std())).statistic < 0.1


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("value", "message"),
    [(5000, "cannot be forecast by Fragile.*RuntimeError: too large"), (-1, "gets NaN.*Fragile")],
)
def test_a_failure_is_named_or_skipped(value, message):
    bad = X.assign(b=X["b"].mask(X.index == X.index[35], value))
    with pytest.raises(ValueError, match=f"Column 'b' {message}.*on_error='skip'"):
        hl.External(Fragile()).fit(bad)
    model = hl.External(Fragile(), on_error="skip")
    with pytest.warns(SkippedSeriesWarning, match=message):
        model.fit(bad)
    assert list(model.skipped_) == ["b"] and list(model.forecasters_) == ["a", "c"]
    assert model.forecast(2).isna().all().tolist() == [False, True, False]
    with pytest.raises(ValueError, match=f"Column 'b' {message}"):
        hl.External(Fragile()).fit(bad[:30]).update(bad[30:]).forecast(2)
    with pytest.warns(SkippedSeriesWarning, match=message):
        later = model.fit(bad[:30]).update(bad[30:]).forecast(2)
    assert later.isna().all().tolist() == [False, True, False]


def test_only_the_rows_that_are_asked_for_are_forecast(monkeypatch):
    model = hl.make_pipeline(hl.LogDifference(), hl.External(Decay())).fit(X[:36])
    lengths = []
    fit = Decay.fit
    monkeypatch.setattr(Decay, "fit", lambda self, y, *_: lengths.append(len(y)) or fit(self, y))
    model.predict(X[36:]), model.predict_interval(X[36:]), model.score(X[36:])
    model.predict(X[36:], horizon=3), model.summary(), model._repr_html_()
    assert sorted(lengths) == np.repeat([33, 34, 36, 37, 38], 3).tolist()


def test_a_random_forecaster_repeats_and_is_saved():
    model = hl.External(reduction(ExtraTreeRegressor()), horizon=1).fit(Y[:20])
    expected = model.forecast_interval(3)
    assert_array_equal(clone(model).fit(Y[:20]).forecast_interval(3), expected)
    assert_array_equal(pickle.loads(pickle.dumps(model)).forecast_interval(3), expected)


@pytest.mark.slow
def test_searches_pipelines_backtests_and_ensembles():
    y = Y + 40 * (np.arange(40) % 4 == 0)
    pipeline = hl.make_pipeline(hl.VarianceStabilizer("log"), hl.External(NaiveForecaster()))
    grid = {"external__forecaster__sp": [1, 4, 5]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2, test_size=4)).fit(y)
    assert search.best_params_ == {"external__forecaster__sp": 4}
    ets = hl.External(StatsForecastAutoETS())
    both = hl.Ensemble([("ets", ets), ("ar", hl.AR())])
    results = backtest({"ets": ets, "ar": hl.AR(), "both": both}, X, 37, 2).groupby("model")
    medians = {name: own["p50"].to_numpy() for name, own in results}
    assert_allclose(medians["both"], (medians["ets"] + medians["ar"]) / 2, 1e-6)


def test_workers_give_the_same_results():
    with joblib.parallel_config("threading"):
        shared = hl.External(Decay(), n_jobs=2).fit(X[:30]).predict(X[30:])
    assert_array_equal(shared, hl.External(Decay()).fit(X[:30]).predict(X[30:]))


def test_a_guard_tests_it_like_any_member():
    y = 100 + autoregression(200, 2)
    y[::2] += 20
    members = [("ar", hl.AR(2)), ("decay", hl.External(Decay()))]
    model = hl.Ensemble(members, Guard(season_length=2)).fit(y)
    assert (model.weights_[1] < 0.3).all()
    assert np.isfinite(model.update(y[:4] + 1).forecast_table(2, groups="total")["upper_95"]).all()
