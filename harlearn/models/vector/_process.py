"""The process behind VectorHAR."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from harlearn._core.arrays import first_valid
from harlearn._core.information import Information
from harlearn._core.spectral import radius_is_below
from harlearn._core.typing import Array
from harlearn.base._terms.covariates import idle_covariates
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.regression import Regression
from harlearn.base._terms.seasons import NO_SEASON, Season
from harlearn.distributions import Normal
from harlearn.models.har._curvature import regression_curvature
from harlearn.models.har._recursion import usable_rows
from harlearn.models.har._spec import count_shapes, error_ranges, estimated_params
from harlearn.models.vector._copula import JointErrors, JointShifted
from harlearn.process import Curvature, Future, ModelProcess, Predictive, Rows, Traits, Walk
from harlearn.process._components import Components
from harlearn.process._curvature import nudges
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws, PathMemory, saturate
from harlearn.process._walking import fill_missing, walk_forward


@dataclass(frozen=True)
class VectorSpec:
    """Each equation's regressors: intercept, all windows, its covariates, season."""

    series: tuple[str, ...]
    lags: tuple[Lags, ...]
    fit_intercept: bool
    exog_names: tuple[str, ...]
    season: Season = NO_SEASON
    #: Covariates whose coefficients are held at zero.
    idle: tuple[str, ...] = ()
    #: The same for each equation, where they have covariates of their own.
    own_idle: tuple[tuple[str, ...], ...] = ()

    def suited_to(self, rows: Rows) -> Self:
        """Note the idle covariates of rows that start at the first usable one."""

        def idle_in(part: Rows) -> tuple[str, ...]:
            return idle_covariates(part.covariates(), part.y, self.exog_names, self.fit_intercept)

        later = rows.between(self.longest)
        if rows.slots is None:
            return replace(self, idle=idle_in(later))
        each = tuple(idle_in(later.columns(slice(i, i + 1))) for i in range(len(self.series)))
        return replace(self, idle=tuple(dict.fromkeys(sum(each, ()))), own_idle=each)

    @property
    def known_names(self) -> list[str]:
        return [*self.exog_names, *self.season.names]

    @property
    def longest(self) -> int:
        return max(lags.longest for lags in self.lags)

    @property
    def names(self) -> list[str]:
        windows = [f"{s}_{name}" for s, lags in zip(self.series, self.lags) for name in lags.names]
        return ["intercept"] * self.fit_intercept + windows + self.known_names

    @property
    def sources(self) -> Array:
        """The series behind each regressor; -1 for the intercept and covariates."""
        own = [i for i, lags in enumerate(self.lags) for _ in lags.lags]
        return np.array([-1] * self.fit_intercept + own + [-1] * len(self.known_names))

    def designs(self, filled: Array, rows: Rows) -> Iterator[Array]:
        """Each equation's regressors x rows, after the warm-up."""
        longest = self.longest
        windows = [
            lags.regressors(filled[longest - lags.longest :, column])
            for column, lags in enumerate(self.lags)
        ]
        ones = np.ones((int(self.fit_intercept), max(len(filled) - longest, 0)))
        design = None
        for known in self.season.in_groups(rows, 1):
            if design is None or rows.slots is not None:
                design = np.vstack([ones, *windows, known[longest:, 0].T])
            yield design

    def regressions(self, filled: Array, rows: Rows) -> list[tuple[Regression, Array]]:
        """Each equation's regression, and which of the rows after the warm-up it has."""
        found = []
        each_idle = self.own_idle or [self.idle] * len(self.series)
        for design, target, idle in zip(
            self.designs(filled, rows), rows.y[self.longest :].T, each_idle
        ):
            seen = ~np.isnan(target)
            held = tuple(map(self.names.index, idle))
            weights = rows.weights_of(self.longest, seen)
            own = Regression(design[:, seen], target[seen], self.fit_intercept, None, held, weights)
            found.append((own, seen))
        return found


@dataclass(frozen=True)
class VectorProcess(ModelProcess):
    spec: VectorSpec
    #: Equations x regressors.
    beta: Array
    errors: JointErrors
    is_stepwise: bool = False

    @property
    def memory(self) -> int:
        return self.spec.longest

    @property
    def intercept(self) -> Array:
        return self.beta[:, 0] * self.spec.fit_intercept + 0.0

    @property
    def traits(self) -> Traits:
        is_light = all(margin.has_light_tails for margin in self.errors.margins)
        return Traits(has_light_tails=is_light, has_joint_errors=True, has_linear_mean=True)

    @property
    def known_coef(self) -> Array:
        """Of the covariates, then of the season."""
        return self.beta[:, self.beta.shape[1] - len(self.spec.known_names) :]

    @property
    def weights(self) -> Array:
        """The implied VAR: lags x equations x series."""
        by_source = [
            self.beta[:, self.spec.sources == column] @ lags.matrix(self.memory)
            for column, lags in enumerate(self.spec.lags)
        ]
        return np.array(by_source).transpose(2, 1, 0)

    def parameters(self) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for series, beta, margin in zip(self.spec.series, self.beta, self.errors.margins):
            own = dict(zip(self.spec.names, beta))
            own |= estimated_params(margin, self.spec.fit_intercept)
            named |= {f"{series}: {name}": value for name, value in own.items()}
        for (i, first), (j, second) in itertools.combinations(enumerate(self.spec.series), 2):
            named[f"correlation: {first}, {second}"] = self.errors.correlation[i, j]
        return named

    def equations(self) -> Array:
        """The equation of each parameter. Each correlation counts as one more."""
        width = len(self.beta)
        n_pairs = width * (width - 1) // 2
        each = (len(self.parameters()) - n_pairs) // width
        return np.append(np.repeat(np.arange(width), each), width + np.arange(n_pairs))

    @property
    def dynamic_names(self) -> list[str]:
        windows = np.array(self.spec.names)[self.spec.sources >= 0]
        return [f"{series}: {name}" for series in self.spec.series for name in windows]

    def responses(self, draws: Array, first: Array, n_steps: int) -> Iterator[Array]:
        """Draws x series at each step, from those of the first and draws x `dynamic_names`."""
        coef = draws.reshape(len(draws), len(self.beta), -1)
        sources = self.spec.sources[self.spec.sources >= 0]
        windows = np.vstack([lags.matrix(self.memory) for lags in self.spec.lags])
        past = np.zeros((self.memory, *first.shape))
        for _ in range(n_steps):
            yield first
            past = np.concatenate([first[None], past[:-1]])
            regressors = np.einsum("kl,ldk->dk", windows, past[..., sources])
            first = saturate(np.einsum("dik,dk->di", coef, regressors))

    def nudged(self) -> Iterator[Self]:
        for beta in nudges(self.beta.ravel()):
            yield replace(self, beta=beta.reshape(self.beta.shape))

    @property
    def n_estimated(self) -> float:
        return len(self.parameters()) + sum(map(count_shapes, self.errors.margins))

    def is_stationary(self) -> bool:
        # In units of the errors, so that series of very different sizes do not upset the test.
        size = np.array([margin.typical_scale for margin in self.errors.margins])
        return radius_is_below(list(self.weights * size / size[:, None]), 1.0)

    def resting_level(self) -> Array:
        if not self.is_stationary():
            return np.zeros(len(self.beta))
        system = np.eye(len(self.beta)) - self.weights.sum(axis=0)
        return np.linalg.solve(system, self.intercept + self.errors.mean())

    def _known_part(self, rows: Rows) -> Array:
        return self.intercept + self.spec.season.effect(rows, self.known_coef)

    def filled(self, rows: Rows) -> Array:
        known = self._known_part(rows) + self.errors.mean()
        weights = self.weights
        return fill_missing(
            rows.y,
            self.memory,
            lambda row, past: known[row] + np.einsum("lij,lj->i", weights, past),
        )

    def one_step(self, rows: Rows) -> JointShifted:
        location = np.full(rows.y.shape, np.nan)
        for equation, design in enumerate(self.spec.designs(self.filled(rows), rows)):
            location[self.memory :, equation] = self.beta[equation] @ design
        location[: first_valid(rows.y).max() + self.memory] = np.nan
        return JointShifted(location, self.errors)

    def components(self, rows: Rows) -> Components:
        """The other series count as neighbours."""
        sources = self.spec.sources
        others = np.full(rows.y.shape, np.nan)
        for own, design in enumerate(self.spec.designs(self.filled(rows), rows)):
            is_other = (sources >= 0) & (sources != own)
            others[self.memory :, own] = self.beta[own, is_other] @ design[is_other]
        level = self.intercept + self.errors.mean()
        return self.spec.season.components(rows, self.known_coef, level)._replace(neighbors=others)

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects:
        return FillEffects(np.einsum("lii->li", self.weights))

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        ranges = {name: (-1.0, 1.0) for name in self.parameters() if name.startswith("correlation")}
        own = error_ranges(self.errors.margins[0]).items()
        return ranges | {f"{s}: {name}": limits for s in self.spec.series for name, limits in own}

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        memory = PathMemory(self.filled(rows.without_last(horizon)), self.memory, n_paths)
        weights = self.weights

        def predict(known: Array) -> JointShifted:
            return JointShifted(known + memory.weighted(weights, "lij,lpj->pi"), self.errors)

        return walk_forward(memory, self._known_part(rows)[-horizon:], predict, rng)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_VectorFuture":
        return _VectorFuture(self, rows, horizon, draws)

    def regressions(self, rows: Rows) -> list[tuple[Regression, Array]]:
        rows = usable_rows(rows, self.memory)
        return self.spec.regressions(self.filled(rows), rows)

    def curvature(self, rows: Rows) -> Curvature:
        """Equations are estimated one by one, so their information is block diagonal."""
        parts = []
        scores = []
        normal = []
        for (regression, seen), beta, margin in zip(
            self.regressions(rows), self.beta, self.errors.margins
        ):
            estimated = list(estimated_params(margin, self.spec.fit_intercept))
            parts.append(
                regression_curvature(regression, beta, margin, estimated, self.is_stepwise)
            )
            scores.append(np.zeros((len(seen), len(parts[-1].held))))
            scores[-1][seen] = parts[-1].scores
            normal.append(np.full(len(seen), np.nan))
            normal[-1][seen] = margin.to_normal(regression.residuals(beta))
        for i, j in itertools.combinations(range(len(self.beta)), 2):
            rho = self.errors.correlation[i, j]
            a = normal[i]
            b = normal[j]
            spread = (1 - rho**2) ** 2
            influence = a * b - rho * (a * a + b * b) / 2
            information = np.array([[np.count_nonzero(~np.isnan(influence)) / spread]])
            scores.append(np.nan_to_num(influence)[:, None] / spread)
            no = np.zeros(1, bool)
            parts.append(
                Curvature(Information.dense(information), scores[-1], no, no, np.ones(1), np.eye(1))
            )
        return Curvature(
            Information.dense(linalg.block_diag(*(part.information.shared for part in parts))),
            np.hstack(scores),
            np.concatenate([part.held for part in parts]),
            np.concatenate([part.at_boundary for part in parts]),
            np.concatenate([part.classical_factor for part in parts]),
            linalg.block_diag(*(part.to_parameters for part in parts)),
        )


class _VectorFuture(Future[VectorProcess]):
    def shock_responses(self) -> Iterable[Array] | None:
        errors = self.process.errors
        if not all(isinstance(margin, Normal) for margin in errors.margins):
            return None
        weights = self.process.weights
        memory = PathMemory(np.zeros((len(weights), self.width)), len(weights), self.width)
        responses = np.empty((self.horizon, self.width, self.width))
        responses[0] = np.linalg.cholesky(errors.correlation).T * np.sqrt(errors.var())
        for step in range(1, self.horizon):
            memory.push(responses[step - 1])
            responses[step] = saturate(memory.weighted(weights, "lij,lpj->pi"))
        return [responses]
