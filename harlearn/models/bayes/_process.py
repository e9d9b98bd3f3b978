"""The posterior predictive process of a Bayesian linear model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.typing import Array
from harlearn.distributions import ErrorFamily
from harlearn.models.bayes._predictive import Mixture
from harlearn.models.har._process import LinearProcess
from harlearn.models.har._spec import LinearSpec, estimated_params
from harlearn.process import Curvature, Future, ModelProcess, Predictive, Rows, Traits, Walk
from harlearn.process._components import Components
from harlearn.process._gaps import FillEffects
from harlearn.process._paths import Draws, PathMemory, saturate
from harlearn.process._predictive import Shifted
from harlearn.process._walking import walk_forward

#: One-step results mix over this many evenly spaced draws.
MIXTURE_DRAWS = 1000


@dataclass(frozen=True)
class PosteriorProcess(ModelProcess):
    spec: LinearSpec
    family: ErrorFamily
    #: Chains x draws x parameters.
    chains: Array
    #: For importance resampling, the effective number of candidates.
    weight_ess: float = np.nan

    @property
    def traits(self) -> Traits:
        return Traits(has_linear_mean=True)

    @property
    def names(self) -> list[str]:
        return self.spec.names + list(estimated_params(self.family, has_intercept=True))

    @property
    def draws(self) -> Array:
        return self.chains.reshape(-1, self.chains.shape[2])

    @property
    def memory(self) -> int:
        return self.spec.lags.longest

    def at(self, values: Array) -> LinearProcess:
        """The process at one draw, or a batch of one for each row of draws."""
        n_beta = len(self.spec.names)
        errors = dict.fromkeys(self.family.params, 0.0)
        errors |= dict(zip(self.names[n_beta:], values.T[n_beta:]))
        return LinearProcess(self.spec, values[..., :n_beta], self.family.with_params(**errors))

    @property
    def central(self) -> LinearProcess:
        """The process at the posterior mean. Its predictions fill missing values."""
        return self.at(self.draws.mean(axis=0))

    def _spaced(self, count: int) -> LinearProcess:
        draws = self.draws
        return self.at(draws[np.arange(count) * len(draws) // count])

    @property
    def _mixed(self) -> LinearProcess:
        return self._spaced(min(MIXTURE_DRAWS, len(self.draws)))

    def parameters(self) -> dict[str, Any]:
        return dict(zip(self.names, self.draws.mean(axis=0)))

    def is_stationary(self) -> Any:
        return self._mixed.is_stationary().all()

    def resting_level(self) -> Array:
        return self.central.resting_level()

    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        return self.central.parameter_ranges()

    def curvature(self, rows: Rows) -> Curvature:
        raise ValueError(
            "A Bayesian model's uncertainty is its posterior, so it has no robust standard errors. "
            "Leave cov_type out."
        )

    def components(self, rows: Rows) -> Components:
        """At the mean of the draws that `one_step` mixes."""
        mixed = self._mixed
        level = np.mean(mixed.intercept + mixed.error_mean)
        return self.spec.season.components(rows, mixed.known_coef.mean(axis=0)[None], level)

    def mean_slopes(self, rows: Rows) -> Array:
        return self.central.mean_slopes(rows)

    def one_step(self, rows: Rows) -> Mixture:
        design = np.full((len(rows.y), len(self.spec.names)), np.nan)
        if len(rows.y) > self.memory:
            design[self.memory :] = self.spec.design(self.central.filled(rows)[:, 0], rows).T
        mixed = self._mixed
        return Mixture(design, mixed.beta, mixed.errors)

    def fill_effects(self, rows: Rows, step: Predictive) -> FillEffects:
        return self.central.fill_effects(rows, step)

    def _with_filled_past(self, rows: Rows, horizon: int) -> Rows:
        past = self.central.filled(rows.without_last(horizon))[-self.memory :]
        recent = rows.between(len(rows.y) - horizon - len(past))
        return replace(recent, y=np.vstack([past, rows.y[-horizon:]]))

    def future(self, rows: Rows, horizon: int, draws: Draws) -> "_PosteriorFuture":
        return _PosteriorFuture(self, rows, horizon, draws)

    def mean_path(self, rows: Rows, horizon: int) -> Array:
        mixed = self._mixed
        recent = self._with_filled_past(rows, horizon)
        for_each_draw = replace(recent, y=np.repeat(recent.y, len(mixed.beta), axis=1))
        return mixed.mean_path(for_each_draw, horizon).mean(axis=1, keepdims=True)

    def walk(self, rows: Rows, horizon: int, n_paths: int, rng: np.random.Generator) -> Walk:
        """Each path keeps one draw of the parameters throughout."""
        chosen = self.at(self.draws[rng.integers(len(self.draws), size=n_paths)])
        errors = self.family.with_params(
            **{name: np.reshape(value, (-1, 1)) for name, value in chosen.errors.params.items()}
        )
        memory = PathMemory(
            self._with_filled_past(rows, horizon).y[:-horizon], self.memory, n_paths
        )
        by_lag = chosen.weights.T

        def predict(exog: Array) -> Shifted:
            known = (chosen.intercept + chosen.known_coef @ exog)[:, None]
            return Shifted(saturate(known + memory.weighted(by_lag, "lp,lpk->pk")), errors)

        return walk_forward(
            memory, self.spec.season.beside_covariates(rows)[-horizon:], predict, rng
        )

    def predictive_p_value(self, rows: Rows, rng: np.random.Generator) -> float:
        """How often replicated errors have a larger sum of squares than the observed ones."""
        mixture = self.one_step(rows)
        y = rows.y[:, 0]
        used = mixture.scorable(rows.y)[:, 0]
        excess = np.zeros(len(mixture.beta))
        for part in np.array_split(np.flatnonzero(used), used.sum() // 1000 + 1):
            observed = y[part, None] - mixture.design[part] @ mixture.beta.T
            excess += (mixture.errors.rvs(observed.shape, rng) ** 2 - observed**2).sum(axis=0)
        return float(np.mean(excess > 0))


class _PosteriorFuture(Future[PosteriorProcess]):
    def mean(self) -> Array:
        return self.process.mean_path(self.rows, self.horizon)
