"""Short and sparse series get sound fits, and ordinary data does not stop a search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from harlearn.exceptions import ConvergenceWarning, DataWarning
from tests import data
from tests.cases import N_TRAIN, fitted, make, series


@pytest.mark.parametrize(
    "errors", ["two-piece-normal", "two-piece-t", "skew-normal", "exponential-power"]
)
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
def test_no_side_or_edge_collapses_on_30_rows(errors):
    paths = hl.AR.from_params([0.5]).simulate(230, 25, 0).T
    for y in paths.T:
        plain, shaped = (hl.AR(errors=e).fit(y[:30]).score(y[30:]) for e in ("normal", errors))
        assert shaped > plain - 3


@pytest.mark.parametrize("errors", ["exponential-power", "t"])
def test_a_density_cannot_pile_up_on_zeros(errors):
    y = np.random.default_rng(0).negative_binomial(0.2, 0.2, 200)
    with pytest.warns(ConvergenceWarning, match="collapsed"):
        model = hl.make_pipeline(hl.VarianceStabilizer("log1p"), hl.AR(errors=errors)).fit(y[:100])
    assert not model.converged_ and model[-1].error_distribution_.typical_scale > 0.15


@pytest.mark.parametrize("seed", [2, 3, 7, 14])
def test_the_log_link_does_not_drift_away_from_outbreaks(seed):
    rng, weeks = np.random.default_rng(seed), np.arange(208)[:, None]
    peaks = rng.integers(6, 14, 4) + 52 * np.arange(4)
    y = rng.poisson(0.01 + np.exp(-0.5 * ((weeks - peaks) / 2) ** 2) @ [4, 1.5, 8, 30])
    plain, log = (
        hl.INGARCH(family="negative-binomial", link=k).fit(y[:104]) for k in ("identity", "log")
    )
    assert log.obs_coef_[0] > 0 and log.score(y[104:]) > plain.score(y[104:]) - 0.5


def test_bilinear_terms_do_not_multiply_outliers():
    counts, geography = data.chickenpox()
    model = hl.make_pipeline(
        hl.VarianceStabilizer("log1p"), StandardScaler(), hl.STBL(geography=geography)
    )
    assert model.fit(counts[:60]).predict(counts[60:]).max().max() < 3 * counts.max().max()


@pytest.mark.parametrize(
    "name",
    [
        "HAR",
        "HAR-two-piece-t",
        "HAR-garch",
        "AR-uncertain",
        "AutoHAR",
        "VectorHAR",
        "BayesianHAR",
        "INGARCH",
        "INGARCH-log",
        "SpatialINGARCH",
        "PanelHAR",
    ],
)
@pytest.mark.parametrize("level", [0.0, 2.0])
def test_a_covariate_that_is_still_constant_gets_zero(name, level):
    X = series().assign(lockdown=level + (np.arange(120) >= 100))
    with pytest.warns(DataWarning, match="'lockdown' is constant.*coefficient is 0"):
        model = make(name, exog="lockdown").fit(X[:N_TRAIN])
    assert not np.any(model.exog_coef_) and "lockdown" in str(model.summary())
    assert_allclose(model.predict(X[N_TRAIN:]), fitted(name).predict(series()[N_TRAIN:]), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.BoundaryWarning")
def test_confidence_limits_stay_in_range():
    y = series()["a"][:40]
    limits = hl.AR(errors="t").fit(np.random.default_rng(1).standard_t(4, 60)).conf_int()
    assert 1.05 <= limits.loc["df", "lower"] < limits.loc["df", "upper"] <= 1e4
    limits = hl.INGARCH(2, family="negative-binomial").fit(y).conf_int(0.999).dropna()
    assert (limits["lower"] >= 0).all() and (limits.filter(like="_", axis=0)["upper"] <= 1).all()


def test_a_drift_with_no_sound_rival_is_reported():
    with pytest.warns(ConvergenceWarning, match="steady drift.*link='identity'"):
        model = hl.INGARCH(0, 1, (1, 3), link="log").fit(data.mumps()[0]["Texas"])
    assert not model.converged_


@pytest.mark.parametrize("errors", ["normal", "two-piece-t"])
@pytest.mark.parametrize("volatility", ["garch", "adaptive"])
def test_a_changing_scale_does_not_shrink_onto_zeros(volatility, errors):
    y = np.zeros(50)
    y[[8, 34, 36, 43] if volatility == "garch" else [9, 20, 23, 26, 35, 36, 37, 41]] = 4
    model = hl.make_pipeline(
        hl.VarianceStabilizer("log1p"), hl.HAR((1, 4), errors, volatility=volatility)
    )
    with pytest.warns(DataWarning, match="held constant"):
        model.fit(y[:30])
    assert model.score(y[30:]) > -6


def test_a_level_that_only_slides_down_is_reported():
    y = np.round(12 * 0.9 ** np.arange(30)) + np.tile([0, 1, 1, 0, 2, 0], 5)
    with pytest.warns(DataWarning, match="steady slide"):
        deaf = hl.INGARCH().fit(y)
    cured = hl.INGARCH(mean_lags=0).fit(y)
    assert deaf.update([40]).forecast(1) < 3 and cured.update([40]).forecast(1) > 20
