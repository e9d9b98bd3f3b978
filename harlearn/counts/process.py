"""The count process behind INGARCH and SpatialINGARCH."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._typing import Array
from harlearn.counts.inputs import CountInputs
from harlearn.counts.likelihood import CountLikelihood
from harlearn.counts.predictive import CountPredictive
from harlearn.counts.quantiles import mixed_quantiles, paths_needed, stratified_scores
from harlearn.counts.recursion import Recursion
from harlearn.counts.spec import CountSpec
from harlearn.process import Curvature, ModelProcess, Predictive, Rows, Shocks, Walk
from harlearn.process.gaps import FillEffects
from harlearn.process.paths import Draws
from harlearn.regressors.lags import feedback_weights, is_stationary

#: Paths x series that are walked at a time.
_CACHED = 16_000


@dataclass(frozen=True)
class CountProcess(ModelProcess):
    spec: CountSpec
    theta: Array
    is_discrete = True
    #: Counts are skewed, so their upper bound needs more.
    paths_per_row = 6000

    @property
    def couples_columns(self) -> bool:  # type: ignore[override]
        return bool(self.spec.neighbor_windows)

    @property
    def memory(self) -> int:
        return self.spec.memory

    @property
    def has_linear_mean(self) -> bool:
        return not (self.spec.is_log or self.spec.zero_lags)

    @property
    def is_batch(self) -> bool:  # type: ignore[override]
        return self.theta.ndim == 2

    @property
    def reach(self) -> int | None:
        """Feedback never quite forgets, but in the end it leaves less than rounding does."""
        kept = float(np.abs(self.part("mean")).sum(axis=-1).max())
        if kept >= 1:
            return None
        fading = int(np.log(1e-17) / np.log(kept)) + 1 if kept else 0
        return self.memory + 1 + fading * max(self.spec.mean_lags, default=0)

    def split(self) -> list[ModelProcess]:
        return [replace(self, theta=theta) for theta in np.atleast_2d(self.theta)]

    def part(self, group: str) -> Array:
        return self.theta[..., self.spec.at[group]]

    @property
    def size(self) -> Any:
        with np.errstate(divide="ignore"):
            size = 1 / self.part("dispersion")[..., 0]
        return np.full_like(size, self.spec.fixed_size)[()] if self.spec.fixed_size else size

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
        return is_stationary(np.array([own + near + feedback, own + feedback, feedback])).all(
            axis=0
        )

    def resting_level(self) -> Array:
        spec, intercept = self.spec, self.part("intercept")
        level = (
            intercept / (1 - spec.persistence(self.theta)) if self.is_stationary() else intercept
        )
        if spec.is_log:
            return np.maximum(np.exp(level) * np.asarray(spec.site_exposure) - 1, 0)
        return spec.input_share(self.theta) * level * np.asarray(spec.site_exposure)

    def _recursion(self, rows: Rows) -> Recursion:
        return Recursion(self.spec, self.theta, CountInputs.arrange(self.spec, rows))

    def one_step(self, rows: Rows) -> CountPredictive:
        return self._recursion(rows).one_step()

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects:
        (own, _, feedback), recursion = self.spec.lag_weights(self.theta), self._recursion(rows)
        each = list(map(feedback_weights, np.atleast_2d(own), np.atleast_2d(feedback)))
        longest = max(map(len, each))
        weights = np.transpose([np.pad(one, (0, longest - len(one))) for one in each])
        if self.spec.is_log:
            return FillEffects(weights, 1 / (1 + step.mean()), step.mean())
        gain_out = (1 - recursion.zero_prob) * recursion.scale
        return FillEffects(weights, 1 / recursion.inputs.exposure, gain_out)

    def widened(self, step: Any, factor: Array) -> Predictive:
        """The rate is now uncertain, which is more dispersion."""
        counts = step.counts
        with np.errstate(all="ignore"):
            extra = (factor**2 - 1) * counts.var() / counts.mean() / counts.rate
        dispersion = counts.dispersion + np.minimum(np.nan_to_num(extra), 1e12)
        return CountPredictive(replace(counts, dispersion=dispersion))

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        spec, ranges = self.spec, {"size": (0.0, np.inf), "zero_prob": (0.0, 1.0)}
        names = [name for group in spec.names.values() for name in group]
        if not spec.is_log:
            ranges |= dict.fromkeys(names[: spec.at["exog"].stop], (0.0, np.inf))
        if spec.enforce_stationarity and not (spec.family.is_zero_inflated and not spec.is_log):
            ranges |= dict.fromkeys(names[spec.at["dynamic"]], (-1.0 if spec.is_log else 0.0, 1.0))
        return ranges

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        return self._recursion(rows).walk(horizon, n_paths, rng)

    def _scores(self, rows: Rows, horizon: int, n_paths: int, draws: Draws) -> Array:
        if not self.couples_columns:  # a column's quantiles are its own, so all can share draws
            return stratified_scores(horizon, n_paths, draws.rng())
        rng = self._randomness(rows, horizon, replace(draws, n_paths=n_paths))[1]
        shape = horizon, n_paths, rows.y.shape[1]
        return rng.scores if isinstance(rng, Shocks) else rng.standard_normal(shape)

    def _in_groups(
        self, rows: Rows, horizon: int, draws: Draws
    ) -> Iterator[tuple[Array, "CountProcess", Rows, Array]]:
        """Columns that need as many paths and fit in cache: with their process, rows and scores."""
        n_paths = draws.count(horizon, self.memory, 1 if self.is_batch else rows.y.shape[1])
        needed = paths_needed(self.spec, self.theta, horizon, n_paths)
        for count in np.unique(needed).tolist():
            scores = self._scores(rows, horizon, count, draws)
            if not self.is_batch:
                yield np.arange(rows.y.shape[1]), self, rows, scores
                return
            alike = np.flatnonzero(needed == count)
            for columns in np.array_split(
                alike, min(-(-len(alike) * count // _CACHED), len(alike))
            ):
                yield (
                    columns,
                    replace(self, theta=self.theta[columns]),
                    rows.columns(columns),
                    scores,
                )

    def _quantiles(
        self, rows: Rows, scores: Array, levels: Array, draws: Draws, first: int
    ) -> Array:
        table = mixed_quantiles(self._recursion(rows), scores, levels, first)
        if table is not None:
            return table
        if not self.is_batch:
            return super().path_quantiles(rows, len(scores), levels, draws)[:, first:]
        each: list[Any] = self.split()
        parts = (rows.columns(slice(column, column + 1)) for column in range(len(each)))
        return np.dstack(
            [p._quantiles(r, scores, levels, draws, first) for p, r in zip(each, parts)]
        )

    def path_quantiles(self, rows: Rows, horizon: int, levels: Array, draws: Draws) -> Array:
        if horizon == 1:
            return super().path_quantiles(rows, horizon, levels, draws)
        table = np.empty((len(levels), horizon, rows.y.shape[1]))
        for columns, process, part, scores in self._in_groups(rows, horizon, draws):
            table[..., columns] = process._quantiles(part, scores, levels, draws, 0)
        return table

    def rolling_quantiles(
        self, rows: Rows, origins: Array, horizon: int, levels: Array, draws: Draws
    ) -> Array:
        table = np.empty((len(levels), len(origins), rows.y.shape[1]))
        for columns, process, part, scores in self._in_groups(rows, horizon, draws):
            for place, origin in enumerate(origins.tolist()):
                seen = process.recent(part.from_origin(origin, horizon), horizon)
                last = process._quantiles(seen, scores, levels, draws, horizon - 1)
                table[:, place, columns] = last[:, 0]
        return table

    def curvature(self, rows: Rows) -> Curvature:
        return CountLikelihood(self.spec, CountInputs.arrange(self.spec, rows)).curvature(
            self.theta
        )
