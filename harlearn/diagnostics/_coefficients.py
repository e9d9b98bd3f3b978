"""Tests of several parameters at once: the likelihood ratio and Wald's."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator

from harlearn._core.statistics import weighted_chi2_sf
from harlearn._core.typing import Array
from harlearn._core.validation import list_some
from harlearn.base import SeriesModel
from harlearn.base._nesting import (
    Restriction,
    estimates_of,
    is_robust,
    log_likelihood,
    restriction_between,
    tested_model,
    zero_restriction,
)
from harlearn.exceptions import ConvergenceWarning, warn


class RestrictionTest(NamedTuple):
    """A small ``p_value`` says that the tested parameters are needed.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood, or Wald's statistic.
    p_value : float
        Against the restriction.
    df : int
        The number of restrictions.
    """

    statistic: float
    p_value: float
    df: int


def _covariance(
    model: SeriesModel, names: list[str], cov_type: str, lags: int | None, series: Hashable
) -> Array:
    matrix = model.covariance(names, cov_type, lags, series=series).to_numpy()
    unknown = np.isnan(matrix.diagonal()) | (matrix.diagonal() <= 0)
    if unknown.any():
        raise ValueError(
            f"There is no standard error for {list_some(np.array(names)[unknown].tolist())}: it "
            "is held fixed, is on a limit or is not identified. See summary(), and test the rest."
        )
    return matrix


def _result(statistic: float, weights: Array, restriction: Restriction) -> RestrictionTest:
    if not (len(weights) and statistic):
        return RestrictionTest(statistic, 1.0, restriction.df)
    p_value = restriction.chance * weighted_chi2_sf(statistic, weights)
    return RestrictionTest(statistic, p_value, restriction.df)


def wald_test(
    model: BaseEstimator,
    names: str | Sequence[str],
    cov_type: str = "auto",
    lags: int | None = None,
    *,
    series: Hashable = None,
) -> RestrictionTest:
    """Test that some parameters are all zero.

    Where zero is the lowest that a parameter can be, as for counts under the identity link, the
    p-value allows for that. For one such parameter it is half of the one in ``summary()``.

    Parameters
    ----------
    model : fitted model or pipeline
        Any with standard errors from a likelihood or a posterior.
    names : str or list of str
        Labels of ``params_``.
    cov_type, lags : optional
        The kind of covariance, as in ``standard_errors``.
    series : column label, optional
        Which series, if several have parameters of their own.

    Returns
    -------
    RestrictionTest
        The ``statistic``, ``p_value`` and ``df``.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.diagnostics import wald_test
    >>> series = AR.from_params([0.5]).simulate(500, n_paths=1, random_state=0)[0]
    >>> wald_test(AR(3).fit(series), ["lag_2", "lag_3"]).p_value > 0.05
    True
    """
    core = tested_model(model)
    checked = core.covariance(names, cov_type, lags, series=series).index.tolist()
    restriction = zero_restriction(core, checked, series)
    statistic = 0.0
    if free := restriction.names:
        estimates = estimates_of(core, series)[free].to_numpy()
        covariance = _covariance(core, free, cov_type, lags, series)
        sizes = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(sizes, sizes)
        if np.linalg.matrix_rank(correlation) < len(free):
            raise ValueError(f"There are too few rows to test {len(free)} parameters. Test fewer.")
        statistic = float(estimates / sizes @ np.linalg.solve(correlation, estimates / sizes))
    return _result(statistic, np.ones(len(free)), restriction)


def likelihood_ratio_test(
    small: BaseEstimator,
    large: BaseEstimator,
    cov_type: str = "auto",
    lags: int | None = None,
    *,
    series: Hashable = None,
) -> RestrictionTest:
    """Test a model against a larger one that contains it.

    The larger may have more lags, covariates or seasonal terms, or a richer family, such as the
    negative binomial beside the Poisson. The p-value allows for parameters whose null value is on
    a bound. Models that are not nested, or whose likelihoods cover different rows, are refused.

    Parameters
    ----------
    small, large : fitted models or pipelines
        Both fitted by maximum likelihood.
    cov_type, lags : optional
        As in ``standard_errors``. A robust kind corrects the p-value for errors whose scale
        changes, or that sites share (Foutz and Srivastava, 1977). The statistic stays as it is.
    series : column label, optional
        Which series, if several have parameters of their own.

    Returns
    -------
    RestrictionTest
        The ``statistic``, ``p_value`` and ``df``.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.diagnostics import likelihood_ratio_test
    >>> series = AR.from_params([0.5, 0.3]).simulate(500, n_paths=1, random_state=0)[0]
    >>> likelihood_ratio_test(AR(1).fit(series[1:]), AR(2).fit(series)).p_value < 0.01
    True
    """
    restriction = restriction_between(small, large, series)
    core = tested_model(large)
    logliks = [log_likelihood(each, series) for each in (small, large)]
    statistic = 2 * (logliks[1] - logliks[0])
    if statistic < -0.01:
        warn(
            "The larger model has the lower likelihood, so its fit is short of the maximum, or its "
            "first rows are treated differently. The statistic is given as 0.",
            ConvergenceWarning,
        )
    weights = np.ones(len(restriction.names) if restriction.is_by_name else restriction.df)
    if is_robust(core, cov_type, lags) and len(weights):
        if not restriction.is_by_name:
            raise ValueError(
                "The smaller model ties parameters together rather than drop them, and that test "
                "has no robust form. Use cov_type='classical'."
            )
        robust = _covariance(core, restriction.names, cov_type, lags, series)
        classical = _covariance(core, restriction.names, "classical", None, series)
        weights = linalg.eigvalsh(robust, classical)
    return _result(max(statistic, 0.0), weights, restriction)
