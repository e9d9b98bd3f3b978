"""The compiled count likelihood, with its gradient and information."""

import math

import numpy as np

from harlearn._compiled import compiled
from harlearn._typing import Array


@compiled
def _rising(y: float, alpha: float) -> tuple[float, float]:
    """The sum over j < y of log(1 + j alpha), and its derivative; exact down to alpha = 0."""
    if y <= 12 or alpha > 1 / 12:
        # The first terms as one product, with its derivative: one log and one division in all.
        product, derivative = 1.0, 0.0
        for j in range(1, int(min(y, 12.0))):
            product, derivative = (
                product * (1 + j * alpha),
                derivative * (1 + j * alpha) + j * product,
            )
        value, slope = math.log(product), derivative / product
        if y <= 12:
            return value, slope
        # The rest from the series of log-gamma and digamma, whose arguments are now large.
        size = 1 / alpha
        low, high = 1 / (size + 12), 1 / (size + y)
        a, b, log_ratio = high * high, low * low, math.log(low / high)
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
    log_x, q, a2 = math.log1p(x), 1 / (1 + x), alpha * alpha
    curve = _log_curve(x, log_x)
    q2 = q * q
    value = (y - 0.5) * log_x - y * x * curve
    value += alpha * ((q - 1) / 12 - a2 * ((q * q2 - 1) / 360 - a2 * (q * q2 * q2 - 1) / 1260))
    slope = y * y * curve - 0.5 * y * q
    slope += (q2 - 1) / 12 - a2 * ((q2 * q2 - 1) / 120 - a2 * (q2 * q2 * q2 - 1) / 252)
    return value, slope


@compiled
def _log_curve(x: float, log_x: float) -> float:
    """(x - log(1 + x)) / x**2, given that log."""
    if x < 1e-3:
        return 0.5 - x * (1 / 3 - x * (0.25 - x * (0.2 - x / 6)))
    return (x - log_x) / (x * x)


@compiled
def accumulate(
    theta: Array,
    scores: Array,
    y: Array,
    x: Array,
    u: Array,
    exposure: Array,
    was_zero: Array,
    start: Array,
    exog: Array,
    zero_exog: Array,
    harmonics: Array,
    spans: Array,
    mean_lags: Array,
    zero_lags: Array,
    n_intercepts: int,
    is_log: bool,
    is_marginal: bool,
    variance_power: int,
    is_inflated: bool,
    has_gaps: bool,
) -> tuple[float, Array, Array, Array]:
    """Run each site's recursion, with derivatives. Tables here are sites x rows.

    One site sees the parameters (its intercept, the shared ones). Under the marginal presample
    the intercept's place holds the stationary level. `variance_power` is -1 for the Poisson.
    Returns the log-likelihood without the factorials; the gradient; the information summed over
    sites; and each intercept's own row of it. `scores`, unless empty, gets each row's gradient.
    """
    n_sites, n_rows = y.shape
    shift = n_intercepts - 1
    n = len(theta) - shift
    at_mean = 1 + len(spans)
    at_exog = at_mean + len(mean_lags)
    at_season = at_exog + exog.shape[1]
    at_spread = at_season + harmonics.shape[1]
    at_zero = at_spread + 1
    is_varying = n - at_zero > 1
    # Derivatives of inputs are nonzero only for filled-in values and the marginal presample.
    is_tracked = has_gaps or is_marginal
    n_live = n if is_tracked and is_inflated else at_spread
    memory = 1
    for i in range(len(spans)):
        memory = max(memory, spans[i, 1])
    for j in range(len(mean_lags)):
        memory = max(memory, mean_lags[j])
    mask = 1
    while mask <= memory:
        mask = 2 * mask + 1

    gradient, information = np.zeros(len(theta)), np.zeros((n, n))
    intercept_rows = np.zeros((n_intercepts, n))
    # Rings of recent inputs and states: the derivatives, then the value itself in column n.
    inputs, states = np.zeros((mask + 1, n + 1)), np.zeros((mask + 1, n + 1))
    sums = np.zeros((len(spans) + 1, n + 1))
    p, base, d, zero_design = np.zeros(n), np.zeros(n + 1), np.zeros(n), np.zeros(n)
    for k in range(1, n):
        p[k] = theta[shift + k]
    season = np.zeros(n_rows if harmonics.shape[1] else 0)
    for t in range(len(season)):
        for k in range(harmonics.shape[1]):
            season[t] += p[at_season + k] * harmonics[t, k]
        season[t] = math.exp(season[t])

    total, lost, top = 0.0, 0.0, n_rows
    for s in range(n_sites):
        top = min(top, start[s])
    for s in range(n_sites):
        own, first = min(s, shift), start[s]
        if first >= n_rows:
            continue
        p[0] = theta[own]
        base[0], base[n] = 1.0, p[0]
        share, by_zero = 1.0, 0.0
        if is_marginal:
            if not is_log:
                w = 1 / (1 + math.exp(-p[at_zero])) if is_varying else p[at_zero]
                share, by_zero = 1 - w, -w * (1 - w) if is_varying else -1.0
            base[at_zero] = 0.0
            for k in range(1, at_exog):
                weight = share if k < at_mean else 1.0
                base[0] -= weight * p[k]
                base[k] = -weight * p[0]
                base[at_zero] -= by_zero * p[k] * p[0] * (k < at_mean)
            base[n] = base[0] * p[0]
        for r in range(mask + 1):
            for k in range(n):
                inputs[r, k] = states[r, k] = 0.0
            inputs[r, n] = states[r, n] = x[s, first]
            if is_marginal:
                inputs[r, n], inputs[r, 0], inputs[r, at_zero] = share * p[0], share, by_zero * p[0]
                states[r, n], states[r, 0] = p[0], 1.0
        for i in range(len(spans)):
            for k in range(n + 1):
                sums[i, k] = inputs[0, k] * (spans[i, 1] - spans[i, 0] + 1) * (1 - spans[i, 2])
            for lag in range(1, spans[i, 1] * spans[i, 2] + 1):
                sums[i, n] += u[s, max(first - lag, top)]

        for t in range(first, n_rows):
            now, state = t & mask, base[n]
            for k in range(n_live):
                d[k] = base[k]
            for i in range(len(spans)):
                per_row = 1 / (spans[i, 1] - spans[i, 0] + 1)
                term = sums[i, n] * per_row if is_log else max(sums[i, n] * per_row, 0.0)
                state += p[1 + i] * term
                d[1 + i] += term
                if is_tracked:
                    for k in range(n_live):
                        d[k] += p[1 + i] * per_row * sums[i, k]
            for j in range(len(mean_lags)):
                past, coefficient = (t - mean_lags[j]) & mask, p[at_mean + j]
                state += coefficient * states[past, n]
                d[at_mean + j] += states[past, n]
                for k in range(n_live):
                    d[k] += coefficient * states[past, k]
            for k in range(exog.shape[1]):
                state += p[at_exog + k] * exog[t, k]
                d[at_exog + k] += exog[t, k]
            states[now, n] = state

            # From here `d` is the derivative of the log rate.
            to_log = 1.0 if is_log else 1 / state
            for k in range(n_live):
                states[now, k] = d[k]
                d[k] *= to_log
            rate = exposure[s, t] * (math.exp(state) if is_log else state)
            if len(season):
                rate *= season[t]
                for k in range(harmonics.shape[1]):
                    d[at_season + k] += harmonics[t, k]
            if not 1e-300 < rate < 1e150:
                return -np.inf, gradient, information, intercept_rows

            w, w_slope = p[at_zero], 1.0
            zero_design[at_zero] = 1.0
            if is_varying:
                for k in range(at_zero + 1, n):
                    j = k - at_zero - 1
                    if j >= len(zero_lags):
                        zero_design[k] = zero_exog[t, j - len(zero_lags)]
                    else:
                        zero_design[k] = was_zero[s, t - zero_lags[j]] if t >= zero_lags[j] else 0.0
                    w += p[k] * zero_design[k]
                w = 1 / (1 + math.exp(-min(max(w, -300.0), 36.0)))
                w_slope = w * (1 - w)

            count = y[s, t]
            inputs[now, n] = x[s, t]
            if has_gaps or (is_marginal and t - first <= mask):
                for k in range(n_live):
                    inputs[now, k] = 0.0
            if count != count:
                mean = (1 - w) * rate
                by_log = mean / (1 + mean) if is_log else mean / exposure[s, t]
                inputs[now, n] = math.log((1 + mean) / exposure[s, t]) if is_log else by_log
                for k in range(n_live):
                    inputs[now, k] = by_log * (d[k] - zero_design[k] * w_slope / (1 - w))
            else:
                value = count * math.log(rate) if count > 0 else 0.0
                by_rate, by_spread, by_w, damping = count - rate, 0.0, 0.0, 1.0
                if variance_power < 0:
                    value -= rate
                else:
                    alpha = p[at_spread] if variance_power else min(p[at_spread] / rate, 1e25)
                    excess = alpha * rate
                    log_excess, damping = math.log1p(excess), 1 / (1 + excess)
                    curve = _log_curve(excess, log_excess)
                    rising, by_spread = _rising(count, alpha)
                    value += rising - count * log_excess
                    value -= log_excess / alpha if excess > 1e-3 else rate * (1 - excess * curve)
                    by_spread += rate * (rate * (damping - curve) - count * damping)
                    by_rate *= damping
                    if not variance_power:
                        by_rate -= by_spread * alpha
                        by_spread /= rate
                        # NB1's curvature in the log rate, over the count, to second order.
                        q = 1 / (1 + alpha * (rate if is_log else count))
                        damping = q * (1 + 0.5 * alpha * (1 + q))
                kept = 1.0
                if is_inflated and count > 0:
                    value += math.log1p(-w)
                    by_w = -w_slope / (1 - w)
                elif is_inflated:
                    chance = math.exp(value)
                    either = max(w + (1 - w) * chance, 1e-100)
                    by_w = w_slope * (1 - chance) / either
                    if w > 0:
                        value, kept = math.log(w + (1 - w) * chance), (1 - w) * chance / either
                by_rate, by_spread = by_rate * kept, by_spread * kept
                # A compensated sum: plain rounding would hide the last steps to the maximum.
                value += lost
                total, lost = total + value, value - ((total + value) - total)

                # Under the identity link the expected weight 1 / rate would blow up at zeros.
                weight = rate * kept if is_log else count + 1e-3 * rate * rate / (1 + rate)
                weight *= damping
                for k in range(n_live):
                    scaled = weight * d[k]
                    intercept_rows[own, k] += scaled * d[0]
                    for j in range(k + 1):
                        information[k, j] += scaled * d[j]
                information[at_spread, at_spread] += by_spread * by_spread
                for k in range(at_zero, n if is_inflated else 0):
                    for j in range(at_zero, k + 1):
                        information[k, j] += by_w * by_w * zero_design[k] * zero_design[j]
                for k in range(n if is_inflated or variance_power >= 0 else at_spread):
                    slope = by_rate * d[k] if k < n_live else 0.0
                    slope += by_spread if k == at_spread else by_w * zero_design[k]
                    place = shift + k if k else own
                    gradient[place] += slope
                    if len(scores):
                        scores[t, place] += slope

            for i in range(len(spans)):
                near, far = spans[i, 0], spans[i, 1]
                if spans[i, 2]:
                    sums[i, n] += u[s, t] - u[s, max(t - far, top)]
                    continue
                enters, leaves = (t + 1 - near) & mask, (t - far) & mask
                for k in range(0 if is_tracked else n, n + 1):
                    if near == far:
                        sums[i, k] = inputs[enters, k]
                    else:
                        sums[i, k] += inputs[enters, k] - inputs[leaves, k]

    for k in range(n):
        for j in range(k):
            information[j, k] = information[k, j]
        if not information[k, k] < 1e300:
            total = -np.inf
    return total, gradient, information, intercept_rows
