"""A constant mean, GJR-GARCH and value at risk."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats

import harlearn as hl
from harlearn.diagnostics import exceedance_test


@cache
def returns():
    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()[-2500:]


@pytest.mark.parametrize(("errors", "lags"), [("normal", 0), ("t", 0), ("normal", 1)])
def test_gjr_matches_arch(errors, lags):
    y = returns()
    oracle = arch_model(y, mean="AR", lags=lags, o=1, dist=errors).fit(
        disp="off", cov_type="classic"
    )
    model = hl.AR(lags, errors, volatility="gjr").fit(y)
    assert_allclose(model.params_, oracle.params, rtol=0.02, atol=1.5e-3)
    assert model.loglik_ == pytest.approx(oracle.loglikelihood, abs=1)
    assert model.nobs_ == oracle.nobs
    expected = oracle.forecast(horizon=5).variance.iloc[-1]
    assert_allclose(model.forecast_variance(5, n_paths=50_000), expected, rtol=0.05)


def test_gjr_is_recovered_with_its_errors_whichever_way_it_leans():
    for alpha, gamma in [(0.04, 0.12), (0.16, -0.12)]:
        truth = {"omega": 0.05, "alpha": alpha, "gamma": gamma, "beta": 0.85}
        source = hl.AR.from_params([], volatility="gjr", volatility_params=truth)
        model = hl.AR(0, volatility="gjr").fit(source.simulate(6000, 1, 0)[0])
        assert (((model.params_ - pd.Series(truth)) / model.bse_).abs().drop("intercept") < 3).all()
    with pytest.raises(ValueError, match="alpha \\+ gamma"):
        hl.AR.from_params([], volatility="gjr", volatility_params={"gamma": -0.1})


def test_no_lags_is_a_constant_mean():
    X = pd.DataFrame(np.random.default_rng(0).normal(5, 2, (50, 2)))
    model = hl.AR(0).fit(X)
    assert_allclose(model.params_, np.transpose([X.mean(), X.std(ddof=0)]))
    for means in (model.forecast(50), model.predict(X), model.predict(X, horizon=3)[2:]):
        assert_allclose(means - X.mean(), 0, atol=1e-12)
    assert_allclose(model.forecast_variance(3).iloc[-1], X.var(ddof=0))
    centred = hl.AR(0, fit_intercept=False).fit(X[0].mask(X.index == 7))
    assert centred.params_["scale"] == pytest.approx(np.sqrt((X[0].drop(7) ** 2).mean()))
    oracle = arch_model(returns(), mean="Zero", o=1).fit(disp="off")
    zero_mean = hl.AR(0, fit_intercept=False, volatility="gjr").fit(returns())
    assert_allclose(zero_mean.params_, oracle.params, rtol=0.02, atol=1.5e-3)
    assert np.isfinite(zero_mean.forecast_interval(3)).all() and zero_mean.summary()
    assert hl.AR(0, exog=1).fit(X).exog_coef_ == pytest.approx(np.polyfit(X[1], X[0], 1)[0])


@pytest.mark.parametrize("level", [0.01, 0.975])
def test_expected_shortfall_is_the_mean_of_the_tail(level):
    model = hl.AR.from_params([0.5], 1, {"df": 3, "scale": 2}, errors="t").update([2.0])
    forecast = model.forecast_distribution(2, n_paths=200_000)
    t = stats.t.ppf(level, 3)
    tail = np.sign(t) * (3 + t**2) / 2 * stats.t.pdf(t, 3) / min(level, 1 - level)
    assert forecast.expected_shortfall(level)[0] == pytest.approx(2 + 2 * tail, rel=1e-5)
    sums = forecast.paths.sum(axis=1)
    beyond = sums[np.sign(t) * (sums - np.quantile(sums, level)) > 0].mean()
    assert forecast.sum(cumulative="sum").expected_shortfall(level)[1] == pytest.approx(
        beyond, rel=0.01
    )


def test_exceedances_match_the_likelihoods_by_hand():
    hits = np.random.default_rng(0).random(500) < np.tile([0.02] * 40 + [0.4] * 10, 10)
    test = exceedance_test(-1.0 * hits, np.full(500, -0.5), 0.05)
    logpmf = stats.bernoulli.logpmf
    kupiec = 2 * (logpmf(hits, hits.mean()) - logpmf(hits, 0.05)).sum()
    later = pd.Series(hits[1:])
    chances = later.groupby(hits[:-1]).transform("mean")
    independence = 2 * (logpmf(later, chances) - logpmf(later, later.mean())).sum()
    assert_allclose([test.kupiec_statistic, test.independence_statistic], [kupiec, independence])
    assert test.kupiec_p_value == pytest.approx(stats.chi2.sf(kupiec, 1))
    draws = np.random.default_rng(1).random((1500, 500))
    null = [exceedance_test(y, 0 * y + 0.05, 0.05).statistic for y in draws]
    assert test.p_value == pytest.approx(np.mean(null > kupiec + independence), abs=0.01)
    assert_allclose(test, exceedance_test(1.0 * hits, np.full(500, 0.5), 0.95))
    none = exceedance_test([1, np.nan, 1], [0, 0, 0], 0.01)
    assert (none.n_rows, none.rate, none.independence_p_value) == (2, 0, 1)
    with pytest.raises(ValueError, match="one series and one level"):
        exceedance_test(np.ones((5, 2)), np.ones((5, 2)), 0.01)


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_exceedance_tests_keep_their_size(level):
    draws = np.random.default_rng(0).random((1000, 1000))
    tests = pd.DataFrame([exceedance_test(y, 0 * y + level, level) for y in draws])
    kupiec, independence, both = (tests.filter(like="p_value") < 0.05).mean()
    assert_allclose([kupiec, both], 0.05, atol=0.02)
    # Ten exceedances make so few pairs that no exact test can use up its 5%.
    assert (0.03 if level == 0.05 else 0.02) < independence < 0.07


def test_exceedance_tests_see_clustering():
    y = returns()
    flat, moving = (
        exceedance_test(y, hl.AR(0, "t", volatility=kind).fit(y).predict_quantiles(y, 0.05), 0.05)
        for kind in (None, "gjr")
    )
    assert flat.independence_p_value < 0.01 and moving.independence_p_value > 0.05
