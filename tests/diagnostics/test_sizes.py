"""Every test rejects about 5% of the time when its null is true."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import harlearn as hl
from harlearn import diagnostics
from harlearn.model_selection import diebold_mariano
from tests.diagnostics.studies import STUDIES, rates

LOOP = hl.Geography({site: [(site - 1) % 100, (site + 1) % 100] for site in range(100)})


def holed(x, rng):
    return np.where(rng.random(x.shape) < 0.3, np.nan, x)


def portmanteau(z):
    return diagnostics.space_time_portmanteau(z, LOOP).p_value


def granger(z, robust):
    return hl.VectorHAR((1, 7, 14, 21)).fit(z).granger_causality(0, 1, robust).p_value


def overlapping_losses(rng):
    return np.convolve(rng.normal(size=63), np.ones(4), "valid")


NULLS = {
    "Ljung-Box": lambda rng: diagnostics.ljung_box(rng.normal(size=100)).p_value,
    "Ljung-Box, gaps": lambda rng: diagnostics.ljung_box(holed(rng.normal(size=200), rng)).p_value,
    "portmanteau, few rows": lambda rng: portmanteau(rng.normal(size=(52, 100))),
    "portmanteau, unequal": lambda rng: portmanteau(
        rng.normal(size=(150, 100)) * rng.lognormal(size=100)
    ),
    "portmanteau, gaps": lambda rng: portmanteau(holed(rng.normal(size=(80, 100)), rng)),
    "portmanteau, shared shocks": lambda rng: portmanteau(
        rng.normal(size=(150, 100)) + 0.3 * rng.normal(size=(150, 1))
    ),
    "Granger": lambda rng: granger(rng.normal(size=(100, 2)), False),
    "robust Granger": lambda rng: granger(rng.normal(size=(100, 2)), True),
    "robust Granger, changing scale": lambda rng: granger(
        rng.normal(size=(200, 2)) * np.linspace(1, 4, 200)[:, None], True
    ),
    "CUSUM": lambda rng: diagnostics.cusum_change_point(rng.normal(size=200)).p_value,
    "Diebold-Mariano": lambda rng: diebold_mariano(*rng.normal(size=(2, 30)) ** 2).p_value,
    "Diebold-Mariano, four steps": lambda rng: (
        diebold_mariano(overlapping_losses(rng), overlapping_losses(rng), 4).p_value
    ),
}


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
@pytest.mark.parametrize("name", NULLS)
@pytest.mark.slow
def test_size(name):
    rng = np.random.default_rng(0)
    size = np.mean([NULLS[name](rng) < 0.05 for _ in range(400)])
    print(name, size)
    assert 0.02 <= size <= 0.09


def test_gaps_do_not_shrink_the_autocorrelation():
    y = holed(hl.AR.from_params([0.8]).simulate(50_000, 1, 0)[0], np.random.default_rng(0))
    assert_allclose(diagnostics.acf(y, 2), [1, 0.8, 0.64], atol=0.015)


#: From 2,000 runs on, every rate must be from 3 to 8%. With fewer, chance may take it further.
N_RUNS = int(os.environ.get("HARLEARN_STUDY_RUNS", 100))


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_tests_and_intervals_hold_their_level_and_have_power(study):
    level, power = rates(study, N_RUNS, 0), rates(study, N_RUNS // 10, 1)
    lowest, highest = np.divide(stats.binom.interval(0.999, N_RUNS, 0.05), N_RUNS)
    assert level.between(min(lowest, 0.03), max(highest, 0.08)).all(), level
    assert (power[power.index.str.endswith("*")] >= 0.4).all(), power
