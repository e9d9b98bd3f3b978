"""The count process behind INGARCH and SpatialINGARCH, and its future."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harlearn._core.typing import Array
from harlearn.base._terms.lags import feedback_weights, is_stationary
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._likelihood import CountLikelihood
from harlearn.models.counts._paths import paths_needed, stratified_z_values
from harlearn.models.counts._predictive import CountPredictive
from harlearn.models.counts._recursion import Recursion
from harlearn.models.counts._spec import CountSpec
from harlearn.process import Curvature, Future, ModelProcess, Predictive, Rows, Shocks, Traits, Walk
from harlearn.process._components import Components
from harlearn.process._curvature import nudges
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws


@dataclass(frozen=True)
class CountProcess(ModelProcess):
    spec: CountSpec
    #: Parameters in the order of `CountSpec.names`; for a batch, series x parameters.
    theta: Array

    @property
    def traits(self) -> Traits:
        return Traits(
            is_discrete=True,
            has_light_tails=True,
            couples_columns=bool(self.spec.neighbor_windows),
            has_linear_mean=not (self.spec.is_log or self.spec.zero_lags),
            paths_per_row=6000,  # counts are skewed, so their upper bound needs more
        )

    @property
    def memory(self) -> int:
        return self.spec.memory

    @property
    def is_batch(self) -> bool:
        return self.theta.ndim == 2

    @property
    def reach(self) -> int | None:
        """Feedback never quite forgets, but in the end it leaves less than rounding does."""
        kept = float(np.abs(self.part("mean")).sum(axis=-1).max())
        if kept >= 1:
            return None
        fading = int(np.log(1e-17) / np.log(kept)) + 1 if kept else 0
        return self.memory + 1 + fading * max(self.spec.mean_lags, default=0)

    def split(self) -> list[Self]:
        return [replace(self, theta=theta) for theta in np.atleast_2d(self.theta)]

    def part(self, group: str) -> Array:
        return self.theta[..., self.spec.at[group]]

    @property
    def size(self) -> Any:
        with np.errstate(divide="ignore"):
            size = 1 / self.part("dispersion")[..., 0]
        return np.full_like(size, self.spec.fixed_size)[()] if self.spec.fixed_size else size

    @property
    def n_estimated(self) -> int:
        own = self.spec.own_dispersion
        return len(self.parameters()) + (0 if own is None else int(np.isfinite(own).sum()))

    def parameters(self) -> dict[str, Any]:
        values = np.array(self.theta.T)
        values[self.spec.at["dispersion"]] = self.size
        names = [name for group in self.spec.names.values() for name in group]
        return {name: v for name, v, keep in zip(names, values, self.spec.estimated) if keep}

    def is_stationary(self) -> Any:
        if not self.spec.is_log:
            return self.spec.persistence(self.theta) < 1
        # The log of a large count follows the state, and that of a run of zeros does not.
        own, near, feedback = self.spec.lag_weights(self.theta)
        regimes = np.array([own + near + feedback, own + feedback, feedback])
        return is_stationary(regimes).all(axis=0)

    def resting_level(self) -> Array:
        spec = self.spec
        intercept = self.part("intercept")
        level = (
            intercept / (1 - spec.persistence(self.theta)) if self.is_stationary() else intercept
        )
        if spec.is_log:
            return np.maximum(np.exp(level) * np.asarray(spec.site_exposure) - 1, 0)
        return spec.input_share(self.theta) * level * np.asarray(spec.site_exposure)

    def recursion(self, rows: Rows) -> Recursion:
        return Recursion(self.spec, self.theta, CountInputs.arrange(self.spec, rows))

    def one_step(self, rows: Rows) -> CountPredictive:
        return self.recursion(rows).one_step()

    def components(self, rows: Rows) -> Components | None:
        return None if self.spec.is_log else self.recursion(rows).components()

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects:
        own, _, feedback = self.spec.lag_weights(self.theta)
        recursion = self.recursion(rows)
        each = list(map(feedback_weights, np.atleast_2d(own), np.atleast_2d(feedback)))
        longest = max(map(len, each))
        weights = np.transpose([np.pad(one, (0, longest - len(one))) for one in each])
        if self.spec.is_log:
            return FillEffects(weights, 1 / (1 + step.mean()), step.mean())
        gain_out = (1 - recursion.zero_prob) * recursion.scale
        return FillEffects(weights, 1 / recursion.inputs.exposure, gain_out)

    def intercept_effect(self, rows: Rows) -> tuple[Array, Array]:
        recursion = self.recursion(rows)
        is_log = self.spec.is_log
        gain = (
            recursion.one_step().mean() if is_log else (1 - recursion.zero_prob) * recursion.scale
        )
        return gain, self.spec.lag_weights(self.theta)[2]

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        spec = self.spec
        ranges = {"size": (0.0, np.inf), "zero_prob": (0.0, 1.0)}
        names = [name for group in spec.names.values() for name in group]
        if not spec.is_log:
            ranges |= dict.fromkeys(names[: spec.at["exog"].stop], (0.0, np.inf))
        if spec.enforce_stationarity and not (spec.family.is_zero_inflated and not spec.is_log):
            ranges |= dict.fromkeys(names[spec.at["dynamic"]], (-1.0 if spec.is_log else 0.0, 1.0))
        return ranges

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        return self.recursion(rows).walk(horizon, n_paths, rng)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "CountFuture":
        return CountFuture(self, rows, horizon, draws)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        """Every origin walks on the same z-values, and earlier steps get no quantiles."""
        first, last = int(steps.min()), int(steps.max())
        if levels is None or first == 1 or origins.max() + last > len(rows.y):
            return super().rolling(rows, origins, steps, draws, levels)
        table = np.empty((len(levels), len(steps), len(origins), rows.y.shape[1]))
        for columns, group, scores in self.future(rows, last, draws).groups():
            reach = group.process.reach
            for place, origin in enumerate(origins.tolist()):
                future = group.process.future(
                    group.rows.from_origin(origin, last, reach), last, draws
                )
                quantiles = future.from_step(first - 1, scores, levels)
                table[:, :, place, columns] = quantiles[:, steps - first]
        return table

    def curvature(self, rows: Rows) -> Curvature:
        likelihood = CountLikelihood(self.spec, CountInputs.arrange(self.spec, rows))
        return likelihood.curvature(self.theta)

    def nudged(self) -> Iterator[Self]:
        """The sites' intercepts move together, so that the work stays linear in the sites."""
        first, stop = self.spec.at["intercept"].stop, self.spec.at["dispersion"].start
        theta = np.array(self.theta)
        theta[..., :first] += 1e-6 * (1 if self.spec.is_log else theta[..., :first].mean())
        yield replace(self, theta=theta)
        for moved in nudges(self.theta[..., first:stop]):
            theta = np.array(self.theta)
            theta[..., first:stop] = moved
            yield replace(self, theta=theta)

    def is_identified_without(self, names: Collection[str]) -> bool:
        """Feedback needs an input, and a longer lag of each would cancel (a common factor)."""
        spec = self.spec
        groups = spec.names
        inputs = groups["obs"] + groups["windows"] + groups["neighbors"]
        lags = spec.obs_lags + spec.windows + spec.neighbor_windows
        if not spec.mean_lags:
            return True
        longest = max((lag for name, lag in zip(inputs, lags) if name not in names), default=0)
        is_shorter = longest < max(lags, default=0) and groups["mean"][-1] in names
        return bool(longest) and not is_shorter


#: Paths x series that are walked at a time.
_CACHED = 16_000


class CountFuture(Future[CountProcess]):
    """Quantiles of small counts come from a mixture of the paths' exact one-step distributions.

    The last step is then not drawn (Rao-Blackwellisation), so far fewer paths are as accurate as
    the order statistics of many.
    """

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
            return stratified_z_values(self.horizon, n_paths, self.draws.rng())
        rng = self._generator(n_paths)
        shape = (self.horizon, n_paths, self.width)
        return rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)
