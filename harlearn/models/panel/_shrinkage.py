"""Each series' least squares, shrunk toward the coefficients that fit all the series.

Regressors come in the order: intercept, own windows, known terms, shared windows.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harlearn._core.least_squares import sweep
from harlearn._core.statistics import bartlett_products
from harlearn._core.typing import Array
from harlearn.base._terms.lags import is_stationary, stable_share

#: Under "auto", the candidate weights of the common fit, over that of a typical series' own rows.
_STRENGTHS = 10.0 ** np.arange(-7, 2.1, 0.5)
#: Shared windows are all but collinear with the rest where less than this share of them is their
#: own, and a coefficient's standard error is above this.
_OWN_SHARE = 0.25
_LARGEST_ERROR = 0.5


@dataclass(frozen=True)
class Shrunk:
    """All but the last two have a first axis of series."""

    coef: Array
    #: The effective number of coefficients.
    count: Array
    pooling: Array
    #: How much of the common fit is in each series', and its coefficients' slopes in its scores.
    weight: Array
    inverse: Array
    common: Array
    #: The cross products of a typical series' regressors.
    typical: Array


def _beyond(squares: Array, n_first: int, n_last: int) -> Array:
    """The cross products of the last regressors, once the first have explained what they can."""
    return sweep(squares, range(n_first))[0][..., -n_last:, -n_last:]


def _steadied(squares: Array, variance: Array, n_shared: int) -> Array:
    """Add a ridge on the shared windows, in only those directions that the rows cannot settle."""
    if not n_shared:
        return squares
    tiny = 1e-9 * squares[..., :1, :1] * np.eye(n_shared)
    root = np.linalg.cholesky(_beyond(squares, 1, n_shared) + tiny)
    inverse = np.linalg.inv(root)
    own = _beyond(squares, squares.shape[-1] - n_shared, n_shared)
    shares, vectors = np.linalg.eigh(inverse @ own @ inverse.mT)
    sizes = ((inverse.mT @ vectors) ** 2).sum(axis=-2)
    least = np.minimum(variance[..., None] * sizes / _LARGEST_ERROR**2, _OWN_SHARE)
    directions = root @ vectors * np.sqrt(np.maximum(least - shares, 0))[..., None, :]
    steadied = np.array(squares)
    steadied[..., -n_shared:, -n_shared:] += directions @ directions.mT
    return steadied


def _left(gram: Array, coef: Array) -> Array:
    """Each series' sum of squared errors."""
    squares = gram[:, :-1, :-1]
    return gram[:, -1, -1] - (coef * (2 * gram[:, :-1, -1:] - squares @ coef)).sum(axis=(1, 2))


def _learnt_pooling(gram: Array, typical: Array, common: Array) -> Array:
    """Empirical Bayes: each series' marginal likelihood of each strength, under a prior over
    the strengths that is fitted to all the series by the EM algorithm."""
    squares = gram[:, :-1, :-1]
    inverse = np.linalg.inv(np.linalg.cholesky(typical))
    values, vectors = np.linalg.eigh(inverse @ squares @ inverse.T)
    values = np.maximum(values, 0)[..., None]
    pulls = vectors.mT @ inverse @ (gram[:, :-1, -1:] - squares @ common)
    whole = np.maximum(_left(gram, common), 1e-100)[:, None]
    left = np.maximum(whole - (pulls**2 / (values + _STRENGTHS)).sum(axis=1), 1e-10 * whole)
    evidence = -0.5 * (gram[:, :1, 0] * np.log(left) + np.log1p(values / _STRENGTHS).sum(axis=1))
    prior = np.ones(len(_STRENGTHS))
    for _ in range(20):
        shares = special.softmax(evidence + np.log(prior), axis=1)
        prior = shares.sum(axis=0) + 1 / len(_STRENGTHS)
    return special.expit(shares @ np.log(_STRENGTHS))


def shrunk(gram: Array, pooling: Array | float | None, n_shared: int) -> Shrunk:
    """From series x (regressors, target) cross products. A `pooling` of None is learnt.

    A series is fitted to its own rows plus a weight of typical rows that follow the common fit.
    So a series of typical length is moved the share `pooling` of the way, and a shorter one more.
    """
    squares = gram[:, :-1, :-1]
    products = gram[:, :-1, -1:]
    n_rows = gram[:, 0, 0]
    typical = squares.mean(axis=0) + 1e-11 * n_rows.mean() * np.eye(len(squares[0]))
    common = np.linalg.solve(typical, products.mean(axis=0))
    variance = _left(gram, common).sum() / n_rows.sum()
    typical = _steadied(typical, np.array(variance / len(gram)), n_shared)
    common = np.linalg.solve(typical, products.mean(axis=0))
    shares = _learnt_pooling(gram, typical, common) if pooling is None else pooling + 0 * n_rows
    # With barely more rows than coefficients, a series is always partly pooled.
    weight = np.maximum(shares, np.where(n_rows < 2 * len(typical), 0.1, 1e-12))[:, None, None]
    precision = (1 - weight) * squares + weight * typical + 1e-13 * np.diag(typical.diagonal())
    pulls = (1 - weight) * (products - squares @ common)
    if n_shared:
        left = _left(gram, common + np.linalg.solve(precision, pulls))
        variances = (1 - weight[:, 0, 0]) * left / np.maximum(n_rows, 1)
        precision = _steadied(precision, variances, n_shared)
    inverse = np.linalg.inv(precision)
    coef = common + inverse @ pulls
    inverse *= 1 - weight
    count = np.einsum("sij,sji->s", inverse, squares)
    count += (len(typical) - count) / len(gram)
    return Shrunk(coef[..., 0], count, shares, weight, inverse, common[:, 0], typical)


def covariances(fit: Shrunk, gram: Array, tables: Iterable[Array], lags: int | None) -> Array:
    """Series x coefficients x coefficients: a series' own posterior covariance, plus its share of
    the common fit's. With `lags` both are sandwiches, and the common one is clustered by row
    (Driscoll and Kraay, 1998). `tables` are the series x (regressors, target) x rows of `gram`."""
    n_rows = gram[:, :1, :1]
    left = _left(gram, fit.coef[..., None])[:, None, None]
    freedom = np.maximum(n_rows - fit.count[:, None, None], 1)
    own = left / freedom * fit.inverse
    to_common = np.linalg.inv(fit.typical) / len(gram)
    if lags is None:
        return own + fit.weight * left.sum() / n_rows.sum() * to_common
    products, by_row, start = [], 0.0, 0
    for table in tables:
        errors = table[:, -1:] - fit.coef[start : start + len(table), None] @ table[:, :-1]
        scores = (table[:, :-1] * errors).mT
        products.append(bartlett_products(scores, lags))
        by_row += scores.sum(axis=0)
        start += len(table)
    excess = (np.concatenate(products) * n_rows - left * gram[:, :-1, :-1]) / freedom
    common = to_common @ bartlett_products(np.asarray(by_row), lags) @ to_common
    return own + fit.inverse @ excess @ fit.inverse + fit.weight * common


def stabilised(fit: Shrunk, gram: Array, own: Array, shared: Array) -> Shrunk:
    """Scale down the windows' coefficients where they are explosive, and fit the rest again.

    `own` and `shared` are regressors x lags, and turn coefficients into AR weights.
    """
    coef = fit.coef
    weights = np.array([coef @ own, coef @ (own + shared)])
    factor = stable_share(weights, gram[:, 0, 0].mean())[:, None]
    # The mean of stationary series need not be stationary.
    while not is_stationary((factor * coef).mean(axis=0) @ (own + shared)):
        factor = 0.99 * factor
    is_window = (own + shared).any(axis=1)
    rest = np.flatnonzero(~is_window)
    change = (factor - 1) * coef * is_window
    squares = gram[:, :-1, :-1] + 0.01 * gram[:, :-1, :-1].mean(axis=0) + 1e-9 * np.eye(len(own))
    lost = squares[:, rest] @ change[..., None]
    change[:, rest] = -np.linalg.solve(squares[:, rest][:, :, rest], lost)[..., 0]
    return replace(fit, coef=coef + change)
