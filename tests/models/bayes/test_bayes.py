import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import harlearn as hl
from harlearn.base._terms.regression import Regression
from harlearn.distributions import SkewExponentialPower
from harlearn.exceptions import ConvergenceWarning, NonStationaryWarning
from harlearn.models.bayes._chains import effective_size, highest_density, r_hat
from harlearn.models.bayes._sir import _power, _ShapeGrid, _skew
from harlearn.models.bayes._targets import make_target
from tests import data

#: From emcee, with 14,000 effective draws.
SUNSPOT_MEANS = np.array([1.82, 1.310, -0.611, 16.9, 1.18, 0.621])
SUNSPOT_SDS = np.array([1.98, 0.063, 0.054, 2.55, 0.78, 0.090])


def normal_series(n=100, seed=0):
    return hl.AR.from_params([0.7]).simulate(n, 1, random_state=seed)[0]


@pytest.mark.parametrize("seed", range(5))
def test_the_sunspot_posterior(seed):
    model = hl.BayesianAR(2, standardize=False, random_state=seed).fit(data.sunspots())
    draws = model.posterior_
    assert list(draws) == ["intercept", "lag_1", "lag_2", "scale", "skew", "power"]
    assert (np.abs(draws.mean() - SUNSPOT_MEANS) < 0.15 * SUNSPOT_SDS).all()
    assert_allclose(draws.std(), SUNSPOT_SDS, rtol=0.15)
    assert_allclose([model.intercept_, *model.coef_], draws.mean()[:3])
    assert_allclose(model.bse_, draws.std())
    assert model.r_hat_.max() < 1.01 and model.ess_.min() > 1000


@pytest.mark.parametrize("sampler", ["mcmc", "sir"])
def test_the_papers_normal_error_posterior(sampler):
    model = hl.BayesianAR(2, "normal", sampler, standardize=False, random_state=0).fit(
        data.sunspots()
    )
    draws = model.posterior_.assign(scale=lambda draws: draws["scale"] ** 2)
    assert (np.abs(draws.mean() - [15.38, 1.388, -0.698, 262.9]) < 0.2 * draws.std()).all()
    assert 0.35 < model.posterior_predictive_p_value() < 0.65


def test_a_short_series_matches_quadrature_of_the_printed_priors():
    y = normal_series(12, 3)
    c, phi, scale = np.meshgrid(
        np.linspace(-5, 5, 101), np.linspace(-0.99, 0.99, 100), np.linspace(0.1, 5, 99)
    )
    density = scale / (1 + scale**2) ** 2
    for previous, value in itertools.pairwise(y):
        density = density * stats.norm.pdf(value, c + phi * previous, scale)
    density /= density.sum()
    model = hl.BayesianAR(1, "normal", n_draws=4000, standardize=False, random_state=0).fit(y)
    assert_allclose(model.params_, [(density * axis).sum() for axis in (c, phi, scale)], atol=0.015)
    predictive = (density * stats.norm.pdf(2.5, c + phi * y[-1], scale)).sum()
    assert model.score([2.5]) == pytest.approx(np.log(predictive), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["normal", "exponential-power"])
def test_sir_agrees_with_mcmc_where_its_weights_are_healthy(errors):
    y = normal_series(100, 5)
    mcmc = hl.BayesianAR(1, errors, random_state=0).fit(y)
    sir = hl.BayesianAR(1, errors, "sir", random_state=0).fit(y)
    assert sir.weight_ess_ > 1000 and len(sir.posterior_) == 1000
    assert (np.abs(sir.params_ - mcmc.params_) < 0.4 * mcmc.bse_).all()
    assert_allclose(sir.bse_, mcmc.bse_, rtol=0.3)


@pytest.mark.slow
def test_sir_misses_the_skew_ridge_even_on_normal_data_and_says_so():
    y = normal_series()
    mcmc = hl.BayesianAR(random_state=0).fit(y)
    with pytest.warns(ConvergenceWarning, match="importance weights are poor"):
        sir = hl.BayesianAR(sampler="sir", n_draws=300, random_state=0).fit(y)
    assert abs(sir.coef_[0] - mcmc.coef_[0]) < 0.4 * mcmc.bse_["lag_1"]
    assert sir.bse_["skew"] < 0.5 * mcmc.bse_["skew"]


@pytest.mark.slow
def test_sir_warns_on_the_sunspots():
    with pytest.warns(ConvergenceWarning, match="importance weights are poor.*'mcmc'"):
        model = hl.BayesianAR(2, sampler="sir", n_draws=200, random_state=0).fit(data.sunspots())
    assert not model.converged_ and model.ess_.max() <= model.weight_ess_


@pytest.mark.parametrize("skew", [0, 3, -30])
def test_the_pruned_grid_equals_the_whole_grid_with_its_jacobians(skew):
    z = SkewExponentialPower(1, skew, 0.7).rvs(60, random_state=0)
    grid = _ShapeGrid(
        make_target(Regression(np.ones((1, 60)), z, True), np.zeros((1, 1)), SkewExponentialPower())
    )
    u2, u1, h = grid.u2[:, None], grid.u1, 1e-7
    jacobian = (_power(u2 - h) - _power(u2 + h)) * (_skew(u1 + h) - _skew(u1 - h))
    logs = SkewExponentialPower(1, _skew(u1), _power(u2)).logpdf(z[:, None, None]).sum(axis=0)
    logs += np.log(jacobian / (1 + _skew(u1) ** 2) / (1 + _power(u2)) ** 2)
    assert_allclose(grid.masses(z)[0], special.softmax(logs), rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("sampler", ["mcmc", "sir"])
def test_units_only_rescale_the_draws(factor, sampler):
    errors = "normal" if sampler == "sir" else "skew-exponential-power"
    model = hl.BayesianHAR((1, 2), errors, sampler, n_draws=300, random_state=0)
    plain = model.fit(data.sunspots()).posterior_
    scaled = model.fit(factor * data.sunspots()).posterior_
    scaled[["intercept", "scale"]] /= factor
    assert_allclose(scaled, plain, rtol=1e-5, atol=1e-7)


def test_the_draws_do_not_depend_on_n_jobs():
    X = np.column_stack([normal_series(), normal_series(seed=1)])
    for given in (X[:, 0], X):
        runs = [hl.BayesianAR(n_draws=300, n_jobs=n, random_state=3).fit(given) for n in (None, 2)]
        assert_array_equal(runs[0].posterior_, runs[1].posterior_)
    assert runs[0].to_arviz().posterior["lag_1"].shape == (4, 300, 2)


def test_diagnostics_match_arviz():
    import arviz

    model = hl.BayesianAR(2, random_state=0).fit(data.sunspots())
    exported = model.to_arviz()

    def by_parameter(result):
        return [result[name] for name in model.posterior_]

    assert_allclose(model.r_hat_, by_parameter(arviz.rhat(exported)), rtol=1e-6)
    assert_allclose(model.ess_, by_parameter(arviz.ess(exported)), rtol=0.02)
    assert_allclose(model.hpd(0.9), by_parameter(arviz.hdi(exported, 0.9)))
    sticky = np.array([normal_series(500, seed) + 0.3 * seed for seed in range(4)])
    assert r_hat(sticky) == pytest.approx(arviz.rhat(sticky)) and r_hat(sticky) > 1.02
    assert effective_size(sticky) == pytest.approx(arviz.ess(sticky), rel=0.02)
    assert highest_density(np.arange(100.0) ** 2, 0.5) == (0, 2500)


def test_the_predictive_is_the_mixture_over_draws():
    y = data.sunspots().to_numpy()[:40]
    model = hl.BayesianAR(n_draws=250, random_state=0).fit(y)
    draws = {name: column.to_numpy() for name, column in model.posterior_.items()}
    location = draws["intercept"] + draws["lag_1"] * y[-1]
    errors = SkewExponentialPower(draws["scale"], draws["skew"], draws["power"])
    assert model.forecast(1)[0] == pytest.approx(np.mean(location + errors.mean()))
    assert model.score([90.0]) == pytest.approx(np.log(errors.pdf(90 - location).mean()))
    for level in (0.001, 0.3, 0.975):
        exact = optimize.brentq(lambda x, q=level: errors.cdf(x - location).mean() - q, -500, 900)
        assert model.forecast_quantiles(1, level)[0, 0] == pytest.approx(
            exact, abs=2e-4 * draws["scale"].mean()
        )


@pytest.mark.slow
def test_intervals_carry_parameter_uncertainty():
    paths = hl.AR.from_params([0.5]).simulate(19, 200, random_state=0).T
    train, test, covered = paths[:15], paths[15:], {}
    with np.testing.suppress_warnings() as quiet:
        quiet.filter(hl.exceptions.HarlearnWarning)
        for model in (hl.AR(), hl.BayesianAR(1, "normal", n_draws=100, random_state=0)):
            lower, upper = model.fit(train).forecast_interval(4, 0.9, n_paths=1000)
            covered[type(model)] = np.mean((lower < test) & (test < upper))
    assert covered[hl.AR] < 0.83 and covered[hl.BayesianAR] == pytest.approx(0.9, abs=0.04)


def test_another_family_is_recovered_and_covariates_too():
    x = np.random.default_rng(0).normal(5, 2, 600)
    settings = {"errors": "two-piece-t", "exog": 1}
    truth = hl.AR.from_params([0.5], 1, {"scale_right": 2, "df": 3}, [0.7], **settings)
    X = np.column_stack([truth.simulate(600, 1, 0, exog=x)[0], x])
    model = hl.BayesianAR(n_draws=200, random_state=0, **settings).fit(X)
    assert (np.abs(model.params_ - truth.params_) < 3 * model.bse_).all()
    assert_allclose(model.bse_[:3], hl.AR(**settings).fit(X).bse_[:3], rtol=0.2)


def test_warnings_and_the_progress_bar(capsys):
    with pytest.warns(ConvergenceWarning, match="mixed poorly"):
        assert (
            not hl.BayesianAR(n_draws=10, progress=True, random_state=0)
            .fit(normal_series())
            .converged_
        )
    assert "100%" in capsys.readouterr().err
    explosive = hl.AR.from_params([1.06]).simulate(100, 1, random_state=0)[0]
    with pytest.warns(NonStationaryWarning, match="pressed against"):
        model = hl.BayesianAR(1, "normal", random_state=0).fit(explosive)
    assert model.posterior_["lag_1"].max() < 1
    with pytest.raises(ValueError, match="outside the prior's range.*standardize=True"):
        hl.BayesianAR(standardize=False).fit(normal_series() + 1e5)


def test_from_params_is_a_point_posterior():
    known = hl.BayesianHAR.from_params([0.5, 0.2], 1, {"skew": 2}, lags=(1, 3)).update([1, 2, 3])
    point = hl.HAR.from_params([0.5, 0.2], 1, {"skew": 2}, lags=(1, 3), errors=known.errors).update(
        [1, 2, 3]
    )
    assert_allclose(known.forecast(3), point.forecast(3))
    assert_allclose(known.forecast_interval(1), point.forecast_interval(1), rtol=1e-4)
