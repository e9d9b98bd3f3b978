"""The univariate linear process behind HAR and AR."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harlearn._core.arrays import shift
from harlearn._core.typing import Array
from harlearn.base._fit import Note, explosive
from harlearn.base._terms.covariates import idle_covariates
from harlearn.base._terms.lags import Lags, is_stationary
from harlearn.base._terms.regression import Regression
from harlearn.base._terms.seasons import NO_SEASON, Season
from harlearn.base._volatility.fitting import shape_parameters, standardized
from harlearn.base._volatility.scales import Garch, Volatility
from harlearn.distributions import Empirical, ErrorFamily, Normal
from harlearn.models.har._curvature import numeric_curvature, regression_curvature
from harlearn.models.har._future import LinearFuture
from harlearn.models.har._recursion import propagate, rolling_forecasts, usable_rows
from harlearn.models.har._rough import RoughFuture
from harlearn.process import Curvature, ModelProcess, Predictive, Rows, Traits, Walk
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws, PathMemory, saturate
from harlearn.process._predictive import Shifted
from harlearn.process._walking import fill_missing, walk_forward


def estimated_params(errors: ErrorFamily, has_intercept: bool) -> dict[str, Any]:
    """An intercept takes the place of the errors' location."""
    return {
        parameter.name: getattr(errors, parameter.name)
        for parameter in errors.parameters
        if not (parameter.kind == "location" and has_intercept)
    }


def error_ranges(errors: ErrorFamily) -> dict[str, tuple[float, float]]:
    return {
        p.name: (0.0, np.inf) if p.kind == "scale" else (p.lower, p.upper)
        for p in errors.parameters
    }


@dataclass(frozen=True)
class LinearSpec:
    """The form of a linear model. Coefficients are ordered: intercept, lags, covariates, season."""

    lags: Lags
    fit_intercept: bool
    exog_names: tuple[str, ...]
    season: Season = NO_SEASON
    #: Covariates whose coefficients are held at zero.
    idle: tuple[str, ...] = ()

    @property
    def idle_positions(self) -> tuple[int, ...]:
        return tuple(map(self.names.index, self.idle)) if self.idle else ()

    @property
    def n_coefficients(self) -> int:
        n_seasonal = len(self.season.names) if self.season.lengths else 0
        return self.fit_intercept + len(self.lags.lags) + len(self.exog_names) + n_seasonal

    @property
    def explosive_note(self) -> Note:
        offset = (
            "This goes by the lags alone, so a covariate made from the series' own past may offset "
            "them. For quarticity or jumps use RealizedHAR, which needs no future values of them. "
        )
        return explosive(
            offset
            * bool(self.exog_names)
            + "If a spike did this, as is common in a variance, model the logs, or use robust=True "
            "where the model has it. "
        )

    def suited_to(self, rows: Rows) -> Self:
        """Note the idle covariates of rows that start at the first usable one."""
        later = rows.between(self.lags.longest)
        idle = idle_covariates(later.covariates(), later.y, self.exog_names, self.fit_intercept)
        return replace(self, idle=idle) if idle else self

    @property
    def names(self) -> list[str]:
        return (
            ["intercept"] * self.fit_intercept
            + self.lags.names
            + [*self.exog_names, *self.season.names]
        )

    def design(self, filled: Array, rows: Rows) -> Array:
        """Coefficients x rows, for the rows of one complete series after the warm-up."""
        exog = self.season.beside_covariates(rows)
        first = int(self.fit_intercept)
        n_lags = len(self.lags.lags)
        longest = self.lags.longest
        design = np.empty((first + n_lags + exog.shape[1], len(filled) - longest))
        design[:first] = 1
        self.lags.regressors(filled, design[first : first + n_lags])
        if exog.shape[1]:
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
        if not self.is_batch and sum(map(abs, self.coef.tolist())) < 1:
            return np.True_
        return is_stationary(self.weights)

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
        waves = volatility.waves(rows)
        return self._about(location, volatility.scale(states, shift(filled, 1), waves))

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
            waves = volatility.waves(rows.between(seen))
            states = volatility.states(known.y - self._location(known, filled))[-1:]
            levels = shift(filled, 1)[-1:]

        def predict(step: int) -> Shifted:
            nonlocal states, levels, location
            if volatility and step:
                levels = means[step - 1] + surprises.lag(1)
                states = volatility.advance(states, levels - location)
            location = saturate(means[step] + self.carried(surprises)) - self.error_mean
            return self._about(
                location, volatility.scale(states, levels, waves[[step]]) if volatility else None
            )

        return walk_forward(surprises, range(horizon), predict, rng, means)

    @property
    def is_additive(self) -> bool:
        """Whether paths are the mean path plus filtered errors of one distribution."""
        return not self.volatility

    def rolling_means(self, rows: Rows, origins: Array, steps: Array, draws: Draws) -> Array | None:
        known = self._known_part(rows if self.known_coef.size else rows.between(0, 1))
        weights = np.atleast_2d(self.weights)
        return rolling_forecasts(
            weights, self.filled(rows), known + self.error_mean, origins, steps
        )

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


def count_shapes(errors: ErrorFamily) -> float:
    """What a smoothed sample's shape is worth in parameters. A family's own are counted by name."""
    return errors.n_shapes if isinstance(errors, Empirical) else 0
