"""The count models written as plainly as their definitions, to test the kernels against."""

import numpy as np
from scipy import stats


def log_mass(y, rate, family, size, zero):
    if "binomial" in family and np.isfinite(size):
        size = size * rate if family.endswith("1") else size
        value = stats.nbinom.logpmf(y, size, size / (size + rate))
    else:
        value = stats.poisson.logpmf(y, rate)
    with np.errstate(divide="ignore"):
        return np.logaddexp(value + np.log1p(-zero), np.where(y == 0, np.log(zero), -np.inf))


def ingarch(y, p, family="poisson", link="identity", presample="first", exposure=None, x=None):
    """Return each row's mean and log mass. `p` is a dict named like `params_`."""
    exposure = np.ones(len(y)) if exposure is None else exposure
    is_log = link == "log"

    def terms(prefix):
        return {int(name[len(prefix) :]): v for name, v in p.items() if name.startswith(prefix)}

    def to_input(count, t):
        return np.log((count + 1) / exposure[t]) if is_log else count / exposure[t]

    obs, windows, feedback = terms("obs_"), terms("window_"), terms("mean_")
    base = (
        1 / (1 + np.exp(-p["zero_intercept"])) if "zero_intercept" in p else p.get("zero_prob", 0)
    )
    share = 1 if is_log else 1 - base
    level = p["intercept"] / (
        1 - share * sum([*obs.values(), *windows.values()]) - sum(feedback.values())
    )
    before = (to_input(y[0], 0),) * 2 if presample == "first" else (share * level, level)
    inputs, states, rates, zeros, was_zero = [before[0]] * 60, [before[1]] * 60, [], [], False
    for t, count in enumerate(y):
        state = p["intercept"] + sum(v * inputs[-lag] for lag, v in obs.items())
        state += sum(v * np.mean(inputs[-lag:]) for lag, v in windows.items())
        state += sum(v * states[-lag] for lag, v in feedback.items())
        state += p["x"] * x[t] if "x" in p else 0
        zeros.append(base)
        if "zero_intercept" in p:
            logit = (
                p["zero_intercept"]
                + p["zero_lag_1"] * was_zero
                + (p["zero_x"] * x[t] if "zero_x" in p else 0)
            )
            zeros[-1] = 1 / (1 + np.exp(-logit))
        rates.append(exposure[t] * (np.exp(state) if is_log else state))
        inputs.append(to_input((1 - zeros[-1]) * rates[-1] if np.isnan(count) else count, t))
        states.append(state)
        was_zero = was_zero if np.isnan(count) else count == 0
    rates, zeros = np.array(rates), np.array(zeros)
    masses = log_mass(np.nan_to_num(y), rates, family, p.get("size", np.inf), zeros)
    return (1 - zeros) * rates, np.where(np.isnan(y), np.nan, masses)
