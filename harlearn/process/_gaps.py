"""How much less is known of a row when values before it were filled in by predictions.

A filled-in value is off by its own prediction error, and later predictions inherit a share of
that. Errors are propagated to first order (the delta method), as linear responses to the shocks of
the missing rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import inner_missing, sum_observed
from harlearn._core.typing import Array
from harlearn.process._predictive import Predictive

#: Up to this many missing values a series, variances are exact. Beyond, distant ones share a slot
#: with random signs, which is right on average (Hutchinson's estimator).
_MOST_SLOTS = 128
_MOST_CELLS = 30_000_000


@dataclass(frozen=True)
class FillEffects:
    """A prediction moves by `gain_out` times the sum over lags of weight x `gain_in` x error."""

    #: Lags x columns.
    weights: Array
    gain_in: Array | float = 1.0
    gain_out: Array | float = 1.0


@dataclass(frozen=True)
class GapErrors:
    #: Rows x columns: the spread of each row's own shock, and the slot and sign that it has.
    own: Array
    slots: Array
    signs: Array
    #: Rows x slots x columns: the responses to earlier shocks.
    inherited: Array

    @classmethod
    def start(cls, y: Array, own: Array, counted: Array | None = None) -> "GapErrors":
        """Only the shocks of the `counted` cells are followed; by default, of every missing one."""
        counted = inner_missing(y) if counted is None else counted
        count = np.cumsum(counted, axis=0)
        n_slots = int(min(max(count.max(), 1), _MOST_SLOTS, max(_MOST_CELLS // y.size, 8)))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], count.max() + 1)[count] * counted
        inherited = np.zeros((len(y), n_slots, y.shape[1]))
        return cls(np.nan_to_num(own), count % n_slots, signs, inherited)

    def spread(self) -> Array:
        return np.sqrt(self.own**2 + (self.inherited**2).sum(axis=1))

    def scaled(self, factor: Array) -> "GapErrors":
        factor = np.nan_to_num(factor, posinf=0.0)
        return replace(self, own=self.own * factor, inherited=self.inherited * factor[:, None])

    def passed_on(self, y: Array, effects: FillEffects) -> "GapErrors":
        missing = inner_missing(y)
        inherited = np.array(self.inherited)
        columns = np.arange(y.shape[1])
        gain_in, gain_out = (
            np.nan_to_num(g + np.zeros(y.shape)) for g in (effects.gain_in, effects.gain_out)
        )
        lags = np.flatnonzero(effects.weights.any(axis=1))
        has_begun = np.logical_or.accumulate(self.signs.any(axis=1))
        for row in np.flatnonzero(missing.any(axis=1) & has_begun).tolist():
            error = np.clip(inherited[row], -1e70, 1e70)
            error[self.slots[row], columns] += self.own[row] * self.signs[row]
            reached = lags[row + 1 + lags < len(y)]
            shares = (
                effects.weights[reached] * gain_out[row + 1 + reached] * gain_in[row] * missing[row]
            )
            inherited[row + 1 + reached] += shares[:, None] * error
        return replace(self, inherited=inherited)


def ratio(wider: Array, narrower: Array) -> Array:
    return np.divide(wider, narrower, out=np.ones(wider.shape), where=narrower > 0)


def spread_of(step: Predictive, is_discrete: bool) -> Array:
    """Each cell's standard deviation, or a like measure that is finite for any tails."""
    if is_discrete:
        return np.sqrt(step.variance())
    shape = step.mean().shape
    return (step.from_scores(np.ones(shape)) - step.from_scores(-np.ones(shape))) / 2


def deviation_of(step: Predictive) -> Array:
    """Each cell's standard deviation, or `spread_of` where the tails make that infinite."""
    deviation = np.sqrt(step.variance())
    if np.isinf(deviation).any():
        deviation = np.where(np.isinf(deviation), spread_of(step, is_discrete=False), deviation)
    return np.maximum(deviation, 1e-150)


@dataclass(frozen=True)
class Patched(Predictive):
    """One distribution, with another in some cells. The means are the first one's throughout."""

    usual: Predictive
    patch: Predictive
    #: Rows x columns: which cells take the patch.
    where: Array

    def _choose(self, ask: Callable[[Predictive], Array]) -> Array:
        return np.where(self.where, ask(self.patch), ask(self.usual))

    def mean(self) -> Array:
        return self.usual.mean()

    def variance(self) -> Array:
        return self._choose(lambda part: part.variance())

    def quantiles(self, levels: Array) -> Array:
        return self._choose(lambda part: part.quantiles(levels))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self._choose(lambda part: part.cdf(values, strict))

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self._choose(lambda part: part.to_scores(values, strict))

    def from_scores(self, scores: Array) -> Array:
        return self._choose(lambda part: part.from_scores(scores))

    def log_densities(self, values: Array) -> Array:
        return self._choose(lambda part: part.log_densities(values))

    def log_density(self, values: Array) -> Array:
        patched = np.where(self.where, self.patch.log_densities(values), np.nan)
        return sum_observed(np.column_stack([self.usual.log_density(values), patched]))

    def take(self, rows: Array | slice) -> "Patched":
        return Patched(self.usual.take(rows), self.patch.take(rows), self.where[rows])
