import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.signal import lfilter
from sktime.datasets import load_lynx
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import harlearn as hl
from harlearn.diagnostics import acf
from harlearn.distributions import COUNT_FAMILIES
from harlearn.exceptions import BoundaryWarning, DataWarning, NonStationaryWarning
from tests import data
from tests.models.counts import slow

NB, ZIP, ZINB = "negative-binomial", "zero-inflated-poisson", "zero-inflated-negative-binomial"
every_family = pytest.mark.parametrize("family", COUNT_FAMILIES)


def truth(family, **settings):
    zero = 0.2 * family.startswith("zero")
    size = 0.5 if family.endswith("1") else 5
    return hl.INGARCH.from_params(3, 0.4, 0.3, zero_prob=zero, family=family, size=size, **settings)


#: Poisson estimates and log-likelihood (tscount 1.4.3 agrees); then the best known NB and ZIP
#: log-likelihoods with the zero probability; then Poisson's with a marginal presample and log link.
REFERENCE = {
    "campylobacter_quebec": (
        [2.118, 0.518, 0.303],
        -430.137,
        -401.765,
        -430.138,
        0,
        -436.540,
        -431.562,
    ),
    "ecoli_nrw": ([2.710, 0.373, 0.494], -2252.174, -2114.102, -2252.175, 0, -2260.711, -2294.707),
    "measles_nrw": (
        [0.201, 0.590, 0.388],
        -1909.147,
        -1358.457,
        -1888.598,
        0.09,
        -1909.053,
        -1987.002,
    ),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    estimates, poisson, nb, zip_, zero, marginal, log = REFERENCE[name]
    y = data.read(name)["cases"]
    model = hl.INGARCH().fit(y)
    assert_allclose([model.intercept_, *model.obs_coef_, *model.mean_coef_], estimates, atol=5e-4)
    assert model.loglik_ == pytest.approx(poisson, abs=5e-4)
    assert hl.INGARCH(family=NB).fit(y).loglik_ >= nb
    inflated = hl.INGARCH(family=ZIP).fit(y)
    assert inflated.loglik_ >= zip_ and inflated.zero_prob_ == pytest.approx(zero, abs=5e-4)
    assert hl.INGARCH(family=ZINB).fit(y).zero_prob_ == 0
    assert hl.INGARCH(presample="marginal").fit(y).loglik_ >= marginal
    assert round(hl.INGARCH(link="log").fit(y).loglik_, 3) >= log


def test_measles_log_link_matches_r_mass_and_pscl():
    y = data.read("measles_nrw")["cases"]
    model = hl.INGARCH(1, 0, family=NB, link="log", enforce_stationarity=False)
    with pytest.warns(NonStationaryWarning):
        assert_allclose(model.fit(y).params_, [-0.42104, 1.11909, 1.2643], atol=3e-5)
    assert model.loglik_ == pytest.approx(-1411.275, abs=5e-4)
    model.set_params(family=ZIP).fit(y)
    assert_allclose(model.params_, [0.02816, 0.97377, 0.2001], atol=3e-5)
    assert -2032.497 <= model.loglik_ < -2032.496
    enforced = hl.INGARCH(1, 0, family=NB, link="log").fit(y)
    assert enforced.is_stationary_ and enforced.at_boundary_["obs_1"]


def test_lynx_matches_statsmodels_negative_binomial_regression():
    y = load_lynx().to_numpy()
    inputs = np.log1p(np.r_[y[0], y[0], y])
    peer = sm.NegativeBinomial(y, sm.add_constant(np.c_[inputs[1:-1], inputs[:-2]]))
    peer = peer.fit([2.5, 1.34, -0.69, 0.25], method="newton", disp=0)
    model = hl.INGARCH(2, 0, family=NB, link="log", enforce_stationarity=False).fit(y)
    assert_allclose(model.params_, [*peer.params[:3], 1 / peer.params[3]], rtol=1e-5)
    assert_allclose(model.bse_, [*peer.bse[:3], peer.bse[3] / peer.params[3] ** 2], rtol=1e-3)


@every_family
@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("presample", ["first", "marginal"])
def test_everything_at_once_against_a_plain_loop(family, link, presample):
    rng = np.random.default_rng(0)
    x, exposure = rng.uniform(size=250), rng.uniform(50, 150, 250)
    settings = {"family": family, "link": link, "presample": presample}
    roles = {"exog": "x", "exposure": "e", "zero_exog": "x", "zero_lags": 1}
    structure = {"obs_lags": (1, 6), "mean_lags": (2,), "windows": (4,)}
    source = hl.INGARCH.from_params(
        0.02, [0.25, 0.15], 0.2, window_coef=0.2, exog_coef=0.1, zero_prob=0.15, zero_coef=[1, -1],
        family=ZINB, size=6, **roles, **structure,
    )  # fmt: skip
    y = source.simulate(250, 1, 0, exog={"x": x, "e": exposure})[0, :, 0]
    y[[3, 50, 51, 52, 130]] = np.nan
    X = pd.DataFrame({"y": y, "x": x, "e": exposure})
    model = hl.INGARCH(**settings, **roles, **structure).fit(X)
    names, estimates = list(model.params_.index), model.params_.to_numpy()

    def masses(values):
        return slow.ingarch(y, dict(zip(names, values)), **settings, exposure=exposure, x=x)

    means, scores = masses(estimates)
    assert model.loglik_ == pytest.approx(np.nansum(scores), abs=1e-7)
    assert_allclose(model.predict(X)["y"][1:], means[1:])
    # After the first gap, scores also allow for the error in what was filled in.
    assert_allclose(model.score_samples(X)[1:4], scores[1:4])
    free = ~model.at_boundary_.to_numpy()
    for position in np.flatnonzero(free):  # no small move of a free parameter is an improvement
        step = 1e-4 * max(abs(estimates[position]), 1e-2) * (np.arange(len(names)) == position)
        assert (
            max(np.nansum(masses(estimates + s)[1]) for s in (step, -step)) < model.loglik_ + 1e-8
        )


@every_family
@pytest.mark.parametrize("presample", ["first", "marginal"])
def test_standard_errors_match_numerical_derivatives(family, presample):
    y = truth(family).simulate(400, 1, random_state=2)[0]
    model = hl.INGARCH(family=family, presample=presample).fit(y)

    def masses(values):
        return slow.ingarch(y, dict(zip(model.params_.index, values)), family, presample=presample)[
            1
        ]

    estimates = model.params_.to_numpy()
    bread = np.linalg.inv(-approx_hess(estimates, lambda values: masses(values).sum()))
    scores = approx_fprime(estimates, masses, centered=True)
    assert_allclose(model.standard_errors("information"), np.sqrt(bread.diagonal()), rtol=2e-3)
    sandwich = bread @ scores.T @ scores @ bread
    assert_allclose(model.standard_errors("sandwich"), np.sqrt(sandwich.diagonal()), rtol=2e-3)


@every_family
@pytest.mark.slow
def test_recovery_and_coverage_of_confidence_intervals(family):
    source, runs = truth(family), 200
    model = hl.INGARCH(family=family).fit(source.simulate(1500, runs, random_state=0).T)
    errors = model.params_ - source.params_
    assert (errors.median().abs() < 0.3 * errors.std()).all()
    assert_allclose((errors.abs() < 1.96 * model.bse_).mean(), 0.95, atol=0.05)


HARD = {
    "all but zero": lambda: np.r_[np.zeros(150), 1, np.zeros(149)],
    "a first count, then zeros": lambda: np.r_[3, np.zeros(99)],
    "independent": lambda: np.random.default_rng(1).poisson(4, 200),
    "underdispersed": lambda: np.random.default_rng(0).binomial(10, 0.8, 200),
    "one spike": lambda: np.r_[np.ones(60), 1e6, np.random.default_rng(0).poisson(1, 60)],
    "lynx": lambda: load_lynx().to_numpy(),
    "measles": lambda: data.read("measles_nrw")["cases"].to_numpy(),
    "weekly thousands": lambda: data.korean_regions()["Gangwon"].to_numpy(),
    "600,000 a day": lambda: data.korea()["confirmed"].diff()[1:-4].to_numpy(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.filterwarnings("ignore:The best fit is a steady drift")
def test_a_richer_family_is_never_worse(name, link):
    y = HARD[name]()
    loglik = {
        family: hl.INGARCH(family=family, link=link).fit(y).loglik_ for family in COUNT_FAMILIES
    }
    pairs = [(ZIP, "poisson")]
    for suffix in ("", "-1"):
        pairs += [(NB + suffix, "poisson"), (ZINB + suffix, NB + suffix), (ZINB + suffix, ZIP)]
    assert all(loglik[richer] >= loglik[nested] - 1e-6 for richer, nested in pairs)
    assert hl.INGARCH(family=ZINB, link=link, zero_lags=1).fit(y).loglik_ >= loglik[ZINB] - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_no_other_optimiser_finds_more(name):
    y = HARD[name]().astype(float)
    model = hl.INGARCH().fit(y)

    def loss(p):
        total, share = (1 - 1e-6) / (1 + np.exp(-np.clip(p[1:], -40, 40)))
        a, b = total * share, total * (1 - share)
        rate = lfilter([1], [1, -b], np.exp(p[0]) + a * np.r_[y[0], y[:-1]], zi=[b * y[0]])[0]
        return -stats.poisson.logpmf(y, rate).sum()

    starts = [[np.log(y.mean()) + a, b, c] for a in (-6, -1) for b in (0, 4) for c in (-3, 1)]
    best = -min(optimize.minimize(loss, start, method="Nelder-Mead").fun for start in starts)
    assert model.loglik_ >= best - 1e-4


def test_boundaries_converge_cleanly_and_are_flagged():
    y = hl.INGARCH.from_params(2, 0.5).simulate(300, 1, random_state=5)[0]
    y = np.round(0.6 * y + 4)  # too even for any overdispersion or extra zeros
    model = hl.INGARCH(family=ZINB).fit(y)
    assert model.converged_ and model.size_ == np.inf and model.zero_prob_ == 0
    with pytest.warns(BoundaryWarning, match="size, zero_prob"):
        errors = model.bse_
    assert errors.isna().equals(model.at_boundary_) and not model.at_boundary_["obs_1"]
    assert model.loglik_ == pytest.approx(hl.INGARCH().fit(y).loglik_)


def test_a_fixed_size_is_not_counted():
    y = truth(NB).simulate(300, 1, random_state=0)[0]
    free = hl.INGARCH(family=NB).fit(y)
    fixed = hl.INGARCH(family=NB, size=free.size_).fit(y)
    assert fixed.aic_ == pytest.approx(free.aic_ - 2) and "size" not in fixed.params_
    assert hl.INGARCH(family=NB, size=2).fit(y).size_ == 2


@every_family
@pytest.mark.parametrize("link", ["identity", "log"])
def test_all_zeros(family, link):
    with pytest.warns(DataWarning, match="all zero"):
        model = hl.INGARCH(family=family, link=link).fit(np.zeros(50))
    assert (model.forecast(5) < 1e-4).all() and not model.forecast_interval(5)[1].any()
    assert np.isfinite(model.score([0, 1, 0])) and "intercept" in str(model.summary())


@pytest.mark.parametrize("value", [-1, 2.5])
def test_bad_counts_name_the_first_row(value):
    y = pd.Series(np.arange(40.0) % 5, pd.date_range("2020", periods=40), name="cases")
    model = hl.INGARCH().fit(y[:20])
    y.iloc[[25, 30]] = value
    for call in (hl.INGARCH().fit, model.predict, model.update):
        with pytest.raises(ValueError, match=f"'cases', at 2020-01-26, holds {value}"):
            call(y)


def test_covariate_and_structure_mistakes():
    X = pd.DataFrame({"y": np.arange(40) % 5, "x": np.sin(np.arange(40))})
    calls = {
        "at 4, has a negative value of the covariate 'x'.*link='log'": hl.INGARCH(exog="x"),
        "at 0, has an exposure that is not positive": hl.INGARCH(exposure="x"),
        "Window 1 is the mean of lags": hl.INGARCH(windows=(1, 4)),
        "mean_lags needs an input": hl.INGARCH(obs_lags=0),
    }
    for message, model in calls.items():
        with pytest.raises(ValueError, match=message):
            model.fit(X)


@every_family
def test_stationary_moments_match_long_paths(family):
    model = truth(family)
    paths = model.simulate(600, 2000, random_state=0)[:, 100:]
    assert model.stationary_mean() == pytest.approx(paths.mean(), rel=0.005)
    assert model.stationary_variance() == pytest.approx(paths.var(), rel=0.02)
    assert_allclose(model.stationary_acf(4), acf(paths.ravel(), 4), atol=0.01)


def test_stationary_moments_in_other_cases():
    # Zhu's condition for a finite variance: (a + b)**2 + a**2 / size < 1.
    assert hl.INGARCH.from_params(1, 0.6, 0.3, family=NB, size=1.8).stationary_variance() == np.inf
    assert hl.INGARCH.from_params(1, 0.6, 0.3, family=NB, size=2).stationary_variance() < np.inf
    assert hl.INGARCH.from_params(1, 0.9, 0.2, family=ZIP, zero_prob=0.2).is_stationary_
    logged = hl.INGARCH.from_params(1, 0.4, link="log")
    assert logged.stationary_mean() == pytest.approx(
        logged.simulate(50, 20_000, 1)[:, -1].mean(), rel=0.01
    )


def test_quantiles_are_whole_and_residuals_standard():
    y = truth(NB).simulate(4000, 1, random_state=0)[0]
    model = hl.INGARCH(family=NB).fit(y)
    mean, size = model.predict(y)[1:], model.size_
    exact = stats.nbinom(size, size / (size + mean))
    assert_allclose(np.array(model.predict_interval(y, 0.9))[:, 1:], exact.interval(0.9))
    assert_allclose(model.predict_variance(y)[1:], exact.var())
    assert not (model.forecast_quantiles(6, [0.1, 0.37, 0.9]) % 1).any()
    assert_allclose(model.residuals("pearson")[1:], (y[1:] - mean) / exact.std())
    assert stats.kstest(model.residuals("quantile", 0)[1:], "norm").pvalue > 0.01
    assert stats.kstest(hl.INGARCH().fit(y).residuals("quantile", 0)[1:], "norm").pvalue < 1e-6


def test_a_varying_zero_probability_is_recovered():
    settings = {"family": ZIP, "zero_lags": 1}
    source = hl.INGARCH.from_params(5, 0.3, zero_prob=0.1, zero_coef=[2.5], **settings)
    y = source.simulate(5000, 1, random_state=0)[0]
    model = hl.INGARCH(1, 0, **settings).fit(y)
    assert (np.abs(model.params_ - source.params_) < 3 * model.bse_).all()
    assert_allclose(model.predict_zero_prob([0, 4, 4])[1:], [0.575, 0.1], atol=0.04)


def test_explosive_paths_never_give_nan():
    model = hl.INGARCH.from_params(1, 1.5, link="log", family=NB, size=3).update([5])
    with pytest.warns(NonStationaryWarning, match="overflowed"):
        assert model.forecast_interval(40, n_paths=200)[1][-1] == np.inf
