"""The future of series whose last value is older than the others'.

A series that the others do not drive is forecast again from the row at which it stopped, which is
exact. Every other gap has one approximation, the propagation of errors in `with_fill_errors`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from harlearn._core.arrays import trailing_gaps
from harlearn._core.typing import Array
from harlearn.process._filled_values import with_fill_errors
from harlearn.process._future import Future
from harlearn.process._paths import DEFAULT_CELLS, FEWEST_PATHS, Draws
from harlearn.process._predictive import Predictive
from harlearn.process._process import Process

#: With fewer paths than this for each gap, propagating the errors is the more accurate.
_ENOUGH_PATHS = 1000


def with_gaps(future: Future[Any]) -> Future[Any]:
    """The same future, as wide as any gap before it makes it."""
    past = future.rows.y[: -future.horizon]
    if future.process.traits.allows_for_gaps or not np.isnan(past).any():
        return future
    gaps = trailing_gaps(past)
    if gaps.any() and not future.is_coupled:
        n_steps = np.unique(gaps[gaps > 0]) + future.horizon + future.process.memory
        affordable = DEFAULT_CELLS // (int(n_steps.sum()) * future.width)
        if affordable >= _ENOUGH_PATHS or _from_earlier(future, 1, future.draws).is_separable():
            return AfterGaps(future, gaps, max(affordable, FEWEST_PATHS))
    return with_fill_errors(future)


def _from_earlier(future: Future[Any], gap: int, draws: Draws) -> Future[Any]:
    steps = gap + future.horizon
    rows = future.rows.from_origin(len(future.rows.y) - steps, steps)
    return future.process.future(rows, steps, draws)


@dataclass(eq=False)
class _Late:
    """The series with one gap, and the future from the start of that gap."""

    columns: Array
    gap: int
    earlier: Future[Any]

    def own(self, values: Array) -> Array:
        """Their part of ... x steps x columns."""
        return values[..., self.gap :, self.columns]


class AfterGaps(Future[Process]):
    def __init__(self, future: Future[Any], gaps: Array, most_paths: int) -> None:
        super().__init__(future.process, future.rows, future.horizon, future.draws)
        self.filled = with_fill_errors(future, counts_open_gaps=False)
        n_paths = min(self.draws.n_paths or self.draws.most_paths, most_paths)
        self.late = []
        for gap in np.unique(gaps[gaps > 0]).tolist():
            earlier = _from_earlier(future, gap, replace(self.draws, n_paths=n_paths))
            earlier = with_fill_errors(earlier, counts_open_gaps=False)
            self.late.append(_Late(np.flatnonzero(gaps == gap), gap, earlier))

    def _patched(self, values: Array, ask: Callable[[_Late], Array]) -> Array:
        """A series that stopped before the model could predict it keeps what it had."""
        values = np.array(values)
        for late in self.late:
            own = ask(late)
            values[..., late.columns] = np.where(np.isnan(own), values[..., late.columns], own)
        return values

    def last_step(self) -> Predictive:
        """A joint density cannot be patched, so here the open gaps count as known."""
        return self.filled.last_step()

    def mean(self) -> Array:
        means = self.filled.mean()
        if self.process.traits.has_linear_mean:
            return means
        return self._patched(means, lambda late: late.own(late.earlier.mean()))

    def variance(self) -> Array:
        return self._patched(self.filled.variance(), lambda late: late.own(late.earlier.variance()))

    def quantiles(self, levels: Array) -> Array:
        filled = self.filled.quantiles(levels)
        return self._patched(filled, lambda late: late.own(late.earlier.quantiles(levels)))

    def cdf(self, values: Array) -> Array:
        def chances(late: _Late) -> Array:
            return late.own(late.earlier.cdf(np.pad(values, ((late.gap, 0), (0, 0)))))

        return self._patched(self.filled.cdf(values), chances)

    def is_separable(self) -> bool:
        return all(late.earlier.is_separable() for late in self.late)

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        paths = self.filled.sample(n_paths, rng).transpose(1, 0, 2)
        own_rng = np.random.default_rng(rng.integers(2**63))
        paths = self._patched(paths, lambda late: self._matched(late, paths, own_rng))
        return paths.transpose(1, 0, 2)

    def paths(self, n_paths: int) -> Array:
        return self._sampled(n_paths)

    def _matched(self, late: _Late, filled: Array, rng: np.random.Generator) -> Array:
        """Wider paths, high where the `filled` ones are, so that they too share the shocks.

        The ranks are matched as by Iman and Conover (1982). Paths are paths x steps x columns.
        """
        n_paths = len(filled)
        # The pool has a generator of its own, so that keeping it changes no later draw.
        pool_rng = np.random.default_rng(rng.integers(2**63))
        size = max(min(n_paths, late.earlier.n_paths()), FEWEST_PATHS)
        if (late.gap, size) not in self._kept or n_paths < size:
            pool = late.own(late.earlier.sample(size, pool_rng).transpose(1, 0, 2))
            order = np.argsort(pool.sum(axis=1), axis=0)
            self._kept[late.gap, size] = np.take_along_axis(pool, order[:, None], axis=0)
        pool = self._kept[late.gap, size]
        totals = filled[..., late.columns].sum(axis=1)
        with np.errstate(all="ignore"):
            shared = np.clip(np.nan_to_num(totals.std(axis=0) / pool.sum(axis=1).std(axis=0)), 0, 1)
        scores = shared * special.ndtri(_shares_below(totals, rng))
        scores += np.sqrt(1 - shared**2) * rng.standard_normal(scores.shape)
        chosen = (_shares_below(scores, rng) * size).astype(int)
        return np.take_along_axis(pool, chosen[:, None], axis=0)


def _shares_below(values: Array, rng: np.random.Generator) -> Array:
    """Each value's rank in its column, spread evenly between 0 and 1."""
    ranks = np.argsort(np.argsort(values, axis=0), axis=0)
    return (ranks + rng.uniform(1e-9, 1 - 1e-9, values.shape)) / len(values)
