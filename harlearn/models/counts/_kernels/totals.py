"""Add the rows up into each site's log-likelihood, gradient and information.

These take the fields of `Tables` one by one, since numba is slow to work out a tuple's type.
"""

import math

from harlearn._core.compiled import compiled_sum, in_place, inlined
from harlearn._core.typing import Array
from harlearn.models.counts._kernels.slopes import KernelSpec, zero_probability


@inlined
def _with_extra_zeros(count: float, value: float, zero_prob: float) -> tuple[float, float, float]:
    """The log probability, its slope in `zero_prob`, and the chance that the count is no extra."""
    if count > 0:
        return value + math.log1p(-zero_prob), -1 / (1 - zero_prob), 1.0
    chance = math.exp(value)
    either = max(zero_prob + (1 - zero_prob) * chance, 1e-100)
    if zero_prob > 0:
        value = math.log(zero_prob + (1 - zero_prob) * chance)
        return value, (1 - chance) / either, (1 - zero_prob) * chance / either
    return value, (1 - chance) / either, 1.0


@in_place
def weigh_rows(
    form: KernelSpec,
    is_inflated: bool,
    params: Array,
    counts: Array,
    rates: Array,
    design: Array,
    terms: Array,
    totals: Array,
) -> None:
    """Add each site's log-likelihood to `totals`, and turn a family's `terms` into each row's
    derivatives in the zero probability, log rate and dispersion, and its weight."""
    for site in range(len(totals)):
        total = rounding = 0.0
        for row in range(terms.shape[2]):
            count = counts[site, row]
            rate = rates[site, row]
            if count != count:
                for k in range(4):
                    terms[k, site, row] = 0.0
                continue
            value = terms[0, site, row]
            by_zero = 0.0
            kept = 1.0
            if is_inflated:
                zero_prob, zero_slope = zero_probability(form, params, design, site, row)
                value, by_zero, kept = _with_extra_zeros(count, value, zero_prob)
                by_zero *= zero_slope
                terms[1, site, row] *= kept
                terms[2, site, row] *= kept
            terms[0, site, row] = by_zero
            # Under the identity link the expected weight 1 / rate would blow up at zeros.
            weight = rate * kept if form.is_log else count + 1e-3 * rate * rate / (1 + rate)
            terms[3, site, row] *= weight
            # A compensated sum: plain rounding would hide the last steps to the maximum.
            value += rounding
            rounding = value - ((total + value) - total)
            total = total + value
        totals[site] += total


@compiled_sum
def sum_rows(
    at_zero: int,
    slopes: Array,
    design: Array,
    terms: Array,
    totals: Array,
    gradient: Array,
    information: Array,
) -> None:
    """Fill sites x parameters, and sites x parameters x parameters."""
    at_spread = at_zero - 1
    for site in range(len(totals)):
        for k in range(slopes.shape[1]):
            total = 0.0
            for row in range(terms.shape[2]):
                total += terms[1, site, row] * slopes[site, k, row]
            gradient[site, k] = total
            for j in range(k + 1):
                total = 0.0
                for row in range(terms.shape[2]):
                    total += terms[3, site, row] * slopes[site, k, row] * slopes[site, j, row]
                information[site, k, j] = information[site, j, k] = total
            if total > 1e300:
                totals[site] = -math.inf
        total = square = 0.0
        for row in range(terms.shape[2]):
            total += terms[2, site, row]
            square += terms[2, site, row] * terms[2, site, row]
        gradient[site, at_spread] += total
        information[site, at_spread, at_spread] += square
        for k in range(design.shape[1]):
            for j in range(design.shape[1]):
                total = square = 0.0
                for row in range(terms.shape[2]):
                    slope = terms[0, site, row] * design[site, k, row]
                    total += slope
                    square += slope * terms[0, site, row] * design[site, j, row]
                information[site, at_zero + k, at_zero + j] += square
            gradient[site, at_zero + k] += total
