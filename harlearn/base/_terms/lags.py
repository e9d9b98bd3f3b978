"""Regressors made from a series' own past: window means or single lags."""

from dataclasses import dataclass

import numpy as np

from harlearn._core.typing import Array


@dataclass(frozen=True)
class Lags:
    lags: tuple[int, ...]
    #: Whether lag h stands for the mean of the last h values, rather than the h-th last.
    windows: bool

    @property
    def longest(self) -> int:
        return self.lags[-1] if self.lags else 0

    @property
    def names(self) -> list[str]:
        return [f"lag_{lag}" for lag in self.lags]

    def matrix(self, length: int | None = None) -> Array:
        """Regressors x single lags: coefficients times this are the implied AR weights."""
        single = np.arange(1, (length or self.longest) + 1)
        lags = np.array(self.lags, int)[:, None]
        return (single <= lags) / lags if self.windows else (single == lags).astype(float)

    def regressors(self, y: Array, out: Array | None = None) -> Array:
        """Return regressors x rows (x columns), for the rows after the first `longest`."""
        n_rows = len(y)
        longest = self.longest
        if out is None:
            out = np.empty((len(self.lags), max(n_rows - longest, 0), *y.shape[1:]))
        if n_rows <= longest:
            return out
        if not self.windows:
            for regressor, lag in zip(out, self.lags):
                regressor[...] = y[longest - lag : n_rows - lag]
            return out
        # Each window is a sum of blocks of 1, 2, 4... values. Unlike a running total, no rounding
        # error or NaN reaches a row from outside its own window.
        blocks = y
        size = 1
        covered = [0] * len(self.lags)
        while size <= longest:
            for position, lag in enumerate(self.lags):
                if lag & size:
                    covered[position] += size
                    part = blocks[longest - covered[position] : n_rows - covered[position]]
                    if covered[position] == size:
                        out[position] = part
                    else:
                        out[position] += part
            if 2 * size <= longest:
                blocks = blocks[size:] + blocks[:-size]
            size *= 2
        for regressor, lag in zip(out, self.lags):
            if lag > 1:
                regressor *= 1 / lag
        return out


def is_stationary(weights: Array) -> Array:
    """Test AR weights (lags on the last axis) for a companion spectral radius below 1.

    The Levinson step-down recursion gives the same answer as the eigenvalues, far faster.
    """
    stationary = np.abs(weights).sum(axis=-1) < 1
    if stationary.all():
        return stationary
    stationary = np.ones_like(stationary)
    with np.errstate(all="ignore"):
        for order in range(weights.shape[-1], 0, -1):
            partial = weights[..., order - 1 : order]
            weights = weights[..., : order - 1]
            stationary &= np.abs(partial[..., 0]) < 1
            weights = (weights + partial * weights[..., ::-1]) / (1 - partial * partial)
    return stationary


def stable_share(weights: Array, n_rows: float) -> Array:
    """A factor on AR weights that leaves them all stationary; 1 if they are already.

    Lags are on the last axis. The first holds sets of weights that must share one factor.
    """
    # A shock must fade over as many rows as were seen, or a season could still build on it.
    n_lags = weights.shape[-1]
    strict = weights / (1 - 1 / max(n_rows, n_lags, 2)) ** np.arange(1, n_lags + 1)
    low = np.zeros(weights.shape[1:-1])
    for step in 0.5 ** np.arange(1, 21):
        low = low + step * is_stationary(strict * (low + step)[..., None]).all(axis=0)
    return np.where(is_stationary(weights).all(axis=0), 1.0, low)


def feedback_weights(direct: Array, feedback: Array) -> Array:
    """The weights on past inputs, by lag, of a recursion that also feeds on its own past."""
    if not feedback.any():
        return direct
    from scipy.signal import lfilter

    return lfilter([1.0], np.append(1.0, -feedback), np.append(direct, np.zeros(40)))
