"""The count likelihood as a problem for the optimiser: its bounds and constraints."""

import numpy as np

from harlearn._core.information import Information
from harlearn._core.optimize import Likelihood, observed_information
from harlearn._core.typing import Array
from harlearn.models.counts._evaluation import SiteLikelihoods
from harlearn.models.counts._inputs import CountInputs
from harlearn.models.counts._recursion import Recursion
from harlearn.models.counts._spec import NEIGHBORS, CountSpec
from harlearn.process import Curvature

#: How close to 1 the persistence may come while stationarity is enforced.
MOST_PERSISTENCE = 1 - 1e-6

LOGIT_LIMIT = 30.0
#: A limit on each harmonic, so that an off season with no case yet never gets probability zero.
_SEASON_LIMIT = 3.0
#: With several sites, a baseline is at least this many cases over the whole sample.
_FEWEST_CASES = 0.25


def least_intercept(exposure: Array) -> Array:
    """Of one series, given its total exposure."""
    return 1e-8 / exposure


def furthest_down(spec: CountSpec, lower: Array, theta: Array) -> Array:
    """The most negative step allowed in each parameter, which are on the last axis."""
    low = lower - theta
    if not spec.is_log:
        # Near zero the likelihood goes like log(intercept), and an overshoot costs many steps.
        at = spec.at["intercept"]
        low[..., at] = np.maximum(low[..., at], -0.9 * theta[..., at])
    return low


class CountLikelihood(Likelihood):
    """Its parameters are the process's, except that under the marginal presample the first is
    the stationary level. Near a unit root the intercept and that level would form a narrow ridge.
    """

    def __init__(self, spec: CountSpec, inputs: CountInputs) -> None:
        self.spec = spec
        self.inputs = inputs
        self._sites = SiteLikelihoods(spec, inputs)
        self._n_intercepts = len(spec.intercept_names)
        self._n_local = self._n_intercepts if self._n_intercepts > 1 else 0
        observed = ~np.isnan(inputs.y)
        self.has_gaps = self._sites.has_gaps
        # The kernel's sum is as large as the factorials, and so is its rounding error.
        self.tolerance += 2e-15 * float(self._sites.log_factorials.sum())
        self.is_constrained = spec.enforce_stationarity or spec.is_marginal
        self._set_bounds(observed)
        self._rows = self._stationarity_rows()
        self._shared_rows = np.ascontiguousarray(self._rows[:, self._n_local :])
        self._is_thinned = self.is_constrained and spec.family.is_zero_inflated and not spec.is_log

    def _stationarity_rows(self) -> Array:
        """Each row times the parameters must stay below 1. The first is the persistence."""
        rows = np.zeros((2, self.spec.n_slots))
        rows[0, self.spec.at["dynamic"]] = rows[1, self.spec.at["mean"]] = 1
        rows = np.vstack([rows, -rows]) if self.spec.is_log else rows[:1]
        return rows if self.is_constrained else rows[:0]

    def _set_bounds(self, observed: Array) -> None:
        spec = self.spec
        at = self.spec.at
        lower = np.full(spec.n_slots, -np.inf if spec.is_log else 0.0)
        upper = np.full(spec.n_slots, np.inf)
        exposure = np.where(observed, self.inputs.exposure, 0.0).sum(axis=0)
        floor = _FEWEST_CASES / exposure if self._n_local else least_intercept(exposure.sum())
        lower[at["intercept"]] = np.log(floor) if spec.is_log else floor
        if spec.is_log and not (self._n_local or spec.is_marginal):
            lower[0] = -np.inf
        if spec.is_log and self.is_constrained:
            lower[at["dynamic"]] = -MOST_PERSISTENCE
            upper[at["dynamic"]] = MOST_PERSISTENCE
        lower[at["season"]] = -_SEASON_LIMIT
        upper[at["season"]] = _SEASON_LIMIT
        lower[at["dispersion"]] = 0.0
        upper[at["dispersion"]] = 1e12
        lower[at["zero"]] = 0.0
        upper[at["zero"]] = 1 - 1e-6
        if spec.has_varying_zeros:
            lower[at["zero"]] = -np.inf
            upper[at["zero"]] = np.inf
            first = at["zero"].start
            lower[first] = -LOGIT_LIMIT
            upper[first] = LOGIT_LIMIT
            lags = slice(first + 1, first + 1 + len(spec.zero_lags))
            lower[lags] = -2 * LOGIT_LIMIT
            upper[lags] = 2 * LOGIT_LIMIT
        lower[~spec.estimated] = upper[~spec.estimated] = 0.0
        if spec.idle:
            idle = [name in spec.idle for group in spec.names.values() for name in group]
            lower[idle] = upper[idle] = 0.0
        if spec.fixed_size is not None:
            lower[at["dispersion"]] = upper[at["dispersion"]] = 1 / spec.fixed_size
        self.lower = lower
        self.upper = upper

    def hold(self, theta: Array, held: Array | slice) -> None:
        """Keep these parameters where they are from now on."""
        self.lower[held] = self.upper[held] = theta[held]

    def to_process(self, theta: Array) -> Array:
        if not self.spec.is_marginal:
            return theta
        return np.append(theta[0] * (1 - self.spec.persistence(theta)), theta[1:])

    def from_process(self, theta: Array) -> Array:
        if not self.spec.is_marginal:
            return theta
        return np.append(theta[0] / (1 - self.spec.persistence(theta)), theta[1:])

    def fill_neighbors(self, theta: Array) -> None:
        """Fix the neighbours' input, whose gaps are filled at `theta`. Sites then run apart."""
        if self.spec.neighbor_windows:
            past = Recursion(self.spec, theta, self.inputs).filter()
            self._sites.set_neighbors(past.tables[NEIGHBORS], past.before[NEIGHBORS])

    def evaluate(self, theta: Array) -> tuple[float, Array, Information]:
        values, gradients, matrices = self._sites(self.spec.by_site(theta, self.inputs.y.shape[1]))
        if len(values) == 1:
            return values[0], gradients[0], Information.dense(matrices[0])
        if (own := self.spec.own_dispersion) is not None:
            place = self.spec.site_at["dispersion"].start
            has_own = ~np.isnan(own)
            gradients[has_own, place] = matrices[has_own, place] = matrices[has_own, :, place] = 0
        if (out := self.inputs.is_left_out) is not None:
            values[out] = gradients[out] = matrices[out] = 0
            matrices[out, 0, 0] = bool(self._n_local)  # so that their intercepts stay put
        gradient = gradients.sum(axis=0)
        matrix = matrices.sum(axis=0)
        if not self._n_local:
            return values.sum(), gradient, Information.dense(matrix)
        shared = np.ascontiguousarray(matrix[1:, 1:])
        information = Information(matrices[:, 0, 0], matrices[:, 0, 1:], shared)
        return values.sum(), np.append(gradients[:, 0], gradient[1:]), information

    def _row_scores(self) -> Array:
        """Rows x parameters, at the point last evaluated."""
        scores = self._sites.scores()
        if (own := self.spec.own_dispersion) is not None:
            scores[~np.isnan(own), self.spec.site_at["dispersion"]] = 0
        total = scores.sum(axis=0)
        return (np.vstack([scores[:, 0], total[1:]]) if self._n_local else total).T

    def _persistence_slope(self, theta: Array) -> Array:
        spec = self.spec
        slope = self._rows[0].copy()
        if self._is_thinned:
            share = spec.input_share(theta)
            slope[spec.at["inputs"]] = share
            by_zero = share * (1 - share) if spec.has_varying_zeros else 1.0
            slope[spec.at["zero"].start] = -by_zero * theta[spec.at["inputs"]].sum()
        return slope

    def furthest_down(self, theta: Array) -> Array:
        return furthest_down(self.spec, self.lower, theta)

    def constraints(self, theta: Array) -> tuple[Array, Array]:
        if not self._is_thinned:
            return self._shared_rows, MOST_PERSISTENCE - self._rows.dot(theta)
        slack = np.array([MOST_PERSISTENCE - self.spec.persistence(theta)])
        return self._persistence_slope(theta)[None, self._n_local :], slack

    def feasible(self, theta: Array) -> Array:
        theta = np.minimum(np.maximum(theta, self.lower), self.upper)
        if self._is_thinned:  # steps keep to linear constraints, but this one curves
            persistence = self.spec.persistence(theta)
            if persistence > MOST_PERSISTENCE:
                theta[self.spec.at["dynamic"]] *= MOST_PERSISTENCE / persistence
        return theta

    def binding(self, theta: Array) -> Array:
        """Mark the parameters in a stationarity constraint that binds."""
        slack = self.constraints(theta)[1]
        return np.count_nonzero(self._rows[slack < 1e-9], axis=0) > 0

    def curvature(self, process_theta: Array) -> Curvature:
        spec = self.spec
        theta = self.from_process(process_theta)
        self.fill_neighbors(process_theta)
        _, gradient, rough = self.evaluate(theta)
        scores = self._row_scores()
        # Some bounds are neared ever more slowly, so measure the distance in standard errors.
        room = np.minimum(np.minimum(theta - self.lower, self.upper - theta), 1e100)
        held = room * np.sqrt(rough.diagonal()) < 1e-3
        if spec.has_varying_zeros:
            held[spec.at["zero"]] |= rough.diagonal()[spec.at["zero"]] < 1e-6
        information = observed_information(self, theta, gradient, rough, ~held)
        binding = self.binding(theta)
        if not information.take(~held).is_positive_definite():
            # Against a constraint the likelihood need not curve down.
            information = rough if binding.any() else information
        factor = np.ones(len(theta))
        to_parameters = None
        if spec.is_marginal:
            to_parameters = np.eye(len(theta))
            to_parameters[0] = -theta[0] * self._persistence_slope(theta)
            to_parameters[0, 0] = 1 - spec.persistence(theta)
            to_parameters = to_parameters[spec.estimated][:, spec.estimated]
        position = spec.at["dispersion"].start
        if not held[position]:
            factor[position] = -(theta[position] ** -2)  # the size is one over the dispersion
        keep = spec.estimated
        return Curvature(
            information.take(keep),
            scores[:, keep],
            held[keep],
            (held | binding)[keep],
            to_parameters=to_parameters,
            units=factor[keep],
        )
