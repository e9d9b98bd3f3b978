"""Tests of a value at risk, or of any other quantile forecast."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_levels
from harlearn.metrics._pairs import aligned, scored, to_array


class ExceedanceTest(NamedTuple):
    """A small p-value says that the quantiles are wrong in that way.

    Attributes
    ----------
    n_rows, n_exceedances : int
        The rows that were tested, and how many of them went past their quantile.
    rate : float
        The share that did.
    kupiec_statistic, kupiec_p_value : float
        Kupiec's test that the rate is right.
    independence_statistic, independence_p_value : float
        Christoffersen's test that one exceedance makes the next no likelier.
    statistic, p_value : float
        His test of both together, known as conditional coverage.
    """

    n_rows: int
    n_exceedances: int
    rate: float
    kupiec_statistic: float
    kupiec_p_value: float
    independence_statistic: float
    independence_p_value: float
    statistic: float
    p_value: float


def _likelihood_ratio(counts: Array, expected: Array) -> float:
    return max(2 * float(special.rel_entr(counts, expected).sum()), 0.0)


def exceedance_test(observed: Data, quantiles: Data, level: float) -> ExceedanceTest:
    """Test whether values pass their one-step quantiles as often as they should, and at random.

    The p-values are the usual chi-square ones. They are rough if fewer than about five exceedances
    are expected. That of independence can be half of what it should be.

    Parameters
    ----------
    observed : array or Series
        One series, such as daily returns, in time order. Missing rows are left out.
    quantiles : array, Series or one-column DataFrame
        Its forecast quantiles, as from ``predict_quantiles(X, level)``. For a value at risk,
        give the return, which is negative, and not the size of the loss.
    level : float
        The quantiles' level. At 0.01, a value below its quantile is an exceedance. At 0.99, one
        above it is.

    Returns
    -------
    ExceedanceTest
        The rate, and the tests of Kupiec (1995) and Christoffersen (1998).

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn.diagnostics import exceedance_test
    >>> returns = np.random.default_rng(0).normal(size=1000)
    >>> exceedance_test(returns, np.full(1000, -1.645), 0.05).p_value > 0.05
    True
    """
    levels = check_levels(level)
    values = to_array(observed)
    if len(levels) != 1 or values.size != len(values):
        raise ValueError("exceedance_test takes one series and one level. Test each in turn.")
    gaps = (values - aligned(observed, quantiles)).ravel()
    hits = np.where(np.isnan(gaps), np.nan, gaps < 0 if level <= 0.5 else gaps > 0)
    counts = np.bincount(scored(hits)[0].astype(int), minlength=2)
    chance = min(level, 1 - level)
    kupiec = _likelihood_ratio(counts, counts.sum() * np.array([1 - chance, chance]))
    codes = 2 * hits[:-1] + hits[1:]
    pairs = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=4).reshape(2, 2)
    by_chance = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(pairs.sum(), 1)
    independence = _likelihood_ratio(pairs, by_chance)
    return ExceedanceTest(
        int(counts.sum()),
        int(counts[1]),
        float(counts[1] / counts.sum()),
        kupiec,
        float(stats.chi2.sf(kupiec, 1)),
        independence,
        float(stats.chi2.sf(independence, 1)),
        kupiec + independence,
        float(stats.chi2.sf(kupiec + independence, 2)),
    )
