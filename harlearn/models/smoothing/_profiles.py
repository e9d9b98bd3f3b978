"""The usual shape of a season, by classical decomposition."""

import numpy as np

from harlearn._core.arrays import first_valid, mean_or_zero, trailing_gaps
from harlearn._core.typing import Array

#: Harmonics are shrunk in bands, by the blockwise James-Stein rule.
#: The first has this many, and each later one twice the last's.
_FIRST_BAND = 6


def _running_sums(values: Array, length: int) -> Array:
    """Over one season centred on each row, with half weights at the ends if its length is even."""
    edge = np.zeros((length // 2 + 1, values.shape[1]))
    totals = np.cumsum(np.concatenate([edge, values, edge[1:]]), axis=0)
    sums = totals[length:] - totals[:-length]
    return sums if length % 2 else (sums[1:] + sums[:-1]) / 2


def _level(y: Array, length: int, slope: Array) -> Array:
    """A centred mean. Near either end, the nearest whole one goes on at the usual slope."""
    is_seen = ~np.isnan(y)
    rows = np.arange(len(y))[:, None]
    drift = (rows - first_valid(y)) * slope
    sums = _running_sums(np.where(is_seen, y - drift, 0), length)
    means = sums / np.maximum(_running_sums(is_seen * 1.0, length), 0.5)
    last = len(y) - 1 - trailing_gaps(y)
    nearest = np.clip(rows, first_valid(y) + length // 2, np.maximum(last - length // 2, 0))
    return np.take_along_axis(means, np.minimum(nearest, len(y) - 1), axis=0) + drift


def _by_season(values: Array, phases: Array, length: int) -> Array:
    """Seasons x phases x series."""
    number = np.cumsum(np.diff(phases, prepend=phases[0]) < 0)
    table = np.full((number[-1] + 1, length, values.shape[1]), np.nan)
    table[number, phases] = values
    return table


def seasonal_profile(y: Array, phases: Array, length: int) -> tuple[Array, Array]:
    """Phases x series of effects, and how many parameters each series' are worth."""
    profile = np.zeros((length, y.shape[1]))
    if len(y) <= length:
        return profile, profile[0]
    slope = mean_or_zero(y[length:] - y[:-length]) / length
    # A window with gaps holds only part of the season, so that must be taken out first.
    is_unbroken = not np.isnan(y).any() and ((np.diff(phases) - 1) % length == 0).all()
    for _ in range(1 if is_unbroken else 3):
        table = _by_season(y - _level(y - profile[phases], length, slope), phases, length)
        profile = mean_or_zero(table)
        counts = (~np.isnan(table)).sum(axis=0)
        left = np.nan_to_num(table - profile)
        profile = (profile - mean_or_zero(np.where(counts, profile, np.nan))) * (counts > 0)
    # Steps that never have a value, as in a closed season, lie between those on either side.
    for column in np.flatnonzero(counts.any(axis=0) & ~counts.all(axis=0)):
        seen = np.flatnonzero(counts[:, column])
        profile[:, column] = np.interp(range(length), seen, profile[seen, column], period=length)
    n_spare = counts.sum(axis=0) - np.count_nonzero(counts, axis=0) - 1
    spectrum = np.fft.rfft(profile, axis=0)
    # What varies from season to season shows how much of each harmonic is noise.
    noise = (np.abs(np.fft.rfft(left, axis=1)) ** 2).sum(axis=0)
    noise *= np.where(counts, 1 / np.maximum(counts, 1), 0).sum(axis=0) / np.maximum(n_spare, 1)
    band = np.log2(np.arange(len(spectrum) - 1) // _FIRST_BAND + 1).astype(int)
    firsts = np.flatnonzero(np.diff(band, prepend=-1))
    of_noise, of_all = (np.add.reduceat(v[1:], firsts) for v in (noise, np.abs(spectrum) ** 2))
    doubt = 1 + 2 / np.maximum(n_spare, 1)
    kept = np.clip(1 - doubt * of_noise / np.maximum(of_all, 1e-300), 0, 1)[band] * (n_spare > 1)
    spectrum[1:] *= kept
    spectrum[0] *= kept[0]
    return np.fft.irfft(spectrum, length, axis=0), kept.mean(axis=0) * (length - 1)
