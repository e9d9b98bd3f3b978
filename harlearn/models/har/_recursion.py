"""Run a linear autoregression into the future."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harlearn._core.arrays import carry_forward, first_valid
from harlearn._core.typing import Array, Numeric
from harlearn.process import Rows
from harlearn.process._paths import HUGE, saturate

_LARGEST_MAP = 20_000_000


def usable_rows(rows: Rows, warmup: int) -> Rows:
    """Skip leading NaN. Covariates are not read in the first `warmup` rows."""
    if not (rows.exog.shape[1] or np.count_nonzero(np.isnan(rows.y[0]))):
        return rows
    start = int(max(first_valid(rows.y).max(), first_valid(rows.exog).max(initial=0) - warmup))
    usable = rows.between(start)
    if not np.isnan(usable.y[:1]).any():
        return usable
    # A late series or covariate has made a missing value the first, so carry one into it.
    return replace(usable, y=np.vstack([carry_forward(rows.y[: start + 1])[-1:], usable.y[1:]]))


def propagate(weights: Array, shocks: Array) -> Array:
    """Filter steps x paths x columns of shocks through AR weights (lags, or columns x lags)."""
    horizon = len(shocks)
    if weights.ndim == 1:
        from scipy.signal import lfilter

        result = lfilter([1.0], np.append(1.0, -weights), shocks, axis=0)
        if np.abs(result).max() < HUGE:
            return result
    result = np.array(shocks)
    by_lag = np.broadcast_to(weights, (shocks.shape[2], weights.shape[-1])).T
    for step in range(1, horizon):
        past = result[max(step - len(by_lag), 0) : step][::-1]
        result[step] = saturate(result[step] + np.einsum("lk,lpk->pk", by_lag[: len(past)], past))
    return result


def impulse_responses(weights: Array, horizon: int, width: int, size: Numeric = 1.0) -> Array:
    """Steps x 1 x columns of what is left of one shock."""
    impulse = np.zeros((horizon, 1, width))
    impulse[0] = size
    return propagate(weights, impulse)


def rolling_forecasts(
    weights: Array, y: Array, known: Array, origins: Array, steps: Array
) -> Array | None:
    """Steps x origins x columns of means, as one linear map of the values before each origin.

    `weights` is columns x lags. `known` is what the past does not explain: for each row, or one
    row for all. None means that an origin lacks a full set of lags, or that the map would be too
    large or would overflow.
    """
    width, memory = weights.shape
    horizon = int(steps.max())
    if origins.min() < memory or width * horizon * (len(steps) + memory) > _LARGEST_MAP:
        return None
    responses = impulse_responses(weights[0] if width == 1 else weights, horizon, width)[:, 0].T
    if np.abs(responses).max() > 1e100:
        return None
    # Columns x steps x the step at which an input enters.
    delays = steps[:, None] - 1 - np.arange(horizon)
    effects = responses[:, np.maximum(delays, 0)] * (delays >= 0)
    # The value `memory - j` rows back enters each step with the weight of its lag by then.
    lags = np.arange(horizon)[:, None] + np.arange(memory)[::-1]
    of_past = effects @ (weights[:, np.minimum(lags, memory - 1)] * (lags < memory))
    windows = sliding_window_view(y.T, memory, axis=1)[:, origins - memory]
    means = of_past @ windows.transpose(0, 2, 1)
    if len(known) == 1:
        means += effects.sum(axis=2, keepdims=True) * known.T[:, None]
    else:
        padded = np.hstack([known.T, np.zeros((width, horizon))])
        inputs = sliding_window_view(padded, horizon, axis=1)[:, origins]
        means += effects @ inputs.transpose(0, 2, 1)
    return saturate(means).transpose(1, 2, 0)
