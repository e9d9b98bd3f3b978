"""Each cure that a model, pipeline or metric offers works on the input that raised it."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, Normalizer

import harlearn as hl
from harlearn import diagnostics, metrics
from harlearn.model_selection import backtest, compare_criteria, leaderboard
from tests.cases import RING, series

X = series()
x = X["a"]
SEARCH = GridSearchCV(hl.AR(), {"lags": [1, 2]}, cv=TimeSeriesSplit(2))
PAIRS = pd.DataFrame({"one": ["a", "b"], "other": ["b", "c"]})
BAYES = {"n_draws": 50, "random_state": 0, "errors": "normal"}
SOARING = np.round(1.08 ** np.arange(80))


def fit(model, data=x):
    return lambda: model.fit(data).score(data)


def piped(*steps, data=x):
    return fit(hl.make_pipeline(*steps), data)


def at(value, data=x):
    return data.mask(np.arange(len(data)) == 9, value)


def known(**settings):
    return lambda: hl.INGARCH.from_params(1, -0.3, **settings).forecast(1)


def board(*names):
    results = [
        backtest(hl.AR(lags), x, 110).assign(model=name) for lags, name in enumerate(names, 1)
    ]
    return lambda: leaderboard(pd.concat(results))["wis"]


# The words of the message, the call that fails, and each cure that it offers.
CASES = [
    (
        "longer series or shorter lags",
        fit(hl.HAR(), x[:20]),
        fit(hl.HAR()),
        fit(hl.HAR((1, 2)), x[:20]),
    ),
    ("on_error='skip'", fit(hl.AR(), X.assign(b=1)), fit(hl.AR(on_error="skip"), X.assign(b=1))),
    ("set them to NaN", fit(hl.INGARCH(), at(-1)), fit(hl.INGARCH(), at(np.nan))),
    (
        "round, give a rate's denominator as exposure, or use HAR",
        fit(hl.INGARCH(), x / X["b"] * 10),
        fit(hl.INGARCH(), (x / X["b"] * 10).round()),
        fit(hl.INGARCH(exposure="b"), X[["a", "b"]]),
        fit(hl.HAR(), x / X["b"] * 10),
    ),
    (
        "or set that row to NaN",
        fit(hl.INGARCH(exposure="b"), X.assign(b=at(0))),
        fit(hl.INGARCH(exposure="b"), X.assign(b=at(0)).drop(X.index[9]).asfreq("D")),
    ),
    (
        "use link='log'",
        fit(hl.INGARCH(exog="b"), X.assign(b=X["b"] - 30)),
        fit(hl.INGARCH(exog="b", link="log"), X.assign(b=X["b"] - 30)),
    ),
    ("Use link='log' for negative", known(), known(link="log")),
    (
        "Drop it from windows, or set obs_lags=0",
        fit(hl.INGARCH(windows=(1, 4))),
        fit(hl.INGARCH(windows=(4,))),
        fit(hl.INGARCH(0, windows=(1, 4))),
    ),
    (
        "or set mean_lags=0",
        fit(hl.INGARCH(0)),
        fit(hl.INGARCH(0, 0)),
        fit(hl.INGARCH(0, windows=(3,))),
    ),
    (
        "Use simulate instead",
        lambda: hl.INGARCH(season_length=7).fit(x).stationary_mean(),
        lambda: hl.INGARCH(season_length=7).fit(x).simulate(3),
    ),
    (
        "enforce_stationarity=True",
        lambda: hl.INGARCH(enforce_stationarity=False).fit(SOARING).stationary_mean(),
        lambda: hl.INGARCH().fit(SOARING).stationary_mean(),
    ),
    (
        "Drop one of them",
        fit(hl.AR(exog=["b", "c"]), X.assign(c=2 * X["b"])),
        fit(hl.AR(exog="b"), X[["a", "b"]]),
    ),
    (
        "Pass more rows to update",
        lambda: hl.AR.from_params([0.3, 0.2]).update([1.0]).forecast(1),
        lambda: hl.AR.from_params([0.3, 0.2]).update([1.0]).update([2.0]).forecast(1),
    ),
    (
        "smaller n_paths",
        lambda: hl.AR().fit(x).simulate(9, 10**8),
        lambda: hl.AR().fit(x).simulate(9, 9),
    ),
    (
        "groups={'sum of all': 'total'}",
        lambda: hl.AR().fit(X.rename(columns={"a": "total"})).forecast_table(1, groups="total"),
        lambda: (
            hl.AR()
            .fit(X.rename(columns={"a": "total"}))
            .forecast_table(1, groups={"sum of all": "total"})["forecast"]
        ),
    ),
    (
        "Use standardize=True",
        fit(hl.BayesianAR(standardize=False, **BAYES), x + 1e6),
        fit(hl.BayesianAR(standardize=True, **BAYES), x + 1e6),
    ),
    ("Use HAR or AR", fit(hl.BayesianAR(errors="empirical")), fit(hl.AR(errors="empirical"))),
    (
        "Use sampler='mcmc'",
        fit(hl.BayesianAR(sampler="sir", **BAYES | {"errors": "t"})),
        fit(hl.BayesianAR(sampler="mcmc", **BAYES | {"errors": "t"})),
    ),
    (
        "Lower n_lags or max_lag",
        fit(hl.AutoHAR(9, 90)),
        fit(hl.AutoHAR(2, 90)),
        fit(hl.AutoHAR(9, 12)),
    ),
    (
        "Set it on one step",
        piped(hl.Difference(calendar="rows"), hl.AR(calendar="D")),
        piped(hl.Difference(), hl.AR(calendar="D")),
    ),
    ("Set clip=False", piped(MinMaxScaler(clip=True), hl.AR()), piped(MinMaxScaler(), hl.AR())),
    (
        "use Difference or LogDifference",
        piped(FunctionTransformer(np.cumsum, np.diff), hl.AR()),
        piped(hl.Difference(), hl.AR()),
        piped(FunctionTransformer(np.log1p, np.expm1), hl.AR()),
    ),
    ("or 'passthrough'", piped(Normalizer(), hl.AR()), piped("passthrough", hl.AR())),
    (
        "Use score instead",
        lambda: hl.make_pipeline(FrozenEstimator(hl.AR().fit(x))).fit(x).loglik_,
        piped(FrozenEstimator(hl.AR().fit(x))),
    ),
    (
        "regressor in RegressorHAR",
        fit(hl.Ensemble([("ridge", Ridge())])),
        fit(hl.Ensemble([("ridge", hl.RegressorHAR(Ridge()))])),
    ),
    (
        "Compare it with backtest",
        lambda: compare_criteria({"ridge": hl.RegressorHAR(Ridge())}, x),
        lambda: backtest(hl.RegressorHAR(Ridge()), x, 118)["wis"],
    ),
    (
        "best_estimator_, or make_pipeline(search)",
        lambda: backtest(SEARCH, x, 118),
        lambda: backtest(SEARCH.fit(x).best_estimator_, x, 118)["wis"],
        lambda: backtest(hl.make_pipeline(SEARCH), x, 118)["wis"],
    ),
    ("its own name in 'model'", lambda: board("ar", "ar")(), lambda: board("one", "two")()),
    (
        "use Geography.from_edges",
        lambda: hl.Geography(PAIRS.to_numpy().tolist() * 2),
        lambda: hl.STARMA(geography=hl.Geography.from_edges(PAIRS)).fit(X).score(X),
    ),
    (
        "Lower the orders, as in ar=(0,)",
        fit(hl.STARMA(weights=0 * RING, ma=()), X),
        fit(hl.STARMA(ar=(0,), weights=0 * RING, ma=()), X),
    ),
    (
        "Use mae or rrse",
        lambda: metrics.mape(at(0), x),
        lambda: metrics.mae(at(0), x),
        lambda: metrics.rrse(at(0), x),
    ),
    ("Use rmse", lambda: metrics.rrse(0 * x, x), lambda: metrics.rmse(0 * x, x)),
    ("Lower it", lambda: diagnostics.acf(x, 500), lambda: diagnostics.acf(x, 50)),
]


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0][:30])
def test_the_cure_works(case):
    words, fails, *cures = case
    with pytest.raises((ValueError, TypeError, AttributeError), match=re.escape(words)):
        fails()
    for cure in cures:
        assert np.isfinite(np.asarray(cure(), float)).all()
