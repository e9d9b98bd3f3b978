"""The smoothing recursion, for many settings and many series at once."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harlearn._core.arrays import CACHED_CELLS, first_valid
from harlearn._core.typing import Array

_LEVELS = (0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
#: Pairs of smoothing and damping: a steady drift, then trends that change ever faster.
_TRENDS = ((0.0, 1.0), (0.05, 0.98), (0.15, 0.9), (0.4, 0.85))
#: Shares of what the level leaves of an error.
_SEASONS = (0.0, 0.2, 0.6)


@dataclass(frozen=True)
class Settings:
    """Each field has a value for each candidate. The names are statsmodels'."""

    smoothing_level: Array
    smoothing_trend: Array
    #: Zero where there is no trend.
    damping_trend: Array
    smoothing_seasonal: Array

    @classmethod
    def grid(
        cls,
        trend: str | None,
        has_season: bool,
        level: float | None = None,
        slope: float | None = None,
        damping: float | None = None,
        seasonal: float | None = None,
    ) -> Self:
        """Every combination, but for the settings that are given."""
        damping = 1.0 if trend == "additive" else damping
        trends = [
            (usual if slope is None else slope, kept if damping is None else damping)
            for usual, kept in (_TRENDS if trend else ())
        ]
        if not trend or (trend == "damped" and slope is None and damping is None):
            trends.append((0.0, 0.0))
        candidates = {
            (own, *pair, has_season * (share * (1 - own) if seasonal is None else seasonal))
            for own, pair, share in itertools.product(
                _LEVELS if level is None else [level], trends, _SEASONS
            )
        }
        return cls(*np.array(sorted(candidates)).T.copy())

    def without_season(self) -> Self:
        return replace(self, smoothing_seasonal=0 * self.smoothing_seasonal)

    def __len__(self) -> int:
        return len(self.smoothing_level)

    def responses(self, n_steps: int, season: int) -> Array:
        """Steps x candidates: the share of an error that is left 1, 2... steps later."""
        steps = np.arange(1, n_steps + 1)[:, None]
        of_trend = self.smoothing_trend * np.cumsum(self.damping_trend**steps, axis=0)
        of_season = self.smoothing_seasonal * (steps % season == 0)
        return self.smoothing_level * (1 + of_trend) + of_season


class Smoother:
    """Goes down the rows of `y`. Its states are candidates x series.

    `level` and `trend` are those just before each series' first value. A missing value has no
    error. The season starts at zero, since its usual shape has been taken out of `y`.
    """

    def __init__(
        self, settings: Settings, y: Array, phases: Array, level: Array, trend: Array
    ) -> None:
        # In full, since broadcasting would slow every step.
        alpha, beta, self._phi, gamma = (
            np.tile(own[:, None], y.shape[1]) for own in vars(settings).values()
        )
        self._gains = alpha, alpha * beta, gamma
        self._has_season = bool(gamma.any())
        self._y, self._phases = y, phases * self._has_season
        self._first = level, trend
        self._starts = first_valid(y)
        self._levels, self._trends = np.zeros((2, *alpha.shape))
        self._seasons = np.zeros((self._phases.max() + 1, *alpha.shape))
        #: The first row that it has not seen.
        self.row = int(self._starts.min())

    def up_to(self, stop: int) -> Iterator[tuple[slice, Array, Array]]:
        """Yield blocks of rows, with rows x candidates x series of predictions and of errors."""
        while self.row < stop:
            for state, first in zip((self._levels, self._trends), self._first):
                np.copyto(state, first, where=self._starts == self.row)
            most = min(self.row + max(CACHED_CELLS // self._levels.size, 1), stop)
            block = slice(self.row, int(self._starts[self._starts > self.row].min(initial=most)))
            self.row = block.stop
            predicted, errors = self._run(block)
            yield block, predicted, errors

    def _run(self, block: slice) -> Array:
        levels, trends, phi = self._levels, self._trends, self._phi
        alpha, beta, gamma = self._gains
        is_seen = ~np.isnan(self._y[block])
        values = np.where(is_seen, self._y[block], 0)
        results = np.empty((2, len(values), *levels.shape))
        each = self._phases[block].tolist(), is_seen.all(axis=1).tolist(), values, *results
        for row, (phase, is_complete, value, predicted, errors) in enumerate(zip(*each)):
            season = self._seasons[phase]
            trends *= phi
            levels += trends
            np.subtract(value, np.add(levels, season, predicted), errors)
            if not is_complete:
                errors *= is_seen[row]
            levels += alpha * errors
            trends += beta * errors
            if self._has_season:
                season += gamma * errors
        return results

    def seasons(self, later: Array | int) -> Array:
        """The season's drift at some of the rows to come."""
        return self._seasons[self._phases[later]]

    def forecast(self, later: Array) -> Array:
        """Of a run of rows, from the first that it has not seen."""
        steps = np.arange(1, len(later) + 1)[:, None, None]
        damped_steps = np.cumsum(self._phi[:, :1] ** steps, axis=0)
        return self._levels + damped_steps * self._trends + self.seasons(later)
