"""Many-step quantiles of small counts, from a mixture of the paths' exact one-step distributions.

The last step is then not drawn, so only the spread of the paths' rates leaves any noise, and far
fewer paths are as accurate as the order statistics of many.
"""

import numpy as np
from scipy import special

from harlearn._typing import Array
from harlearn.counts.recursion import Recursion
from harlearn.counts.spec import CountSpec
from harlearn.process import Shocks

_FEWEST_PATHS, _LEAST_SHARE = 256, 0.05


def paths_needed(spec: CountSpec, theta: Array, horizon: int, n_paths: int) -> Array:
    """For each series, how many paths are about as accurate as `n_paths` drawn to the end.

    The noise falls with the square of the share of the last step's variance that is its rate's.
    """
    own, near, feedback = np.abs(spec.lag_weights(np.atleast_2d(theta)))
    inputs, carried = own + near, own + near + feedback
    responses = np.zeros((len(own), horizon))
    for step in range(1, horizon):
        lags = min(step - 1, spec.memory)
        earlier = (carried[:, :lags] * responses[:, step - lags : step][:, ::-1]).sum(axis=1)
        responses[:, step] = np.minimum(
            earlier + (inputs[:, step - 1] if lags < spec.memory else 0), 1e9
        )
    share = 1 - 1 / (1 + (responses**2).sum(axis=1)) if not spec.zero_lags else np.ones(len(own))
    needed = np.maximum(np.maximum(share**2, _LEAST_SHARE) * n_paths, _FEWEST_PATHS)
    if not spec.neighbor_windows:  # powers of two, so that series of a batch can go together
        needed = 2 ** np.ceil(np.log2(needed))
    return np.minimum(needed, n_paths).astype(int)


def stratified_scores(horizon: int, n_paths: int, rng: np.random.Generator) -> Array:
    """Steps x paths x 1 of normal scores, with one from each of `n_paths` equally likely ranges."""
    strata = rng.permuted(np.tile(np.arange(n_paths), (horizon, 1)), axis=1)
    return special.ndtri((strata + rng.random(strata.shape)) / n_paths)[..., None]


def mixed_quantiles(
    recursion: Recursion, scores: Array, levels: Array, first: int = 0
) -> Array | None:
    """Levels x steps x columns from step `first` on; None if the counts are too large."""
    (horizon, n_paths, _), tables = scores.shape, []
    for step, (predictive, _) in enumerate(recursion.walk(horizon, n_paths, Shocks(scores), False)):
        if step >= first:
            tables.append(predictive.counts._mixture_ppf(levels))  # type: ignore[attr-defined]
            if tables[-1] is None:
                return None
    return np.stack(tables, axis=1)
