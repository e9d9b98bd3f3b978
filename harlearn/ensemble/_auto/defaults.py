"""Each member's weight in each series, before any test.

A weight fades in as a series grows longer or sparser, so one more row never changes much.
"""

import numpy as np

from harlearn._core.typing import Array
from harlearn.ensemble._auto.profile import Profile
from harlearn.ensemble._evidence import pooling_weight

#: For a series of up to two seasons, one of five or more, and a count that is mostly zero.
_WEIGHTS = {
    "smoothing": (1.3, 0.8, 0.4),
    "direct": (0.5, 0.7, 0.15),
    "har": (2.0, 0.6, 0.5),
    "long_har": (0.0, 1.5, 0.0),
    "smooth": (0.0, 1.5, 0.0),
    "last_season": (0.5, 0.5, 0.0),
    "counts": (0.7, 0.25, 1.0),
    "growth": (1.0, 0.3, 0.3),
    "bursts": (0.0, 0.0, 6.0),
    "neighbors": (1.0, 1.0, 0.0),
}
#: The direct regression learns from every series. Its weight grows by up to this factor, and is
#: half way there with this many values in the others, of which each brings at most so many.
_PANEL_FACTOR = 7.0
_HALF_PANEL = 2000
_MOST_FROM_ONE = 100
#: It fades in between these numbers of values in all. With fewer, its estimates are unsteady.
_VALUES_FOR_DIRECT = (60, 300)
#: With no season, or a shorter one, a season counts as this many rows.
_SHORTEST_SEASON = 12
#: A regression on one series needs this many more rows if it has a season.
_ROWS_FOR_SEASON = 5
#: A series is treated more and more as a running total over this many rows before it is one.
_ROWS_TO_TOTAL = 4
#: Counts begin to be small at the first of these usual values, and are fully so at the second.
_SMALL_COUNTS = (12.0, 4.0)
#: A member costs as much time however little it weighs. It fades out between these shares.
_WORTH_FITTING = (0.035, 0.06)
#: It starts the name of a count model that all the series share.
POOLED = "pooled_"


def _ramp(values: Array | float, start: float, end: float) -> Array:
    return np.asarray(np.clip((values - start) / (end - start), 0, 1))


def default_weights(data: Profile) -> dict[str, Array]:
    n_values = data.n_values
    season = max(min(data.seasons, default=0), _SHORTEST_SEASON)
    long = _ramp(n_values / season, 2, 5)
    sparse = _ramp(data.zero_share, 0.2, 0.7) * data.kinds.is_count
    shares = np.array([(1 - long) * (1 - sparse), long * (1 - sparse), sparse])
    weights = {name: np.array(each) @ shares for name, each in _WEIGHTS.items()}

    # Estimates need rows, and a series that never changed must not borrow another's noise.
    pooling = pooling_weight(len(n_values))
    first = 10 + _ROWS_FOR_SEASON * bool(data.seasons) * (1 - pooling)
    is_learnable = _ramp(n_values, first, first + 10) * data.varies
    for name in ("har", "long_har", "smooth", "last_season", "neighbors", "counts", "growth"):
        weights[name] *= is_learnable
    weights["bursts"] *= _ramp(n_values, 10, 20) * (weights["bursts"] * is_learnable).any()
    # In one series of large counts a root does as well, and needs no compiling.
    is_small = np.maximum(_ramp(data.usual_value, *_SMALL_COUNTS), data.zero_share)
    weights["mapped_counts"] = weights["counts"] * data.is_noisy_count
    for name in ("counts", "growth", "bursts"):
        weights[name] *= data.is_noisy_count
        weights[POOLED + name] = weights[name] * pooling
        weights[name] *= is_small * (1 - pooling)
    weights["last_season"] *= _ramp(n_values / min(data.seasons, default=1), 3, 4)

    brought = np.minimum(n_values, _MOST_FROM_ONE) * data.varies
    n_others = brought.sum() - brought
    longest = (n_values * data.varies).max()
    weights["direct"] *= 1 + (_PANEL_FACTOR - 1) * n_others / (n_others + _HALF_PANEL)
    weights["direct"] *= _ramp(longest, 5, 10) * (data.varies | (n_values == 1))
    weights["direct"] *= _ramp(n_values @ data.varies, *_VALUES_FOR_DIRECT)
    weights["naive"] = _ramp(n_values, 10, 2) * (n_values > 1)
    weights["smoothing"] *= n_values > 2
    as_total = _ramp(data.rises_lacking, _ROWS_TO_TOTAL, 0)
    weights["rises"] = sum(weights.values()) * as_total / np.maximum(1 - as_total, 1e-9)
    return weights


def without_slight(weights: Array) -> Array:
    """Members x series of shares that add up to 1. The first member always stays."""
    shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
    shares[1:] *= _ramp(shares[1:], *_WORTH_FITTING)
    return shares / np.maximum(shares.sum(axis=0), 1e-300)
