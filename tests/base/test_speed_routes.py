"""Each quick route gives what the plain, slow one does."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from harlearn.base import Process
from harlearn.distributions import CountDistribution
from harlearn.exceptions import NonStationaryWarning, collected_warnings
from harlearn.model_selection import _rolling as rolling
from harlearn.model_selection import backtest
from harlearn.models.counts import _estimation as estimation
from tests import data
from tests.cases import N_TRAIN, floats, series

LOG = hl.VarianceStabilizer("log", columns=["a", "b"])
LINEAR = {
    "plain": hl.HAR((1, 3)),
    "covariate": hl.AR((1, 4), exog="c", season_length=7, n_harmonics=1),
    "differences": hl.make_pipeline(
        LOG, hl.Difference(3, columns=["a", "b"]), StandardScaler(), hl.AR(2, exog="c")
    ),
    "true means": hl.make_pipeline(LOG, hl.AR(2, exog="c"), point="mean"),
}


@pytest.mark.parametrize("name", LINEAR)
def test_all_origins_at_once_equal_a_forecast_from_each(name):
    X = series()
    X.iloc[[95, 101, 102], :2], X.iloc[107, 0] = np.nan, np.nan
    model, horizons = copy.deepcopy(LINEAR[name]).fit(X[:N_TRAIN]), [5, 1, 2]
    means = floats(model.predict(X[N_TRAIN:], horizon=horizons)).reshape(30, -1, 3)
    upper = floats(model.predict_interval(X[N_TRAIN:], horizon=horizons)[1]).reshape(30, -1, 3)
    for origin in set(range(N_TRAIN + 1, 116)) - {96, 102, 103}:
        moved, exog = copy.deepcopy(model).update(X[N_TRAIN:origin]), None
        if name != "plain":
            exog = X[["c"]][origin:]
        mean, (_, bound) = moved.forecast(5, exog), moved.forecast_interval(5, exog=exog)
        for place, steps in [(0, 5), (2, 2)]:
            row = origin + steps - 1 - N_TRAIN
            assert_allclose(means[row, :, place], mean.iloc[steps - 1], rtol=1e-9)
            assert_allclose(upper[row, :, place], bound.iloc[steps - 1], rtol=1e-9)


@pytest.mark.parametrize(
    "model", [hl.AR(2, "t"), hl.make_pipeline(hl.LogDifference(), hl.AR()), hl.INGARCH()]
)
def test_no_many_step_prediction_depends_on_a_row_after_its_origin(model):
    model, changed = model.fit(series()[:N_TRAIN]), series()
    changed.iloc[100:] = 10**9
    for ask in (model.predict, lambda X, horizon: model.predict_interval(X, horizon=horizon)[1]):
        before, after = (ask(X[N_TRAIN:], horizon=4) for X in (series(), changed))
        assert_array_equal(before[:14], after[:14])
        assert (before[14:] != after[14:]).all(axis=None)


def relative_error(bounds, truth):
    return np.sqrt(np.mean((np.subtract(bounds, truth) / (truth[1] - truth[0])) ** 2, axis=0)).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (hl.INGARCH.from_params(3, 0.9, family="negative-binomial", size=20), 40),
        (hl.INGARCH.from_params(3, 0.3, 0.6, family="negative-binomial", size=3), 40),
        (
            hl.INGARCH.from_params(
                1,
                0.5,
                0.2,
                family="zero-inflated-negative-binomial-1",
                size=0.1,
                zero_prob=0.3,
                link="log",
            ),
            40,
        ),
        (hl.INGARCH.from_params(900, 0.6, family="negative-binomial", size=9), 3000),
        (
            hl.SeriesPipeline.from_params(
                hl.VarianceStabilizer("log"),
                hl.AR.from_params([0.9], errors="t", error_params={"df": 6, "scale": 0.35}),
                history=[1.0, 2.0],
            ),
            2,
        ),
    ],
)
def test_monte_carlo_error_is_under_three_percent_of_the_interval(model, start):
    model, X = copy.deepcopy(model), np.full(13, start)
    last = model[-1] if hasattr(model, "steps") else model
    paths = copy.deepcopy(model).update(X[:1]).simulate(12, 200_000, random_state=0)
    truth, bounds = np.quantile(paths[:, -1], [0.025, 0.975]), []
    for seed in range(12):
        last.set_params(random_state=seed)
        bounds.append(model.predict_quantiles(X, [0.025, 0.975], horizon=12)[-1])
    assert relative_error(bounds, truth) < 0.03


def test_summed_count_quantiles_are_scipys():
    rng = np.random.default_rng(0)
    rate, size = np.exp(rng.uniform(-6, 5.2, (300, 7))), np.array([0.2, 0.5, 1, 3, 20, 500, 1e5])
    scores, counts = rng.normal(size=rate.shape), CountDistribution(rate, 1 / size)
    exact = stats.nbinom(size, size / (size + rate))
    expected = exact.ppf(stats.norm.cdf(scores))
    assert_array_equal(counts.from_normal(scores)[expected < 5000], expected[expected < 5000])
    levels = np.array([0.9, 0.05, 0.5])
    for level, found in zip(levels, CountDistribution(rate, 1 / size, 0.1)._mixture_ppf(levels)):
        below, upto = (0.1 * (k >= 0) + 0.9 * exact.cdf(k).mean(axis=0) for k in (found - 1, found))
        assert (below < level).all() and (upto >= level).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"family": "negative-binomial"},
        {"family": "negative-binomial-1", "link": "log", "mean_lags": 0},
        {"family": "negative-binomial", "season_length": 12, "size": 2},
    ],
)
def test_short_series_fitted_together_reach_the_optima_of_the_long_route(settings, monkeypatch):
    X = data.read("carparts", index_col=0).dropna(axis=1).to_numpy(float)[:39, 5::150]
    X[:6, 1], X[20, 2] = np.nan, np.nan
    with collected_warnings():
        together, alone = hl.INGARCH(**settings).fit(X), hl.INGARCH(**settings).fit(X[:, 3])
        assert together.params_.iloc[3].equals(alone.params_.rename(3))
        assert_array_equal(
            together.forecast_quantiles(6, [0.5, 0.9])[:, 3],
            alone.forecast_quantiles(6, [0.5, 0.9]),
        )
        monkeypatch.setattr(estimation, "LONGEST", 0)
        assert (together.loglik_ > hl.INGARCH(**settings).fit(X).loglik_ - 1e-6).all()
    assert together.converged_.all()


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
@pytest.mark.parametrize("window", [None, 40, 100])
@pytest.mark.parametrize("columns", ["a", ["a", "b"]])
@pytest.mark.parametrize(
    "model",
    [
        hl.HAR((1, 3), season_length=7),
        hl.make_pipeline(hl.LogDifference(), StandardScaler(), hl.AR()),
    ],
)
def test_windows_side_by_side_equal_a_fit_at_each_origin(model, columns, window, monkeypatch):
    X, options = series()[columns], {"window": window, "quantiles": [0.3], "step": 3}
    X.iloc[30] = np.nan
    quick = backtest(model, X, 80, (1, 4), **options)
    monkeypatch.setattr(rolling, "fits_side_by_side", lambda *_: False)
    pd.testing.assert_frame_equal(quick, backtest(model, X, 80, (1, 4), **options), rtol=1e-6)


def test_windows_side_by_side_keep_their_warnings_and_errors():
    soaring = 1.1 ** np.arange(60) + np.sin(np.arange(60))
    with pytest.warns(NonStationaryWarning, match="^The fitted model is not stationary"):
        backtest(hl.AR(), soaring, 40, window=30)
    with pytest.raises(ValueError, match="^The series is constant"):
        backtest(hl.AR(), np.r_[np.ones(30), soaring], 25, window=20)


@pytest.mark.parametrize("is_labelled", [False, True])
def test_long_histories_are_trimmed_with_no_effect(is_labelled, monkeypatch):
    settings = {"season_length": 7, "season_coef": [0.2, 0.1]}
    y = hl.INGARCH.from_params(2, 0.3, 0.6, **settings).simulate(5010, 1, random_state=0)[0]
    y[[4990, 5003]] = np.nan
    y = pd.Series(y, pd.date_range("2001-01-01", periods=len(y))) if is_labelled else y
    model = hl.INGARCH(season_length=7, n_harmonics=1).fit(y[:5000]).update(y[5000:5001])
    sibling = copy.copy(model)
    for row in range(5001, 5010):
        model.update(y[row : row + 1])
    sibling.update(y[5001:5002] + 50)
    assert_array_equal(model.history_, y)
    assert_array_equal(sibling.history_[-2:], y[5000:5002] + np.array([0, 50]))
    with pytest.raises(ValueError, match="2014-09-19" if is_labelled else "at row 0"):
        sibling.update(y[5002:5003].shift(7, "D") - 0.5 if is_labelled else [0.5])
    quick, loaded = model.forecast_table(3), pickle.loads(pickle.dumps(model))
    monkeypatch.setattr(type(model._state.stack.parts[0][1]), "reach", Process.reach)
    pd.testing.assert_frame_equal(quick, loaded.forecast_table(3), rtol=1e-13)
