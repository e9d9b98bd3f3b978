import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, breaks_cusumolsresid
from statsmodels.tsa import stattools

import harlearn as hl
from harlearn import diagnostics
from harlearn._core.statistics import weighted_chi2_sf
from harlearn.base._members import final_model
from harlearn.datasets import korea_provinces
from tests import data
from tests.cases import RING, every_model, fitted


def test_correlations_match_statsmodels():
    y = data.sunspots()
    assert_allclose(diagnostics.acf(y, 15), stattools.acf(y, nlags=15))
    assert_allclose(diagnostics.pacf(y, 15), stattools.pacf(y, 15, method="ywm"))
    residuals = hl.AR(2).fit(y).resid_
    peer = acorr_ljungbox(residuals.dropna(), [10], model_df=2).iloc[0]
    assert diagnostics.ljung_box(residuals, 10, 2) == pytest.approx((*peer, 8))
    holed = y.drop([1800, 1850])
    centred = holed.reindex(y.index) - holed.mean()
    by_pairs = [(centred * centred.shift(lag)).mean() * (1 - lag / len(holed)) for lag in range(6)]
    expected = np.array(by_pairs) / by_pairs[0]
    assert_allclose(diagnostics.acf(holed, 5), expected)


def test_the_korean_change_point():
    growth = np.log(data.korea()["confirmed"][:"2020-10-23"]).diff()
    change = diagnostics.cusum_change_point(growth.dropna())
    assert change.position == 46 and change.label == pd.Timestamp("2020-03-08")  # the 47th value
    assert change.p_value < 1e-6
    assert diagnostics.cusum_change_point(growth).label == change.label


def test_cusum_matches_statsmodels_and_holds_its_size():
    y = data.sunspots()
    statistic, p_value, _ = breaks_cusumolsresid(y - y.mean())
    _, *result = diagnostics.cusum_change_point(y)
    assert result == pytest.approx((statistic, p_value))
    paths = hl.AR.from_params([0.5]).simulate(500, 300, random_state=0)
    naive, robust = (
        np.mean([diagnostics.cusum_change_point(p, k).p_value < 0.05 for p in paths])
        for k in (0, 12)
    )
    assert robust < 0.08 and naive > 0.3


def test_msd():
    # Two bins of width 1 hold 3/4 and 1/4 of the residuals.
    by_hand = (3 * 0.25**2 + 0.25**2) / 4
    assert diagnostics.msd([0, 0.1, 0.2, 2], stats.uniform(0, 2), bins=2) == pytest.approx(by_hand)
    y = hl.AR.from_params([0.5], errors="two-piece-t", error_params={"scale_right": 3}).simulate(
        3000, 1, 0
    )[0]
    right, wrong = (
        diagnostics.msd(hl.AR(errors=e).fit(y), bins=60) for e in ("two-piece-t", "normal")
    )
    assert right < 0.2 * wrong


def test_count_indices():
    assert diagnostics.dispersion_index([0, 2, 4]) == 2
    assert diagnostics.zero_inflation_index([0, 0, 4, 4]) == pytest.approx(1 + np.log(0.5) / 2)
    poisson = np.random.default_rng(0).poisson(1.5, 50_000)
    assert diagnostics.zero_inflation_index(poisson) == pytest.approx(0, abs=0.02)
    assert diagnostics.zero_inflation_index([1, 2]) == -np.inf


def test_chickenpox_matches_r_starma():
    counts, geography = data.chickenpox()
    z = np.sqrt(counts).diff(52).dropna()
    z = (z - z.mean()) / z.std(ddof=0)
    stacf = [[0.43857, 0.47537, 0.43121], [0.09650, 0.11413, 0.10303]]
    stpacf = [[0.43857, 0.35042, 0.20061], [-0.00630, 0.01540, 0.00687]]
    assert_allclose(diagnostics.stacf(z, geography, n_lags=3).T, stacf, atol=1e-5)
    assert_allclose(diagnostics.stpacf(z, geography, n_lags=3).T, stpacf, atol=1e-5)


def test_the_stpacf_cuts_off_at_a_star_models_order():
    korea = korea_provinces()
    z = hl.STARMA.from_params([[0.4, 0.3]], geography=korea).simulate(20_000, 1, random_state=0)[0]
    partial = diagnostics.stpacf(z, geography=korea, n_lags=3, order=2).to_numpy().ravel()
    assert_allclose(partial[1:], [0.3, *[0] * 7], atol=0.015)


def test_the_portmanteau_test_holds_its_size_and_finds_dependence():
    korea = korea_provinces()
    noise = np.random.default_rng(0).normal(size=(400, 300, 8))
    p_values = [diagnostics.space_time_portmanteau(z, korea, n_lags=4).p_value for z in noise]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    z = hl.STARMA.from_params([[0, 0.3]], geography=korea).simulate(400, 1, random_state=0)[0]
    assert diagnostics.space_time_portmanteau(z, korea).p_value < 1e-6
    residuals = hl.STARMA(ma=(), geography=korea).fit(z).resid_
    assert diagnostics.space_time_portmanteau(residuals, korea, n_params=2).p_value > 0.01


def test_mistakes():
    calls = {
        "constant": lambda: diagnostics.acf(np.ones(50)),
        "needs more than 20 rows": lambda: diagnostics.pacf([1, 2, 3]),
        "takes one series": lambda: diagnostics.ljung_box(np.eye(30)),
        "no degrees of freedom": lambda: diagnostics.ljung_box(data.sunspots(), 2, 2),
        "negative; see row 1": lambda: diagnostics.dispersion_index([1, -1]),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@every_model
def test_every_model_gives_standardised_residuals_to_the_diagnostics(name):
    model = fitted(name)
    core, X = final_model(model), final_model(model).history_
    pearson = model.residuals()
    assert pearson.shape == model.resid_.shape and model.residuals("response").equals(model.resid_)
    if not isinstance(core, hl.Ensemble):  # whose first rows differ between members
        deviation = np.sqrt(core.predict_variance(X))
        assert_allclose(
            pearson, ((X - core.predict(X)) / deviation).where(np.isfinite(deviation), pearson)
        )
    chances = stats.norm.cdf(model.residuals("quantile"))
    below, upto = (core.predict_cdf(X, strict=strict) for strict in (True, False))
    assert not ((chances < below - 1e-6) | (chances > upto + 1e-6)).any(axis=None)
    assert (np.isnan(chances) == pearson.isna()).all(axis=None)
    assert diagnostics.stacf(model, RING).equals(diagnostics.stacf(pearson, RING))
    assert 0 <= diagnostics.space_time_portmanteau(model, RING, n_lags=6).p_value <= 1


def test_ljung_box_takes_off_what_the_fit_explains():
    y = hl.AR.from_params([0.5, -0.3]).simulate(20_000, 1, 0)[0]
    model = hl.AR(2).fit(y)
    ours, usual = diagnostics.ljung_box(model, 12), diagnostics.ljung_box(model.resid_, 12, 2)
    assert ours == pytest.approx(usual, abs=0.02)
    with pytest.raises(ValueError, match="overlap"):
        diagnostics.ljung_box(hl.RealizedHAR(aggregate=5).fit(np.exp(y[:300])))


def test_the_weighted_chi_squared_tail_matches_simulation():
    weights = np.array([3, 1, 0.5, 0.1])
    draws = np.random.default_rng(0).chisquare(1, (200_000, 4)) @ weights
    for tail in (0.1, 0.05, 0.01):
        assert weighted_chi2_sf(np.quantile(draws, 1 - tail), weights) == pytest.approx(tail, 0.06)
