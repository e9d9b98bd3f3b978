"""Each row's rate, and the derivatives of its log, which follow the same recursion."""

import math
from typing import NamedTuple

import numpy as np

from harlearn._core.compiled import expanded, in_place, inlined
from harlearn._core.typing import Array
from harlearn.models.counts._kernels.recursion import Past, recur, term, to_input, to_level
from harlearn.models.counts._spec import FARTHEST, OWN, STATE

#: The first row of a stretch, and the one after its last.
Stretch = tuple[int, int]
#: The most rows in a stretch, so that its tables stay in cache.
_STRETCH = 512


class KernelSpec(NamedTuple):
    """Positions count in one site's parameters: its intercept, then the shared ones."""

    is_log: bool
    is_marginal: bool
    has_varying_zeros: bool
    has_gaps: bool
    memory: int
    #: How many spans are of inputs; the rest are feedback.
    n_inputs: int
    at_season: int
    at_zero: int
    #: How many parameters can move the state. With gaps, season and zeros do so through fills.
    n_moving: int


class Tables(NamedTuple):
    counts: Array
    exposure: Array
    #: Sites x regressors x rows: the spans' terms, then the covariates.
    regressors: Array
    #: Terms x rows.
    harmonics: Array
    #: Sites x zero parameters x rows, if the family is zero-inflated.
    zero_design: Array
    rates: Array
    #: Sites x parameters x rows.
    log_slopes: Array
    #: Scratch for the derivatives of the intercept.
    intercept_slopes: Array


@inlined
def _each(rows: Stretch) -> range:
    """Unsigned rows need no test for a negative index, so loops over them are vectorised."""
    return range(np.uint64(rows[0]), np.uint64(rows[1]))


@inlined
def zero_probability(
    form: KernelSpec, params: Array, design: Array, site: int, row: int
) -> tuple[float, float]:
    """The probability of an extra zero, and its derivative in the first zero parameter."""
    value = params[site, form.at_zero]
    if not form.has_varying_zeros:
        return value, 1.0
    for k in range(1, design.shape[1]):
        value += params[site, form.at_zero + k] * design[site, k, row]
    probability = 1 / (1 + math.exp(-min(max(value, -300.0), 36.0)))
    return probability, probability * (1 - probability)


@expanded
def _start_at_level(
    form: KernelSpec, n_spans: int, params: Array, site: int, past: Past, slopes: Past, out: Array
) -> float:
    """Return the intercept when the first parameter is the stationary level, with its
    derivatives in `out`, and set the presample to that level."""
    level = params[site, 0]
    share = 1.0
    by_zero = 0.0
    if not form.is_log:  # extra zeros thin out the counts that feed the recursion
        share = 1 - params[site, form.at_zero]
        by_zero = -1.0
        if form.has_varying_zeros:
            share = 1 / (1 + math.exp(params[site, form.at_zero]))
            by_zero = -share * (1 - share)
    out[0] = 1.0
    out[form.at_zero] = 0.0
    for k in range(1, 1 + n_spans):
        is_input = k <= form.n_inputs
        out[0] -= params[site, k] * (share if is_input else 1.0)
        out[k] = -level * (share if is_input else 1.0)
        out[form.at_zero] -= by_zero * params[site, k] * level * is_input
    past.before[OWN, site] = share * level
    past.before[STATE, site] = level
    slopes.before[OWN, 0] = share
    slopes.before[STATE, 0] = 1.0
    slopes.before[OWN, form.at_zero] = by_zero * level
    return out[0] * level


@expanded
def _fill(
    form: KernelSpec, params: Array, tables: Tables, past: Past, slopes: Past, site: int, row: int
) -> None:
    """Put a missing count's prediction in its place, with its derivatives."""
    zero_prob, by_zero = zero_probability(form, params, tables.zero_design, site, row)
    mean = (1 - zero_prob) * tables.rates[site, row]
    exposure = tables.exposure[site, row]
    past.tables[OWN, site, row] = to_input(mean, exposure, form.is_log)
    by_log_mean = mean / (1 + mean) if form.is_log else mean / exposure
    for k in range(form.n_moving):
        slope = tables.log_slopes[site, k, row]
        if k >= form.at_zero:
            driver = tables.zero_design[site, k - form.at_zero, row] if k > form.at_zero else 1.0
            slope -= driver * by_zero / (1 - zero_prob)
        slopes.tables[OWN, k, row] = by_log_mean * slope


@inlined
def _feed_back(
    form: KernelSpec, spans: Array, params: Array, owner: int, past: Past, site: int, rows: Stretch
) -> None:
    """Complete states that come in with everything but their own past."""
    if len(spans) == form.n_inputs + 1 and spans[form.n_inputs, FARTHEST] == 1:
        # The usual single lag stays in a register, which is several times faster.
        state = term(spans, form.n_inputs, past, site, rows[0])
        weight = params[owner, len(spans)]
        for row in _each(rows):
            past.tables[STATE, site, row] = state = past.tables[STATE, site, row] + weight * state
    elif len(spans) > form.n_inputs:
        for row in range(rows[0], rows[1]):
            past.tables[STATE, site, row] += recur(
                spans, form.n_inputs, params, owner, past, site, row
            )


@expanded
def _run_states(
    form: KernelSpec,
    spans: Array,
    params: Array,
    tables: Tables,
    past: Past,
    site: int,
    rows: Stretch,
) -> None:
    """Add the terms to states that hold the intercept, and note the feedback's regressors."""
    for k in range(tables.regressors.shape[1]):
        if not form.n_inputs <= k < len(spans):
            weight = params[site, 1 + k]
            for row in _each(rows):
                past.tables[STATE, site, row] += weight * tables.regressors[site, k, row]
    _feed_back(form, spans, params, site, past, site, rows)
    for span in range(form.n_inputs, len(spans)):
        lag = spans[span, FARTHEST]
        settled = min(max(rows[0], past.first[STATE, site] + lag), rows[1])
        for row in _each((rows[0], settled)):
            tables.regressors[site, span, row] = past.before[STATE, site]
        for row in _each((settled, rows[1])):
            tables.regressors[site, span, row] = past.tables[STATE, site, row - np.uint64(lag)]


@expanded
def _run_slope(
    form: KernelSpec,
    spans: Array,
    params: Array,
    tables: Tables,
    slopes: Past,
    site: int,
    k: int,
    rows: Stretch,
    moving_until: int,
) -> None:
    """The derivative of the states in parameter k."""
    base = tables.intercept_slopes[k]
    if 0 < k <= tables.regressors.shape[1]:
        for row in _each(rows):
            slopes.tables[STATE, k, row] = base + tables.regressors[site, k - 1, row]
    else:
        for row in _each(rows):
            slopes.tables[STATE, k, row] = base
    for row in range(rows[0], min(moving_until, rows[1])):
        slopes.tables[STATE, k, row] += recur(
            spans[: form.n_inputs], 0, params, site, slopes, k, row
        )
    _feed_back(form, spans, params, site, slopes, k, rows)


@expanded
def _to_log_rate(
    form: KernelSpec, tables: Tables, past: Past, slopes: Past, site: int, k: int, rows: Stretch
) -> None:
    if form.is_log:
        for row in _each(rows):
            tables.log_slopes[site, k, row] = slopes.tables[STATE, k, row]
    else:
        for row in _each(rows):
            tables.log_slopes[site, k, row] = (
                slopes.tables[STATE, k, row] / past.tables[STATE, site, row]
            )
    if form.at_season <= k < form.at_season + len(tables.harmonics):
        for row in _each(rows):
            tables.log_slopes[site, k, row] += tables.harmonics[k - form.at_season, row]


@in_place
def run_slopes(
    form: KernelSpec,
    spans: Array,
    params: Array,
    scale: Array,
    tables: Tables,
    past: Past,
    slopes: Past,
    is_first_run: bool,
    totals: Array,
) -> None:
    """Fill `tables.rates` and `tables.log_slopes`. `totals` gets 0, or -inf if a site explodes.

    `scale` is the exposure times the season. `slopes` is scratch, with parameters for sites.
    Rows go in stretches that end at a missing count, so all of a stretch's inputs are known.
    An input term is worked out again only while a value that moves with the parameters (a fill,
    or the marginal presample) is within its lags.
    """
    n_sites, n_rows = tables.counts.shape
    for site in range(n_sites):
        stop = past.first[OWN, site]
        intercept = params[site, 0]
        totals[site] = 0.0
        for k in range(form.n_moving):
            slopes.first[OWN, k] = slopes.first[STATE, k] = stop
            for row in range(n_rows if form.has_gaps else 0):
                slopes.tables[OWN, k, row] = 0.0
        moving_until = stop + form.memory * form.is_marginal
        if form.is_marginal:
            intercept = _start_at_level(
                form, len(spans), params, site, past, slopes, tables.intercept_slopes
            )
        while stop < n_rows and totals[site] == 0:
            start = stop
            stop = min(stop + _STRETCH, n_rows)
            for row in range(start, stop if form.has_gaps else start):
                if tables.counts[site, row] != tables.counts[site, row]:
                    stop = row + 1
                    break
            rows = start, stop
            for row in range(start, stop if is_first_run else min(moving_until, stop)):
                for span in range(form.n_inputs):
                    tables.regressors[site, span, row] = term(spans, span, past, site, row)
            for row in _each(rows):
                past.tables[STATE, site, row] = intercept
            _run_states(form, spans, params, tables, past, site, rows)
            for row in _each(rows):
                rate = scale[site, row] * to_level(past.tables[STATE, site, row], form.is_log)
                tables.rates[site, row] = rate
                if not 1e-300 < rate < 1e150:
                    totals[site] = -math.inf
            for k in range(form.n_moving):
                _run_slope(form, spans, params, tables, slopes, site, k, rows, moving_until)
                _to_log_rate(form, tables, past, slopes, site, k, rows)
            if tables.counts[site, stop - 1] != tables.counts[site, stop - 1]:
                _fill(form, params, tables, past, slopes, site, stop - 1)
                moving_until = stop + form.memory
