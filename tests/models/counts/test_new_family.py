"""A count family that a user adds is one class and one kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import harlearn as hl
from harlearn.distributions import COUNT_FAMILIES, CountFamily
from tests.cases import series


def kernel(counts, rates, dispersions, is_log, out):
    def value(alpha):
        size = 1 / alpha
        return stats.nbinom.logpmf(counts, size, size / (size + rates)) + special.gammaln(
            counts + 1
        )

    alpha = np.maximum(dispersions[:, None], 1e-4)
    out[0], out[3] = value(alpha), 1 / (1 + alpha * rates)
    out[1], out[2] = (counts - rates) * out[3], (value(alpha + 1e-6) - value(alpha - 1e-6)) / 2e-6


class ByHand(CountFamily):
    def kernel(self):
        return kernel

    def frozen(self, rate, dispersion):
        dispersion = np.maximum(dispersion, 1e-4)
        return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rate))


def test_it_matches_the_built_in_family_that_it_copies(monkeypatch):
    monkeypatch.setitem(COUNT_FAMILIES, "by hand", ByHand(1, False))
    y = series()["a"]
    ours, built_in = (hl.INGARCH(family=name).fit(y) for name in ("by hand", "negative-binomial"))
    assert ours.loglik_ == pytest.approx(built_in.loglik_)
    assert_allclose(ours.predict_variance(y), built_in.predict_variance(y), rtol=1e-3)
    assert_allclose(ours.forecast_interval(3), built_in.forecast_interval(3), atol=1)
