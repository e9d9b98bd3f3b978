"""The univariate linear process behind HAR and AR, and its futures."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from harlearn._core.arrays import mean_or_zero, shift
from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.base._terms.lags import is_stationary
from harlearn.base._terms.regression import Regression
from harlearn.base._volatility.fitting import shape_parameters, standardized
from harlearn.base._volatility.scales import USUAL_ERROR, Garch, Volatility
from harlearn.distributions import Empirical, ErrorFamily, Normal
from harlearn.models.har._curvature import numeric_curvature, regression_curvature
from harlearn.models.har._recursion import (
    impulse_responses,
    propagate,
    rolling_forecasts,
    usable_rows,
)
from harlearn.models.har._spec import LinearSpec, count_shapes, error_ranges, estimated_params
from harlearn.process import Curvature, Future, ModelProcess, Predictive, Rows, Shocks, Traits, Walk
from harlearn.process._components import Components
from harlearn.process._curvature import nudges
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws, PathMemory, saturate
from harlearn.process._predictive import Shifted
from harlearn.process._walking import fill_missing, walk_forward


@dataclass(frozen=True)
class LinearProcess(ModelProcess):
    """For a batch, `beta` is series x coefficients and the errors' parameters are vectors."""

    spec: LinearSpec
    beta: Array
    errors: ErrorFamily
    #: Whether least squares gave `beta`, whatever the errors.
    is_stepwise: bool = False
    #: With one, `errors` has variance 1, and its mean is taken off.
    volatility: Volatility | None = None
    #: A factor on the errors about their mean, for each column.
    spread: Array | None = None

    @property
    def traits(self) -> Traits:
        return Traits(
            has_light_tails=self.errors.has_light_tails, couples_columns=False, has_linear_mean=True
        )

    @property
    def error_mean(self) -> Any:
        return 0.0 if self.volatility else self.errors.mean()

    @property
    def fitted_errors(self) -> ErrorFamily:
        return self.errors if self.spread is None else self.errors.rescaled(self.spread)

    @property
    def is_batch(self) -> bool:
        return self.beta.ndim == 2

    @property
    def memory(self) -> int:
        return self.spec.lags.longest

    @property
    def intercept(self) -> Array:
        return self.beta[..., : int(self.spec.fit_intercept)].sum(axis=-1)

    @property
    def coef(self) -> Array:
        first = int(self.spec.fit_intercept)
        return self.beta[..., first : first + len(self.spec.lags.lags)]

    @property
    def exog_coef(self) -> Array:
        return self.known_coef[..., : len(self.spec.exog_names)]

    @property
    def season_coef(self) -> Array:
        return self.known_coef[..., len(self.spec.exog_names) :]

    @property
    def known_coef(self) -> Array:
        """Of the covariates, then of the season."""
        return self.beta[..., self.spec.fit_intercept + len(self.spec.lags.lags) :]

    @property
    def weights(self) -> Array:
        return self.coef @ self.spec.lags.matrix()

    def parameters(self) -> dict[str, Any]:
        return dict(zip(self.spec.names, self.beta.T)) | self._error_parameters()

    @property
    def n_estimated(self) -> float | Array:
        return len(self.parameters()) + count_shapes(self.errors)

    def _error_parameters(self) -> dict[str, Any]:
        if not self.volatility:
            return estimated_params(self.fitted_errors, self.spec.fit_intercept)
        shapes = {p.name: getattr(self.errors, p.name) for p in shape_parameters(self.errors)}
        return self.volatility.parameters() | shapes

    def is_stationary(self) -> Any:
        # No window or lag has weights that sum to more than its coefficient.
        is_bounded = np.abs(self.coef).sum(axis=-1) < 1
        return is_bounded if is_bounded.all() else is_stationary(self.weights)

    def resting_level(self) -> Array:
        drift = self.intercept + self.error_mean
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

    def nudged(self) -> Iterable[Self]:
        return (replace(self, beta=beta) for beta in nudges(self.beta))

    def is_identified_without(self, names: Collection[str]) -> bool:
        """A variance that takes no notice of the errors is constant, whatever its `beta`."""
        inputs = {"alpha", "gamma"} & self._error_parameters().keys()
        return not (isinstance(self.volatility, Garch) and inputs <= set(names))

    def _known_part(self, rows: Rows) -> Array:
        """The part of the location that does not come from the series' past."""
        coef = self.known_coef
        if not coef.size:
            return np.broadcast_to(self.intercept, (len(rows.y), self.intercept.size))
        return self.intercept + self.spec.season.effect(rows, np.atleast_2d(coef))

    def filled(self, rows: Rows) -> Array:
        if not np.isnan(rows.y).any():
            return rows.y
        known = self._known_part(rows) + self.error_mean
        by_lag = np.atleast_2d(self.weights).T
        return fill_missing(
            rows.y, self.memory, lambda row, past: known[row] + (by_lag * past).sum(axis=0)
        )

    def _location(self, rows: Rows, filled: Array) -> Array:
        regressors = self.spec.lags.regressors(filled)
        location = np.full(rows.y.shape, np.nan)
        settled = location[self.memory :]
        np.einsum("jnk,kj->nk", regressors, np.atleast_2d(self.coef), out=settled)
        settled += self._known_part(rows.between(self.memory))
        return location

    def _about(self, location: Array, scale: Array | None = None) -> Shifted:
        if self.spread is not None:
            scale = self.spread if scale is None else scale * self.spread
        if scale is None:
            return Shifted(location, self.errors)
        return Shifted(location + self.error_mean - scale * self.errors.mean(), self.errors, scale)

    def one_step(self, rows: Rows) -> Shifted:
        # No row looks back to the last, so a gap in that one alone need not be filled.
        filled = self.filled(rows) if np.isnan(rows.y[:-1]).any() else rows.y
        volatility = self.volatility
        location = self._location(rows, filled)
        if not volatility:
            return self._about(location)
        states = volatility.states(rows.y - location)
        fourier_terms = volatility.fourier_terms(rows)
        return self._about(location, volatility.scale(states, shift(filled, 1), fourier_terms))

    def components(self, rows: Rows) -> Components:
        level = self.intercept + self.error_mean
        if not self.known_coef.size:
            return Components(level)
        return self.spec.season.components(rows, np.atleast_2d(self.known_coef), level)

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects:
        return FillEffects(np.atleast_2d(self.weights).T)

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        own = dict.fromkeys(["omega", "scale"], (0.0, np.inf))
        own |= dict.fromkeys(["alpha", "beta", "scale_recent", "scale_shared"], (0.0, 1.0))
        return (own if self.volatility else {}) | error_ranges(self.errors)

    @property
    def reach(self) -> int | None:
        return None if self.volatility else self.memory

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "LinearFuture":
        has_rough_form = not (self.is_additive or isinstance(self.volatility, Garch))
        is_rough = draws.may_be_rough and has_rough_form and np.isfinite(self.errors.var()).all()
        return (RoughFuture if is_rough else LinearFuture)(self, rows, horizon, draws)

    def mean_path(self, rows: Rows, horizon: int) -> Array:
        rows = rows.recent(self.memory, horizon)
        past = self.filled(rows.without_last(horizon))[-self.memory :]
        if len(past) < self.memory:
            return np.full((horizon, past.shape[1]), np.nan)
        # The known past enters as extra input to the first steps.
        inputs = self._known_part(rows.between(len(rows.y) - horizon)) + self.error_mean
        by_lag = np.atleast_2d(self.weights).T
        for step in range(min(horizon, self.memory)):
            inputs[step] += (by_lag[step:] * past[step:][::-1]).sum(axis=0)
        return propagate(self.weights, inputs[:, None])[:, 0]

    def carried(self, surprises: PathMemory) -> Array:
        """What each path's departures from the mean path add to its next value."""
        if not self.memory:
            return np.zeros(surprises.lag(1).shape)
        return surprises.weighted(np.atleast_2d(self.weights).T, "lk,lpk->pk")

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        means = self.mean_path(rows, horizon)
        volatility = self.volatility
        seen = len(rows.y) - horizon
        # The recursion is linear, so paths need only carry how far they are from the mean path.
        length = max(min(horizon, self.memory), 1)
        surprises = PathMemory(np.zeros((length, means.shape[1])), length, n_paths)
        location = means[:1]
        if volatility:
            known = rows.without_last(horizon - 1)
            filled = self.filled(known)
            fourier_terms = volatility.fourier_terms(rows.between(seen))
            states = volatility.states(known.y - self._location(known, filled))[-1:]
            levels = shift(filled, 1)[-1:]

        def predict(step: int) -> Shifted:
            nonlocal states, levels, location
            if volatility and step:
                levels = means[step - 1] + surprises.lag(1)
                states = volatility.advance(states, levels - location)
            location = saturate(means[step] + self.carried(surprises)) - self.error_mean
            return self._about(
                location,
                volatility.scale(states, levels, fourier_terms[[step]]) if volatility else None,
            )

        return walk_forward(surprises, range(horizon), predict, rng, means)

    @property
    def is_additive(self) -> bool:
        """Whether paths are the mean path plus filtered errors of one distribution."""
        return not self.volatility

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        errors = 0.0 if levels is None else self.error_quantiles(rows, steps, draws, levels)
        if errors is not None:
            known = self._known_part(rows if self.known_coef.size else rows.between(0, 1))
            weights = np.atleast_2d(self.weights)
            means = rolling_forecasts(
                weights, self.filled(rows), known + self.error_mean, origins, steps
            )
            if means is not None:
                return means if levels is None else saturate(means + errors)
        return super().rolling(rows, origins, steps, draws, levels)

    def linearised(self, rows: Rows) -> Regression:
        """The regression that matches the likelihood near these parameters.

        A filled-in value depends on the coefficients, so each later row's regressors gain the
        derivative of the values filled before it. `rows` starts at the first usable row.
        """
        y = rows.y[:, 0]
        longest = self.memory
        design = self.spec.design(self.filled(rows)[:, 0], rows)
        target = y[longest:]
        gaps = np.flatnonzero(np.isnan(y[longest:]))
        if not len(gaps):
            idle = self.spec.idle_positions
            return Regression(
                design, target, self.spec.fit_intercept, None, idle, rows.weights_of(longest)
            )
        # The last derivative is in the errors' mean, which every fill includes.
        own = np.vstack([design, np.ones(len(target))])
        inherited = np.zeros_like(own)
        weights = self.weights
        for gap in gaps.tolist():
            later = inherited[:, gap + 1 : gap + 1 + longest]
            later += np.outer(own[:, gap] + inherited[:, gap], weights[: later.shape[1]])
        target = target + np.append(self.beta, self.error_mean) @ inherited
        observed = ~np.isnan(target)
        design = (design + inherited[:-1])[:, observed]
        return Regression(
            design,
            target[observed],
            False,
            inherited[-1, observed],
            self.spec.idle_positions,
            rows.weights_of(longest, observed),
        )

    def curvature(self, rows: Rows) -> Curvature:
        regression = self.linearised(usable_rows(rows, self.memory))
        if self.volatility:
            return self._volatile_curvature(rows, regression, self.volatility)
        estimated = list(estimated_params(self.errors, self.spec.fit_intercept))
        is_least_squares = self.is_stepwise or isinstance(self.errors, Empirical)
        return regression_curvature(regression, self.beta, self.errors, estimated, is_least_squares)

    def _volatile_curvature(
        self, rows: Rows, regression: Regression, volatility: Volatility
    ) -> Curvature:
        # An empirical density is too rough to differentiate, and the fit used the normal's.
        errors = Normal() if isinstance(self.errors, Empirical) else self.errors
        names = [p.name for p in shape_parameters(errors)]
        own = len(volatility.parameters())
        is_scored = ~np.isnan(rows.y - self.one_step(rows).location)[:, 0]
        weights = np.ones(len(rows.y))
        weights[is_scored] = regression.weighted(weights[is_scored])

        def row_logliks(beta: Array, values: Array) -> Array:
            shaped = standardized(errors.with_params(**dict(zip(names, values[own:]))))
            moved = replace(
                self, beta=beta, errors=shaped, volatility=volatility.with_parameters(values[:own])
            )
            return weights * np.nan_to_num(moved.one_step(rows).log_density(rows.y))

        return numeric_curvature(
            row_logliks, regression, self.beta, self._error_parameters(), errors
        )


class LinearFuture(Future[LinearProcess]):
    """Under a constant scale the errors simply add up, so no path needs walking."""

    def first_step(self) -> Predictive:
        recent = self.rows.recent(self.process.reach, self.horizon)
        return self.process.one_step(recent.without_last(self.horizon - 1)).take(slice(-1, None))

    def mean(self) -> Array:
        return self.process.mean_path(self.rows, self.horizon)

    def moving_average(self) -> tuple[Iterable[Array], Array | None] | None:
        process = self.process
        if self.is_coupled or not np.isfinite(process.errors.var()).all():
            return super().moving_average()
        if process.is_additive:
            size = np.sqrt(process.fitted_errors.var())
            return [impulse_responses(process.weights, self.horizon, self.width, size)], None
        if not isinstance(process.volatility, Garch):
            return super().moving_average()
        first = self.first_step().variance()[0]
        variances = process.volatility.expected(first, self.horizon, process.errors)
        return [impulse_responses(process.weights, self.horizon, self.width)], np.sqrt(variances)

    def sample(self, n_paths: int, rng: np.random.Generator) -> Array:
        errors = self.error_paths(n_paths, rng)
        if errors is None:
            return super().sample(n_paths, rng)
        return saturate(self.mean()[:, None] + errors)

    def error_paths(self, n_paths: int, rng: np.random.Generator) -> Array | None:
        process = self.process
        if not process.is_additive:
            return None
        if isinstance(rng, Shocks):
            errors = process.errors.at_scores(rng.scores)
        else:
            errors = process.errors.rvs((self.horizon, n_paths, self.width), rng)
        shocks = errors - process.errors.mean()
        return propagate(
            process.weights, shocks if process.spread is None else shocks * process.spread
        )

    def shock_responses(self) -> Iterable[Array] | None:
        """The series are independent, so one shock can stand for each one's own."""
        process = self.process
        if not (isinstance(process.errors, Normal) and process.is_additive):
            return None
        size = process.fitted_errors.typical_scale
        return [impulse_responses(process.weights, self.horizon, self.width, size)]


class RoughFuture(LinearFuture):
    """A moment approximation, for errors that do not simply add up. The scale follows the course
    that errors of the usual size would give it. The means and the first step are exact."""

    @cached_property
    def _past(self) -> tuple[Predictive, Array]:
        """Of the rows up to the first step: their distributions and their errors."""
        known = self.rows.without_last(self.horizon - 1)
        steps = self.process.one_step(known)
        return steps, known.y - steps.mean()

    @cached_property
    def _means(self) -> Array:
        return super().mean()

    def mean(self) -> Array:
        return self._means

    def first_step(self) -> Predictive:
        return self._past[0].take(slice(-1, None))

    @cached_property
    def shock_sizes(self) -> Array:
        sizes = np.repeat(np.sqrt(self.first_step().variance()), self.horizon, axis=0)
        if volatility := self.process.volatility:
            fourier_terms = volatility.fourier_terms(
                self.rows.between(len(self.rows.y) - self.horizon)
            )
            states = volatility.states(self._past[1])[-1:]
            for step in range(1, self.horizon):
                states = volatility.advance(states, USUAL_ERROR * sizes[step - 1])
                sizes[step] = volatility.scale(states, self._means[step - 1], fourier_terms[[step]])
        return sizes

    def shock_responses(self) -> Iterable[Array]:
        """To a shock of a series' own, and to one that all share."""
        own = impulse_responses(self.process.weights, self.horizon, self.width)
        if not self.is_coupled:
            return [own]
        steps, errors = self._past
        scores = errors / np.sqrt(steps.variance())
        share = (mean_or_zero(scores, 1) ** 2).sum() / max(mean_or_zero(scores**2, 1).sum(), 1e-300)
        share = min(share, 1.0)  # which rounding can pass, if the series move as one
        length = min(self.horizon, self.process.memory)
        surprises = PathMemory(np.zeros((length, self.width)), length, 1)
        shared = own * self.shock_sizes[0]
        for step in range(1, self.horizon):
            surprises.push(shared[step - 1])
            shared[step] = saturate(self.process.carried(surprises))
        return [np.sqrt(1 - share) * own, np.sqrt(share) * shared / self.shock_sizes[0]]

    def quantiles(self, levels: Array) -> Array:
        """A step keeps the errors' shape as far as its variance is that of its own error."""
        variance = self.normal_variance()
        assert variance is not None
        errors = self.process.errors
        normal = special.ndtri(levels)[:, None, None]
        shaped = (errors.ppf(levels[:, None, None]) - errors.mean()) / np.sqrt(errors.var())
        own_share = self.shock_sizes**2 / variance
        return self._means + np.sqrt(variance) * (normal + own_share * (shaped - normal))
