"""Likelihood ratio and Wald tests, and the covariances behind them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.tsa.api import VAR

import harlearn as hl
from harlearn.base import SeriesModel
from harlearn.base._members import final_model
from harlearn.diagnostics import likelihood_ratio_test, wald_test
from tests.cases import MODELS, RING, every_model, fitted, series

pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.BoundaryWarning")
Y = series()["a"]


def regression(y, n_lags, start):
    lags = pd.concat({f"lag_{k}": y.shift(k) for k in range(1, n_lags + 1)}, axis=1)
    return sm.OLS(y[start:], sm.add_constant(lags)[start:])


def test_linear_models_match_statsmodels():
    small, large = hl.AR(1).fit(Y[2:]), hl.AR(3).fit(Y)
    peer = regression(Y, 3, 3).fit(use_t=False)
    assert likelihood_ratio_test(small, large) == pytest.approx(
        peer.compare_lr_test(regression(Y, 1, 3).fit())
    )
    assert_allclose(large.summary().table[["z", "p_value"]][:-1].T, [peer.tvalues, peer.pvalues])
    assert large.summary().table.loc["scale", ["z", "p_value"]].isna().all()
    for kind, lags, options in (
        ("auto", None, {}),
        ("white", None, {"cov_type": "HC0"}),
        ("newey-west", 4, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}),
    ):
        peer = regression(Y, 3, 3).fit(**options)
        test = peer.wald_test("lag_2 = 0, lag_3 = 0", use_f=False, scalar=True)
        ours = wald_test(large, ["lag_2", "lag_3"], kind, lags)
        assert ours == pytest.approx((test.statistic, test.pvalue, 2))


def test_har_is_tested_within_ar():
    har, ar = hl.HAR((1, 4)).fit(Y), hl.AR(4).fit(Y)
    test = likelihood_ratio_test(har, ar)
    assert test.df == 2 and test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 2))
    with pytest.raises(ValueError, match="no robust form"):
        likelihood_ratio_test(har, ar, "white")


def test_equations_of_a_vector_model_are_correlated_as_in_statsmodels():
    noise = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 5000)
    names = [f"{i}: {name}" for name in ("intercept", "0_lag_1", "1_lag_1") for i in (0, 1)]
    ours = hl.VectorHAR((1,)).fit(noise).covariance(names)
    assert_allclose(5000 * ours, 5000 * VAR(noise).fit(1).cov_params(), atol=0.08)


def test_a_null_on_a_bound_halves_the_p_value():
    counts = np.random.default_rng(0).negative_binomial(30, 0.85, 300)
    poisson, mixed = (
        hl.INGARCH(1, 0, family=f).fit(counts) for f in ("poisson", "negative-binomial")
    )
    test = likelihood_ratio_test(poisson, mixed)
    assert test.statistic > 0 and test.p_value == pytest.approx(
        stats.chi2.sf(test.statistic, 1) / 2
    )
    model = hl.INGARCH(1, 0).fit(Y)
    assert wald_test(model, "obs_1").p_value == pytest.approx(
        model.summary().table.p_value["obs_1"] / 2, rel=1e-6, abs=0
    )
    alternating = hl.INGARCH(1, 0).fit(np.tile([2, 9], 30))
    assert alternating.at_boundary_["obs_1"] and wald_test(alternating, "obs_1") == (0, 1, 1)


def test_a_fixed_size_is_inside_the_range():
    fixed, free = (hl.INGARCH(family="negative-binomial", size=s).fit(Y) for s in (5, None))
    test = likelihood_ratio_test(fixed, free)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1), rel=1e-6, abs=0)


def test_batches_pipelines_and_searches():
    X = series()
    small, large = hl.AR(1).fit(X[1:]), hl.AR(2).fit(X)
    alone = hl.AR(1).fit(X["b"][1:]), hl.AR(2).fit(X["b"])
    assert likelihood_ratio_test(small, large, series="b") == pytest.approx(
        likelihood_ratio_test(*alone)
    )
    assert wald_test(large, "lag_2", series="b") == pytest.approx(wald_test(alone[1], "lag_2"))
    with pytest.raises(ValueError, match="Name a fitted one with series="):
        wald_test(large, "lag_2")
    small, large = (hl.make_pipeline(hl.LogDifference(), hl.AR(p)).fit(Y[2 - p :]) for p in (1, 2))
    assert likelihood_ratio_test(small, large) == pytest.approx(
        likelihood_ratio_test(small[-1], large[-1])
    )
    assert large.conf_int().equals(large[-1].conf_int())
    assert large.standard_errors("white").equals(large[-1].standard_errors("white"))
    search = GridSearchCV(hl.AR(), {"lags": [2]}, cv=TimeSeriesSplit(2)).fit(Y)
    assert wald_test(search, "lag_2") == wald_test(hl.AR(2).fit(Y), "lag_2")


@pytest.mark.parametrize(
    ("small", "large", "X"),
    [
        (hl.AR(1), hl.AR(4), Y),
        (hl.STARMA(ma=(), weights=RING), hl.STARMA((1, 0, 0), (), RING), series()),
    ],
)
def test_different_rows_are_refused_with_a_cure_that_works(small, large, X):
    with pytest.raises(ValueError, match=r"different rows.*first model.*X\[(\d):\]") as caught:
        likelihood_ratio_test(small.fit(X), large.fit(X))
    assert 0 < likelihood_ratio_test(small.fit(X[int(str(caught.value)[-4]) :]), large).p_value <= 1


@pytest.mark.parametrize(
    ("small", "large", "reason"),
    [
        (hl.AR(2), hl.AR(2), "no more parameters"),
        (hl.AR(3), hl.HAR((1, 3)), "no more parameters"),
        (hl.AR((2, 5)), hl.AR((1, 3, 5)), "terms that the second lacks"),
        (hl.AR(season_length=7, n_harmonics=1), hl.AR(season_length=9, n_harmonics=2), "lacks"),
        (hl.HAR((1, 5)), hl.AR((1, 3, 5)), "terms that the second lacks"),
        (hl.AR(1, "t"), hl.AR(1, "two-piece-normal"), "errors"),
        (hl.AR(), hl.AR(volatility="garch"), "volatility"),
        (hl.AR(), hl.AR(1, "empirical"), "not fitted by plain maximum likelihood"),
        (hl.AR(), hl.AR(1, "t", "stepwise"), "not fitted by plain maximum likelihood"),
        (hl.AR(), hl.BayesianAR(1, "normal", n_draws=200), "not fitted by plain maximum"),
        (hl.AR(), hl.make_pipeline(hl.VarianceStabilizer(), hl.AR(1, "t")), "transform the data"),
        (hl.INGARCH(1, 0), hl.INGARCH(link="log"), "link"),
        (hl.INGARCH(1, 0), hl.AR(0, "t", season_length=7), "INGARCH is no special case of AR"),
        (hl.INGARCH(), hl.INGARCH(2, 2), "cannot be told apart"),
    ],
)
def test_models_that_are_not_nested_are_refused(small, large, reason):
    with hl.exceptions.collected_warnings(), pytest.raises(ValueError, match=reason):
        likelihood_ratio_test(small.fit(Y), large.fit(Y))


def test_other_data_weights_and_covariates_are_refused():
    X = series()
    with pytest.raises(ValueError, match="different series or rows"):
        likelihood_ratio_test(hl.AR().fit(Y[:-1]), hl.AR(2).fit(Y))
    small = hl.AR(exog="b").fit(X[["a"]].assign(b=X["b"] ** 2))
    with pytest.raises(ValueError, match="terms that the second lacks"):
        likelihood_ratio_test(small, hl.AR(exog=["b", "c"]).fit(X))
    with pytest.raises(ValueError, match="not nested.*weights"):
        likelihood_ratio_test(
            fitted("STARMA"), hl.STBL(ma=(0,), weights=1 - np.eye(3) - RING / 3).fit(X[:90])
        )


def test_equal_settings_need_not_be_of_one_type():
    X, small = series(), hl.STARMA(ma=(), weights=RING).fit(series())
    expected = likelihood_ratio_test(small, hl.STARMA(weights=RING).fit(X))
    for weights in (np.asfortranarray(RING), sparse.csr_array(RING)):
        large = hl.STARMA(weights=weights, method=np.str_(small.method)).fit(X)
        assert likelihood_ratio_test(small, large) == pytest.approx(expected)


def test_wald_refuses_what_it_cannot_test():
    for model, names, reason in [
        (hl.AR().fit(Y), "scale", "cannot be zero"),
        (hl.AR().fit(Y), ["lag_1", "lag_9"], "names must list.*lag_1"),
        (hl.AR().fit(Y), [], "names must list"),
        (hl.ExponentialSmoothing().fit(Y), "scale", "no covariance matrix"),
    ]:
        with pytest.raises(ValueError, match=reason):
            wald_test(model, names)
    with pytest.raises(TypeError, match="Compare ensembles with backtest"):
        wald_test(fitted("Ensemble"), "ar")


@pytest.mark.parametrize(
    ("name", "tested"),
    [("INGARCH", "obs_1"), ("HAR-garch", "alpha"), ("STARMA", ["ar_1_0", "ar_1_1", "ma_1_0"])],
)
def test_wald_warns_if_the_null_leaves_a_parameter_with_no_meaning(name, tested):
    with pytest.warns(hl.exceptions.BoundaryWarning, match="cannot be told apart"):
        wald_test(fitted(name), tested, series="a")


@every_model
def test_covariances_and_summaries_agree_with_the_standard_errors(name):
    model = fitted(name)
    if not isinstance(final_model(model), SeriesModel):
        assert not hasattr(model, "covariance")
        return
    if isinstance(model, hl.External | hl.Pretrained):  # whose estimates are not ours
        assert model.params_.empty and model.bse_.empty
        return
    table = model.summary().table
    assert_allclose(table.z.dropna(), (table.estimate / table.std_error)[table.z.notna()])
    errors = model.bse_.loc["b"] if model.bse_.ndim == 2 else model.bse_
    if isinstance(MODELS[name], hl.DirectHAR | hl.ExponentialSmoothing):
        with pytest.raises(ValueError, match="no covariance matrix"):
            model.covariance(series="b")
        return
    covariance = model.covariance(series="b")
    assert_allclose(np.sqrt(np.diag(covariance)), errors[covariance.index], rtol=1e-6)
    assert_allclose(covariance, covariance.T, rtol=1e-6, atol=1e-12)


def test_a_fully_pooled_panel_has_errors_clustered_by_row():
    X = series()
    z = ((X - X.mean()) / X.std(ddof=0)).to_numpy()
    groups = {"groups": np.arange(z[1:].size) // 3, "use_correction": False}
    peer = sm.OLS(z[1:].ravel(), sm.add_constant(z[:-1].ravel()))
    expected = peer.fit(cov_type="cluster", cov_kwds=groups).bse[1]
    assert_allclose(hl.PanelHAR(1, pooling=1).fit(X).bse_["lag_1"], expected, rtol=1e-6)
