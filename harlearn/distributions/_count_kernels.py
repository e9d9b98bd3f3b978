"""The log probability of each count and its derivatives, for each family.

A kernel fills four tables: the log probability plus log(count!); its derivatives in the log rate
and in the dispersion; and the factor by which the family flattens the Poisson's curvature.
"""

import math

from harlearn._core.compiled import in_place, inlined
from harlearn._core.typing import Array


@in_place
def poisson(counts: Array, rates: Array, dispersions: Array, is_log: bool, out: Array) -> None:
    for site in range(counts.shape[0]):
        for row in range(counts.shape[1]):
            count = counts[site, row]
            rate = rates[site, row]
            out[0, site, row] = (count * math.log(rate) if count > 0 else 0.0) - rate
            out[1, site, row] = count - rate
            out[2, site, row] = 0.0
            out[3, site, row] = 1.0


@in_place
def negative_binomial(
    counts: Array, rates: Array, dispersions: Array, is_log: bool, out: Array
) -> None:
    for site in range(counts.shape[0]):
        for row in range(counts.shape[1]):
            out[0, site, row], out[1, site, row], out[2, site, row], out[3, site, row] = _mixed(
                counts[site, row], rates[site, row], dispersions[site]
            )


@in_place
def negative_binomial_1(
    counts: Array, rates: Array, dispersions: Array, is_log: bool, out: Array
) -> None:
    for site in range(counts.shape[0]):
        for row in range(counts.shape[1]):
            count = counts[site, row]
            rate = rates[site, row]
            alpha = min(dispersions[site] / rate, 1e25)
            out[0, site, row], by_rate, by_alpha, _ = _mixed(count, rate, alpha)
            out[1, site, row] = by_rate - by_alpha * alpha
            out[2, site, row] = by_alpha / rate
            # The curvature in the log rate, over the count, to second order.
            damping = 1 / (1 + alpha * (rate if is_log else count))
            out[3, site, row] = damping * (1 + 0.5 * alpha * (1 + damping))


@inlined
def _mixed(count: float, rate: float, alpha: float) -> tuple[float, float, float, float]:
    """The four values of a negative binomial whose variance is rate (1 + alpha rate)."""
    excess = alpha * rate
    log_excess = math.log1p(excess)
    damping = 1 / (1 + excess)
    curve = _log_curve(excess, log_excess)
    value, by_alpha = _rising(count, alpha) if count > 1 else (0.0, 0.0)
    value += count * (math.log(rate) - log_excess) if count > 0 else 0.0
    value -= log_excess / alpha if excess > 1e-3 else rate * (1 - excess * curve)
    by_alpha += rate * (rate * (damping - curve) - count * damping)
    return value, (count - rate) * damping, by_alpha, damping


@inlined
def _rising(y: float, alpha: float) -> tuple[float, float]:
    """The sum over j < y of log(1 + j alpha), and its derivative; exact down to alpha = 0."""
    if y <= 12 or alpha > 1 / 12:
        # The first terms as one product, with its derivative: one log and one division in all.
        product = 1.0
        derivative = 0.0
        for j in range(1, int(min(y, 12.0))):
            derivative = derivative * (1 + j * alpha) + j * product
            product = product * (1 + j * alpha)
        value = math.log(product)
        slope = derivative / product
        if y <= 12:
            return value, slope
        # The rest from the series of log-gamma and digamma, whose arguments are now large.
        size = 1 / alpha
        low = 1 / (size + 12)
        high = 1 / (size + y)
        a = high * high
        b = low * low
        log_ratio = math.log(low / high)
        value += (size + 11.5) * log_ratio + (y - 12) * (math.log1p(y * alpha) - 1)
        value += high * (1 / 12 - a * (1 / 360 - a * (1 / 1260 - a / 1680)))
        value -= low * (1 / 12 - b * (1 / 360 - b * (1 / 1260 - b / 1680)))
        gap = (
            log_ratio - 0.5 * (high - low) - a * (1 / 12 - a * (1 / 120 - a * (1 / 252 - a / 240)))
        )
        gap += b * (1 / 12 - b * (1 / 120 - b * (1 / 252 - b / 240)))
        return value, slope + size * (y - 12 - size * gap)
    # Stirling's series, arranged so that nothing cancels as alpha goes to zero.
    x = y * alpha
    log_x = math.log1p(x)
    q = 1 / (1 + x)
    a2 = alpha * alpha
    curve = _log_curve(x, log_x)
    q2 = q * q
    value = (y - 0.5) * log_x - y * x * curve
    value += alpha * ((q - 1) / 12 - a2 * ((q * q2 - 1) / 360 - a2 * (q * q2 * q2 - 1) / 1260))
    slope = y * y * curve - 0.5 * y * q
    slope += (q2 - 1) / 12 - a2 * ((q2 * q2 - 1) / 120 - a2 * (q2 * q2 * q2 - 1) / 252)
    return value, slope


@inlined
def _log_curve(x: float, log_x: float) -> float:
    """(x - log(1 + x)) / x**2, given that log."""
    if x < 1e-3:
        return 0.5 - x * (1 / 3 - x * (0.25 - x * (0.2 - x / 6)))
    return (x - log_x) / (x * x)
