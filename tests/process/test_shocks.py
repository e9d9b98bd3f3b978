"""Any process can draw from given shocks."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from harlearn.distributions import CountDistribution, StudentT
from harlearn.process import Shocks
from harlearn.process._predictive import Shifted
from tests.cases import every_model, fitted, floats


@every_model
def test_given_shocks_keep_the_distribution_and_set_the_order(name):
    model, rng = fitted(name), np.random.default_rng(0)
    scores, parts = rng.standard_normal((2, 4000, 3)), model.forecast_distribution(2)._future.parts
    quantiles = floats(model.forecast_quantiles(2, [0.2, 0.8])).reshape(2, 1, 3, 2)
    for columns, future in parts:
        paths = future.sample(4000, Shocks(scores[..., columns]))
        below, upto = (
            f(paths[..., None], quantiles[:, :, columns]) for f in (np.less, np.less_equal)
        )
        if not future.process.traits.has_joint_errors:  # whose own shocks are correlated
            assert (below.mean(axis=1) < [0.23, 0.83]).all()
            assert (upto.mean(axis=1) > [0.17, 0.77]).all()
        assert np.corrcoef(paths[0, :, 0], scores[0, :, columns[0]])[0, 1] > 0.85


def test_a_scale_for_each_row():
    scale, values = np.array([[1.0], [3.0]]), np.array([[0.5], [4.0]])
    ours, errors = Shifted(np.ones((2, 1)), StudentT(2, 5), scale), StudentT(2 * scale, 5)
    assert_allclose(ours.log_density(values), errors.logpdf(values - 1)[:, 0])
    assert_allclose(ours.cdf(values), errors.cdf(values - 1))
    assert_allclose(ours.take(slice(1, 2)).variance(), errors.var()[1:])
    assert_allclose(ours.from_scores(ours.to_scores(values)), values, rtol=1e-5)


def test_fast_count_quantiles_match_the_exact_ones():
    scores = np.linspace(-3.5, 3.5, 41)[:, None, None]
    rates, dispersions = np.array([[0.01], [3], [150], [250], [1e5]]), np.array([0, 0.02, 2])
    counts = CountDistribution(rates, dispersions, 0.1)
    exact, fast = counts.ppf(special.ndtr(scores)), counts.from_normal(scores)
    assert_allclose(fast[:, :3], exact[:, :3])
    assert_allclose(fast, exact, rtol=1e-3, atol=1)
