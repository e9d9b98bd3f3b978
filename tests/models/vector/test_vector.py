import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import harlearn as hl
from harlearn.exceptions import NonStationaryWarning
from tests import data
from tests.cases import series


def macro():
    table = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    return 100 * np.log(table).diff().dropna()


def test_korean_cases_and_deaths_match_statsmodels_ols():
    X = data.korea()[["confirmed", "death"]].diff()["2020-03-08":"2020-12-31"]
    with pytest.warns(NonStationaryWarning):
        model = hl.VectorHAR((1, 7, 14)).fit(X)
    expected = [
        [4.283722, 0.434414, 1.098663, -0.499228, 2.685364, -12.192638, 6.954787],
        [-0.410108, -0.006666, 0.016008, -0.002689, -0.061401, 0.489603, 0.432075],
    ]
    assert model.nobs_ == 285
    assert_allclose(np.column_stack([model.intercept_, model.coef_]), expected, atol=1e-6)


def test_consecutive_windows_equal_statsmodels_var():
    X = macro()
    model, peer = hl.VectorHAR((1, 2)).fit(X), sm.tsa.VAR(X.to_numpy()).fit(2)
    assert model.loglik_ == pytest.approx(peer.llf)
    assert_allclose(model.correlation_, peer.resid_corr)
    assert_allclose(model.forecast(6), peer.forecast(X.to_numpy()[-2:], 6))
    variances = peer.mse(6).diagonal(axis1=1, axis2=2) * peer.df_resid / peer.nobs
    assert_allclose(model.forecast_variance(6), variances)
    assert_allclose(model.bse_.filter(like="intercept"), peer.stderr[0])
    test = model.granger_causality("realcons", "realgdp")
    assert test.statistic == pytest.approx(peer.test_causality(0, 1).test_statistic)
    joint = stats.multivariate_normal(cov=peer.sigma_u_mle).logpdf(peer.resid)
    assert_allclose(model.score_samples(X)[2:], joint)


def test_windows_by_source_and_robust_granger_match_ols():
    X = macro()
    lags = {"realinv": (2,), "realgdp": (1, 4), "realcons": (1, 3, 8)}
    windows = [X[c].rolling(h).mean().shift() for c in X for h in lags[c]]
    ols = sm.OLS(X["realinv"][8:].to_numpy(), sm.add_constant(np.column_stack(windows)[8:]))
    model = hl.VectorHAR(lags).fit(X)
    assert_allclose(model.coef_[2], ols.fit().params[1:])
    for robust, fit in ((False, ols.fit()), (True, ols.fit(cov_type="HC3"))):
        peer, test = (
            fit.f_test(np.eye(7)[3:6]),
            model.granger_causality("realcons", "realinv", robust),
        )
        assert (test.statistic, test.p_value) == pytest.approx((peer.fvalue, peer.pvalue))


def test_lag_choice():
    truth = hl.VectorHAR.from_params([[0.2, 0.5, 0, 0.2], [0.3, 0, 0.1, 0.4]], lags=(1, 6))
    X = truth.simulate(3000, 1, random_state=0)[0]
    table = hl.VectorHAR().select_lags(X, max_lag=9)
    assert table["lags"][0] == (1, 6) and len(table) == 1 + 8 + 28
    same_rows = hl.VectorHAR((1, 6)).fit(X[3:])
    assert table.loc[0, ["aic", "bic"]].tolist() == pytest.approx([same_rows.aic_, same_rows.bic_])
    assert table["rmse_1"][0] == pytest.approx(same_rows.error_params_["scale"][1])


def test_skewed_margins_and_their_correlation_are_recovered():
    shapes = {"scale_left": [1, 2], "scale_right": [2, 1], "df": [4, 7]}
    settings = {"lags": (1,), "errors": "two-piece-t"}
    correlation = [[1, 0.6], [0.6, 1]]
    truth = hl.VectorHAR.from_params(
        [[0.5, 0.1], [-0.3, 0.4]], [1, 2], shapes, correlation, **settings
    )
    model = hl.VectorHAR(**settings).fit(truth.simulate(6000, 1, random_state=0)[0])
    assert (np.abs(model.params_ - truth.params_) < 3.5 * model.bse_).all()
    x = np.linspace(-60, 60, 601)
    cells = np.stack(np.meshgrid(x, x), -1).reshape(-1, 2)
    joint = truth._blocks()[0][1].process.errors
    assert np.exp(joint.log_density(cells)).sum() * 0.2**2 == pytest.approx(1, abs=1e-3)


def test_a_missing_cell_leaves_the_density_of_the_others():
    X = macro()
    model = hl.VectorHAR((1,)).fit(X)
    X.iloc[-1, 1] = np.nan
    scale = model.error_params_["scale"]
    covariance = (model.correlation_ * np.outer(scale, scale))[::2, ::2]
    expected = stats.multivariate_normal(model.predict(X).iloc[-1, ::2], covariance)
    assert model.score_samples(X).iloc[-1] == pytest.approx(expected.logpdf(X.iloc[-1, ::2]))


def test_stationarity_uses_the_companion_matrix():
    assert not hl.VectorHAR.from_params([[-1.2, 0], [0, 0.5]], lags=(1,)).is_stationary_
    assert hl.VectorHAR.from_params([[0.5, 3.0], [0, 0.5]], lags=(1,)).is_stationary_


def test_messages_name_the_columns():
    with pytest.raises(ValueError, match="columns 'a', 'c', 'total' are collinear"):
        hl.VectorHAR((1, 3)).fit(series().assign(total=lambda X: X["a"] + 2 * X["c"]))
    with pytest.raises(ValueError, match="columns 'a', 'copy' are collinear"):
        lags = {"a": (1,), "copy": (1,)}
        hl.VectorHAR(lags).fit(series()[["a"]].assign(copy=lambda X: X["a"]))
    with pytest.raises(ValueError, match="entry for each modelled series.*'c'"):
        hl.VectorHAR({"a": (1,), "b": (1,)}).fit(series())
