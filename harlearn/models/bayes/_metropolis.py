"""A Metropolis-Hastings chain, in Python plain enough for `harlearn._core.compiled`.

Each step proposes either an independent draw from a mixture of multivariate t's, which mixes fast
once it fits the posterior, or a random-walk step, which keeps the chain moving where it does not.
All random numbers are drawn beforehand, so the result cannot depend on how chains are scheduled.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from harlearn._core.typing import Array

#: The degrees of freedom of the proposal's components: heavier tails than any posterior's body.
PROPOSAL_DF = 6.0


def run_chain(
    log_posterior: Callable[..., float],
    data: Any,
    point: Array,
    moves: Array,
    is_independent: Array,
    thresholds: Array,
    means: Array,
    whiteners: Array,
    log_weights: Array,
    path: Array,
    accepted: Array,
) -> None:
    """Fill `path` and `accepted`. A move is a whole proposal if independent, else a step."""
    size = len(point)
    current = np.zeros(size)
    trial = np.zeros(size)
    value = -np.inf
    proposal = 0.0
    for step in range(-1, len(moves)):
        independent = step >= 0 and is_independent[step]
        for i in range(size):
            trial[i] = (
                point[i] if step < 0 else moves[step, i] + (0.0 if independent else current[i])
            )
        trial_value = log_posterior(trial, data)
        density = 1e-300
        for component in range(len(means)):
            distance = 0.0
            for i in range(size):
                white = 0.0
                for j in range(i + 1):
                    white += whiteners[component, i, j] * (trial[j] - means[component, j])
                distance += white * white
            kernel = (PROPOSAL_DF + size) / 2 * math.log1p(distance / PROPOSAL_DF)
            density += math.exp(log_weights[component] - kernel)
        trial_proposal = math.log(density)
        ratio = trial_value - value + (proposal - trial_proposal if independent else 0.0)
        accept = step < 0 or ratio > thresholds[step]
        if accept:
            value = trial_value
            proposal = trial_proposal
            for i in range(size):
                current[i] = trial[i]
        if step >= 0:
            accepted[step] = accept
            for i in range(size):
                path[step, i] = current[i]
