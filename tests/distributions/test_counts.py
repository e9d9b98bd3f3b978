import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from harlearn.distributions import CountDistribution


@pytest.mark.parametrize(("rate", "dispersion", "zero"), [(3, 0, 0), (0.2, 2, 0.3), (40, 0.1, 0.5)])
def test_against_a_table_from_scipy(rate, dispersion, zero):
    y, counts = np.arange(400), CountDistribution(float(rate), dispersion, zero)
    plain = (
        stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rate))
        if dispersion
        else stats.poisson(rate)
    )
    mass = (1 - zero) * plain.pmf(y) + zero * (y == 0)
    assert_allclose(np.exp(counts.logpmf(y)), mass, rtol=1e-9, atol=1e-300)
    assert_allclose(counts.cdf(y), mass.cumsum())
    assert counts.mean() == pytest.approx(mass @ y)
    assert counts.var() == pytest.approx(mass @ (y - mass @ y) ** 2)
    levels = np.linspace(0.001, 0.999, 50)
    assert_array_equal(counts.ppf(levels), np.searchsorted(mass.cumsum(), levels))
    draws = counts.rvs(50_000, random_state=0)
    assert np.abs(np.bincount(draws.astype(int), minlength=400) / 50_000 - mass).max() < 0.007


def test_vanishing_dispersion_is_the_poisson():
    for dispersion in (1e-7, 1e-10, 1e-16):
        assert_allclose(
            CountDistribution(9.0, dispersion).logpmf(12), stats.poisson(9).logpmf(12), 1e-6
        )


@pytest.mark.parametrize("dispersion", [0, 0.1])
def test_vast_rates(dispersion):
    counts = CountDistribution(np.array([1e10, 1e20, 1e150]), dispersion)
    assert_allclose(counts.ppf(0.5), counts.rate, rtol=0.05)
    assert np.isfinite(counts.rvs(random_state=0)).all()
