"""Estimate STARMA and STBL, from the AR part up to the whole model."""

from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import first_valid
from harlearn._core.optimize import Optimum, maximize
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import NOT_CONVERGED, explosive, refuse_blank_or_constant, require_rows
from harlearn.exceptions import NonStationaryWarning
from harlearn.models.starma._filtering import check_kalman_size
from harlearn.models.starma._likelihood import ConditionalLikelihood, GaussianLikelihood
from harlearn.models.starma._process import SpaceTimeProcess
from harlearn.models.starma._terms import Terms
from harlearn.process import Rows

_NOT_INVERTIBLE = (
    NonStationaryWarning,
    "The fitted model is not invertible, so its errors never forget their start and predictions "
    "can drift off. Use fewer moving-average terms, or difference less.",
)
#: With fewer cells than this, AR and MA terms that nearly cancel can make a second maximum.
_SMALL_SAMPLE = 50_000


@dataclass(frozen=True)
class SpaceTimeEstimation(Estimation):
    terms: Terms
    start: str

    def fit(self, rows: Rows) -> Fit:
        terms = self.terms
        y = rows.y
        if self.start != "conditional":
            check_kalman_size(terms, len(y))
        # The coefficients are shared, so one site that varies is enough.
        varies = np.fmax.reduce(y, axis=0) > np.fmin.reduce(y, axis=0)
        refuse_blank_or_constant(y, allow_constant=bool(varies.any()))
        later = y[first_valid(y).min() + terms.memory :]
        n_rows = min(len(y), terms.memory) + int((~np.isnan(later)).any(axis=1).sum())
        require_rows(n_rows, terms.memory, len(terms.table) // terms.n_sites + 1)
        likelihood: GaussianLikelihood = ConditionalLikelihood(terms, y)
        linear = self._linear(likelihood)
        best = maximize(likelihood, linear.theta) if terms.bilinear else linear
        if self.start != "conditional":
            likelihood = SpaceTimeProcess(terms, best.theta, 1.0, self.start).likelihood(y)
            best = _maximize_exact(likelihood, best.theta, linear.theta)
        if not np.isfinite(best.loglik):
            raise SeriesError("is predicted exactly by its own past, so it has no errors to model.")
        process = SpaceTimeProcess(terms, likelihood.to_process @ best.theta, 1.0, self.start)
        process = process.with_fitted_scale(y).with_bilinear_limit(y)
        notes = [] if best.converged else [NOT_CONVERGED]
        notes += [] if process.is_stationary() else [explosive("Try fewer lags or orders. ")]
        notes += [] if process.is_invertible(y) else [_NOT_INVERTIBLE]
        return Fit(process, best.loglik, likelihood.nobs, best.converged, tuple(notes))

    def _linear(self, likelihood: GaussianLikelihood) -> Optimum:
        """The best model with no bilinear term."""
        terms = self.terms
        theta = np.zeros(len(self.terms.table))
        theta[0] = likelihood.centre
        if terms.ar and terms.ma:
            # At zero the AR and MA regressors are the same, so the AR part goes first.
            likelihood.free(terms.table[:, 2] == 0)
            theta = maximize(likelihood, theta).theta
        likelihood.free(~terms.is_bilinear)
        best = maximize(likelihood, theta)
        if terms.ar and terms.ma and likelihood.nobs < _SMALL_SAMPLE:
            theta = np.zeros_like(theta)
            theta[[0, 1, 1 + len(terms.ar)]] = likelihood.centre, 0.9, -0.8
            other = maximize(likelihood, theta, rival=best)
            if other.converged and other.loglik > best.loglik + 1e-6:
                process = SpaceTimeProcess(terms, likelihood.to_process @ other.theta, 1.0)
                # Conditioning rewards a recursion that grows, which is no better a model.
                if process.is_stationary() and process.is_invertible(likelihood.y):
                    best = other
        likelihood.free(likelihood.estimated)
        return best


def _maximize_exact(likelihood: GaussianLikelihood, full: Array, linear: Array) -> Optimum:
    """Start from the conditional estimates, shrunk until the filter can run."""
    shrunk = [np.append(full[0], share * full[1:]) for share in (1.0, 0.98, 0.9, 0.7, 0.4, 0.0)]
    start = next((theta for theta in shrunk if likelihood.may_exceed(theta, -np.inf)), full)
    best = maximize(likelihood, start)
    # From a zero state, bilinear terms can end in a worse maximum than having none.
    return maximize(likelihood, linear) if likelihood.may_exceed(linear, best.loglik) else best
