"""The count process behind INGARCH and SpatialINGARCH."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harlearn._core.typing import Array
from harlearn.base._terms.lags import feedback_weights, is_stationary
from harlearn.models.counts._future import CountFuture
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._likelihood import CountLikelihood
from harlearn.models.counts._predictive import CountPredictive
from harlearn.models.counts._recursion import Recursion
from harlearn.models.counts._spec import CountSpec
from harlearn.process import Curvature, ModelProcess, Predictive, Rows, Traits, Walk
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws


@dataclass(frozen=True)
class CountProcess(ModelProcess):
    spec: CountSpec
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
        return is_stationary(np.array([own + near + feedback, own + feedback, feedback])).all(
            axis=0
        )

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

    def future(self, rows: Rows, horizon: int, draws: Draws) -> CountFuture:
        return CountFuture(self, rows, horizon, draws)

    def rolling_quantiles(
        self, rows: Rows, origins: Array, horizon: int, levels: Array, draws: Draws
    ) -> Array:
        table = np.empty((len(levels), len(origins), rows.y.shape[1]))
        for columns, group, scores in self.future(rows, horizon, draws).groups():
            reach = group.process.reach
            for place, origin in enumerate(origins.tolist()):
                future = group.process.future(
                    group.rows.from_origin(origin, horizon, reach), horizon, draws
                )
                table[:, place, columns] = future.from_step(horizon - 1, scores, levels)[:, 0]
        return table

    def curvature(self, rows: Rows) -> Curvature:
        return CountLikelihood(self.spec, CountInputs.arrange(self.spec, rows)).curvature(
            self.theta
        )
