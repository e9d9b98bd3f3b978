"""How many paths the quantiles of counts need, and the z-values that those paths take."""

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.models.counts._spec import CountSpec

_FEWEST_PATHS = 256

_LEAST_SHARE = 0.05


def paths_needed(spec: CountSpec, theta: Array, horizon: int, n_paths: int) -> Array:
    """For each series, how many paths are about as accurate as `n_paths` drawn to the end.

    The noise falls with the square of the share of the last step's variance that is its rate's.
    """
    own, near, feedback = np.abs(spec.lag_weights(np.atleast_2d(theta)))
    inputs = own + near
    carried = own + near + feedback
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


def stratified_z_values(horizon: int, n_paths: int, rng: np.random.Generator) -> Array:
    """Steps x paths x 1 of z-values, with one from each of `n_paths` equally likely ranges."""
    strata = rng.permuted(np.tile(np.arange(n_paths), (horizon, 1)), axis=1)
    return special.ndtri((strata + rng.random(strata.shape)) / n_paths)[..., None]
