"""Maximise a count likelihood, with warm starts from the families nested in its own."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import special

from harlearn._core.optimize import Optimum, maximize
from harlearn._core.typing import Array
from harlearn.distributions import CountFamily
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._likelihood import LOGIT_LIMIT, CountLikelihood
from harlearn.models.counts._recursion import Recursion
from harlearn.models.counts._spec import CountSpec
from harlearn.models.counts._starts import (
    DRIFT_PENALTY,
    WEAK,
    WEAK_SPLITS,
    drifts,
    fresh_starts,
    usual_splits,
)


def _without_dispersion(spec: CountSpec) -> CountSpec:
    poisson = CountFamily(None, spec.family.is_zero_inflated)
    return replace(spec, family=poisson, fixed_size=None, own_dispersion=None)


def _nested(spec: CountSpec) -> list[CountSpec]:
    """The models one step simpler."""
    family = spec.family
    simpler = []
    if spec.has_varying_zeros:
        return [replace(spec, zero_lags=(), zero_exog=())]
    if family.is_zero_inflated:
        simpler.append(replace(spec, family=replace(family, is_zero_inflated=False)))
    if family.variance_power is not None:
        simpler.append(_without_dispersion(spec))
    return simpler


class NestedFits:
    """Starting from the optima of the nested families, a richer one never ends below them."""

    def __init__(self, inputs: CountInputs) -> None:
        self.inputs = inputs
        #: With many sites each step is dear, so a nested family stops this far from its top.
        self._slack = 50.0 * (inputs.y.shape[1] > 1 and not np.isnan(inputs.y).any())
        self._solved: dict[tuple[CountFamily, bool], tuple[CountLikelihood, Optimum]] = {}

    def best(self, spec: CountSpec, is_nested: bool = False) -> tuple[CountLikelihood, Optimum]:
        key = spec.family, spec.has_varying_zeros
        if key not in self._solved:
            inputs = self.inputs
            if inputs.zero_exog.shape[1] and not spec.has_varying_zeros:
                inputs = replace(inputs, zero_exog=np.zeros((len(inputs.y), 0)))
            likelihood = CountLikelihood(spec, inputs)
            likelihood.tolerance += self._slack * is_nested
            self._solved[key] = likelihood, self._solve(likelihood)
        return self._solved[key]

    def poisson(self, spec: CountSpec) -> Optimum:
        """That of the same model with no dispersion, which is on the way to any other."""
        return self.best(_without_dispersion(spec), True)[1]

    def _solve(self, likelihood: CountLikelihood) -> Optimum:
        spec = likelihood.spec
        nested = [self.best(simpler, True)[1] for simpler in _nested(spec)]
        exact = [_embed(spec, optimum.theta) for optimum in nested]
        starts = [_away_from_boundary(likelihood, theta) for theta in exact]
        fresh = fresh_starts(spec, self.inputs, usual_splits(spec))
        starts = starts or [next(fresh)]
        likelihood.fill_neighbors(starts[0])
        best = _best_of(likelihood, starts[1:], maximize(likelihood, starts[0]))
        # One series with feedback can have several maxima, and the best differs between families.
        if spec.mean_lags and self.inputs.y.shape[1] == 1:
            best = _best_of(likelihood, (_with_family_of(best, s, spec) for s in fresh), best)
            if np.abs(best.theta[spec.at["inputs"]]).sum() < WEAK:
                fresh = fresh_starts(spec, self.inputs, WEAK_SPLITS)
                best = _best_of(likelihood, (_with_family_of(best, s, spec) for s in fresh), best)
        for theta, optimum in zip(exact, nested):
            if optimum.loglik > best.loglik - 1e-8 - 10 * self._slack:
                # On a tie the boundary itself is the cleaner answer.
                best = _better(spec, maximize(likelihood, theta), best)
        return _settle_neighbors(likelihood, best)


def _best_of(likelihood: CountLikelihood, starts: Iterable[Array], best: Optimum) -> Optimum:
    for start in starts:
        best = _better(likelihood.spec, best, maximize(likelihood, start, rival=best))
    return best


def _with_family_of(optimum: Optimum, start: Array, spec: CountSpec) -> Array:
    first = spec.at["dispersion"].start
    return np.concatenate([start[:first], optimum.theta[first:]])


def _better(spec: CountSpec, first: Optimum, second: Optimum) -> Optimum:
    """A gain within rounding is none, and a converged optimum may be that little bit lower."""
    if second is first:
        return first
    margin = 1e-8 if first.converged >= second.converged else -1e-6
    if spec.is_log:
        margin += DRIFT_PENALTY * (int(drifts(spec, second.theta)) - int(drifts(spec, first.theta)))
    return second if second.loglik > first.loglik + margin else first


def _settle_neighbors(likelihood: CountLikelihood, best: Optimum) -> Optimum:
    """Refill the neighbours' missing counts and fit again, until the fills stop changing."""
    if not (likelihood.has_gaps and likelihood.spec.neighbor_windows):
        return best
    for _ in range(50):
        likelihood.fill_neighbors(best.theta)
        previous = best
        best = maximize(likelihood, best.theta)
        if np.array_equal(previous.theta, best.theta):
            return best
    return replace(best, converged=False)


def _embed(spec: CountSpec, nested: Array) -> Array:
    """The same model as a nested one's parameters."""
    theta = np.zeros(spec.n_slots)
    theta[: len(nested)] = nested
    if spec.has_varying_zeros:
        theta[len(nested) - 1] = max(special.logit(nested[-1]), -LOGIT_LIMIT)
    return theta


def _away_from_boundary(likelihood: CountLikelihood, nested: Array) -> Array:
    """Give the new family's extra parameter a moment estimate."""
    spec = likelihood.spec
    theta = np.array(nested)
    y = likelihood.inputs.y
    spread = spec.at["dispersion"].start
    zero = spec.at["zero"].start
    if spec.has_varying_zeros:
        theta[zero] = max(theta[zero], -3.0)
        return theta
    counts = Recursion(spec, likelihood.to_process(theta), likelihood.inputs).one_step().counts
    if spec.estimated[spread] and not theta[spread]:
        rate = counts.rate + 0.5
        excess = (y - counts.rate) ** 2 / rate - 1
        ratio = excess / rate if spec.family.variance_power else excess
        theta[spread] = max(float(np.nanmean(np.minimum(ratio, np.nanquantile(ratio, 0.99)))), 1e-4)
    if spec.estimated[zero] and not theta[zero]:
        surplus = np.nanmean((y == 0) - np.exp(counts.logpmf(0.0)) + 0 * y)
        theta[zero] = np.clip(surplus, 0.02, 0.9)
    return theta
