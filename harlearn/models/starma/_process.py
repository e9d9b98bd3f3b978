"""The space-time process behind STARMA and STBL."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from harlearn._core.arrays import shift
from harlearn._core.spectral import radius_is_below
from harlearn._core.typing import Array
from harlearn.base._terms.lags import feedback_weights
from harlearn.distributions import Normal
from harlearn.models.starma._filtering import Filtered, KalmanFilter, residual_filter
from harlearn.models.starma._likelihood import (
    ConditionalLikelihood,
    GaussianLikelihood,
    KalmanLikelihood,
)
from harlearn.models.starma._terms import Observations, Terms
from harlearn.process import Curvature, Future, ModelProcess, Predictive, Rows, Traits, Walk
from harlearn.process._components import Components
from harlearn.process._curvature import nudges
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws, PathMemory, saturate
from harlearn.process._predictive import Shifted

#: Exact many-step variances cost sites squared in time, so beyond this paths are used.
MOST_SITES_EXACT = 1000

_SHOCKS_AT_ONCE = 32


@dataclass(frozen=True)
class _KalmanPredictive(Shifted):
    """Sites are correlated while the state is uncertain, so the filter gives the joint density."""

    #: Of the rows that were filtered.
    joint_log_density: Array = field(kw_only=True)

    def log_density(self, values: Array) -> Array:
        return self.joint_log_density

    def take(self, rows: Array | slice) -> "_KalmanPredictive":
        parts = self.location[rows], self.errors, self.scale[rows]
        return _KalmanPredictive(*parts, joint_log_density=self.joint_log_density[rows])


@dataclass(frozen=True)
class SpaceTimeProcess(ModelProcess):
    terms: Terms
    #: Coefficients, in the order of `Terms.names`.
    theta: Array
    scale: float
    #: "conditional" for the residual recursion; "stationary" or "zero" for the Kalman filter.
    start: str = "conditional"

    @property
    def memory(self) -> int:
        return self.terms.memory

    @property
    def _is_bilinear(self) -> bool:
        return bool(self.theta[self.terms.is_bilinear].any())

    @property
    def traits(self) -> Traits:
        return Traits(has_light_tails=True, has_linear_mean=not self._is_bilinear)

    def parameters(self) -> dict[str, Any]:
        named = list(zip(self.terms.names, self.theta))[not self.terms.fit_intercept :]
        return dict(named) | {"scale": self.scale}

    def coefficients(self, chosen: Array, axes: list[int]) -> Array:
        """Lay some coefficients out by columns of the term table, with zeros for absent terms."""
        places = (self.terms.table[chosen] - [1, 0, 1, 0])[:, axes]
        array = np.zeros(places.max(axis=0, initial=-1) + 1)
        array[tuple(places.T)] = self.theta[chosen]
        return array

    def _room_left(self, variance: float) -> float:
        """The radius left to the linear part, once random bilinear coefficients take their share.

        Exact for one site and one lag, where the condition is phi**2 + variance * beta**2 < 1.
        """
        share = variance * float((self.theta[self.terms.is_bilinear] ** 2).sum())
        return float(np.sqrt(max(1 - share, 1e-12)))

    def is_stationary(self) -> bool:
        by_lag = self.terms.lag_matrices(self.theta, of_errors=False)
        room = self._room_left(self.scale**2)
        return room > 1e-6 and radius_is_below(by_lag, room)

    def has_invertible_ma(self) -> bool:
        by_lag = self.terms.lag_matrices(self.theta, of_errors=True)
        return radius_is_below([-matrix for matrix in by_lag], 1.0)

    def is_invertible(self, rows: Rows) -> bool:
        """Whether the errors forget their start. For STBL that depends on the data, so try it."""
        if not self._is_bilinear or len(rows.y) <= self.memory:
            return self.has_invertible_ma()
        z = np.nan_to_num(residual_filter(self.terms, self.theta, self.terms.arrange(rows)).z)
        shape = self.memory, z.shape[1]
        changes = PathMemory(np.random.default_rng(0).standard_normal(shape), self.memory, 1)
        unheld = replace(self.terms, bilinear_limit=np.inf)
        theta = self.theta * (self.terms.table[:, 2] > 0)
        growth = []

        def before(row: int, lag: int) -> Array:
            return z[None, row - lag]

        for row in range(self.memory, len(z)):
            change = -unheld.location(theta, partial(before, row), changes.lag)
            changes.push(change)
            growth.append(np.log(changes.normalize()))
        return bool(np.mean(growth) < 0)

    def resting_level(self) -> Array:
        if not self.is_stationary():
            return np.zeros(self.terms.n_sites)
        by_lag = self.terms.lag_matrices(self.theta, of_errors=False)
        system = sparse.csc_array(self.terms.matrices[0] - sum(by_lag))
        return np.atleast_1d(linalg.spsolve(system, np.full(self.terms.n_sites, self.theta[0])))

    def filter(self, sample: Observations) -> Filtered:
        if self.start == "conditional":
            return residual_filter(self.terms, self.theta, sample)
        filtered = KalmanFilter(self.terms, self.theta).run(sample, self.start == "stationary")
        if filtered is None:
            raise ValueError(
                "The Kalman filter broke down: the model is not stationary, or explodes over a run "
                "of missing rows. Use method='css', or difference the series."
            )
        return filtered

    def _before(self, rows: Rows, horizon: int) -> tuple[Filtered, Array]:
        """The filtered past, and each future step's drift."""
        y, known, _ = self.terms.arrange(rows)
        past = Observations(y[:-horizon], known[:-horizon])
        return self.filter(past), self.terms.drift(self.theta, known[-horizon:])

    def one_step(self, rows: Rows) -> Shifted:
        sample = self.terms.arrange(rows)
        out = self.filter(sample)
        np.copyto(out.mean, np.nan, where=sample.is_early)
        if out.variance is None or out.whitened is None or out.log_determinant is None:
            return Shifted(out.mean, Normal(self.scale))
        cells = Normal(self.scale).logpdf(out.whitened)
        joint = np.nansum(cells, axis=1) - out.log_determinant / 2
        joint[np.isnan(cells).all(axis=1)] = np.nan
        return _KalmanPredictive(
            saturate(out.mean), Normal(self.scale), np.sqrt(out.variance), joint_log_density=joint
        )

    def components(self, rows: Rows) -> Components:
        """A term is the neighbours' if either of its factors has a spatial order above 0."""
        terms = self.terms
        sample = terms.arrange(rows)
        out = self.filter(sample)
        is_spatial = terms.table[:, [1, 3]].any(axis=1)
        neighbors = terms.location(
            self.theta * is_spatial,
            lambda lag: shift(out.z, lag)[out.pad :],
            lambda lag: shift(out.e, lag)[out.pad :],
        )
        effects = self.theta[terms.known_at, None] * sample.known
        covariates, season = np.split(effects, [len(terms.exog_names)], axis=1)
        return Components(self.theta[0], season.sum(1), np.nan_to_num(neighbors), covariates.sum(1))

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects | None:
        if self.start != "conditional":  # the filter already knows
            return None
        ar, ma = np.zeros((2, self.memory))
        # Linearised about the stationary mean, a bilinear term is a moving-average one.
        level = self.resting_level().mean() if self._is_bilinear else 0.0
        for coefficient, (i, m, j, n) in zip(self.theta, self.terms.table.tolist()):
            if bool(i) != bool(j) and not (m or n):
                (ar if i else ma)[i + j - 1] += coefficient
            elif i and j and not n:
                ma[j - 1] += coefficient * level
        return FillEffects(feedback_weights(ar + ma, -ma)[:, None])

    def _memories(
        self, out: Filtered, n_paths: int, rng: np.random.Generator | None = None
    ) -> tuple[PathMemory, PathMemory]:
        """The last z and e of each path, drawn from the filter's distribution if uncertain."""
        z, e = (PathMemory(table, self.memory, n_paths) for table in (out.z, out.e))
        if out.covariance is not None and rng is not None:
            values, vectors = np.linalg.eigh(out.covariance)
            root = self.scale * vectors * np.sqrt(np.maximum(values, 0))
            noise = rng.standard_normal((n_paths, len(root))) @ root.T
            lags = [(z, lag) for lag in range(self.terms.z_lags)]
            lags += [(e, lag) for lag in range(self.terms.e_lags)]
            for (memory, lag), block in zip(lags, np.split(noise, len(lags), axis=1)):
                memory.lag(lag + 1)[:] += block
        return z, e

    def _next(self, z: PathMemory, e: PathMemory, drift: Array | float) -> Array:
        return saturate(drift + self.terms.location(self.theta, z.lag, e.lag))

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        out, drifts = self._before(rows, horizon)
        z, e = self._memories(out, n_paths, rng)
        for drift in drifts:
            predictive = Shifted(self._next(z, e, drift), Normal(self.scale))
            values = predictive.sample(rng)
            yield predictive, values
            z.push(values)
            e.push(values - predictive.location)

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_SpaceTimeFuture":
        return _SpaceTimeFuture(self, rows, horizon, draws)

    def bilinear_mean(self, rows: Rows, horizon: int) -> Array | None:
        """The many-step mean of a bilinear model, where it has a closed form."""
        chosen = self.terms.is_bilinear & (self.theta != 0)
        bilinear = list(zip(self.theta[chosen], self.terms.table[chosen].tolist()))
        if not bilinear or any(i < j for _, (i, _, j, _) in bilinear):
            return None
        out, drifts = self._before(rows, horizon)
        if out.covariance is not None:
            return None
        # z[t] holds e[t], so their product has the mean variance * diag(W_m W_n'). An error that
        # is later than its z is independent of it, and adds nothing.
        z, e = self._memories(out, 1)
        matrices = self.terms.matrices
        extra = np.zeros((horizon, self.terms.n_sites))
        for coefficient, (i, m, j, n) in bilinear:
            if i == j:
                extra[i:] += coefficient * self.scale**2 * matrices[m].multiply(matrices[n]).sum(1)
        means = np.empty_like(extra)
        for step in range(horizon):
            means[step] = self._next(z, e, drifts[step]) + extra[step]
            z.push(means[step])
            e.push(np.zeros(1))
        return means

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        if self._is_bilinear or self.terms.n_sites > MOST_SITES_EXACT:
            return None
        if self.start != "conditional" and self._before(rows, horizon)[0].covariance is not None:
            return None
        return self._responses(horizon)

    def _responses(self, horizon: int) -> Iterator[Array]:
        n_sites = self.terms.n_sites
        for first in range(0, n_sites, _SHOCKS_AT_ONCE):
            count = min(_SHOCKS_AT_ONCE, n_sites - first)
            shocks = self.scale * np.eye(count, n_sites, k=first)
            yield np.array(list(self.responses(self.theta[self.terms.is_linear], shocks, horizon)))

    @property
    def dynamic_names(self) -> list[str]:
        return np.array(self.terms.names)[self.terms.is_linear].tolist()

    def responses(self, draws: Array, first: Array, n_steps: int) -> Iterator[Array]:
        """Draws x sites at each step, from those of the first and draws x `dynamic_names`."""
        theta = np.zeros((*draws.shape[:-1], len(self.theta)))
        theta[..., self.terms.is_linear] = draws
        blank = np.zeros((self.memory, self.terms.n_sites))
        z, e = (PathMemory(blank, self.memory, len(first)) for _ in "ze")
        for step in range(n_steps):
            yield first
            z.push(first)
            e.push(first * (step == 0))
            first = saturate(self.terms.location(theta, z.lag, e.lag))

    def likelihood(self, sample: Observations) -> GaussianLikelihood:
        terms = replace(self.terms, bilinear_limit=np.inf)
        if self.start == "conditional":
            return ConditionalLikelihood(terms, sample)
        return KalmanLikelihood(terms, sample, self.start == "stationary")

    def innovations(self, sample: Observations) -> Array:
        """Uncorrelated one-step errors; NaN where a cell is not in the likelihood."""
        out = self.filter(sample)
        return sample.y - out.mean if out.whitened is None else out.whitened

    def with_fitted_scale(self, sample: Observations) -> "SpaceTimeProcess":
        return replace(self, scale=float(np.sqrt(np.nanmean(self.innovations(sample) ** 2))))

    def with_bilinear_limit(self, sample: Observations) -> "SpaceTimeProcess":
        if not self._is_bilinear:
            return self
        out = self.filter(sample)
        theta = self.theta * self.terms.is_bilinear
        lag = self.memory
        products = self.terms.location(
            theta, lambda k: out.z[lag - k : -k], lambda k: out.e[lag - k : -k]
        )
        return replace(
            self, terms=replace(self.terms, bilinear_limit=1.000001 * np.nanmax(np.abs(products)))
        )

    def curvature(self, rows: Rows) -> Curvature:
        sample = self.terms.arrange(rows)
        squares = np.nansum((self.innovations(sample) / self.scale) ** 2 - 1, axis=1)
        return self.likelihood(sample).curvature(self.theta, self.scale, squares)

    def nudged(self) -> Iterator[Self]:
        return (replace(self, theta=theta) for theta in nudges(self.theta))

    def is_identified_without(self, names: Collection[str]) -> bool:
        """One more lag of both the values and the errors would cancel (a common factor)."""
        terms = self.terms
        is_kept = ~np.isin(terms.names, list(names))
        lags = terms.table[:, [0, 2]].T * [terms.is_ar, terms.is_ma]
        return not ((lags * is_kept).max(axis=1) < lags.max(axis=1)).all()


class _SpaceTimeFuture(Future[SpaceTimeProcess]):
    def mean(self) -> Array:
        exact = self.process.bilinear_mean(self.rows, self.horizon)
        return super().mean() if exact is None else exact

    def shock_responses(self) -> Iterable[Array] | None:
        return self.process.shock_responses(self.rows, self.horizon)
