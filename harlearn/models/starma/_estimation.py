"""Estimate STARMA and STBL, from the AR part up to the whole model."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import first_valid
from harlearn._core.optimize import Optimum, maximize
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import (
    NOT_CONVERGED,
    Note,
    explosive,
    refuse_blank_or_constant,
    require_rows,
)
from harlearn.base._terms.covariates import idle_covariates, idle_notes
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.regression import CollinearError, Regression, collinear
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.exceptions import NonStationaryWarning
from harlearn.models.starma._filtering import check_kalman_size
from harlearn.models.starma._likelihood import ConditionalLikelihood, GaussianLikelihood
from harlearn.models.starma._process import SpaceTimeProcess
from harlearn.models.starma._terms import Observations, Terms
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
    seasons: SeasonChoice

    def fit(self, rows: Rows) -> Fit:
        if self.start != "conditional":
            check_kalman_size(self.terms, len(rows.y))
        y = self.terms.arrange(rows).y
        # The coefficients are shared, so one site that varies is enough.
        varies = np.fmax.reduce(y, axis=0) > np.fmin.reduce(y, axis=0)
        refuse_blank_or_constant(y, allow_constant=bool(varies.any()))
        terms, notes = self._suited_to(replace(rows, y=y))
        sample = terms.arrange(rows)
        n_rows = min(len(y), terms.memory) + count_values(y[first_valid(y).min() + terms.memory :])
        require_rows(n_rows, terms.memory, len(terms.table) // terms.n_sites + 1)
        _refuse_collinear(terms, sample)
        likelihood, best = self._maximum(terms, sample)
        if not np.isfinite(best.loglik):
            raise SeriesError("is predicted exactly by its own past, so it has no errors to model.")
        process = SpaceTimeProcess(terms, likelihood.to_process @ best.theta, 1.0, self.start)
        process = process.with_fitted_scale(sample).with_bilinear_limit(sample)
        notes += [] if best.converged else [NOT_CONVERGED]
        notes += [] if process.is_stationary() else [explosive("Try fewer lags or orders. ")]
        notes += [] if process.is_invertible(rows) else [_NOT_INVERTIBLE]
        return Fit(process, best.loglik, likelihood.nobs, best.converged, tuple(notes))

    def _suited_to(self, rows: Rows) -> tuple[Terms, list[Note]]:
        """With the seasonal terms that these rows can bear, and their idle covariates."""
        terms = self.terms
        lags = Lags(tuple(sorted({lag for lag, _ in terms.ar})) or (1,), windows=False)
        later = rows.between(terms.memory)
        idle = idle_covariates(
            later.covariates(), later.y, terms.exog_names, terms.fit_intercept, True
        )
        notes = self.seasons.observed_in(rows).notes(count_values(rows.y)) + idle_notes(idle)
        return replace(terms, season=self.seasons.suited_to(rows, lags), idle=idle), notes

    def _maximum(self, terms: Terms, sample: Observations) -> tuple[GaussianLikelihood, Optimum]:
        """A bilinear fit is never below the linear one that it contains."""
        conditional = ConditionalLikelihood(terms, sample)
        best = _maximize_linear(conditional)
        best = maximize(conditional, best.theta) if terms.bilinear else best
        if self.start == "conditional":
            return conditional, best
        exact = SpaceTimeProcess(terms, best.theta, 1.0, self.start).likelihood(sample)
        best = maximize(exact, _filterable(exact, best.theta))
        if terms.bilinear:
            linear = np.zeros(len(terms.table))
            linear[~terms.is_bilinear] = self._maximum(replace(terms, bilinear=()), sample)[1].theta
            best = maximize(exact, linear) if exact.may_exceed(linear, best.loglik) else best
        return exact, best


def _maximize_linear(likelihood: GaussianLikelihood) -> Optimum:
    """The best model with no bilinear term."""
    terms = likelihood.terms
    theta = np.zeros(len(terms.table))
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
            if process.is_stationary() and process.has_invertible_ma():
                best = other
    likelihood.free(likelihood.estimated)
    return best


def _filterable(likelihood: GaussianLikelihood, theta: Array) -> Array:
    """The conditional estimates, shrunk until the Kalman filter can run."""
    shrunk = [np.append(theta[0], share * theta[1:]) for share in (1.0, 0.98, 0.9, 0.7, 0.4, 0.0)]
    return next((each for each in shrunk if likelihood.may_exceed(each, -np.inf)), theta)


def _refuse_collinear(terms: Terms, sample: Observations) -> None:
    if not terms.known_names:
        return
    is_seen = ~np.isnan(sample.y)
    cells = is_seen if sample.known.shape[2] > 1 else is_seen.any(axis=1, keepdims=True)
    design = sample.known.transpose(1, 0, 2)[:, cells]
    design = np.vstack([np.ones((int(terms.fit_intercept), design.shape[1])), design])
    names = ["intercept"] * terms.fit_intercept + terms.known_names
    idle = tuple(map(names.index, terms.idle))
    try:
        Regression(design, design[0], terms.fit_intercept, idle=idle).least_squares()
    except CollinearError as error:
        raise collinear([names[position] for position in error.positions]) from None
