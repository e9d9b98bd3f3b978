"""The sweep operator against NumPy's least squares."""

import numpy as np
from numpy.testing import assert_allclose

from harlearn._core.least_squares import sweep


def test_each_problem_gets_its_coefficients_residuals_and_inverse():
    tables = np.random.default_rng(0).normal(size=(2, 3, 40, 5)) * [1, 1e6, 1e-6, 1, 1e3]
    swept, shares = sweep(tables.mT @ tables, [0, 2, 1])
    for table, found, share in zip(*(a.reshape(6, *a.shape[2:]) for a in (tables, swept, shares))):
        units = np.abs(table[:, :3]).max(axis=0)
        X, Y = table[:, :3] / units, table[:, 3:]
        coef = np.linalg.lstsq(X, Y)[0]
        assert_allclose(found[:3, 3:] * units[:, None], coef)
        assert_allclose(found[3:, 3:], (Y - X @ coef).T @ (Y - X @ coef))
        assert_allclose(-found[:3, :3] * np.outer(units, units), np.linalg.inv(X.T @ X))
        cosine = X[:, 0] @ X[:, 2] / np.linalg.norm(X[:, 0]) / np.linalg.norm(X[:, 2])
        assert_allclose(share[:2], [1, 1 - cosine**2])


def test_a_collinear_pivot_is_passed_over_and_shows_what_explains_it():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 30))
    table = np.array([a, b, 2 * a - b, 0 * a, a + noise]).T
    swept, shares = sweep(table.T @ table, range(4), 1e-10)
    assert (shares > 1e-10).tolist() == [True, True, False, False]
    assert_allclose(swept[:2, 2], [2, -1])
    assert_allclose(swept[:2, 4], np.linalg.lstsq(table[:, :2], table[:, 4])[0])
