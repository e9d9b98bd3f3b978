import numpy as np
import pytest
import statsmodels.api as sm
from arch.univariate import ARX, HARX
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import harlearn as hl
from harlearn.base._terms.lags import Lags, is_stationary
from harlearn.distributions import ERROR_FAMILIES, TwoPieceT
from harlearn.exceptions import BoundaryWarning, ConvergenceWarning, NonStationaryWarning
from tests import data


def design(y, lags):
    rows = range(max(lags), len(y))
    return np.array([[1, *(y[t - h : t].mean() for h in lags)] for t in rows])


def simulated(n=400, seed=0, errors="t", **error_params):
    truth = hl.HAR.from_params([0.4, 0.3], 1.0, error_params, lags=(1, 5), errors=errors)
    return truth.simulate(n, 1, random_state=seed)[0]


def test_sunspots_match_arch_and_statsmodels():
    y = data.sunspots().to_numpy()
    model, peer = hl.HAR((1, 2, 11)).fit(y), HARX(y, lags=[1, 2, 11]).fit(disp="off")
    assert_allclose(model.params_[:4], peer.params[:4])
    assert model.loglik_ == pytest.approx(peer.loglikelihood)
    assert (model.aic_, model.bic_) == pytest.approx((peer.aic, peer.bic))
    assert_allclose(model.forecast(15), peer.forecast(horizon=15).mean.iloc[-1])
    assert_allclose(model.forecast_variance(15), peer.forecast(horizon=15).variance.iloc[-1])
    ols = sm.OLS(y[11:], design(y, (1, 2, 11)))
    assert_allclose(model.bse_[:4], ols.fit().bse)
    assert_allclose(model.standard_errors("white")[:4], ols.fit(cov_type="HC0").bse)
    hac = ols.fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    assert_allclose(model.standard_errors("newey-west", 3)[:4], hac.bse)


def test_single_lags_and_covariates_match_arch():
    y = data.sunspots().to_numpy()
    x = np.cos(np.arange(len(y)) * 0.57)
    model = hl.AR((1, 2, 9), exog=1).fit(np.column_stack([y, x]))
    peer = ARX(y, x[:, None], lags=[1, 2, 9]).fit(disp="off")
    assert_allclose([model.intercept_, *model.coef_, *model.exog_coef_], peer.params[:5])


def test_sunspot_reference_values():
    """Least squares, and the best of a multi-start search."""
    model = hl.AR(2).fit(data.sunspots())
    assert_allclose(model.params_[:3], [15.3419, 1.38924, -0.69902], rtol=1e-5)
    assert model.error_params_["scale"] ** 2 == pytest.approx(260.106, abs=1e-3)
    assert model.loglik_ == pytest.approx(-1045.671, abs=1e-3)
    skewed = hl.AR(2, "skew-exponential-power").fit(data.sunspots())
    assert skewed.loglik_ >= -1027.37
    assert_allclose(skewed.params_, [2.75, 1.333, -0.622, 15.42, 0.74, 0.579], rtol=2e-3)


def test_sp500_matches_arch_9_and_statsmodels():
    model = hl.HAR().fit(data.realized_variance())
    assert_allclose(model.params_[:4], [0.1123142, 0.2273436, 0.4903494, 0.1863766], atol=1e-7)
    assert model.loglik_ == pytest.approx(-7705.2538, abs=1e-4)
    assert_allclose(model.forecast(3), [0.4568597, 0.4677042, 0.4753221], atol=1e-7)
    assert_allclose(
        model.standard_errors("white")[:4], [0.06147, 0.11044, 0.13515, 0.11], atol=1e-5
    )
    newey_west = model.standard_errors("newey-west", lags=5)[:4]
    assert_allclose(newey_west, [0.06045, 0.10808, 0.14661, 0.09394], atol=1e-5)


@pytest.mark.parametrize(
    ("errors", "loglik"),
    [
        ("normal", -2876.891),
        ("t", -2817.823),
        ("exponential-power", -2832.038),
        ("two-piece-t", -2793.886),
    ],
)
def test_log_sp500_matches_arch_9(errors, loglik):
    model = hl.HAR(errors=errors).fit(np.log(data.realized_variance()))
    assert model.loglik_ == pytest.approx(loglik, abs=1e-3)
    if errors == "two-piece-t":
        assert_allclose(model.coef_, [0.37286, 0.39962, 0.18243], atol=2e-5)
        assert list(model.error_params_) == ["loc", "scale_left", "scale_right", "df"]
        assert model.error_params_["df"] == pytest.approx(9.30, abs=0.01)


#: Yu and Hwang's models on the published counts: coefficients, MSE, stepwise (s1, s2, df), the
#: stepwise log-likelihood, and the best joint one from a multi-start search.
KOREA = {
    (1, 14): ([-0.173, -0.074], 0.14654, (0.245, 0.251, 3.05), -84.55, -80.396),
    (1, 5): ([-0.111, -0.487], 0.14065, (0.235, 0.247, 3.04), -86.59, -80.961),
    (1, 7, 14): ([-0.137, -0.613, 0.455], 0.14442, (0.239, 0.248, 3.04), -84.15, -79.296),
    (1, 2, 5): ([-0.039, -0.241, -0.327], 0.13888, (0.225, 0.254, 3.03), -85.65, -79.303),
    (1, 7, 14, 21): (
        [-0.137, -0.548, 0.489, -0.206],
        0.14667,
        (0.245, 0.251, 3.06),
        -81.26,
        -77.350,
    ),
    (1, 2, 5, 8): ([-0.039, -0.254, -0.655, 0.518], 0.13827, (0.227, 0.255, 3.05), -83.22, -77.621),
}


def korean_pipeline(model):
    cases = data.korea()["confirmed"]["2020-03-06":"2020-09-17"]
    return hl.make_pipeline(hl.LogDifference(), hl.LogDifference(), model).fit(cases)


@pytest.mark.parametrize("lags", KOREA)
def test_korean_estimates(lags):
    coef, mse, (left, right, df), stepwise_loglik, joint_loglik = KOREA[lags]
    assert (
        korean_pipeline(hl.HAR(lags, fit_intercept=False))[-1].resid_ ** 2
    ).mean() == pytest.approx(mse, abs=5e-6)
    stepwise = korean_pipeline(hl.HAR(lags, "two-piece-t", "stepwise", False))[-1]
    assert stepwise.nobs_ == 194 - lags[-1]
    assert_allclose(stepwise.coef_, coef, atol=5e-4)
    assert_allclose(stepwise.params_[["scale_left", "scale_right"]], [left, right], atol=5e-4)
    assert stepwise.params_["df"] == pytest.approx(df, abs=0.006)
    assert stepwise.loglik_ == pytest.approx(stepwise_loglik, abs=5e-3)
    assert korean_pipeline(hl.HAR(lags, "two-piece-t", "mle", False))[-1].loglik_ >= joint_loglik


@pytest.mark.parametrize(
    ("errors", "method", "percent"),
    [
        ("normal", "mle", 0.0953),
        ("two-piece-t", "stepwise", 0.0979),
        ("two-piece-t", "mle", 0.0938),
    ],
)
def test_korean_forecasts(errors, method, percent):
    test = data.korea()["confirmed"]["2020-09-18":"2020-10-23"]
    predicted = korean_pipeline(hl.HAR((1, 2, 5, 8), errors, method, False)).predict(test)
    assert 100 * (predicted / test - 1).abs().mean() == pytest.approx(percent, abs=5e-5)
    if errors == "normal":
        assert predicted[:5].round().tolist() == [22799, 22906, 23005, 23062, 23121]


@pytest.mark.parametrize("lags", [(1, 5), (1, 2, 5), (1, 2, 5, 8)])
def test_korean_lag_choice(lags):
    search = hl.AutoHAR(len(lags), 14, common_sample=False, fit_intercept=False)
    assert korean_pipeline(search)[-1].lags_ == lags


def test_the_printed_stepwise_formula_is_an_option():
    y = simulated()
    model = hl.HAR((1, 5), "two-piece-t", "stepwise", stepwise_scales="one-sided").fit(y)
    residuals = sm.OLS(y[5:], design(y, (1, 5))).fit().resid
    assert model.error_params_["scale_left"] ** 2 == pytest.approx(
        np.mean(np.minimum(residuals, 0) ** 2)
    )


TRUTHS = {
    "t": {"scale": 2, "df": 4},
    "two-piece-normal": {"scale_left": 1, "scale_right": 2},
    "two-piece-t": {"scale_left": 0.2, "scale_right": 0.3, "df": 3.5},
    "two-piece-slash": {"scale_left": 2, "scale_right": 1, "nu": 1.3},
    "two-piece-contaminated-normal": {"scale_left": 1, "scale_right": 2, "nu": 0.1, "tau": 0.05},
    "exponential-power": {"scale": 1, "power": 0.6},
    "skew-normal": {"scale": 2, "skew": -3},
    "skew-exponential-power": {"scale": 2, "skew": 2, "power": 0.7},
}


@pytest.mark.parametrize("errors", TRUTHS)
def test_simulated_parameters_are_recovered(errors):
    model = hl.HAR((1, 5), errors).fit(simulated(6000, 0, errors, **TRUTHS[errors]))
    truth = np.array([1, 0.4, 0.3, *TRUTHS[errors].values()])
    assert (np.abs(model.params_ - truth) < 3.5 * model.bse_).all()
    assert (model.bse_ < 0.2 * np.abs(truth)).all()
    assert_allclose(model.standard_errors("white"), model.bse_, rtol=0.25)


def test_t_standard_errors_match_a_numerical_hessian():
    y = simulated(df=4)
    model, regressors = hl.HAR((1, 5), "t").fit(y), design(y, (1, 5))

    def loglik(p):
        return stats.t.logpdf(y[5:], p[4], regressors @ p[:3], p[3]).sum()

    assert model.loglik_ == pytest.approx(loglik(model.params_.to_numpy()))
    covariance = np.linalg.inv(-approx_hess(model.params_.to_numpy(), loglik))
    assert_allclose(model.bse_, np.sqrt(covariance.diagonal()), rtol=1e-3)


@pytest.mark.parametrize("errors", ERROR_FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_the_joint_fit_is_never_below_the_stepwise_or_normal_one(errors, seed):
    y = simulated(150, seed, df=[3, 8, 100][seed])
    joint = hl.HAR((1, 5), errors).fit(y).loglik_
    assert joint >= hl.HAR((1, 5), errors, "stepwise").fit(y).loglik_ - 1e-6
    assert joint >= hl.HAR((1, 5)).fit(y).loglik_ - 0.01  # the normal is a limit of some


@pytest.mark.parametrize("errors", ["normal", "two-piece-t"])
def test_missing_values_maximise_the_likelihood_of_a_plain_loop(errors):
    y = simulated(200, 1, "two-piece-t", scale_right=2.5, df=4)
    y[[30, 31, 32, 77, 80, 120, 160, 161]] = np.nan
    model = hl.HAR((1, 5), errors).fit(y)

    def loss(p):
        family = TwoPieceT(0, *np.abs(p[3:])) if len(p) > 4 else ERROR_FAMILIES["normal"](abs(p[3]))
        filled, errors = y.copy(), []
        for t in range(5, len(y)):
            location = p[0] + p[1] * filled[t - 1] + p[2] * filled[t - 5 : t].mean()
            errors.append(y[t] - location)
            if np.isnan(y[t]):
                filled[t] = location + family.mean()
        return -np.nansum(family.logpdf(np.array(errors)))

    start = model.params_.to_numpy()
    assert -loss(start) == pytest.approx(model.loglik_)
    assert -optimize.minimize(loss, start).fun < model.loglik_ + 1e-5


def test_a_million_points_on_a_large_offset():
    y = simulated(1_000_000)
    shifted = y + 1e9
    windows = Lags((1, 5, 22), windows=True).regressors(shifted)
    exact = [shifted[-1 - h : -1].astype(np.longdouble).mean() for h in (1, 5, 22)]
    assert_allclose(windows[:, -1], np.array(exact, float), rtol=1e-15)
    plain, offset = hl.HAR((1, 5)).fit(y), hl.HAR((1, 5)).fit(shifted)
    assert_allclose(offset.coef_, plain.coef_, atol=1e-7)
    assert_allclose(offset.bse_[1:], plain.bse_[1:], rtol=1e-6)
    assert_allclose(offset.forecast(3) - 1e9, plain.forecast(3), atol=1e-5)


def test_one_huge_value_does_not_blur_later_windows():
    y = np.full(100, 1e-3)
    y[10] = 1e15
    assert_allclose(Lags((22,), windows=True).regressors(y)[0, 20:], 1e-3, rtol=1e-14)


def test_stationarity_agrees_with_companion_eigenvalues():
    weights = np.random.default_rng(0).normal(scale=0.45, size=(300, 5))
    expected = [np.abs(np.roots([1, *-row])).max() < 1 for row in weights]
    assert 50 < sum(expected) < 250 and is_stationary(weights).tolist() == expected


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_explosive_fits_warn_and_overflow_is_never_nan(errors):
    y = hl.AR.from_params([-1.2]).simulate(80, 1, random_state=0)[0]
    with pytest.warns(NonStationaryWarning, match="not stationary"):
        model = hl.AR(2, errors).fit(y)
    assert not model.is_stationary_
    with pytest.warns(NonStationaryWarning, match="overflowed"):
        lower, upper = model.forecast_interval(5000, n_paths=20)
    assert (lower <= upper).all() and np.isinf([lower[-1], upper[-1]]).any()


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
def test_a_degenerate_likelihood_is_reported():
    y = np.repeat(np.random.default_rng(0).normal(size=20), 10)
    with pytest.warns(ConvergenceWarning, match="collapsed"):
        assert not hl.AR(errors="t").fit(y).converged_


@pytest.mark.parametrize("errors", ["normal", "two-piece-t"])
def test_an_exact_fit_forecasts_exactly_and_warns(errors):
    with pytest.warns(ConvergenceWarning, match="predicted exactly"):
        model = hl.AR(errors=errors).fit(64 * 0.5 ** np.arange(12))
    assert_allclose(model.forecast(2), [2**-6, 2**-7])


def test_a_shape_on_its_bound_is_flagged():
    model = hl.AR(errors="t").fit(np.random.default_rng(0).uniform(size=300))
    with pytest.warns(BoundaryWarning, match="boundary.*df"):
        assert model.bse_.isna().tolist() == [False, False, False, True]


def test_messages_for_short_and_collinear_series():
    with pytest.raises(ValueError, match=r"25 usable rows.*at least 28 rows \(22 for the lags"):
        hl.HAR().fit(simulated(25))
    y = simulated()
    with pytest.raises(ValueError, match="exog_0, exog_1 are collinear"):
        hl.HAR(exog=[1, 2]).fit(np.column_stack([y, np.sin(y), 3 * np.sin(y)]))


def test_from_params():
    model = hl.HAR.from_params([0.1, 0.4], 1.0, lags=(5, 1))
    assert model.coef_.tolist() == [0.4, 0.1]
    assert_allclose(model.forecast(3), 2)
    with pytest.raises(AttributeError, match="from_params"):
        model.loglik_  # noqa: B018
    with pytest.raises(ValueError, match="too little history.*5 rows back"):
        model.update([1.0, 2.0]).forecast(1)
    with pytest.raises(ValueError, match="coef must hold 3"):
        hl.HAR.from_params([0.5])
    assert hl.AutoHAR.from_params([0.1, 0.4], lags=(1, 9)).lags_ == (1, 9)
