"""The univariate linear process behind HAR and AR."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._typing import Array
from harlearn.base import Curvature, ModelProcess, Rows, Shocks
from harlearn.base.paths import Draws, PathMemory, saturate
from harlearn.base.predictive import Shifted
from harlearn.base.process import Walk
from harlearn.distributions import ErrorFamily, Normal
from harlearn.linear.curvature import regression_curvature
from harlearn.linear.recursion import fill_missing, propagate, usable_rows
from harlearn.regressors.lags import Lags, is_stationary
from harlearn.regressors.regression import Regression
from harlearn.regressors.walking import walk_forward


def estimated_params(errors: ErrorFamily, has_intercept: bool) -> dict[str, Any]:
    """An intercept takes the place of the errors' location."""
    return {
        parameter.name: getattr(errors, parameter.name)
        for parameter in errors.parameters
        if not (parameter.kind == "location" and has_intercept)
    }


@dataclass(frozen=True)
class LinearSpec:
    """The form of a linear model. Coefficients are ordered: intercept, lags, covariates."""

    lags: Lags
    fit_intercept: bool
    exog_names: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return ["intercept"] * self.fit_intercept + self.lags.names + list(self.exog_names)

    def design(self, filled: Array, exog: Array) -> Array:
        """Coefficients x rows, for the rows of one complete series after the warm-up."""
        first, n_lags, longest = int(self.fit_intercept), len(self.lags.lags), self.lags.longest
        design = np.empty((first + n_lags + exog.shape[1], len(filled) - longest))
        design[:first] = 1
        self.lags.regressors(filled, design[first : first + n_lags])
        design[first + n_lags :] = exog[longest:].T
        return design


@dataclass(frozen=True)
class LinearProcess(ModelProcess):
    """For a batch, `beta` is series x coefficients and the errors' parameters are vectors."""

    spec: LinearSpec
    beta: Array
    errors: ErrorFamily
    #: Whether least squares gave `beta`, whatever the errors.
    is_stepwise: bool = False

    @property
    def is_batch(self) -> bool:  # type: ignore[override]
        return self.beta.ndim == 2

    @property
    def memory(self) -> int:
        return self.spec.lags.longest

    @property
    def intercept(self) -> Array:
        return self.beta[..., 0] * self.spec.fit_intercept + 0.0

    @property
    def coef(self) -> Array:
        first = int(self.spec.fit_intercept)
        return self.beta[..., first : first + len(self.spec.lags.lags)]

    @property
    def exog_coef(self) -> Array:
        return self.beta[..., self.beta.shape[-1] - len(self.spec.exog_names) :]

    @property
    def weights(self) -> Array:
        return self.coef @ self.spec.lags.matrix()

    def parameters(self) -> dict[str, Any]:
        return dict(zip(self.spec.names, self.beta.T)) | estimated_params(
            self.errors, self.spec.fit_intercept
        )

    def is_stationary(self) -> Any:
        # No window or lag has weights that sum to more than its coefficient.
        if not self.is_batch and sum(map(abs, self.coef.tolist())) < 1:
            return np.True_
        return is_stationary(self.weights)

    def resting_level(self) -> Array:
        drift = self.intercept + self.errors.mean()
        return np.atleast_1d(drift / (1 - self.weights.sum()) if self.is_stationary() else 0.0)

    def split(self) -> list[ModelProcess]:
        if not self.is_batch:
            return [self]
        params = self.errors.params
        return [
            replace(
                self,
                beta=beta,
                errors=self.errors.with_params(**{name: v[series] for name, v in params.items()}),
            )
            for series, beta in enumerate(self.beta)
        ]

    def _known_part(self, exog: Array) -> Array:
        """The part of the location that does not come from the series' past."""
        if not exog.shape[1]:
            return np.broadcast_to(self.intercept, (len(exog), self.intercept.size))
        return self.intercept + exog @ np.atleast_2d(self.exog_coef).T

    def filled(self, rows: Rows) -> Array:
        if not np.isnan(rows.y).any():
            return rows.y
        known, mean = self._known_part(rows.exog), self.errors.mean()
        by_lag = np.atleast_2d(self.weights).T
        return fill_missing(
            rows.y, self.memory, lambda row, past: known[row] + mean + (by_lag * past).sum(axis=0)
        )

    def one_step(self, rows: Rows) -> Shifted:
        regressors = self.spec.lags.regressors(self.filled(rows))
        location = np.full(rows.y.shape, np.nan)
        known = location[self.memory :]
        np.einsum("jnk,kj->nk", regressors, np.atleast_2d(self.coef), out=known)
        known += self._known_part(rows.exog[self.memory :])
        return Shifted(location, self.errors)

    def _recent(self, rows: Rows, horizon: int) -> Rows:
        """Drop the rows that cannot affect a forecast."""
        start = len(rows.y) - horizon - self.memory
        complete = start > 0 and not np.isnan(rows.y[start : start + self.memory]).any()
        return rows.between(start) if complete else rows

    def next_step(self, rows: Rows, horizon: int) -> Any:
        return super().next_step(self._recent(rows, horizon), horizon)

    def path_mean(self, rows: Rows, horizon: int, draws: Draws | None = None) -> Array:
        rows = self._recent(rows, horizon)
        past = self.filled(rows.without_last(horizon))[-self.memory :]
        if len(past) < self.memory:
            return np.full((horizon, past.shape[1]), np.nan)
        # The known past enters as extra input to the first steps.
        inputs = self._known_part(rows.exog[-horizon:]) + self.errors.mean()
        by_lag = np.atleast_2d(self.weights).T
        for step in range(min(horizon, self.memory)):
            inputs[step] += (by_lag[step:] * past[step:][::-1]).sum(axis=0)
        return propagate(self.weights, inputs[:, None])[:, 0]

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self.filled(rows.without_last(horizon)), self.memory, n_paths)
        by_lag = np.atleast_2d(self.weights).T

        def predict(known: Array) -> Shifted:
            return Shifted(known + memory.weighted(by_lag, "lk,lpk->pk"), self.errors)

        return walk_forward(memory, self._known_part(rows.exog[-horizon:]), predict, rng)

    def sample_paths(
        self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator
    ) -> Array:
        if isinstance(rng, Shocks):
            errors = self.errors.at_scores(rng.scores)
        else:
            errors = self.errors.rvs((horizon, n_paths, rows.y.shape[1]), rng)
        shocks = errors - self.errors.mean()
        return saturate(self.path_mean(rows, horizon)[:, None] + propagate(self.weights, shocks))

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        if not isinstance(self.errors, Normal):
            return None
        # The series are independent, so one shock can stand for each one's own.
        impulse = np.zeros((horizon, 1, rows.y.shape[1]))
        impulse[0] = self.errors.scale
        return [propagate(self.weights, impulse)]

    def path_variance(self, rows: Rows, horizon: int, draws: Draws) -> Array:
        variance = self.errors.var()
        if not np.isfinite(variance).all():
            return np.full((horizon, rows.y.shape[1]), np.inf)
        gaussian = replace(self, errors=Normal(np.sqrt(variance)))
        return super(LinearProcess, gaussian).path_variance(rows, horizon, draws)

    def linearised(self, rows: Rows) -> Regression:
        """The regression that matches the likelihood near these parameters.

        A filled-in value depends on the coefficients, so each later row's regressors gain the
        derivative of the values filled before it. `rows` starts at the first usable row.
        """
        y, longest = rows.y[:, 0], self.memory
        design = self.spec.design(self.filled(rows)[:, 0], rows.exog)
        target, gaps = y[longest:], np.flatnonzero(np.isnan(y[longest:]))
        if not len(gaps):
            return Regression(design, target, self.spec.fit_intercept)
        # The last derivative is in the errors' mean, which every fill includes.
        own = np.vstack([design, np.ones(len(target))])
        inherited, weights = np.zeros_like(own), self.weights
        for gap in gaps.tolist():
            later = inherited[:, gap + 1 : gap + 1 + longest]
            later += np.outer(own[:, gap] + inherited[:, gap], weights[: later.shape[1]])
        target = target + np.append(self.beta, self.errors.mean()) @ inherited
        observed = ~np.isnan(target)
        design = (design + inherited[:-1])[:, observed]
        return Regression(design, target[observed], False, inherited[-1, observed])

    def curvature(self, rows: Rows) -> Curvature:
        regression = self.linearised(usable_rows(rows, self.memory))
        estimated = list(estimated_params(self.errors, self.spec.fit_intercept))
        return regression_curvature(regression, self.beta, self.errors, estimated, self.is_stepwise)
