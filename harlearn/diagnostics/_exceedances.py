"""Tests of a value at risk, or of any other quantile forecast."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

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


def _log_choose(n: Array, k: Array) -> Array:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _mid_p(hits: Array, chance: float | None = None) -> float:
    """The exact mid-p value (Lancaster, 1961) of independence, given the number of hits; or with a
    `chance`, of that rate too. The number of runs is hypergeometric, and that of hits binomial."""
    n = len(hits)

    def statistic(k: Any, j: Any) -> Any:
        """For k hits, of which j follow another."""
        cells = [(j, k * k / n), (2 * (k - j), 2 * k * (n - k) / n)]
        cells += [(n - 2 * k + j, (n - k) ** 2 / n)]
        if chance is not None:
            cells += [(k, n * chance), (n - k, n * (1 - chance))]
        return sum(special.rel_entr(np.maximum(seen, 0), expected) for seen, expected in cells)

    observed = statistic(hits.sum(), hits[1:] @ hits[:-1])
    if observed < 1e-12:
        return 1.0
    centre = hits.sum() if chance is None else round(n * chance)
    reach = int(8 * np.sqrt(centre)) + 20  # past 8 standard deviations nothing counts
    steps = np.arange(-reach, reach + 1)
    k = np.unique(np.clip(centre + steps * (chance is not None), 0, n))[:, None]
    j = np.maximum(k * k // n, reach) + steps
    with np.errstate(invalid="ignore"):
        ways = _log_choose(k - 1, j) + _log_choose(n - k + 1, k - j)
    ways = np.where(k > 0, ways, np.where(j > 0, -np.inf, 0.0))
    weights = special.softmax(ways if chance is None else ways + k * special.logit(chance))
    null = statistic(k, j)
    beyond = np.where(np.isclose(null, observed, rtol=1e-9), 0.5, null > observed)
    return min(float((weights * beyond).sum()), 1.0)


def exceedance_test(observed: Data, quantiles: Data, level: float) -> ExceedanceTest:
    """Test whether values pass their one-step quantiles as often as they should, and at random.

    Kupiec's p-value is the usual chi-squared one, which is rough if fewer than about five
    exceedances are expected. Too few come in pairs for that to serve the other two, whose
    p-values are exact.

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
    known = scored(hits)[0].astype(int)
    counts = np.bincount(known, minlength=2)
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
        float(special.chdtrc(1, kupiec)),
        independence,
        _mid_p(known),
        kupiec + independence,
        _mid_p(known, chance),
    )
