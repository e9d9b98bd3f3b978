"""The compiled count recursion for prediction, over all sites together."""

import math

from harlearn._compiled import compiled
from harlearn._typing import Array


@compiled
def run_filter(
    x: Array,
    u: Array,
    state: Array,
    before: Array,
    start: Array,
    weights: Array,
    lags: Array,
    multiplier: Array,
    exposure: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    is_log: bool,
) -> None:
    """Work in place on rows x sites tables.

    `state` comes in as the intercept and covariate terms, and leaves complete. Missing values of
    `x` become predictions, and `u` the neighbours' input. `before` is each site's presample input
    and state. `multiplier` turns the linked state into the expected count.
    """
    n_rows, n_sites = x.shape
    limit = 345.0 if is_log else 1e150
    top = n_rows
    for s in range(n_sites):
        top = min(top, start[s])
    for t in range(n_rows):
        # Stages 0 and 2 sum the neighbours. The first row with data needs that beforehand too,
        # since it stands in for the rows before it; its own prediction is never reported.
        for stage in range(0 if t == top else 1, 3):
            for s in range(n_sites):
                if stage != 1:
                    total = 0.0
                    for entry in range(indptr[s], indptr[s + 1]):
                        if t >= start[indices[entry]]:
                            total += data[entry] * x[t, indices[entry]]
                    u[t, s] = total
                    continue
                if t < start[s]:
                    x[t, s], state[t, s] = before[0, s], before[1, s]
                    continue
                total = state[t, s]
                for lag in lags:
                    total += weights[1, lag - 1] * u[max(t - lag, top), s]
                    total += weights[0, lag - 1] * (x[t - lag, s] if t >= lag else before[0, s])
                    total += weights[2, lag - 1] * (state[t - lag, s] if t >= lag else before[1, s])
                state[t, s] = total = min(max(total, -limit), limit)
                if x[t, s] != x[t, s]:
                    mean = multiplier[t, s] * (math.exp(total) if is_log else total)
                    x[t, s] = (
                        math.log((1 + mean) / exposure[t, s]) if is_log else mean / exposure[t, s]
                    )
