"""Summaries of chains x draws arrays, after Vehtari, Gelman, Simpson, Carpenter and Buerkner."""

import numpy as np
from scipy import fft, special, stats

from harlearn._core.typing import Array


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    ranks = stats.rankdata(draws).reshape(draws.shape)
    return special.ndtri((ranks - 0.375) / (draws.size + 0.25))


def _variances(draws: Array) -> tuple[float, float]:
    """The variance within chains, and that of all draws."""
    within = draws.var(axis=1, ddof=1).mean()
    n_draws = draws.shape[1]
    return within, within * (n_draws - 1) / n_draws + draws.mean(axis=1).var(ddof=1)


def r_hat(draws: Array) -> float:
    """Rank-normalised split R-hat: the worse of the bulk's and the tails'."""
    halves = _split(draws)
    pairs = [_variances(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves)))]
    return float(max(np.sqrt(total / within) if within else np.inf for within, total in pairs))


def effective_size(draws: Array) -> float:
    """The bulk effective sample size, by Geyer's initial monotone sequence."""
    scores = _normal_scores(_split(draws))
    within, total = _variances(scores)
    n_draws = scores.shape[1]
    if not within:
        return 1.0
    spectrum = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n_draws)) ** 2
    covariances = fft.irfft(spectrum.mean(axis=0))[: n_draws - n_draws % 2] / n_draws
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    pairs = np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1))
    time = max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(scores.size))
    return float(scores.size / time)


def highest_density(draws: Array, coverage: float) -> tuple[float, float]:
    """The shortest interval that holds this share of the draws."""
    ordered = np.sort(draws, axis=None)
    span = int(coverage * len(ordered))
    first = int(np.argmin(ordered[span:] - ordered[: len(ordered) - span]))
    return float(ordered[first]), float(ordered[first + span])
