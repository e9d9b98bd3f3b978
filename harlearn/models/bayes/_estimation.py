"""Sample the posterior of a linear model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import Note
from harlearn.base._terms.covariates import idle_notes
from harlearn.base._terms.regression import Regression
from harlearn.base._terms.seasons import SeasonChoice, count_values
from harlearn.distributions import ErrorFamily, Normal
from harlearn.exceptions import ConvergenceWarning, NonStationaryWarning
from harlearn.models.bayes._chains import effective_size, r_hat
from harlearn.models.bayes._mcmc import sample_mcmc
from harlearn.models.bayes._process import PosteriorProcess
from harlearn.models.bayes._sir import CANDIDATES_PER_DRAW, sample_sir
from harlearn.models.bayes._targets import INTERCEPT_LIMIT, make_target
from harlearn.models.har._estimation import ErrorFitting, LinearEstimation
from harlearn.models.har._spec import LinearSpec
from harlearn.process import Rows

#: The convergence checks of Vehtari and others (2021).
MOST_R_HAT = 1.05
FEWEST_EFFECTIVE_DRAWS = 100
_PRESSED_AGAINST_PRIOR = (
    NonStationaryWarning,
    "Least squares finds this series not stationary (explosive or with a unit root), which the "
    "prior rules out, so the posterior is pressed against its edge. Consider Difference.",
)


@dataclass(frozen=True)
class PosteriorEstimation(Estimation):
    spec: LinearSpec
    errors: ErrorFamily
    sampler: str
    n_draws: int
    n_chains: int
    standardize: bool
    seed: int
    n_jobs: int | None
    seasons: SeasonChoice

    def fit(self, rows: Rows) -> Fit:
        linear = LinearEstimation(self.spec, ErrorFitting(self.errors), self.seasons)
        season_notes = linear.season_notes(rows, count_values(rows.y))
        linear = linear.with_season_for(rows)
        spec = linear.spec
        rows, nobs = linear.usable(rows)
        pilot: Any = LinearEstimation(spec, ErrorFitting(Normal())).fit(rows).process
        # Missing values are filled once, with the least-squares model's predictions.
        design = spec.design(pilot.filled(rows)[:, 0], rows)
        y = rows.y[spec.lags.longest :, 0]
        design = design[:, ~np.isnan(y)]
        y = y[~np.isnan(y)]
        n_lags = len(spec.lags.lags)
        idle = np.array(pilot.spec.idle_positions, int)
        design = np.delete(design, idle, axis=0)
        centres = np.zeros(len(design))
        units = np.ones(len(design))
        if self.standardize:
            centres[1:] = [np.nanmean(rows.y)] * n_lags + list(design[1 + n_lags :].mean(axis=1))
            units[1:] = [np.nanstd(rows.y)] * n_lags + list(design[1 + n_lags :].std(axis=1))
        elif abs(pilot.intercept) >= INTERCEPT_LIMIT:
            raise SeriesError(
                f"needs an intercept near {pilot.intercept:.3g}, outside the prior's range of "
                f"±{INTERCEPT_LIMIT:g}. Use standardize=True."
            )
        regression = Regression(
            (design - centres[:, None]) / units[:, None], (y - centres[1]) / units[1], True
        )
        to_weights = np.zeros((len(design), spec.lags.longest))
        to_weights[1 : 1 + n_lags] = spec.lags.matrix()
        target = make_target(regression, to_weights, self.errors)
        weight_ess = np.nan
        if self.sampler == "sir":
            chains, weight_ess = sample_sir(target, self.n_draws, self.seed)
        else:
            chains = sample_mcmc(target, self.n_draws, self.n_chains, self.seed, self.n_jobs)
        process = PosteriorProcess(
            spec, self.errors, self._in_data_units(chains, centres, units), weight_ess
        )
        doubts = self._doubts(process)
        chains = process.chains
        process = replace(
            process, chains=np.insert(chains, idle - np.arange(len(idle)), 0.0, axis=2)
        )
        season_notes += idle_notes(pilot.spec.idle)
        notes = doubts + season_notes + [_PRESSED_AGAINST_PRIOR] * (not pilot.is_stationary())
        loglik = float(np.nansum(process.central.one_step(rows).log_density(rows.y)))
        return Fit(process, loglik, nobs, not doubts, tuple(notes))

    def _in_data_units(self, chains: Array, centres: Array, units: Array) -> Array:
        is_scale = [p.kind == "scale" for p in self.errors.parameters if p.kind != "location"]
        chains = chains * np.concatenate([units[1] / units, np.where(is_scale, units[1], 1.0)])
        chains[..., 0] += centres[1] - chains[..., : len(centres)] @ centres
        return chains

    def _doubts(self, process: PosteriorProcess) -> list[Note]:
        if self.sampler == "sir":
            if process.weight_ess >= self.n_draws:
                return []
            message = (
                f"The importance weights are poor: {CANDIDATES_PER_DRAW * self.n_draws:,} "
                f"candidates have an effective size of {process.weight_ess:.1f}, fewer than the "
                f"{self.n_draws:,} draws taken, so these are not the posterior. Use sampler='mcmc'."
            )
            return [(ConvergenceWarning, message)]
        by_parameter = np.moveaxis(process.chains, 2, 0)
        worst = max(map(r_hat, by_parameter))
        fewest = min(map(effective_size, by_parameter))
        if worst <= MOST_R_HAT and fewest >= FEWEST_EFFECTIVE_DRAWS:
            return []
        message = (
            f"The chains mixed poorly: R-hat is up to {worst:.3f} (limit {MOST_R_HAT}) and the "
            f"effective sample size down to {fewest:.0f} (limit {FEWEST_EFFECTIVE_DRAWS}). "
            "Raise n_draws, or use fewer lags or a simpler error family."
        )
        return [(ConvergenceWarning, message)]
