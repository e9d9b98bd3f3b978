"""A process that allows for the error in its estimates, by mixing over plausible parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from harlearn._core.cached import cached_property
from harlearn._core.typing import Array
from harlearn.process._components import Components
from harlearn.process._curvature import Curvature
from harlearn.process._dynamics import Traits, Walk
from harlearn.process._future import Future
from harlearn.process._gaps import GapErrors, ratio
from harlearn.process._mixtures import OverColumns
from harlearn.process._paths import Draws
from harlearn.process._predictive import Predictive
from harlearn.process._process import Process, Wrapper
from harlearn.process._rows import Rows
from harlearn.process._shocks import Shocks

N_DRAWS = 128


def spread_evenly(size: int) -> Array:
    """`N_DRAWS` x `size` z-values: a fixed Sobol sequence, in antithetic pairs."""
    half = special.ndtri(stats.qmc.Sobol(size, rng=0).random(N_DRAWS // 2))
    return np.vstack([half, -half]) / np.sqrt((half**2).mean(axis=0))


def parameter_shifts(curvature: Curvature, scores: Array) -> Array:
    """Turn draws x parameters of z-values into errors from the estimates' asymptotic normal."""
    free = ~curvature.held
    shifts = np.zeros(scores.shape)
    information = curvature.information.take(free).shared
    size = np.sqrt(np.abs(information.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(information / size / size[:, None])
    # A direction that the data says nothing about moves no prediction either.
    spreads = np.where(values > 1e-6, 1 / np.sqrt(np.maximum(values, 1e-6)), 0.0)
    shifts[:, free] = scores[:, free] @ (vectors * spreads @ vectors.T) / size
    return shifts if curvature.to_parameters is None else shifts @ curvature.to_parameters.T


@dataclass(frozen=True)
class _Unfolded(Predictive):
    """Paths x 1, from a distribution with a column of paths for each draw."""

    folded: Predictive
    n_paths: int

    def _unfold(self, table: Array) -> Array:
        return table.reshape(*table.shape[:-2], -1, 1)[..., : self.n_paths, :]

    def mean(self) -> Array:
        return self._unfold(self.folded.mean())

    def variance(self) -> Array:
        return self._unfold(self.folded.variance())

    def quantiles(self, levels: Array) -> Array:
        return self._unfold(self.folded.quantiles(levels))

    def cdf(self, values: Array, strict: bool = False) -> Array:
        return self._unfold(self.folded.cdf(_fold(values), strict))

    def to_scores(self, values: Array, strict: bool = False) -> Array:
        return self._unfold(self.folded.to_scores(_fold(values), strict))

    def from_scores(self, scores: Array) -> Array:
        return self._unfold(self.folded.from_scores(_fold(scores)))

    def log_densities(self, values: Array) -> Array:
        return self._unfold(self.folded.log_densities(_fold(values)))

    def log_density(self, values: Array) -> Array:
        return self.log_densities(values)[:, 0]

    def take(self, rows: Array | slice) -> Predictive:
        raise NotImplementedError("The rows are paths, which are used together.")


def _fold(column: Array) -> Array:
    return np.resize(column, (-(-len(column) // N_DRAWS), N_DRAWS))


@dataclass(frozen=True)
class Uncertain(Wrapper):
    """Point forecasts stay those at the estimates. Each path keeps one draw throughout."""

    estimate: Process
    #: A batch with a column for each of `N_DRAWS` draws.
    plausible: Process

    @property
    def parts(self) -> tuple[Process]:
        return (self.estimate,)

    @property
    def traits(self) -> Traits:
        """Mixing makes the tails heavy, and paths too dear to draw more than the usual number."""
        usual = Traits()
        return super().traits._replace(has_light_tails=False, paths_per_row=usual.paths_per_row)

    def _for_each_draw(self, rows: Rows) -> Rows:
        return replace(rows, y=np.repeat(rows.y, N_DRAWS, axis=1))

    def components(self, rows: Rows) -> Components | None:
        return self.estimate.components(rows)

    def one_step(self, rows: Rows) -> Predictive:
        components = self.plausible.one_step(self._for_each_draw(rows))
        return OverColumns(
            components, N_DRAWS, self.estimate.one_step(rows).mean(), self.traits.is_discrete
        )

    def residual_scores(self, rows: Rows) -> Array:
        return self.estimate.residual_scores(rows)

    def overflow_cause(self) -> str | None:
        return "some plausible parameters are explosive. Shorten the horizon."

    def after_gaps(self, rows: Rows, counted: Array | None = None) -> tuple[Predictive, GapErrors]:
        step, errors = self.estimate.after_gaps(rows, counted)
        factor = np.repeat(ratio(errors.spread(), errors.own), N_DRAWS, axis=1)
        components = self.plausible.one_step(self._for_each_draw(rows)).widened(factor)
        return OverColumns(components, N_DRAWS, step.mean(), self.traits.is_discrete), errors

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_UncertainFuture":
        return _UncertainFuture(self, rows, horizon, draws)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        if isinstance(rng, Shocks):
            rng = rng.with_scores(np.array([_fold(step) for step in rng.scores]))
        each = -(-n_paths // N_DRAWS)
        steps = self.plausible.walk(self._for_each_draw(rows), horizon, each, rng)
        for predictive, values in steps:
            yield _Unfolded(predictive, n_paths), values.reshape(-1, 1)[:n_paths]


class _UncertainFuture(Future[Uncertain]):
    @cached_property
    def _at_estimates(self) -> Future[Any]:
        return self.process.estimate.future(self.rows, self.horizon, self.draws)

    def mean(self) -> Array:
        return self._at_estimates.mean()

    def paths(self, n_paths: int) -> Array:
        return self._sampled(n_paths)
