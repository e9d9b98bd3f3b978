"""Many-step quantiles of small counts, from a mixture of the paths' exact one-step distributions.

The last step is then not drawn, so only the spread of the paths' rates leaves any noise, and far
fewer paths are as accurate as the order statistics of many.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from harlearn._core.typing import Array
from harlearn.models.counts._spec import CountSpec
from harlearn.process import Future, Shocks, Walk

if TYPE_CHECKING:
    from harlearn.models.counts._process import CountProcess  # noqa: F401

_FEWEST_PATHS = 256
_LEAST_SHARE = 0.05
#: Paths x series that are walked at a time.
_CACHED = 16_000


def paths_needed(spec: CountSpec, theta: Array, horizon: int, n_paths: int) -> Array:
    """For each series, how many paths are about as accurate as `n_paths` drawn to the end.

    The noise falls with the square of the share of the last step's variance that is its rate's.
    """
    own, near, feedback = np.abs(spec.lag_weights(np.atleast_2d(theta)))
    inputs = own + near
    carried = own + near + feedback
    responses = np.zeros((len(own), horizon))
    for step in range(1, horizon):
        lags = min(step - 1, spec.memory)
        earlier = (carried[:, :lags] * responses[:, step - lags : step][:, ::-1]).sum(axis=1)
        responses[:, step] = np.minimum(
            earlier + (inputs[:, step - 1] if lags < spec.memory else 0), 1e9
        )
    share = 1 - 1 / (1 + (responses**2).sum(axis=1)) if not spec.zero_lags else np.ones(len(own))
    needed = np.maximum(np.maximum(share**2, _LEAST_SHARE) * n_paths, _FEWEST_PATHS)
    if not spec.neighbor_windows:  # powers of two, so that series of a batch can go together
        needed = 2 ** np.ceil(np.log2(needed))
    return np.minimum(needed, n_paths).astype(int)


def stratified_scores(horizon: int, n_paths: int, rng: np.random.Generator) -> Array:
    """Steps x paths x 1 of normal scores, with one from each of `n_paths` equally likely ranges."""
    strata = rng.permuted(np.tile(np.arange(n_paths), (horizon, 1)), axis=1)
    return special.ndtri((strata + rng.random(strata.shape)) / n_paths)[..., None]


class CountFuture(Future["CountProcess"]):
    def quantiles(self, levels: Array) -> Array:
        if self.horizon == 1:
            return super().quantiles(levels)
        table = np.empty((len(levels), self.horizon, self.width))
        groups: Iterable[tuple[Array, CountFuture, Array]] = self.groups()
        if self.draws.allowance:
            groups = self._once("groups", 0, lambda: list(groups))
        for columns, group, scores in groups:
            table[..., columns] = group.from_step(0, scores, levels)
        return table

    def is_separable(self) -> bool:
        """Each series of a batch walks on the same scores, but a simulated mean does not."""
        is_linear = self.process.is_batch and self.process.traits.has_linear_mean
        return bool(is_linear) or super().is_separable()

    def groups(self) -> Iterator[tuple[Array, "CountFuture", Array]]:
        """Columns that need as many paths and fit in cache, with their future and their scores."""
        process = self.process
        n_paths = self.draws.count(
            self.horizon, process.memory, 1 if process.is_batch else self.width
        )
        needed = paths_needed(process.spec, process.theta, self.horizon, n_paths)
        for count in np.unique(needed).tolist():
            scores = self._scores(count)
            if not process.is_batch:
                yield np.arange(self.width), self, scores
                return
            alike = np.flatnonzero(needed == count)
            n_groups = min(-(-len(alike) * count // _CACHED), len(alike))
            for columns in np.array_split(alike, n_groups):
                yield columns, self._of(columns, process.theta[columns]), scores

    def from_step(self, first: int, scores: Array, levels: Array) -> Array:
        """Levels x steps x columns of quantiles, from step `first` on."""
        table = self._of_small_counts(first, scores, levels)
        return self._of_large_counts(first, scores, levels) if table is None else table

    def _of_small_counts(self, first: int, scores: Array, levels: Array) -> Array | None:
        tables = []
        for step, (predictive, _) in enumerate(self._mixtures(scores)):
            if step >= first:
                tables.append(predictive.counts._mixture_ppf(levels))
                if tables[-1] is None:
                    return None
        return np.stack(tables, axis=1)

    def _mixtures(self, scores: Array) -> Iterable[tuple[Any, Array]]:
        n_paths = scores.shape[1]

        def walk() -> Walk:
            recursion = self.process.recursion(self.rows)
            return recursion.walk(self.horizon, n_paths, Shocks(scores), draws_last=False)

        if not self.draws.allowance:
            return walk()
        return self._once("mixtures", 2 * self.horizon * n_paths * self.width, lambda: list(walk()))

    def _of_large_counts(self, first: int, scores: Array, levels: Array) -> Array:
        """Counts too large to sum over get order statistics, each series for itself."""
        if not self.process.is_batch:
            return super().quantiles(levels)[:, first:]
        thetas = enumerate(self.process.theta)
        each = self._once("each", 0, lambda: [self._of(np.array([c]), t) for c, t in thetas])
        return np.dstack([future.from_step(first, scores, levels) for future in each])

    def _of(self, columns: Array, theta: Array) -> "CountFuture":
        process = replace(self.process, theta=theta)
        return CountFuture(process, self.rows.columns(columns), self.horizon, self.draws)

    def _scores(self, n_paths: int) -> Array:
        if not self.process.traits.couples_columns:
            # A column's quantiles are its own, so all can share draws.
            return stratified_scores(self.horizon, n_paths, self.draws.rng())
        rng = self._generator(n_paths)
        shape = (self.horizon, n_paths, self.width)
        return rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)
