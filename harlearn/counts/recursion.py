"""The count recursion at given parameters: over data, and along simulated paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harlearn._arrays import shift
from harlearn._typing import Array
from harlearn.base.paths import HUGE, PathMemory
from harlearn.base.process import Walk
from harlearn.counts.inputs import CountInputs, to_input
from harlearn.counts.predictive import CountPredictive
from harlearn.counts.spec import CountSpec
from harlearn.distributions import CountDistribution

_LOG_HUGE = np.log(HUGE) + 1


@dataclass(frozen=True)
class Filtered:
    """Rows x sites tables: the input with gaps filled, the neighbours' input, and the state."""

    x: Array
    u: Array
    state: Array
    #: The input and state that stand for rows before the first.
    before: Array


@dataclass(frozen=True)
class Recursion:
    spec: CountSpec
    theta: Array
    inputs: CountInputs

    def _part(self, group: str) -> Array:
        return self.theta[self.spec.at[group]]

    def _outside(self) -> Array:
        """The part of the state that does not come from the past."""
        outside = self._part("intercept") + (self.inputs.exog @ self._part("exog"))[:, None]
        return np.array(np.broadcast_to(outside, self.inputs.y.shape), order="C")

    def _scale(self) -> Array:
        return self.inputs.exposure * np.exp(self.inputs.harmonics @ self._part("season"))[:, None]

    def _zero_logit(self) -> Array:
        """Without the terms in recent zeros."""
        zero, n_lags = self._part("zero"), len(self.spec.zero_lags)
        return zero[0] + (self.inputs.zero_exog @ zero[1 + n_lags :])[:, None]

    def _zero_prob(self) -> Array | float:
        if not self.spec.has_varying_zeros:
            return float(self._part("zero")[0])
        logit = self._zero_logit()
        for lag, coefficient in zip(self.spec.zero_lags, self._part("zero")[1:]):
            logit = logit + coefficient * np.nan_to_num(shift(self.inputs.was_zero, lag))
        return special.expit(np.minimum(logit, 36))

    def _distribution(
        self, state: Array, scale: Array, zero_prob: Array | float
    ) -> CountPredictive:
        linked = np.exp(np.minimum(state, _LOG_HUGE)) if self.spec.is_log else state
        rate = np.minimum(np.maximum(linked * scale, 1e-300), HUGE)
        dispersion = self._part("dispersion")[0]
        if self.spec.family.variance_power == 0:
            dispersion = dispersion / np.maximum(rate, 1e-150)
        return CountPredictive(CountDistribution(rate, dispersion, zero_prob))

    def filter(self) -> Filtered:
        from harlearn.counts.filter_kernel import run_filter

        spec, inputs = self.spec, self.inputs
        x, n_sites = np.array(inputs.x, order="C"), inputs.x.shape[1]
        if spec.is_marginal:
            level = self.theta[0] / (1 - spec.persistence(self.theta))
            before = np.array([[spec.input_share(self.theta) * level], [level]])
        else:
            before = np.tile(x[np.minimum(inputs.start, len(x) - 1), np.arange(n_sites)], (2, 1))
        indptr, indices, data = np.zeros(n_sites + 1), np.zeros(0), np.zeros(0)
        if spec.neighbor_windows:
            indptr, indices, data = spec.weights.indptr, spec.weights.indices, spec.weights.data
        filtered = Filtered(x, np.empty_like(x), self._outside(), before)
        weights = spec.lag_weights(self.theta)
        run_filter(
            x,
            filtered.u,
            filtered.state,
            before,
            inputs.start,
            weights,
            np.flatnonzero(weights.any(axis=0)) + 1,
            np.ascontiguousarray((1 - self._zero_prob()) * self._scale()),
            inputs.exposure,
            indptr.astype(np.int64),
            indices.astype(np.int64),
            np.array(data),
            spec.is_log,
        )
        return filtered

    def one_step(self) -> CountPredictive:
        state = self.filter().state
        # The likelihood starts from the first count itself, which no prediction may do.
        first = self.inputs.start + (not self.spec.is_marginal)
        state[np.arange(len(state))[:, None] < first] = np.nan
        return self._distribution(state, self._scale(), self._zero_prob())

    def walk(self, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        spec, inputs, filtered = self.spec, self.inputs, self.filter()
        seen, weights = len(inputs.y) - horizon, spec.lag_weights(self.theta)

        def memory(table: Array, before: Array, length: int) -> PathMemory:
            past = np.vstack([np.tile(before, (length, 1)), table[max(seen - length, 0) : seen]])
            return PathMemory(past, length, n_paths)

        lengths = [int(np.flatnonzero(row).max(initial=0)) + 1 for row in weights]
        own = memory(filtered.x, filtered.before[0], lengths[0])
        near, top = None, min(int(inputs.start.min()), seen)
        if spec.neighbor_windows:
            filtered.u[:top] = filtered.u[top]
            near = memory(filtered.u, filtered.u[0], lengths[1])
        states = memory(filtered.state, filtered.before[1], lengths[2])
        weight_matrix: Any = spec.weights.matrix if spec.neighbor_windows else None
        zeros = None
        if spec.zero_lags:
            zeros = memory(inputs.was_zero, np.zeros(inputs.y.shape[1]), spec.zero_lags[-1])
        outside, scale, zero_logit = self._outside(), self._scale(), self._zero_logit()
        zero_prob: Array | float = spec.base_zero_prob(self.theta)
        for row in range(seen, seen + horizon):
            state = outside[row] + own.weighted(weights[0]) + states.weighted(weights[2])
            if near is not None:
                state += near.weighted(weights[1])
            state = np.minimum(state, HUGE)
            if spec.has_varying_zeros:
                logit = np.full(state.shape, zero_logit[row])
                for lag, coefficient in zip(spec.zero_lags, self._part("zero")[1:]):
                    logit += coefficient * zeros.lag(lag) if zeros else 0
                zero_prob = special.expit(np.minimum(logit, 36))
            predictive = self._distribution(state, scale[row], zero_prob)
            counts = np.minimum(predictive.counts.rvs(random_state=rng), HUGE)
            yield predictive, counts
            x = to_input(spec, counts, inputs.exposure[row])
            own.push(x)
            states.push(state)
            if near is not None:
                near.push((weight_matrix @ x.T).T)
            if zeros is not None:
                zeros.push(counts == 0)
