"""Maximum likelihood for count models, climbing from each family to the ones that contain it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harlearn._optimize import Optimum, maximize
from harlearn._typing import Array
from harlearn.base import Estimation, Fit, Rows
from harlearn.base.fit import NOT_CONVERGED, few_rows, refuse_blank_or_constant, require_rows
from harlearn.counts.inputs import CountInputs, check_counts
from harlearn.counts.likelihood import LOGIT_LIMIT, CountLikelihood
from harlearn.counts.process import CountProcess
from harlearn.counts.recursion import Recursion
from harlearn.counts.spec import FARTHEST, NEIGHBORS, SOURCE, STATE, CountSpec
from harlearn.counts.uncertainty import with_uncertainty
from harlearn.distributions import CountFamily
from harlearn.exceptions import ConvergenceWarning, DataWarning, NonStationaryWarning
from harlearn.regressors.covariates import idle_covariates, idle_notes
from harlearn.regressors.regression import CollinearError, Regression, collinear
from harlearn.regressors.seasons import SeasonChoice, count_values

_ALL_ZERO = (
    DataWarning,
    "The counts are all zero, so the forecast is near zero and no dynamics can be learnt.",
)
_CONSTANT = (DataWarning, "The counts are constant, so no dynamics can be learnt.")
_EXPLOSIVE = (
    NonStationaryWarning,
    "The fitted model is not stationary, so long forecasts can grow without bound. Use "
    "link='identity' with enforce_stationarity=True, which rules that out.",
)
_DRIFTING = (
    ConvergenceWarning,
    "The best fit is a steady drift that falls as the counts rise, so it will miss the next "
    "outbreak by orders of magnitude. Use link='identity', or mean_lags=0.",
)
#: Such a drift can mimic the lull after one outbreak, so it must win by this much log-likelihood.
_DRIFT_PENALTY = 6.0
#: Starting totals of the (input, feedback) coefficients: ordinary, long memory, no feedback.
_STARTS = ((0.45, 0.4), (0.03, 0.95), (0.5, 0.0))
_LOG_STARTS = ((0.3, -0.7), (-0.03, 0.9))
#: Where counts barely depend on their past, feedback is ill determined and maxima multiply.
_WEAK = 0.15
_WEAK_STARTS = ((0.03, 0.0), (0.05, 0.6), (0.002, 0.995))


@dataclass(frozen=True)
class CountEstimation(Estimation):
    spec: CountSpec
    seasons: SeasonChoice
    has_uncertainty: bool

    def fit(self, rows: Rows) -> Fit:
        spec, notes = self.spec, []
        if self.seasons.lengths:
            n_values = count_values(rows.y)
            spec = replace(spec, season=self.seasons.after(n_values))
            notes = self.seasons.notes(n_values, spec.windows)
        check_counts(spec, rows)
        inputs = CountInputs.arrange(spec, rows)
        refuse_blank_or_constant(inputs.y, allow_constant=True)
        counts = inputs.y[~np.isnan(inputs.y)]
        n_rows = int(np.count_nonzero(~np.isnan(inputs.y).all(axis=1)))
        n_shared = int(spec.estimated.sum()) - len(spec.intercept_names) + 1
        require_rows(n_rows, spec.memory, -(-n_shared // inputs.y.shape[1]))
        spec = replace(spec, idle=_idle_covariates(spec, inputs))
        notes += idle_notes(spec.idle)
        if counts.min() == counts.max() and (not counts[0] or spec.exposure is None):
            return _fit_constant(spec, inputs, counts)
        likelihood, best = _Climb(inputs).best(spec)
        process = CountProcess(spec, likelihood.to_process(best.theta))
        notes += [] if best.converged else [NOT_CONVERGED]
        if _drifts(spec, best.theta) and best.theta[spec.at["inputs"]].sum() < 0:
            best, notes = replace(best, converged=False), [*notes, _DRIFTING]
        notes += [] if process.is_stationary() else [_EXPLOSIVE]
        predictor = (
            with_uncertainty(process, likelihood, best.theta) if self.has_uncertainty else None
        )
        notes += [] if predictor else few_rows(len(counts), process.n_estimated)
        return Fit(process, best.loglik, len(counts), best.converged, tuple(notes), predictor)


def _idle_covariates(spec: CountSpec, inputs: CountInputs) -> tuple[str, ...]:
    """Also refuse collinear ones."""
    found: tuple[str, ...] = ()
    for named, table in ((spec.exog, inputs.exog), (spec.zero_exog, inputs.zero_exog)):
        if named:
            names, used = ["intercept", *dict(named)], table[~np.isnan(inputs.y).all(axis=1)]
            idle = idle_covariates(table, inputs.y, names[1:])
            design = np.vstack([np.ones(len(used)), used.T])
            try:
                Regression(
                    design, design[0], True, idle=tuple(map(names.index, idle))
                ).least_squares()
            except CollinearError as error:
                raise collinear([names[position] for position in error.positions]) from None
            found += idle
    return found


def _fit_constant(spec: CountSpec, inputs: CountInputs, counts: Array) -> Fit:
    likelihood = CountLikelihood(spec, inputs)
    theta = np.zeros(spec.n_slots)
    level = max(counts[0], 1e-6) / np.nanmean(inputs.exposure, axis=0)
    level = level if len(spec.intercept_names) > 1 else level.mean()
    theta[spec.at["intercept"]] = np.log(level) if spec.is_log else level
    theta[spec.at["zero"].start] = -LOGIT_LIMIT * spec.has_varying_zeros
    theta = likelihood.feasible(theta)
    likelihood.fill_neighbors(theta)
    note = _CONSTANT if counts[0] else _ALL_ZERO
    return Fit(CountProcess(spec, theta), likelihood.evaluate(theta)[0], len(counts), True, (note,))


def _nested(spec: CountSpec) -> list[CountSpec]:
    """The models one step simpler."""
    family, simpler = spec.family, []
    if spec.has_varying_zeros:
        return [replace(spec, zero_lags=(), zero_exog=())]
    if family.is_zero_inflated:
        simpler.append(replace(spec, family=replace(family, is_zero_inflated=False)))
    if family.variance_power is not None:
        poisson = CountFamily(None, family.is_zero_inflated)
        simpler.append(replace(spec, family=poisson, fixed_size=None))
    return simpler


class _Climb:
    """Starting from the optima of the nested families, a richer one never ends below them."""

    def __init__(self, inputs: CountInputs) -> None:
        self._inputs = inputs
        self._solved: dict[tuple[CountFamily, bool], tuple[CountLikelihood, Optimum]] = {}

    def best(self, spec: CountSpec) -> tuple[CountLikelihood, Optimum]:
        key = spec.family, spec.has_varying_zeros
        if key not in self._solved:
            inputs = self._inputs
            if not spec.has_varying_zeros:
                inputs = replace(inputs, zero_exog=np.zeros((len(inputs.y), 0)))
            likelihood = CountLikelihood(spec, inputs)
            self._solved[key] = likelihood, self._solve(likelihood)
        return self._solved[key]

    def _solve(self, likelihood: CountLikelihood) -> Optimum:
        spec = likelihood.spec
        nested = [self.best(simpler)[1] for simpler in _nested(spec)]
        exact = [_embed(spec, optimum.theta) for optimum in nested]
        starts = [_away_from_boundary(likelihood, theta) for theta in exact]
        splits = _STARTS + _LOG_STARTS * spec.is_log if spec.mean_lags else _STARTS[2:]
        fresh = _fresh_starts(spec, self._inputs, splits)
        starts = starts or [next(fresh)]
        likelihood.fill_neighbors(starts[0])
        best = _best_of(likelihood, starts[1:], maximize(likelihood, starts[0]))
        # One series with feedback can have several maxima, and the best differs between families.
        if spec.mean_lags and self._inputs.y.shape[1] == 1:
            best = _best_of(likelihood, (_with_family_of(best, s, spec) for s in fresh), best)
            if np.abs(best.theta[spec.at["inputs"]]).sum() < _WEAK:
                fresh = _fresh_starts(spec, self._inputs, _WEAK_STARTS)
                best = _best_of(likelihood, (_with_family_of(best, s, spec) for s in fresh), best)
        for theta, optimum in zip(exact, nested):
            if optimum.loglik > best.loglik - 1e-8:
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


def _drifts(spec: CountSpec, theta: Array) -> bool:
    """Whether a log mean is mostly a slow slide from its start, or falls as the counts rise."""
    inputs, feedback = (theta[spec.at[group]].sum() for group in ("inputs", "mean"))
    return bool(
        spec.is_log and feedback > 0.8 and (inputs < 0 or (feedback > 0.97 and inputs < 0.01))
    )


def _better(spec: CountSpec, first: Optimum, second: Optimum) -> Optimum:
    """A gain within rounding is none, and a converged optimum may be that little bit lower."""
    margin = 1e-8 if first.converged >= second.converged else -1e-6
    margin += _DRIFT_PENALTY * (_drifts(spec, second.theta) - _drifts(spec, first.theta))
    return second if second.loglik > first.loglik + margin else first


def _settle_neighbors(likelihood: CountLikelihood, best: Optimum) -> Optimum:
    """Refill the neighbours' missing counts and fit again, until the fills stop changing."""
    if not (likelihood.has_gaps and likelihood.spec.neighbor_windows):
        return best
    for _ in range(50):
        likelihood.fill_neighbors(best.theta)
        previous, best = best, maximize(likelihood, best.theta)
        if np.array_equal(previous.theta, best.theta):
            return best
    return replace(best, converged=False)


def _fresh_starts(
    spec: CountSpec, inputs: CountInputs, splits: Iterable[tuple[float, float]]
) -> Iterator[Array]:
    at, axis = spec.at, 0 if len(spec.intercept_names) > 1 else None
    exposure = np.where(np.isnan(inputs.y), 0.0, inputs.exposure).sum(axis=axis)
    level = (np.nansum(inputs.y, axis=axis) + 0.5) / exposure
    mean_input = np.nanmean(inputs.x, axis=axis) if spec.is_log else level
    level = np.log(level) if spec.is_log else level
    spans = spec.spans[spec.spans[:, SOURCE] != STATE]
    shares = np.where(spans[:, SOURCE] == NEIGHBORS, 0.1, 1.0) / np.sqrt(spans[:, FARTHEST])
    for from_inputs, feedback in splits:
        from_inputs *= bool(len(shares))
        # With several feedback lags, a maximum may lean on any one of them.
        mixes = np.eye(len(spec.mean_lags)) if feedback else [0.0]
        for mix in mixes:
            theta = np.zeros(spec.n_slots)
            theta[at["inputs"]] = from_inputs * shares / shares.sum()
            theta[at["mean"]] = feedback * mix
            intercept = level * (1 - feedback) - from_inputs * mean_input
            theta[at["intercept"]] = level if spec.is_marginal else intercept
            yield theta


def _embed(spec: CountSpec, nested: Array) -> Array:
    """The same model as a nested one's parameters."""
    theta = np.zeros(spec.n_slots)
    theta[: len(nested)] = nested
    if spec.has_varying_zeros:
        theta[len(nested) - 1] = max(special.logit(nested[-1]), -LOGIT_LIMIT)
    return theta


def _away_from_boundary(likelihood: CountLikelihood, nested: Array) -> Array:
    """Give the new family's extra parameter a moment estimate."""
    spec, theta, y = likelihood.spec, np.array(nested), likelihood.inputs.y
    spread, zero = spec.at["dispersion"].start, spec.at["zero"].start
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
