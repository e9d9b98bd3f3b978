"""Starting points for a count likelihood, and which of its optima to doubt."""

from collections.abc import Iterable, Iterator
from math import sqrt
from typing import Any

import numpy as np

from harlearn._core.typing import Array
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._spec import FARTHEST, NEIGHBORS, SOURCE, STATE, CountSpec

#: Starting totals of the input coefficients and of the feedback coefficients.
Split = tuple[float, float]

#: Where counts barely depend on their past, feedback is ill determined and maxima multiply.
WEAK = 0.15
WEAK_SPLITS = ((0.03, 0.0), (0.05, 0.6), (0.002, 0.995))
#: A drift can mimic the lull after one outbreak, so it must win by this much log-likelihood.
DRIFT_PENALTY = 6.0


def usual_splits(spec: CountSpec) -> tuple[Split, ...]:
    """Ordinary, long memory and no feedback; under the log link, negative terms too."""
    if not spec.mean_lags:
        return ((0.5, 0.0),)
    return ((0.45, 0.4), (0.03, 0.95), (0.5, 0.0)) + ((0.3, -0.7), (-0.03, 0.9)) * spec.is_log


def drifts(spec: CountSpec, theta: Array) -> Any:
    """Whether a log mean is mostly a slow slide from its start, or falls as the counts rise."""
    inputs, feedback = (theta[..., spec.at[group]].sum(axis=-1) for group in ("inputs", "mean"))
    return spec.is_log & (feedback > 0.8) & ((inputs < 0) | ((feedback > 0.97) & (inputs < 0.01)))


def fresh_starts(
    spec: CountSpec, inputs: CountInputs, splits: Iterable[Split], is_batch: bool = False
) -> Iterator[Array]:
    """Parameters that keep the mean count; for a batch, a row of them for each series."""
    at = spec.at
    axis = 0 if is_batch or len(spec.intercept_names) > 1 else None
    is_seen = ~np.isnan(inputs.y)
    exposure = np.where(is_seen, inputs.exposure, 0.0).sum(axis=axis)
    level = (inputs.y.sum(axis=axis, where=is_seen) + 0.5) / exposure
    mean_input = np.nanmean(inputs.x, axis=axis) if spec.is_log else level
    level = np.log(level) if spec.is_log else level
    spans = [span for span in spec.spans.tolist() if span[SOURCE] != STATE]
    shares = np.array([(0.1 if s[SOURCE] == NEIGHBORS else 1) / sqrt(s[FARTHEST]) for s in spans])
    shares /= shares.sum()
    mixes = np.eye(len(spec.mean_lags))
    for from_inputs, feedback in splits:
        from_inputs *= bool(len(shares))
        # With several feedback lags, a maximum may load on any one of them.
        for mix in mixes if feedback else [0.0]:
            theta = np.zeros((len(level), spec.n_slots) if is_batch else spec.n_slots)
            theta[..., at["inputs"]] = from_inputs * shares
            theta[..., at["mean"]] = feedback * mix
            intercept = level * (1 - feedback) - from_inputs * mean_input
            theta.T[at["intercept"]] = level if spec.is_marginal else intercept
            yield theta
