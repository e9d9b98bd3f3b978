"""The smoothing recursion, for many settings and many series at once."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harlearn._core.arrays import first_valid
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


def predictions(
    settings: Settings, y: Array, phases: Array, level: Array, trend: Array
) -> Iterator[tuple[int, Array, Array, Callable[[Array], Array], Array]]:
    """Yield each row's number, and candidates x series of its predictions and of their errors.
    Then come a function that forecasts some rows from this one on, going by the rows above it, and
    the predictions without their season.

    `level` and `trend` are those just before each series' first value. A missing value has no
    error. The season starts at zero, since its usual shape has been taken out of `y`.
    """
    shape = (len(settings), y.shape[1])
    # In full, since broadcasting would slow every step.
    alpha, beta, phi, gamma = (np.tile(own[:, None], shape[1]) for own in vars(settings).values())
    beta = alpha * beta
    levels = np.zeros(shape)
    trends = np.zeros(shape)
    seasons = np.zeros((phases.max() + 1, *shape)) if gamma.any() else None
    is_seen = ~np.isnan(y)
    has_gaps = set(np.flatnonzero(~is_seen.all(axis=1)).tolist())
    values = np.where(is_seen, y, 0)
    starts = first_valid(y)
    starting = set(starts.tolist())

    def forecast(later: Array) -> Array:
        damped_steps = np.cumsum(phi[:, :1] ** np.arange(len(later))[:, None, None], axis=0) - 1
        return levels + damped_steps * trends + (0 if seasons is None else seasons[phases[later]])

    for row in range(starts.min(), len(y)):
        if row in starting:
            np.copyto(levels, level, where=starts == row)
            np.copyto(trends, trend, where=starts == row)
        trends *= phi
        levels += trends
        predicted = levels.copy() if seasons is None else levels + seasons[phases[row]]
        errors = values[row] - predicted
        if row in has_gaps:
            errors *= is_seen[row]
        yield row, predicted, errors, forecast, levels
        levels += alpha * errors
        trends += beta * errors
        if seasons is not None:
            seasons[phases[row]] += gamma * errors
