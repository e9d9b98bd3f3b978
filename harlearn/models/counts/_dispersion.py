"""Sites that are too unlike the rest to share their dispersion."""

import numpy as np

from harlearn._core.typing import Array
from harlearn.models.counts._process import CountProcess
from harlearn.process import Rows

#: A site keeps the common dispersion unless that gets its variance wrong by more than this factor,
_FACTOR = 4.0
#: and costs it this much log-likelihood, plus the log of the number of sites (Bonferroni).
_EVIDENCE = 6.0


def _is_off(ratio: Array) -> Array:
    return (ratio > _FACTOR) | (ratio < 1 / _FACTOR)


def own_dispersions(process: CountProcess, rows: Rows, is_core: Array) -> Array | None:
    """For each site its own dispersion, or NaN for the common one; None if all have that.

    Only the core sites say what is usual.
    """
    spec = process.spec
    y = rows.y
    counts = process.one_step(rows).counts
    is_seen = ~np.isnan(y + counts.rate)
    n_values = np.maximum(is_seen.sum(axis=0), 1)
    ratio = np.where(is_seen, (y - counts.mean()) ** 2 / counts.var(), 0).sum(axis=0) / n_values
    has_own = np.zeros(len(ratio)) if spec.own_dispersion is None else spec.own_dispersion + 1
    suspects = np.flatnonzero((_is_off(ratio) & is_seen.any(axis=0)) | (has_own > 0))
    if not len(suspects):
        return None
    if 2 * is_core[suspects].sum() >= is_core.sum():  # then it is the others that are odd
        suspects = np.flatnonzero(is_seen.any(axis=0))
    rate, zero_prob = (
        np.broadcast_to(part, y.shape)[:, suspects] for part in (counts.rate, counts.zero_prob)
    )

    def loglik(dispersion: Array) -> Array:
        each = spec.family.distribution(rate, dispersion, zero_prob)
        return np.nansum(each.logpmf(y[:, suspects]), axis=0)

    power = np.zeros(len(suspects))
    for step in (3.0, 0.75, 0.2, 0.05):
        trials = power + step * np.arange(-3, 4)[:, None]
        best = np.argmax([loglik(10.0**trial) for trial in trials], axis=0)
        power = trials[best, np.arange(len(suspects))]
    each = np.full(len(ratio), process.part("dispersion")[0])
    each[suspects] = 10.0**power
    # One vast series can drag the common estimate away from all the others, but not the middle one.
    usual = np.sort(each[is_core])[(is_core.sum() - 1) // 2] + np.zeros(len(suspects))
    typical = np.where(is_seen[:, suspects], rate, 0).sum(axis=0) / n_values[suspects] + 1e-9
    variances = [spec.family.distribution(typical, d, 0 * d).var() for d in (each[suspects], usual)]
    gain = loglik(each[suspects]) - loglik(usual)
    apart = suspects[
        _is_off(variances[0] / variances[1]) & (gain > _EVIDENCE + np.log(is_core.sum()))
    ]
    return np.where(np.isin(np.arange(len(each)), apart), each, np.nan) if len(apart) else None
