"""The space-time process behind STARMA and STBL."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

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
from harlearn.models.starma._terms import Terms
from harlearn.process import Curvature, Future, ModelProcess, Predictive, Rows, Traits, Walk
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

    def is_invertible(self, y: Array) -> bool:
        """Whether the errors forget their start. For STBL that depends on the data, so try it."""
        if not self._is_bilinear or len(y) <= self.memory:
            by_lag = self.terms.lag_matrices(self.theta, of_errors=True)
            return radius_is_below([-matrix for matrix in by_lag], 1.0)
        z = np.nan_to_num(residual_filter(self.terms, self.theta, y).z)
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

    def filter(self, y: Array) -> Filtered:
        if self.start == "conditional":
            return residual_filter(self.terms, self.theta, y)
        filtered = KalmanFilter(self.terms, self.theta).run(y, self.start == "stationary")
        if filtered is None:
            raise ValueError(
                "The Kalman filter broke down: the model is not stationary, or explodes over a run "
                "of missing rows. Use method='css', or difference the series."
            )
        return filtered

    def one_step(self, rows: Rows) -> Shifted:
        out = self.filter(rows.y)
        if out.variance is None or out.whitened is None or out.log_determinant is None:
            return Shifted(out.mean, Normal(self.scale))
        cells = Normal(self.scale).logpdf(out.whitened)
        joint = np.nansum(cells, axis=1) - out.log_determinant / 2
        joint[np.isnan(cells).all(axis=1)] = np.nan
        return _KalmanPredictive(
            saturate(out.mean), Normal(self.scale), np.sqrt(out.variance), joint_log_density=joint
        )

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

    def _next(self, theta: Array, z: PathMemory, e: PathMemory) -> Array:
        return saturate(self.terms.location(theta, z.lag, e.lag))

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        z, e = self._memories(self.filter(rows.y[:-horizon]), n_paths, rng)
        for _ in range(horizon):
            predictive = Shifted(self._next(self.theta, z, e), Normal(self.scale))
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
        out = self.filter(rows.y[:-horizon])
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
            means[step] = self._next(self.theta, z, e) + extra[step]
            z.push(means[step])
            e.push(np.zeros(1))
        return means

    def shock_responses(self, rows: Rows, horizon: int) -> Iterable[Array] | None:
        if self._is_bilinear or self.terms.n_sites > MOST_SITES_EXACT:
            return None
        if self.start != "conditional" and self.filter(rows.y[:-horizon]).covariance is not None:
            return None
        return self._responses(horizon)

    def _responses(self, horizon: int) -> Iterator[Array]:
        n_sites = self.terms.n_sites
        theta = np.append(0.0, self.theta[1:])
        for first in range(0, n_sites, _SHOCKS_AT_ONCE):
            count = min(_SHOCKS_AT_ONCE, n_sites - first)
            responses = np.zeros((horizon, count, n_sites))
            responses[0] = self.scale * np.eye(count, n_sites, k=first)
            z, e = (PathMemory(np.zeros((self.memory, n_sites)), self.memory, count) for _ in "ze")
            for step in range(horizon - 1):
                z.push(responses[step])
                e.push(responses[step] * (step == 0))
                responses[step + 1] = self._next(theta, z, e)
            yield responses

    def likelihood(self, y: Array) -> GaussianLikelihood:
        terms = replace(self.terms, bilinear_limit=np.inf)
        if self.start == "conditional":
            return ConditionalLikelihood(terms, y)
        return KalmanLikelihood(terms, y, self.start == "stationary")

    def innovations(self, y: Array) -> Array:
        """Uncorrelated one-step errors; NaN where a cell is not in the likelihood."""
        out = self.filter(y)
        return y - out.mean if out.whitened is None else out.whitened

    def with_fitted_scale(self, y: Array) -> "SpaceTimeProcess":
        return replace(self, scale=float(np.sqrt(np.nanmean(self.innovations(y) ** 2))))

    def with_bilinear_limit(self, y: Array) -> "SpaceTimeProcess":
        if not self._is_bilinear:
            return self
        out = self.filter(y)
        theta = self.theta * self.terms.is_bilinear
        lag = self.memory
        products = self.terms.location(
            theta, lambda k: out.z[lag - k : -k], lambda k: out.e[lag - k : -k]
        )
        return replace(
            self, terms=replace(self.terms, bilinear_limit=1.000001 * np.nanmax(np.abs(products)))
        )

    def curvature(self, rows: Rows) -> Curvature:
        squares = np.nansum((self.innovations(rows.y) / self.scale) ** 2 - 1, axis=1)
        return self.likelihood(rows.y).curvature(self.theta, self.scale, squares)


class _SpaceTimeFuture(Future[SpaceTimeProcess]):
    def mean(self) -> Array:
        exact = self.process.bilinear_mean(self.rows, self.horizon)
        return super().mean() if exact is None else exact

    def shock_responses(self) -> Iterable[Array] | None:
        return self.process.shock_responses(self.rows, self.horizon)
