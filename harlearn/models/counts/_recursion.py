"""The count recursion at given parameters: over data, and along simulated paths."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from harlearn._core.arrays import shift
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._link import to_input, to_level
from harlearn.models.counts._predictive import CountPredictive
from harlearn.models.counts._spec import NEIGHBORS, OWN, STATE, CountSpec
from harlearn.process import Walk
from harlearn.process._components import Components
from harlearn.process._paths import HUGE, PathMemory, saturate

if TYPE_CHECKING:
    from harlearn.models.counts._kernels.recursion import Past


@dataclass(frozen=True)
class Recursion:
    """Tables are rows x sites. `theta` is one vector, or a row for each independent series."""

    spec: CountSpec
    theta: Array
    inputs: CountInputs

    @cached_property
    def _params(self) -> Array:
        return np.array(self.spec.by_site(self.theta, self.inputs.y.shape[1]), order="C")

    def _part(self, group: str) -> Array:
        """Parameters x sites."""
        return self._params.T[self.spec.site_at[group]]

    @cached_property
    def scale(self) -> Array:
        """What multiplies the level."""
        return self.inputs.exposure * np.exp(self.inputs.harmonics @ self._part("season"))

    def _zero_prob(self, rows: int | slice, were_zero: list[Array]) -> Array:
        """`were_zero` has a table for each of the zero lags."""
        zero = self._part("zero")
        n_lags = len(were_zero)
        if not self.spec.has_varying_zeros:
            return zero[0]
        logit = zero[0] + self.inputs.zero_exog[rows] @ zero[1 + n_lags :]
        for coefficient, was_zero in zip(zero[1:], were_zero):
            logit = logit + coefficient * was_zero
        return special.expit(np.minimum(logit, 36))

    @cached_property
    def zero_prob(self) -> Array:
        were_zero = [np.nan_to_num(shift(self.inputs.was_zero, lag)) for lag in self.spec.zero_lags]
        return self._zero_prob(slice(None), were_zero)

    def _distribution(self, state: Array, scale: Array, zero_prob: Array) -> CountPredictive:
        rate = np.minimum(np.maximum(to_level(state, self.spec.is_log) * scale, 1e-300), HUGE)
        dispersion = self._part("dispersion")[0]
        return CountPredictive(self.spec.family.distribution(rate, dispersion, zero_prob))

    def filter(self) -> "Past":
        from harlearn.models.counts._kernels.recursion import Past, run_filter

        spec = self.spec
        inputs = self.inputs
        past = Past(*self.inputs.past())
        past.tables[STATE] = self._part("intercept").T
        if spec.exog:
            past.tables[STATE] += np.einsum("nsk,ks->sn", inputs.exog, self._part("exog"))
        if spec.is_marginal:
            past.before[STATE] = self._params[:, 0] / (1 - spec.persistence(self.theta))
            past.before[OWN] = spec.input_share(self.theta) * past.before[STATE]
        weights = np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0)
        if spec.weights and spec.neighbor_windows:
            matrix = spec.weights
            weights = np.array(matrix.indptr), np.array(matrix.indices), np.array(matrix.data)
        by_site = (
            np.array(np.broadcast_to(table, inputs.y.shape).T, order="C")
            for table in ((1 - self.zero_prob) * self.scale, inputs.exposure)
        )
        run_filter(spec.spans, self._params, past, *by_site, weights, spec.is_log)
        return past

    def one_step(self) -> CountPredictive:
        state = self.filter().tables[STATE].T
        # The likelihood starts from the first count itself, which no prediction may do.
        first = self.inputs.start + (not self.spec.is_marginal)
        state[np.arange(len(state))[:, None] < first] = np.nan
        return self._distribution(state, self.scale, self.zero_prob)

    def components(self) -> Components:
        """Under the identity link. A season scales every term, and its own part is what it adds to
        the level. With the covariates, those two are the endemic part of Held and Paul's hhh4."""
        inputs, past = self.inputs, self.filter()
        kept = 1 - self.zero_prob
        first, before = past.first[NEIGHBORS, 0], past.before[NEIGHBORS]
        near = past.tables[NEIGHBORS].T
        near = np.where(np.arange(len(near))[:, None] < first, before, near)
        padded = np.vstack([np.tile(before, (self.spec.memory, 1)), near])
        weights = self.spec.lag_weights(self.theta)[NEIGHBORS].T
        neighbors = sum(w * shift(padded, lag)[-len(near) :] for lag, w in enumerate(weights, 1))
        intercept = kept * self._part("intercept")
        return Components(
            intercept * inputs.exposure,
            intercept * (self.scale - inputs.exposure),
            kept * self.scale * neighbors,
            kept * self.scale * np.einsum("nsk,ks->ns", inputs.exog, self._part("exog")),
        )

    def _inherited(self, horizon: int) -> Array:
        """What the data adds to each future state, which is the same on every path."""
        x = np.array(self.inputs.x)
        x[-horizon:] = 0
        past = replace(self, inputs=replace(self.inputs, x=x)).filter()
        states = past.tables[STATE, :, -horizon:].T
        return np.where(self.inputs.start < len(x), states, np.nan)

    def walk(
        self, horizon: int, n_paths: int, rng: np.random.Generator, draws_last: bool = True
    ) -> Walk:
        """The recursion is linear, so paths need only carry what their own draws add."""
        spec = self.spec
        inputs = self.inputs
        n_rows, n_sites = inputs.y.shape
        length = min(horizon, spec.memory)
        own, near, feedback = spec.lag_weights(self.theta)
        weights = spec.weights.matrix if spec.weights and spec.neighbor_windows else None
        drawn, added = (PathMemory(np.zeros((length, n_sites)), length, n_paths) for _ in range(2))
        longest = max(spec.zero_lags, default=1)
        zeros = np.vstack([np.zeros((longest, n_sites)), inputs.was_zero[: n_rows - horizon]])
        were_zero = PathMemory(zeros, longest, n_paths)
        by_lag = "l,lpk->pk" if own.ndim == 1 else "lk,lpk->pk"
        for row, inherited in enumerate(self._inherited(horizon), n_rows - horizon):
            state = drawn.weighted(own.T, by_lag)
            if weights is not None:
                state += (weights @ drawn.weighted(near.T, by_lag).T).T
            if spec.mean_lags:
                state = saturate(state + added.weighted(feedback.T, by_lag))
                added.push(state)
            zero_prob = self._zero_prob(row, [were_zero.lag(lag) for lag in spec.zero_lags])
            predictive = self._distribution(inherited + state, self.scale[row], zero_prob)
            if row == n_rows - 1 and not draws_last:
                yield predictive, state[:0]
                return
            counts = np.minimum(predictive.sample(rng), HUGE)
            yield predictive, counts
            drawn.push(to_input(counts, inputs.exposure[row], spec.is_log))
            if spec.zero_lags:
                were_zero.push(counts == 0)
