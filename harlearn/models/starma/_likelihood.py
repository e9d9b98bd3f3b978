"""The Gaussian likelihoods of STARMA and STBL, with the error variance concentrated out."""

from abc import abstractmethod

import numpy as np

from harlearn._core.information import Information
from harlearn._core.optimize import Likelihood
from harlearn._core.typing import Array
from harlearn.models.starma._filtering import KalmanFilter, conditioned
from harlearn.models.starma._terms import Observations, Terms
from harlearn.process import Curvature

_NOTHING = np.zeros((0, 0))


class GaussianLikelihood(Likelihood):
    """Its intercept is that of centred regressors, so a large offset does no harm."""

    nobs: int

    def __init__(self, terms: Terms, sample: Observations) -> None:
        self.terms = terms
        self.sample = sample
        self.centre = float(np.nanmean(sample.y)) if terms.fit_intercept else 0.0
        self.centres = self.centre * terms.is_ar
        self.centres[terms.known_at] = sample.known.mean(axis=(0, 2)) * terms.fit_intercept
        #: Maps these parameters to the process's.
        self.to_process = np.eye(len(terms.table))
        self.to_process[0] -= self.centres
        self.reported = np.arange(len(terms.table)) >= (not terms.fit_intercept)
        self.estimated = self.reported & ~np.isin(terms.names, terms.idle)
        self.free(self.estimated)

    def free(self, chosen: Array) -> None:
        """Let these coefficients move, and hold the others at zero."""
        self.upper = np.where(chosen & self.estimated, np.inf, 0.0)
        self.lower = -self.upper

    def _concentrated(self, squares: float) -> float:
        if not 0 < squares < 1e250:
            return -np.inf
        return float(-self.nobs / 2 * (np.log(2 * np.pi * squares / self.nobs) + 1))

    @abstractmethod
    def row_scores(self, theta: Array) -> Array:
        """Rows x coefficients."""

    def curvature(self, theta: Array, scale: float, squares_by_row: Array) -> Curvature:
        """`squares_by_row` is each row's sum of (squared standardised innovation - 1)."""
        theta = np.linalg.solve(self.to_process, theta)
        keep = np.append(self.reported, True)
        information = np.zeros((len(keep),) * 2)
        to_parameters = np.eye(len(keep))
        information[:-1, :-1] = self.evaluate(theta)[2].shared
        information[-1, -1] = 2 * self.nobs / scale**2
        to_parameters[:-1, :-1] = self.to_process
        scores = np.column_stack([self.row_scores(theta), squares_by_row / scale])
        return Curvature(
            Information.dense(information).take(keep),
            scores[:, keep],
            np.append(~self.estimated, False)[keep],
            np.zeros(keep.sum(), bool),
            to_parameters=to_parameters[keep][:, keep],
        )


class ConditionalLikelihood(GaussianLikelihood):
    """Conditional sum of squares, with analytic derivatives."""

    def __init__(self, terms: Terms, sample: Observations) -> None:
        super().__init__(terms, sample)
        self._z, self._first = conditioned(terms, sample.y)
        self._e = np.zeros((self._first, terms.n_sites))
        self.nobs = int(np.count_nonzero(~np.isnan(self._z[self._first :])))
        self._has_gaps = self.nobs < self._z[self._first :].size

    def _pass(self, theta: Array, scores: Array) -> tuple[float, Array, Array]:
        from harlearn.models.starma._residual_kernel import recurse

        return recurse(
            *(self._z, self._e, _NOTHING, scores, self.sample.known, self._first, len(self._z)),
            *(self.to_process @ theta, self.centres, self.terms.table, *self.terms.stacked),
            *(len(theta), self._has_gaps, np.inf),
        )

    def evaluate(self, theta: Array) -> tuple[float, Array, Information]:
        squares, gradient, information = self._pass(theta, _NOTHING)
        value = self._concentrated(squares) if np.isfinite(information).all() else -np.inf
        precision = self.nobs / squares if np.isfinite(value) else 1.0
        return value, gradient * precision, Information.dense(information * precision)

    def row_scores(self, theta: Array) -> Array:
        scores = np.zeros((len(self._z), len(theta)))
        return self.nobs / self._pass(theta, scores)[0] * scores


class KalmanLikelihood(GaussianLikelihood):
    """The exact likelihood, as a sum of squares whose Jacobian is found by central differences."""

    tolerance = 1e-7

    def __init__(self, terms: Terms, sample: Observations, from_stationary: bool) -> None:
        super().__init__(terms, sample)
        self._from_stationary = from_stationary
        self._observed = ~np.isnan(sample.y)
        self.nobs = int(self._observed.sum())
        spread = float(np.nanstd(sample.y))
        self._steps = 1e-5 * np.where(terms.is_bilinear, 1 / spread, 1.0)
        self._steps[0] *= spread
        sizes = np.sqrt(((sample.known.mT - self.centres[terms.known_at]) ** 2).mean(axis=(0, 1)))
        self._steps[terms.known_at] *= spread / np.where(sizes > 0, sizes, 1.0)

    def _filter(self, theta: Array) -> tuple[Array, Array] | None:
        """Whitened innovations, zero where missing, and each row's log determinant."""
        kalman = KalmanFilter(self.terms, self.to_process @ theta)
        out = kalman.run(self.sample, self._from_stationary)
        if out is None or out.whitened is None or out.log_determinant is None:
            return None
        whitened = np.where(self._observed, out.whitened, 0.0)
        return (whitened, out.log_determinant) if np.abs(whitened).max() < 1e100 else None

    def _value(self, filtered: tuple[Array, Array] | None) -> float:
        if filtered is None:
            return -np.inf
        return self._concentrated(float((filtered[0] ** 2).sum())) - filtered[1].sum() / 2

    def may_exceed(self, theta: Array, value: float) -> bool:
        return self._value(self._filter(theta)) > value

    def _derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        here = self._filter(theta)
        scores = np.zeros((len(self._observed), len(theta)))
        jacobian = np.zeros((len(theta), self._observed.size))
        if here is None:
            return -np.inf, scores, np.eye(len(theta))
        precision = self.nobs / (here[0] ** 2).sum()
        for position in np.flatnonzero(self.estimated).tolist():
            step = self._steps * (np.arange(len(theta)) == position)
            # Next to a unit root only one side has a stationary start.
            sides = self._filter(theta + step), self._filter(theta - step)
            width = step[position] * max(sum(side is not None for side in sides), 1)
            above, below = (side or here for side in sides)
            change = (above[0] - below[0]) / width
            jacobian[position] = change.ravel()
            scores[:, position] = -precision * (here[0] * change).sum(axis=1)
            scores[:, position] -= (above[1] - below[1]) / width / 2
        return self._value(here), scores, precision * jacobian @ jacobian.T

    def evaluate(self, theta: Array) -> tuple[float, Array, Information]:
        value, scores, information = self._derivatives(theta)
        return value, scores.sum(axis=0), Information.dense(information)

    def row_scores(self, theta: Array) -> Array:
        return self._derivatives(theta)[1]
