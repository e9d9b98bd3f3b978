"""Covariates and seasons in STARMA and STBL."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import harlearn as hl
from harlearn.exceptions import IdleCovariateWarning

W = np.roll(np.eye(3), 1, axis=1)
SETTINGS = {"weights": W, "exog": ["heat", "price"], "season_length": 12, "n_harmonics": 1}


def frame(n_rows=150, beta=0.0):
    """Heat is shared, and each site has its own price."""
    rng = np.random.default_rng(0)
    heat, price = rng.normal(20, 2, (n_rows, 1)), rng.normal(size=(n_rows, 3))
    drift = 0.3 * heat - 6 - price + np.sin(2 * np.pi * np.arange(n_rows) / 12)[:, None]
    z, e = np.zeros((n_rows, 3)), rng.normal(size=(n_rows, 3))
    for t in range(1, n_rows):
        z[t] = drift[t] + 0.4 * z[t - 1] + 0.2 * W @ z[t - 1] + e[t]
        z[t] += (0.3 + beta * z[t - 1]) * e[t - 1]
    parts = {"z": z, "price": price, "heat": heat.repeat(3, axis=1)}
    return pd.concat({name: pd.DataFrame(part) for name, part in parts.items()}, axis=1)


def known(X):
    """Rows x sites x regressors."""
    angles = 2 * np.pi * np.arange(len(X))[:, None].repeat(3, axis=1) / 12
    return np.dstack([X["heat"], X["price"], np.sin(angles), np.cos(angles)])


def test_with_no_errors_terms_it_is_a_regression_with_errors_clustered_by_row():
    X = frame()
    model, z = hl.STARMA(ma=(), **SETTINGS).fit(X), X["z"].to_numpy()
    design = np.dstack([z[:-1], z[:-1] @ W.T, known(X)[1:]]).reshape(-1, 6)
    groups = {"groups": np.arange(len(design)) // 3, "use_correction": False}
    peer = sm.OLS(z[1:].ravel(), sm.add_constant(design)).fit(cov_type="cluster", cov_kwds=groups)
    assert model.params_.index[3:].tolist() == ["heat", "price", "sin_1", "cos_1", "scale"]
    assert_allclose(model.params_[:-1], peer.params, rtol=1e-6)
    assert_allclose(model.covariance().iloc[:-1, :-1], peer.cov_params(), rtol=1e-4)
    assert model.loglik_ == pytest.approx(peer.llf)


def test_the_kalman_filter_and_its_forecasts_equal_statsmodels():
    X = frame(63)
    X.loc[[20, 21], ("z", 1)] = np.nan
    model = hl.STARMA(ma=(0,), method="kalman", **SETTINGS).fit(X[:60])
    drift = model.intercept_ + known(X) @ np.r_[model.exog_coef_, model.season_coef_]
    eye, zero = np.eye(3), np.zeros((3, 3))
    ar = model.ar_coef_[0, 0] * eye + model.ar_coef_[0, 1] * W
    peer = KalmanFilter(3, 6, 3, tolerance=0)
    peer.bind(np.vstack([X["z"][:60], np.full((3, 3), np.nan)]).copy(order="C"))
    peer["design"], peer["selection"] = np.eye(3, 6), np.vstack([eye, eye])
    peer["transition"] = np.block([[ar, model.ma_coef_[0, 0] * eye], [zero, zero]])
    peer["state_cov"] = model.scale_**2 * eye
    peer["state_intercept"] = np.pad(drift[1:].T, ((0, 3), (0, 1)))
    noise = model.scale_**2 * np.ones((2, 2))
    covariance = linalg.solve_discrete_lyapunov(peer["transition"], np.kron(noise, eye))
    peer.initialize_known(np.r_[np.linalg.solve(eye - ar, drift[0]), 0, 0, 0], covariance)
    filtered = peer.filter()
    assert model.loglik_ == pytest.approx(filtered.llf_obs.sum(), abs=1e-7)
    assert_allclose(model.forecast(3, X[60:]), filtered.predicted_state[:3, 60:63].T, atol=1e-8)


@pytest.mark.parametrize("method", ["css", pytest.param("kalman", marks=pytest.mark.slow)])
def test_a_bilinear_model_recovers_them_and_its_paths_follow_them(method):
    X = frame(604, beta=0.1)
    model = hl.STBL((1,), (0,), (0,), (0,), method=method, **SETTINGS).fit(X[:600])
    truth = [-6, 0.4, 0.2, 0.3, 0.1, 0.3, -1, 1, 0, 1]
    assert (np.abs(model.params_ - truth) < 3.5 * model.bse_).all()
    paths = model.simulate(4, 20_000, 0, exog=X[600:])
    assert_allclose(paths.mean(axis=0), model.forecast(4, X[600:]), atol=0.05)


def test_from_params():
    model = hl.STARMA.from_params(
        [[0.5]], weights=W, exog=3, exog_coef=[2.0], season_length=4, season_coef=[0, 1]
    ).update(np.zeros((4, 4)))
    assert_allclose(model.forecast(2, [1.0, 0.0])[:, 0], [3, 1.5], atol=1e-12)
    with pytest.raises(ValueError, match="exog_coef"):
        hl.STARMA.from_params([[0.5]], weights=W, exog=3)


@pytest.mark.parametrize("method", ["css", "kalman"])
def test_idle_collinear_late_and_offset_covariates(method):
    X = frame(60)["z"].assign(heat=frame(60)["heat", 0], flat=1.0)
    settings = {"ma": (), "weights": W, "method": method}
    plain = hl.STARMA(exog="heat", **settings).fit(X.drop(columns="flat"))
    with pytest.warns(IdleCovariateWarning, match="flat"):
        idle = hl.STARMA(exog=["heat", "flat"], **settings).fit(X.assign(heat=X["heat"] + 1e6))
    assert idle.params_["flat"] == 0 and np.isnan(idle.bse_["flat"])
    assert_allclose(idle.params_[plain.params_.index[1:]], plain.params_[1:], atol=1e-4)
    with pytest.raises(ValueError, match="heat, flat are collinear"):
        hl.STARMA(exog=["heat", "flat"], **settings).fit(X.assign(flat=2 * X["heat"]))
    X = X.drop(columns="flat").assign(heat=X["heat"][5:])
    late, cut = (hl.STARMA(exog="heat", **settings).fit(rows) for rows in (X, X[5:]))
    assert_allclose(late.params_, cut.params_, atol=1e-4)
    assert late.predict(X)[:5].isna().all(axis=None)
