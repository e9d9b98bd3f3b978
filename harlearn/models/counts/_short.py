"""Short count series, fitted from every start at once.

Their likelihoods are cheap but have several maxima, so one run at a time is nearly all overhead.
"""

from dataclasses import replace

import numpy as np

from harlearn._core.optimize import Optimum
from harlearn._core.optimize.together import Likelihoods, maximize_together
from harlearn._core.typing import Array
from harlearn.distributions import CountFamily
from harlearn.models.counts._evaluation import SiteLikelihoods
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._likelihood import (
    MOST_PERSISTENCE,
    CountLikelihood,
    furthest_down,
    least_intercept,
)
from harlearn.models.counts._spec import CountSpec
from harlearn.models.counts._starts import (
    DRIFT_PENALTY,
    WEAK_SPLITS,
    drifts,
    fresh_starts,
    usual_splits,
)

#: The most values in a series that counts as short.
LONGEST = 100


def is_plain(spec: CountSpec) -> bool:
    """Whether its constraints are linear, and nothing but the counts differs between series."""
    has_covariates = spec.exog or spec.exposure is not None or spec.neighbor_windows
    return not (has_covariates or spec.is_marginal or spec.family.is_zero_inflated)


class _EachColumn(Likelihoods):
    limit = MOST_PERSISTENCE

    def __init__(self, model: CountLikelihood, inputs: CountInputs) -> None:
        """`model` has the bounds and constraints of any one series."""
        self._model = model
        self._inputs = inputs
        self._sites = SiteLikelihoods(model.spec, inputs)
        self.lower = np.tile(model.lower, (inputs.y.shape[1], 1))
        self.upper = model.upper
        self.rows = model.constraints(model.lower.clip(0))[0]
        if not model.spec.is_log:
            self.lower[:, 0] = least_intercept((~np.isnan(inputs.y)).sum(axis=0))

    def evaluate(self, theta: Array) -> tuple[Array, Array, Array]:
        return self._sites(theta)

    def furthest_down(self, theta: Array) -> Array:
        return furthest_down(self._model.spec, self.lower, theta)

    def take(self, problems: Array) -> "_EachColumn":
        return _EachColumn(self._model, self._inputs.columns(problems))


def _best(spec: CountSpec, inputs: CountInputs, starts: list[Array]) -> tuple[Array, Array, Array]:
    width = inputs.y.shape[1]
    model = CountLikelihood(spec, inputs.columns(np.zeros(1, int)))
    problems = _EachColumn(model, inputs.columns(np.tile(np.arange(width), len(starts))))
    theta, loglik, converged = maximize_together(problems, np.vstack(starts))
    merit = (loglik + 1e-6 * converged - DRIFT_PENALTY * drifts(spec, theta)).reshape(-1, width)
    # A gain within rounding is none, so ties go to the earliest start.
    best = width * np.argmax(merit > merit.max(axis=0) - 1e-8, axis=0) + np.arange(width)
    return theta[best], loglik[best], converged[best]


def best_of_each(spec: CountSpec, inputs: CountInputs) -> list[Optimum]:
    splits = (WEAK_SPLITS if spec.mean_lags else ()) + usual_splits(spec)
    starts = list(fresh_starts(spec, inputs, splits, is_batch=True))
    if spec.family.variance_power is not None:
        poisson = replace(spec, family=CountFamily(None, False), fixed_size=None)
        nested = _best(poisson, inputs, starts)[0]
        mean = np.nanmean(inputs.y, axis=0)
        excess = np.nanvar(inputs.y, axis=0) / mean - 1
        starts.append(nested.copy())
        for start in starts:
            start[:, spec.at["dispersion"].start] = 0.5 * excess / mean**spec.family.variance_power
        # From the Poisson's optimum, a richer family cannot end below it.
        starts.insert(0, nested)
    return [Optimum(*found) for found in zip(*_best(spec, inputs, starts))]
