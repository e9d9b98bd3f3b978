"""The future of series whose last value is older than the others'.

A process treats the values that it fills in as known. So each such series is forecast again, from
the row at which it stopped, and the steps of its gap are dropped.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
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

#: With more different gaps than this, simulated ones are rounded down to fewer.
_MOST_GAPS = 6
#: However many series there are, this many steps of a gap are simulated.
_FEWEST_STEPS = 12
#: The paths x steps x series for all the gaps together.
_CELLS = DEFAULT_CELLS // 4
_EXTREMES = np.array([1e-3, 1 - 1e-3])


def with_gaps(future: Future[Any]) -> Future[Any]:
    """The same future, as wide as any gap before it makes it."""
    past = future.rows.y[: -future.horizon]
    if future.process.traits.allows_for_gaps:
        return future
    if np.isnan(past[-1:]).any() and (gaps := trailing_gaps(past)).any():
        return AfterGaps(with_fill_errors(future), gaps)
    return with_fill_errors(future)


@dataclass(eq=False)
class _Late:
    """The series with one gap. Results are of their columns, for the steps after it."""

    columns: Array
    gap: int
    earlier: Future[Any]
    whole: "AfterGaps"

    def own(self, values: Array) -> Array:
        return values[..., self.gap :, self.columns]

    @cached_property
    def move(self) -> tuple[Array, Array]:
        """The factor and shift that centre the earlier forecast on what the others have shown."""
        if not self.whole.is_coupled:
            return np.ones(1), np.zeros(1)
        then = self.own(self.earlier._mean_of_recursion())
        now = self.whole.centres[:, self.columns]
        is_positive = ~(self.whole.rows.y[:, self.columns] < 0).any(axis=0) & (then > 0) & (now > 0)
        factor = np.divide(now, then, out=np.ones(now.shape), where=is_positive)
        return factor, np.where(is_positive, 0, now - then)

    @property
    def is_led(self) -> bool:
        """Whether the other series, which went on, have had a say in where these are now."""
        factor, shift = self.move
        return bool((np.abs(factor - 1) > 1e-9).any() or shift.any())

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """Values that the model can give, so that a move passes no bound."""
        ends = self.own(self.earlier.quantiles(_EXTREMES))
        ends = np.vstack([ends, self.whole.extremes[..., self.columns]])
        return ends.min(axis=0), ends.max(axis=0)

    def moved(self, values: Array) -> Array:
        if not self.is_led:
            return values
        factor, shift = self.move
        lowest, highest = self.limits
        values = np.clip(factor * values + shift, lowest, highest)
        return np.round(values) if self.earlier.process.traits.is_discrete else values

    def cdf(self, values: Array) -> Array:
        padded = np.zeros((self.earlier.horizon, self.earlier.width))
        values = values[:, self.columns]
        if not self.is_led:
            padded[self.gap :, self.columns] = values
            return self.own(self.earlier.cdf(padded))
        factor, shift = self.move
        lowest, highest = self.limits
        edges = np.floor(values) + 0.5 if self.earlier.process.traits.is_discrete else values
        padded[self.gap :, self.columns] = (edges - shift) / factor
        return np.where(
            values >= highest, 1.0, self.own(self.earlier.cdf(padded)) * (values >= lowest)
        )

    def paths(self, n_paths: int, rng: np.random.Generator) -> Array:
        """Paths x steps x columns."""
        return self.moved(self.own(self.earlier.sample(n_paths, rng).transpose(1, 0, 2)))


class AfterGaps(Future[Process]):
    def __init__(self, filled: Future[Any], gaps: Array) -> None:
        super().__init__(filled.process, filled.rows, filled.horizon, filled.draws)
        self.filled = filled
        self.gaps = gaps

    @cached_property
    def centres(self) -> Array:
        return self.filled._mean_of_recursion()

    @cached_property
    def extremes(self) -> Array:
        return self.filled.quantiles(_EXTREMES)

    def _before(self, gap: int, draws: Draws | None = None) -> Future[Any]:
        steps = gap + self.horizon
        rows = self.rows.from_origin(len(self.rows.y) - steps, steps)
        return self.process.future(rows, steps, draws or self.draws)

    def _affordable_gaps(self) -> Array:
        """The first rows of a longer gap are not simulated, and only stretch the forecast."""
        if self._before(1).is_separable():  # one series, or many in closed form
            return self.gaps
        gaps = np.minimum(self.gaps, max(_CELLS // (FEWEST_PATHS * self.width), _FEWEST_STEPS))
        if len(np.unique(gaps[gaps > 0])) <= _MOST_GAPS:
            return gaps
        ladder = np.unique(np.geomspace(1, gaps.max(), 2 * _MOST_GAPS).round().astype(int))
        return np.where(gaps > 0, ladder[np.searchsorted(ladder, gaps, "right") - 1], 0)

    @cached_property
    def late(self) -> list[_Late]:
        gaps = self._affordable_gaps()
        distinct = np.unique(gaps[gaps > 0]).tolist()
        late = []
        for gap in distinct:
            cells = len(distinct) * (gap + self.horizon + self.process.memory) * self.width
            wanted = self.draws.n_paths or self.draws.most_paths
            n_paths = min(wanted, max(_CELLS // cells, FEWEST_PATHS))
            earlier = self._before(gap, replace(self.draws, n_paths=n_paths))
            columns = np.flatnonzero(gaps == gap)
            earlier = with_fill_errors(earlier, bool((self.gaps[columns] > gap).any()))
            late.append(_Late(columns, gap, earlier, self))
        return late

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
        if self.process.traits.has_linear_mean or self.is_coupled:
            return means
        return self._patched(means, lambda late: late.own(late.earlier.mean()))

    def variance(self) -> Array:
        def widened(late: _Late) -> Array:
            return late.own(late.earlier.variance()) * late.move[0] ** 2

        return self._patched(self.filled.variance(), widened)

    def quantiles(self, levels: Array) -> Array:
        return self._patched(
            self.filled.quantiles(levels),
            lambda late: late.moved(late.own(late.earlier.quantiles(levels))),
        )

    def cdf(self, values: Array) -> Array:
        return self._patched(self.filled.cdf(values), lambda late: late.cdf(values))

    def is_separable(self) -> bool:
        return self.width == 1 or all(late.earlier.is_separable() for late in self.late)

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        paths = self.filled.sample(n_paths, rng).transpose(1, 0, 2)
        own_rng = np.random.default_rng(rng.integers(2**63))
        paths = self._patched(paths, lambda late: self._matched(late, paths, own_rng))
        return paths.transpose(1, 0, 2)

    def paths(self, n_paths: int) -> Array:
        return self._sampled(n_paths)

    def _matched(self, late: _Late, filled: Array, rng: np.random.Generator) -> Array:
        """Wider paths, high where the `filled` ones are, so that they too share the shocks."""
        n_paths = len(filled)
        # The pool has a generator of its own, so that keeping it changes no later draw.
        pool_rng = np.random.default_rng(rng.integers(2**63))
        size = max(min(n_paths, late.earlier.n_paths()), FEWEST_PATHS)
        if (late.gap, size) not in self._kept or n_paths < size:
            pool = late.paths(size, pool_rng)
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
