import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn.datasets import korea_provinces
from harlearn.distributions import COUNT_FAMILIES
from harlearn.exceptions import DataWarning
from harlearn.metrics import mae
from tests import data
from tests.models.counts.slow import log_mass

KOREA = korea_provinces()
SETTINGS = {
    "windows": (1, 4),
    "geography": KOREA,
    "season_length": 12,
    "n_harmonics": 1,
    "mean_lags": 1,
}


def truth(family="negative-binomial", link="identity", **settings):
    intercept = np.linspace(1, 3, 8) / (1 if link == "identity" else 5)
    return hl.SpatialINGARCH.from_params(
        intercept, [0.25, 0.1], [0.1, 0.1], mean_coef=[0.2], season_coef=[0.3, -0.2],
        zero_prob=0.15 * family.startswith("zero"), family=family, link=link, size=3,
        **SETTINGS | settings,
    )  # fmt: skip


def test_chickenpox_defaults_beat_hhh4():
    """hhh4 scores 4.195 and 18.09; the targets are 4.13 and 15.8."""
    counts, geography = data.chickenpox()
    model = hl.SpatialINGARCH(geography=geography, season_length=52).fit(counts[:-104])
    test = counts[-104:]
    assert -model.score(test) / 20 <= 4.13 and mae(test, model.predict(test)) <= 15.8


@pytest.mark.slow
@pytest.mark.parametrize("family", COUNT_FAMILIES)
@pytest.mark.parametrize("link", ["identity", "log"])
def test_simulated_parameters_are_recovered(family, link):
    source = truth(family, link)
    counts = source.simulate(2500, 1, random_state=0)[0, 8:]  # 4 rows of rest precede row 0
    model = hl.SpatialINGARCH(family=family, link=link, **SETTINGS).fit(counts)
    assert (np.abs(model.params_.to_numpy() - source.params_) < 3.8 * model.bse_.to_numpy()).all()
    assert model.bse_[8:-2].max() < 0.07
    assert_allclose(model.standard_errors("sandwich"), model.bse_, rtol=0.2)


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("baseline", ["site", "population", "common"])
@pytest.mark.parametrize("weights", ["equal", "population", "distance"])
@pytest.mark.filterwarnings("ignore:The covariate .* seems to lower")  # it has no true effect
def test_against_a_plain_loop_with_gaps_and_a_covariate(link, baseline, weights):
    y, rng = truth().simulate(150, 1, random_state=1)[0], np.random.default_rng(0)
    y[1:][rng.random(y[1:].shape) < 0.03] = np.nan
    covariate = rng.uniform(size=150)
    X = np.column_stack([y, covariate])
    model = hl.SpatialINGARCH(
        link=link, baseline=baseline, weights=weights, exog=8, **SETTINGS
    ).fit(X)
    W, scale = KOREA.weights(weights).toarray(), KOREA.population if baseline == "population" else 1

    def to_input(counts):
        return counts / scale if link == "identity" else np.log((counts + 1) / scale)

    inputs, state, rates = [to_input(y[0])] * 4, to_input(y[0]), []
    for t, row in enumerate(y):
        windows = np.array([np.mean(inputs[-h:], axis=0) for h in (1, 4)])
        state = model.intercept_ + model.mean_coef_[0] * state + model.exog_coef_[0] * covariate[t]
        state += model.window_coef_ @ windows + model.neighbor_coef_ @ windows @ W.T
        season = np.exp(model.season_coef_ @ [np.sin(np.pi * t / 6), np.cos(np.pi * t / 6)])
        rates.append(scale * season * (state if link == "identity" else np.exp(state)))
        inputs.append(to_input(np.where(np.isnan(row), rates[-1], row)))
    assert_allclose(model.predict(X)[1:], rates[1:])
    masses = log_mass(np.nan_to_num(y), np.array(rates), model.family, model.size_, 0)
    assert model.loglik_ == pytest.approx(masses[~np.isnan(y)].sum(), abs=1e-4)


@pytest.mark.parametrize("family", COUNT_FAMILIES)
@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.filterwarnings("ignore:The best fit is a steady drift")
def test_one_site_with_no_neighbours_is_ingarch(family, link):
    y = data.mumps()[0]["Texas"]
    shared = {"windows": (1, 3), "mean_lags": 1, "family": family, "link": link}
    spatial = hl.SpatialINGARCH(geography=hl.Geography({"Texas": []}), **shared).fit(y)
    single = hl.INGARCH(obs_lags=0, **shared).fit(y)
    assert_allclose(spatial.params_, single.params_)
    assert_allclose(spatial.forecast_interval(3), single.forecast_interval(3))


def outbreaks(seed, n_sites=200, n_weeks=260):
    """Mostly zeros, with a sharp epidemic each winter that spreads between districts."""
    rng = np.random.default_rng(seed)
    geography = hl.Geography.from_coordinates(rng.uniform(size=(n_sites, 2)), 4, metric="planar")
    W, size, counts = (
        geography.weights(),
        rng.lognormal(0, 1.2, n_sites),
        np.zeros((n_weeks, n_sites)),
    )
    for t in range(1, n_weeks):
        winter = np.exp(6 * (np.cos(2 * np.pi * (t - 6 - 2 * (t // 52 % 3)) / 52) - 1))
        mean = 0.3 * size * winter**2 + (0.1 + 1.7 * winter) * (
            0.7 * counts[t - 1] + 0.3 * W @ counts[t - 1]
        )
        counts[t] = rng.poisson(rng.gamma(0.8, mean / 0.8 + 1e-5))
    counts[:208, :5] = 0  # districts with no case at all until the last year
    return counts, geography


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_default_is_stable_on_sparse_outbreaks(seed):
    counts, geography = outbreaks(seed)
    train, test = counts[:208], counts[208:]
    assert np.mean(counts == 0) > 0.7 and counts.max() > 200
    with pytest.warns(DataWarning, match="window of 52 steps spans a season.*fewer than 5"):
        model = hl.SpatialINGARCH(geography=geography, season_length=52).fit(train)
    assert model.converged_ and np.isfinite(model.score_samples(test)).all()
    assert model.predict(test).max() < 3 * counts.max()
    assert model.forecast(52).sum() < 10 * train.sum() / 4
    assert model.score(test) > hl.SpatialINGARCH(geography=geography).fit(train).score(test)


def test_the_season_keeps_its_phase_wherever_new_rows_begin():
    X = data.mumps()[0]
    model = hl.SpatialINGARCH((1,), geography=data.mumps()[1], season_length=5).fit(X.loc[1971:])
    assert_allclose(model.predict(X).loc[1972:], model.predict(X.loc[1971:]).loc[1972:])


def test_each_sites_own_exposure_matches_a_plain_loop():
    rng, ring = np.random.default_rng(0), np.roll(np.eye(3), 1, axis=1)
    tests, y = rng.uniform(50, 150, (402, 3)) * [1, 2, 5], np.zeros((402, 3))
    for t in range(1, len(y)):
        rates = y[t - 1] / tests[t - 1]
        y[t] = rng.poisson(tests[t] * (0.05 + 0.4 * rates + 0.3 * ring @ rates))
    X = pd.concat({"cases": pd.DataFrame(y), "tests": pd.DataFrame(tests)}, axis=1)
    model = hl.SpatialINGARCH((1,), ring, family="poisson", baseline="common", exposure="tests")
    base, own, near = model.fit(X[1:400]).params_
    assert (np.abs(model.params_ - [0.05, 0.4, 0.3]) < 3 * model.bse_).all()
    rates = y[399] / tests[399]
    for mean, exposure in zip(model.forecast(2, X[400:]).to_numpy(), tests[400:]):
        rates = base + own * rates + near * ring @ rates
        assert_allclose(mean, exposure * rates)
    X.loc[7, ("tests", 2)] = 0
    with pytest.raises(ValueError, match="2.*exposure that is not positive"):
        model.fit(X)
