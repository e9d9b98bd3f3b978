"""The count process behind INGARCH and SpatialINGARCH."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._typing import Array
from harlearn.base import Curvature, ModelProcess, Predictive, Rows
from harlearn.base.gaps import FillEffects
from harlearn.base.process import Walk
from harlearn.counts.inputs import CountInputs
from harlearn.counts.likelihood import CountLikelihood
from harlearn.counts.predictive import CountPredictive
from harlearn.counts.recursion import Recursion
from harlearn.counts.spec import CountSpec
from harlearn.regressors.lags import feedback_weights, is_stationary


@dataclass(frozen=True)
class CountProcess(ModelProcess):
    spec: CountSpec
    theta: Array
    is_discrete = True

    @property
    def couples_columns(self) -> bool:  # type: ignore[override]
        return bool(self.spec.neighbor_windows)

    @property
    def memory(self) -> int:
        return self.spec.memory

    @property
    def has_linear_mean(self) -> bool:
        return not (self.spec.is_log or self.spec.zero_lags)

    def part(self, group: str) -> Array:
        return self.theta[..., self.spec.at[group]]

    @property
    def size(self) -> float:
        dispersion = float(self.part("dispersion")[0])
        return self.spec.fixed_size or (1 / dispersion if dispersion else np.inf)

    def parameters(self) -> dict[str, Any]:
        values = np.array(self.theta)
        values[self.spec.at["dispersion"]] = self.size
        names = [name for group in self.spec.names.values() for name in group]
        return {name: v for name, v, keep in zip(names, values, self.spec.estimated) if keep}

    def is_stationary(self) -> bool:
        if not self.spec.is_log:
            return bool(self.spec.persistence(self.theta) < 1)
        # The log of a large count follows the state, and that of a run of zeros does not.
        own, near, feedback = self.spec.lag_weights(self.theta)
        return bool(
            is_stationary(np.array([own + near + feedback, own + feedback, feedback])).all()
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
        weights = feedback_weights(own, feedback)[:, None]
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

    def curvature(self, rows: Rows) -> Curvature:
        return CountLikelihood(self.spec, CountInputs.arrange(self.spec, rows)).curvature(
            self.theta
        )
