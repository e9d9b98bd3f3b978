"""How far off the forecasts are, learnt from the errors on rows that were left out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.distributions import Empirical
from harlearn.models.direct._bands import Forecasts
from harlearn.models.direct._regression import Outcomes

#: What the errors are weighed against, each in independent errors: a scale that is the same for
#: all origins, a random walk's growth and memory, and the shape of Student's t.
_SAME_SCALE = 30.0
_WALK_GROWTH = 4.0
_WALK_MEMORY = 10.0
_T_SHAPE = 100.0
#: With this many independent errors, the ridge on the drivers' slopes is doubled.
_HANDFUL = 100.0


def _drivers(sizes: Array, prediction: Array) -> Array:
    """A large predicted change is itself a sign of a large error."""
    return np.column_stack([sizes, np.log(np.abs(prediction) + 0.5)])


def _with_steps(drivers: Array, ahead: Array, middle: float) -> Array:
    return np.hstack([drivers, drivers * (np.log(ahead)[:, None] - middle)])


@dataclass(frozen=True)
class Spread:
    """A log scale for each step, plus a regression on the series' recent noise."""

    steps: Array
    #: At each of those steps, where every driver is as usual.
    log_scales: Array
    #: How many errors there were at each, over the number that overlap.
    n_independent: Array
    #: The least, the usual and the greatest of each driver.
    ranges: Array
    #: The mean log of the steps.
    middle: float
    coef: Array
    shape: Empirical

    @classmethod
    def fit(
        cls,
        forecasts: Forecasts,
        correction: Array,
        cases: Outcomes,
        context: tuple[str, ...],
        n_independent: Array,
    ) -> Self:
        ahead, prediction = forecasts.ahead, forecasts.prediction + correction
        steps, which = np.unique(ahead, return_inverse=True)
        drivers = _drivers(forecasts.table(context), prediction)
        ranges = np.quantile(drivers, [0.001, 0.5, 0.999], axis=0)
        middle = float(np.log(ahead).mean())
        drivers = np.clip(drivers, ranges[0], ranges[2]) - ranges[1]
        design = np.hstack([np.eye(len(steps))[which], _with_steps(drivers, ahead, middle)])
        repeats = max(len(prediction) / n_independent[0], 1)
        # The drivers are many and alike, so a handful of errors must not set their slopes.
        strength = _SAME_SCALE * repeats * (1 + _HANDFUL / n_independent[0])
        penalty = strength * (np.arange(design.shape[1]) >= len(steps))
        inverse = np.linalg.inv((design.T * cases.weight) @ design + np.diag(penalty))
        errors = cases.target - prediction
        missed = np.abs(errors) + 1e-3 * np.abs(errors).mean() + 1e-9
        coef = np.zeros(design.shape[1])
        coef[: len(steps)] = np.log(np.bincount(which, missed) / np.bincount(which))
        for _ in range(8):  # a gamma regression, in which no error counts for more than 6
            ratios = np.minimum(missed / np.exp(design @ coef), 6)
            coef += inverse @ (design.T @ (cases.weight * (ratios - 1)) - penalty * coef)
        shape = _shape(errors / np.exp(design @ coef), n_independent[0])
        log_scales = _steadied(coef[: len(steps)], steps, n_independent)
        return cls(steps, log_scales, n_independent, ranges, middle, coef[len(steps) :], shape)

    def scale(self, sizes: Array, prediction: Array, ahead: Array) -> Array:
        """Past the last fitted step it grows as a random walk's does."""
        lowest, usual, highest = self.ranges
        drivers = np.clip(_drivers(sizes, prediction), lowest, highest) - usual
        within = np.minimum(ahead, self.steps[-1])
        log_scale = np.interp(np.log(within), np.log(self.steps), self.log_scales)
        log_scale += 0.5 * np.log(ahead / within)
        return np.exp(log_scale + _with_steps(drivers, within, self.middle) @ self.coef)

    def impulse_response(self, errors: list[tuple[Array, Array]]) -> Array:
        """From each band's origins and their errors: how much of the first is still there."""
        correlations = np.ones(len(errors))
        for place, (origins, later) in enumerate(errors[1:], 1):
            _, in_first, in_later = np.intersect1d(errors[0][0], origins, True, True)
            pairs = np.array([errors[0][1][in_first], later[in_later]])
            if pairs.shape[1] > 2:
                scores = special.ndtri((pairs.argsort().argsort() + 0.5) / pairs.shape[1])
                correlations[place] = scores[0] @ scores[1] / (scores[0] @ scores[0])
        found = np.maximum(correlations, 0) * np.exp(self.log_scales - self.log_scales[0])
        own_weight = self.n_independent / (self.n_independent + _WALK_MEMORY)
        return own_weight * found + 1 - own_weight


def _steadied(log_scales: Array, steps: Array, n_independent: Array) -> Array:
    """Where errors are few, the scale is nearer a random walk's, and allows for its own doubt."""
    scales = np.exp(log_scales)
    own_weight = n_independent / (n_independent + _WALK_GROWTH)
    per_root_step = 1.0  # errors are in units of the usual change
    for place, step in enumerate(steps):
        scales[place] += (1 - own_weight[place]) * (per_root_step * np.sqrt(step) - scales[place])
        per_root_step = scales[place] / np.sqrt(step)
    return np.log(scales) + np.log1p(1 / (n_independent + 2))


def _shape(errors: Array, n_independent: float) -> Empirical:
    own_weight = n_independent / (n_independent + _T_SHAPE)
    n_levels = np.clip(len(errors), 200, 800)
    levels = (np.arange(n_levels) + 0.5) / n_levels
    own = np.quantile(np.clip(errors - (1 - own_weight) * np.median(errors), -30, 30), levels)
    usual = special.stdtrit(np.clip(n_independent, 3, 8), levels)
    usual *= max(np.abs(own).mean(), 1) / np.abs(usual).mean()
    return Empirical.from_sample(own_weight * own + (1 - own_weight) * usual)
