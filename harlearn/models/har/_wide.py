"""Least squares for many series at once."""

import numpy as np

from harlearn._core.arrays import first_valid
from harlearn._core.least_squares import sweep
from harlearn._core.typing import Array
from harlearn.base import Fit
from harlearn.base._fit import ROWS_PER_PARAMETER, Block
from harlearn.base._terms.lags import is_stationary
from harlearn.base._terms.regression import WELL_CONDITIONED
from harlearn.distributions import Normal
from harlearn.distributions._symmetric import LOG_ROOT_2PI
from harlearn.models.har._process import LinearProcess
from harlearn.models.har._spec import LinearSpec
from harlearn.process import Rows

#: Series are taken in groups of this many cells, so that their regressors stay in cache.
_GROUP_CELLS = 20_000


def fit_wide(spec: LinearSpec, rows: Rows) -> list[Block]:
    """Fit the series with no inner gap, enough rows and good conditioning, and leave the rest."""
    y = rows.y.T
    longest = spec.lags.longest
    first = int(spec.fit_intercept)
    if y.shape[1] <= longest or (rows.slots is None and np.isnan(rows.exog[longest:]).any()):
        return []
    size = max(_GROUP_CELLS // y.shape[1], 1)
    known = zip(range(0, len(y), size), spec.season.in_groups(rows, size))
    groups = [_moments(spec, y[start : start + size], exog) for start, exog in known]
    gram, means, nobs = (np.concatenate(part) for part in zip(*groups))

    swept, shares = sweep(gram, range(gram.shape[1] - 1))
    squares = swept[:, -1, -1]
    usable = (shares > WELL_CONDITIONED).all(axis=1)
    usable &= squares > WELL_CONDITIONED * gram[:, -1, -1]
    usable &= nobs >= ROWS_PER_PARAMETER * (len(spec.names) + 1)
    columns = np.flatnonzero(usable)
    beta, means, nobs = swept[usable, :-1, -1], means[usable], nobs[usable]
    if spec.fit_intercept:
        beta = np.column_stack([means[:, -1] - (beta * means[:, :-1]).sum(axis=1), beta])
    scale = np.sqrt(squares[usable] / nobs)
    loglik = -nobs * (np.log(scale) + 0.5 + LOG_ROOT_2PI)

    stationary = is_stationary(beta[:, first : first + len(spec.lags.lags)] @ spec.lags.matrix())
    blocks = []
    for part, notes in ((stationary, ()), (~stationary, (spec.explosive_note,))):
        if part.any():
            process = LinearProcess(spec, beta[part], Normal(scale[part]))
            blocks.append((columns[part], Fit(process, loglik[part], nobs[part], True, notes)))
    return blocks


def _moments(spec: LinearSpec, y: Array, exog: Array) -> tuple[Array, Array, Array]:
    """Cross products and means of (regressors, target) for series x rows; NaN for a gappy one."""
    y = np.ascontiguousarray(y)
    longest = spec.lags.longest
    n_lags = len(spec.lags.lags)
    table = np.empty((len(y), n_lags + exog.shape[2] + 1, y.shape[1] - longest))
    spec.lags.regressors(y.T, table[:, :n_lags].transpose(1, 2, 0))
    table[:, n_lags:-1] = exog[longest:].transpose(1, 2, 0)
    table[:, -1] = y[:, longest:]
    nobs = np.full(len(y), table.shape[2])
    unused = None
    if np.isnan(y[:, [0, -1]]).any():
        start = first_valid(y.T)
        blank = first_valid(y.T[::-1])
        position = np.arange(table.shape[2])
        unused = (position < start[:, None]) | (position >= (nobs - blank)[:, None])
        nobs = nobs - unused.sum(axis=1)
        np.copyto(table, 0.0, where=unused[:, None])
    means = np.zeros(table.shape[:2])
    if spec.fit_intercept:
        means = table @ np.ones(table.shape[2]) / np.maximum(nobs, 1)[:, None]
        table -= means[:, :, None]
        if unused is not None:
            np.copyto(table, 0.0, where=unused[:, None])
    gram = np.vecdot(table[:, :, None], table[:, None])
    # A constant series or covariate leaves only the rounding error of its mean.
    gram[(np.einsum("sii->si", gram) <= 1e-24 * nobs[:, None] * means**2).any(axis=1)] = np.nan
    return gram, means, nobs
