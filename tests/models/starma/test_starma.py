import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from sklearn.base import clone
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import harlearn as hl
from harlearn._core.spectral import spectral_radius
from harlearn.datasets import korea_provinces
from harlearn.exceptions import NonStationaryWarning
from harlearn.model_selection import compare_criteria
from harlearn.models.starma._likelihood import ConditionalLikelihood
from harlearn.process import Rows
from tests import data

KOREA = korea_provinces()
AR, MA, BETA = [[0.4, 0.2]], [[0.3, -0.15]], [[0.15, -0.1], [0.05, 0.1]]


def standardized(X):
    return (X - X.mean()) / X.std(ddof=0)


def korean():
    return standardized(np.log1p(data.korean_regions()).diff().dropna()), KOREA


def hungarian():
    counts, geography = data.chickenpox()
    return standardized(np.sqrt(counts).diff(52).dropna()), geography


def lattice(side):
    line = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
    return hl.Geography(sparse.kronsum(line, line))


def simulated(n=200, beta=(), missing=0.0, seed=0):
    truth = hl.STBL.from_params(AR, MA, beta, intercept=0.3, geography=KOREA)
    z = truth.simulate(n, 1, random_state=seed)[0]
    z[2:][np.random.default_rng(seed).random(z[2:].shape) < missing] = np.nan
    return z


@pytest.mark.parametrize(
    ("prepare", "model", "coefficients", "mse"),
    [
        (korean, hl.STARMA(ma=()), [-0.0706, 0.5136], 0.85626),
        (korean, hl.STARMA(), [0.0999, 0.4072, -0.1962, 0.1201], 0.85385),
        (
            korean,
            hl.STBL(),
            [0.1306, 0.3759, -0.2314, 0.151, 0.0368, -0.036, -0.0637, 0.049],
            0.84492,
        ),
        (hungarian, hl.STARMA(ma=()), [0.4412, -0.0011], 0.80489),
        (hungarian, hl.STARMA(), [0.9379, -0.0002, -0.6992, 0.0107], 0.66775),
    ],
)
def test_reference_values_from_scipy_least_squares(prepare, model, coefficients, mse):
    z, geography = prepare()
    model = clone(model).set_params(geography=geography, fit_intercept=False).fit(z)
    # The Korean AR and MA terms nearly cancel, so the likelihood is flat in their fourth digit.
    assert_allclose(model.params_[:-1], coefficients, atol=5e-4)
    assert np.mean(model.resid_[1:].to_numpy() ** 2) == pytest.approx(model.scale_**2)
    assert model.scale_**2 <= mse


def plain_errors(z, model, theta):
    """The defining recursion, with dense matrices."""
    W = [np.eye(z.shape[1]), *(matrix.toarray() for matrix in model.weights_)]
    named, z, e = dict(zip(model.params_.index, theta)), z.copy(), np.zeros(z.shape)
    for t in range(2, len(z)):
        mean = named["intercept"]
        for name, value in named.items():
            kind, *at = (int(p) if p.isdigit() else p for p in name.split("_"))
            if kind in ("ar", "ma"):
                mean = mean + value * W[at[1]] @ (z if kind == "ar" else e)[t - at[0]]
            elif kind == "bilinear":
                mean = mean + value * (W[at[2]] @ z[t - at[0]]) * (W[at[3]] @ e[t - at[1]])
        z[t] = np.where(np.isnan(z[t]), mean, z[t])
        e[t] = z[t] - mean
    return e[2:].ravel()


@pytest.mark.parametrize("missing", [0, 0.08])
def test_higher_orders_and_missing_cells_match_a_plain_loop(missing):
    z = simulated(120, BETA, missing)
    model = hl.STBL((2, 0), (None, 1), (0, 1), (1,), geography=KOREA).fit(z)
    assert model.ar_coef_.shape == (2, 3) and model.bilinear_coef_.shape == (2, 1, 2, 2)
    assert model.bilinear_coef_[1, 0, 1, 0] == model.params_["bilinear_2_1_1_0"]
    theta = model.params_.to_numpy()[:-1]
    assert_allclose(
        np.nan_to_num(model.resid_[2:]).ravel(), plain_errors(z, model, theta), atol=1e-10
    )
    peer = optimize.least_squares(lambda p: plain_errors(z, model, p), theta)
    assert_allclose(peer.x, theta, atol=1e-4)
    covariance = model.scale_**2 * np.linalg.inv(peer.jac.T @ peer.jac)
    assert_allclose(model.covariance(cov_type="classical").iloc[:-1, :-1], covariance, 1e-2, 1e-6)
    classical = model.standard_errors("classical")
    assert_allclose(classical[:-1], np.sqrt(covariance.diagonal()), rtol=1e-3)
    by_row = (peer.jac * peer.fun[:, None]).reshape(-1, 8, len(theta)).sum(axis=1)
    clustered = np.linalg.norm(by_row @ np.linalg.inv(peer.jac.T @ peer.jac), axis=0)
    assert_allclose(model.bse_[:-1], clustered, rtol=1e-3)


def statsmodels_filter(model, z):
    """The state is (z[t], z[t-1], e[t])."""
    n, W = z.shape[1], model.weights_[0].toarray()
    eye, zero = np.eye(n), np.zeros((n, n))
    ar = np.vstack([model.ar_coef_, [0, 0]])
    top = [c[0] * eye + c[1] * W for c in (ar[0], ar[1], model.ma_coef_[0])]
    transition = np.block([top, [eye, zero, zero], [zero] * 3])
    peer = KalmanFilter(n, 3 * n, n, tolerance=0)
    peer.bind(np.ascontiguousarray(z))
    if isinstance(model, hl.STBL):
        transition = np.repeat(transition[..., None], len(z), axis=2)
        for t, row in enumerate(z):
            for (m, k), beta in np.ndenumerate(model.bilinear_coef_[0, 0]):
                transition[:n, 2 * n :, t] += beta * np.diag([eye, W][m] @ row) @ [eye, W][k]
    loading, drift = (
        np.vstack([eye, zero, eye]),
        np.r_[np.full(n, model.intercept_), np.zeros(2 * n)],
    )
    peer["design"], peer["transition"], peer["selection"] = np.eye(n, 3 * n), transition, loading
    peer["state_cov"], peer["state_intercept"] = model.scale_**2 * eye, drift
    if model.initialization == "stationary":
        peer.initialize_stationary()
    else:
        peer.initialize_known(drift, model.scale_**2 * loading @ loading.T)
    return peer.filter()


@pytest.mark.parametrize(
    ("model", "missing"),
    [
        (hl.STARMA(), 0),
        (hl.STARMA(), 0.01),
        (hl.STARMA((1, 1)), 0.15),
        (hl.STARMA(initialization="zero"), 0.05),
        (hl.STBL(initialization="zero"), 0),
    ],
)
def test_the_kalman_filter_equals_statsmodels(model, missing):
    z = simulated(100, missing=missing)
    z[50] = np.nan if missing else z[50]
    model = clone(model).set_params(method="kalman", geography=KOREA).fit(z)
    peer = statsmodels_filter(model, z)
    assert model.loglik_ == pytest.approx(peer.llf_obs.sum(), abs=1e-7)
    assert_allclose(np.nan_to_num(model.score_samples(z)), peer.llf_obs, atol=1e-8)
    assert_allclose(model.predict(z), peer.predicted_state[:8, :-1].T, atol=1e-8)
    assert_allclose(
        model.predict_variance(z), peer.predicted_state_cov.diagonal()[:-1, :8], atol=1e-8
    )


def test_the_kalman_estimate_is_a_maximum_and_forecasts_carry_missing_cells():
    z = simulated(80, missing=0.05)
    z[-1, :4] = np.nan
    settings = {"geography": KOREA, "method": "kalman"}
    model = hl.STARMA(**settings).fit(z)
    for step in 1e-3 * np.vstack([np.eye(6), -np.eye(6)]):
        c, *theta, scale = model.params_.to_numpy() + step
        other = hl.STARMA.from_params(
            [theta[:2]], [theta[2:]], intercept=c, scale=scale, **settings
        )
        assert other.score_samples(z).sum() < model.loglik_
    exact = statsmodels_filter(model, np.vstack([z, np.full((3, 8), np.nan)]))
    variance = exact.predicted_state_cov.diagonal()[80:83, :8]
    assert_allclose(model.simulate(3, 50_000, random_state=0).var(axis=0), variance, rtol=0.03)


@pytest.mark.parametrize(
    ("method", "start"), [("css", "zero"), ("kalman", "zero"), ("kalman", "stationary")]
)
def test_stbl_with_zero_beta_is_starma(method, start):
    z = simulated(missing=0.03)
    settings = {"geography": KOREA, "method": method, "initialization": start}
    starma = hl.STARMA.from_params(AR, MA, **settings).update(z)
    stbl = hl.STBL.from_params(AR, MA, np.zeros((2, 2)), **settings).update(z)
    assert_allclose(
        stbl.score_samples(starma.history_ + 1), starma.score_samples(starma.history_ + 1)
    )
    assert_allclose(stbl.forecast_interval(3), starma.forecast_interval(3))
    nested = hl.STARMA(**settings).fit(z[:80])
    assert hl.STBL(**settings).fit(z[:80]).loglik_ >= nested.loglik_


@pytest.mark.slow
def test_stbl_is_not_below_starma_on_levels_far_from_zero():
    z = standardized(np.log1p(data.korean_regions())[:"2021-07-10"])
    models = {
        "STARMA": hl.STARMA(geography=KOREA, method="kalman"),
        "STBL": hl.STBL(geography=KOREA, method="kalman"),
    }
    table = compare_criteria(models, z)
    assert table.loglik["STBL"] > table.loglik["STARMA"] and table.n_rows.iloc[0] == len(z)
    models["STBL"].set_params(initialization="zero")
    assert compare_criteria(models, z).n_rows.iloc[0] == len(z) - 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["css", "kalman"])
@pytest.mark.parametrize("beta", [(), BETA])
def test_simulated_parameters_are_recovered(method, beta):
    kind = hl.STBL if beta else hl.STARMA
    model = kind(geography=KOREA, method=method).fit(simulated(3000, beta))
    truth = np.r_[0.3, np.ravel(AR), np.ravel(MA), np.ravel(beta), 1]
    assert (np.abs(model.params_ - truth) < 3.5 * model.bse_).all() and model.bse_.max() < 0.03
    assert_allclose(model.standard_errors("classical"), model.bse_, rtol=0.2)
    assert model.is_stationary_ and model.is_invertible_


@pytest.mark.parametrize("shape", [(1, 1, 2, 2), (2, 1, 2, 2), (2, 2, 1, 2)])
def test_the_bilinear_mean_agrees_with_many_paths(shape):
    beta = np.random.default_rng(0).uniform(0.05, 0.2, shape) / shape[0]
    model = hl.STBL.from_params(AR, MA, beta, geography=KOREA).update(simulated(30))
    paths, means = model.simulate(6, 100_000, random_state=0), model.forecast(6, n_paths=100_000)
    assert (np.abs(paths.mean(axis=0) - means) < 5 * paths.std(axis=0) / np.sqrt(100_000)).all()
    zero_errors = model.predict(np.full((6, 8), np.nan))
    assert (means[-1] - zero_errors[-1]).min() > 0.05


@pytest.mark.parametrize("model", [hl.STARMA(), hl.STBL(), hl.SpatialINGARCH((1, 2))], ids=repr)
def test_reordering_us_states_only_reorders_the_result(model):
    counts, geography = data.mumps()
    X = counts if isinstance(model, hl.SpatialINGARCH) else standardized(np.log1p(counts).diff())
    model = clone(model).set_params(geography=geography)
    shuffled = X.sample(frac=1, axis=1, random_state=0)
    assert_allclose(
        clone(model).fit(shuffled).forecast(3)[X.columns], model.fit(X).forecast(3), rtol=1e-5
    )


def test_an_exploding_step_is_minus_infinity_and_is_backed_off():
    z = simulated(400, BETA)
    terms = hl.STBL(geography=KOREA).fit(z)._blocks()[0][1].process.terms
    assert (
        ConditionalLikelihood(terms, terms.arrange(Rows(z, z[:, :0]))).evaluate(np.full(9, 3.0))[0]
        == -np.inf
    )
    heavy = np.random.default_rng(0).standard_t(1.5, (300, 8))
    with hl.exceptions.collected_warnings():
        model = hl.STBL(geography=KOREA).fit(heavy)
        assert np.isfinite(model.params_).all() and np.isfinite(model.predict(heavy)[1:]).all()
        assert model.loglik_ >= hl.STARMA(geography=KOREA).fit(heavy).loglik_


def test_stationarity_and_invertibility():
    def model(ar, ma=()):
        return hl.STARMA.from_params(ar, ma, geography=KOREA)

    assert not model([[0.6, 0.5]]).is_stationary_ and model([[0.6, -0.5]]).is_stationary_
    assert model([[1.4, 0], [-0.7, 0]]).is_stationary_
    assert not model(AR, [[0.7, 0.4]]).is_invertible_ and model(AR, [[0.7, -0.4]]).is_invertible_
    assert not hl.STBL.from_params([[0.8]], (), [[0.7]], geography=KOREA).is_stationary_
    with pytest.warns(NonStationaryWarning, match="not stationary"):
        hl.STARMA(ma=(), geography=KOREA).fit(model([[0.6, 0.45]]).simulate(150, 1, 0)[0])
    for side in (4, 40):  # a lattice's weights have the eigenvalues 1 and -1
        matrix = 0.6 * sparse.eye_array(side**2) - 0.5 * lattice(side).weights()
        assert spectral_radius([matrix]) == pytest.approx(1.1, abs=2e-3)


def test_a_large_offset_changes_only_the_intercept():
    z = simulated()
    plain, offset = (hl.STARMA(geography=KOREA).fit(x) for x in (z, z + 1e8))
    assert_allclose(offset.params_[1:], plain.params_[1:], atol=1e-5)


def test_many_sites_stay_sparse_and_the_kalman_filter_is_refused():
    geography = lattice(70)
    z = hl.STARMA.from_params(AR, MA, geography=geography).simulate(40, 1, random_state=0)[0]
    hl.STARMA(geography=KOREA).fit(simulated())  # so that compiling is not measured
    tracemalloc.start()
    with pytest.raises(ValueError, match="9,800 states.*limits are 200.*method='css'"):
        hl.STARMA(geography=geography, method="kalman").fit(z)
    model = hl.STARMA(geography=geography).fit(z)
    model.summary(), model.forecast_interval(2, n_paths=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * 8 * 4900**2
    assert_allclose(model.ar_coef_, AR, atol=0.03)
