"""A future that is wider by the error in the values that were filled in before it."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from harlearn._core.arrays import inner_missing
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.process._future import Future
from harlearn.process._gaps import ratio
from harlearn.process._paths import saturate
from harlearn.process._predictive import Predictive
from harlearn.process._process import Process
from harlearn.process._rounding import to_counts

#: Feedback outlasts a model's lags, but a gap this many values further back no longer matters.
_FADING = 6
_ONE_DEVIATION = special.ndtr([-1.0, 1.0])


def gap_reach(process: Process) -> int:
    """How many later values it takes for a gap to stop mattering."""
    fading = process.memory + _FADING
    return min(process.reach or fading, fading)


def with_fill_errors(future: Future[Any], counts_open_gaps: bool = True) -> Future[Any]:
    """A gap is open if its series has no value after it."""
    y = future.rows.y
    missing = inner_missing(y[: -future.horizon])
    if not missing.any() or future.process.traits.allows_for_gaps:
        return future
    n_later = np.cumsum(~np.isnan(y[len(missing) - 1 :: -1]), axis=0)[::-1]
    missing &= (n_later <= gap_reach(future.process)) & ((n_later > 0) | counts_open_gaps)
    if not missing.any():
        return future
    # It is stretched in the model's own units, where no bound is in the way.
    changed = future.with_parts(partial(with_fill_errors, counts_open_gaps=counts_open_gaps))
    return changed or Widened(future, np.pad(missing, ((0, future.horizon), (0, 0))))


class Widened(Future[Process]):
    def __init__(self, filled: Future[Any], counted: Array) -> None:
        super().__init__(filled.process, filled.rows, filled.horizon, filled.draws)
        self.filled = filled
        self.counted = counted
        self.is_discrete = filled.process.traits.is_discrete

    @cached_property
    def _centre(self) -> Array:
        return self.filled.mean()

    @cached_property
    def _factor(self) -> Array:
        inherited = self.process.after_gaps(self.rows, self.counted)[1].inherited[-self.horizon :]
        added = np.linalg.norm(np.nan_to_num(inherited), axis=1)
        if not added.any():
            return np.ones(added.shape)
        if self.is_discrete:
            spread = np.sqrt(self.filled.variance())
        else:
            spread = np.ptp(self._deviations, axis=0) / 2
        return ratio(np.hypot(spread, added), spread)

    @cached_property
    def _deviations(self) -> Array:
        return self.filled.quantiles(_ONE_DEVIATION)

    def _stretched(self, values: Array) -> Array:
        """Steps are on the last axis but one."""
        values = saturate(values + (values - self._centre) * (self._factor - 1))
        return to_counts(values) if self.is_discrete else values

    def first_step(self) -> Predictive:
        return self.filled.first_step().widened(self._factor[:1])

    def last_step(self) -> Predictive:
        step = self.filled.last_step()
        return step if self.is_discrete else step.widened(self._factor[-1:])

    def mean(self) -> Array:
        return self._centre

    def variance(self) -> Array:
        return self.filled.variance() * self._factor**2

    def quantiles(self, levels: Array) -> Array:
        both = self.filled.quantiles(np.append(levels, _ONE_DEVIATION))  # from one set of paths
        self._deviations = both[len(levels) :]
        quantiles = self._stretched(both[: len(levels)])
        quantiles[:, :1] = self.first_step().quantiles(levels)
        return quantiles

    def cdf(self, values: Array) -> Array:
        edges = np.floor(values) + 0.5 if self.is_discrete else values
        shares = self.filled.cdf(edges - (edges - self._centre) * (1 - 1 / self._factor))
        shares = shares * (values >= 0) if self.is_discrete else shares
        return np.vstack([self.first_step().cdf(values[:1]), shares[1:]])

    def is_separable(self) -> bool:
        return self.filled.is_separable() and not (self.is_discrete and self.width > 1)

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        return self._stretched(self.filled.sample(n_paths, rng).swapaxes(0, 1)).swapaxes(0, 1)

    def paths(self, n_paths: int) -> Array:
        return self._stretched(self.filled.paths(n_paths).swapaxes(0, 1)).swapaxes(0, 1)
