"""Estimate a univariate linear model."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from harlearn._core.arrays import carry_forward
from harlearn._core.statistics import as_sample
from harlearn._core.typing import Array
from harlearn._core.validation import check_option
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import Block, Note, few_rows, refuse_blank_or_constant, require_rows
from harlearn.base._terms.covariates import idle_notes
from harlearn.base._terms.lags import stable_share
from harlearn.base._terms.regression import CollinearError, Regression, collinear
from harlearn.base._terms.seasons import NO_SEASON_CHOICE, SeasonChoice, count_values
from harlearn.base._volatility.fitting import fit_volatility, shape_parameters
from harlearn.base._volatility.forms import scale_form
from harlearn.distributions import Empirical, ErrorFamily, Normal, get_family
from harlearn.distributions._symmetric import LOG_ROOT_2PI
from harlearn.distributions._two_piece import TwoPiece
from harlearn.exceptions import DataWarning
from harlearn.models.har._likelihood import Solution, least_scale_of, maximize_likelihood
from harlearn.models.har._process import LinearProcess
from harlearn.models.har._recursion import usable_rows
from harlearn.models.har._spec import LinearSpec, estimated_params
from harlearn.models.har._wide import fit_wide
from harlearn.process import Rows
from harlearn.process._uncertainty import Uncertain, parameter_shifts, spread_evenly

_SCALE_HELD: Note = (
    DataWarning,
    "So many values are the same that a changing scale would shrink to nothing on them, so it is "
    "held constant. For counts with many zeros, use INGARCH.",
)


@dataclass(frozen=True)
class ErrorFitting:
    """Fits coefficients and an error family to one regression."""

    errors: ErrorFamily
    method: str = "mle"
    stepwise_scales: str = "side-std"

    @classmethod
    def checked(
        cls, errors: str | ErrorFamily | type[ErrorFamily], method: str, stepwise_scales: str
    ) -> "ErrorFitting":
        return cls(
            get_family(errors),
            check_option("method", method, ("mle", "stepwise")),
            check_option("stepwise_scales", stepwise_scales, ("side-std", "one-sided")),
        )

    @property
    def is_normal(self) -> bool:
        return type(self.errors) is Normal

    @property
    def is_stepwise(self) -> bool:
        """Whether least squares gives the coefficients, whatever the errors."""
        return self.method == "stepwise" or isinstance(self.errors, Empirical)

    def solve(
        self, regression: Regression, has_intercept: bool, near: Solution | None = None
    ) -> Solution:
        """`near` is the solution to a regression much like this one."""
        beta, residuals = regression.least_squares()
        scale = math.sqrt(regression.weighted(residuals).dot(residuals) / regression.n_rows)
        size = math.sqrt(regression.target.dot(regression.target) / len(residuals))

        def loglik_of(errors: ErrorFamily) -> float:
            return float(regression.weighted(errors.logpdf(residuals)).sum())

        rounding = 1e-14 * max(size, 1e-100)
        if scale < rounding:  # an exact fit, whose errors have no shape to learn
            errors = self.errors.rescaled(rounding / self.errors.typical_scale)
            return Solution(beta, errors, loglik_of(errors), False, True)
        if self.is_normal:
            loglik = -regression.n_rows * (math.log(scale) + 0.5 + LOG_ROOT_2PI)
            return Solution(beta, Normal(scale), float(loglik), True)
        if isinstance(self.errors, Empirical):
            errors = Empirical.from_sample(as_sample(residuals, regression.weights))
            return Solution(beta, errors, loglik_of(errors), True)
        free = list(estimated_params(self.errors, has_intercept))
        centred = {p.name: 0.0 for p in self.errors.parameters if p.kind == "location"}
        errors = self.errors.with_params(**centred)
        if self.method == "mle":
            if near is None:
                return maximize_likelihood(regression, beta, errors, free)
            return maximize_likelihood(regression, near.beta, near.errors, free, from_given=True)
        if isinstance(errors, TwoPiece):
            errors = self._sides(errors, as_sample(residuals, regression.weights), has_intercept)
            free = [p.name for p in errors.parameters if p.kind == "shape"]
        if not free:
            return Solution(beta, errors, loglik_of(errors), True)
        regression = replace(regression, mean_loading=None)
        return maximize_likelihood(regression, beta, errors, free, move_beta=False)

    def _sides(self, errors: TwoPiece, residuals: Array, has_intercept: bool) -> TwoPiece:
        loc = 0.0 if has_intercept else float(residuals.mean())
        sides = residuals[residuals <= loc] - loc, residuals[residuals > loc] - loc
        if min(len(np.unique(side)) for side in sides) < 2:
            raise SeriesError(
                "leaves fewer than two distinct residuals on one side of their mean, so "
                "method='stepwise' cannot measure that side. Use method='mle', or more data."
            )
        if self.stepwise_scales == "side-std":
            left, right = (side.std() for side in sides)
        else:
            left, right = (np.sqrt(side @ side / len(residuals)) for side in sides)
        return errors.with_params(loc=loc, scale_left=float(left), scale_right=float(right))


@dataclass(frozen=True)
class LinearEstimation(Estimation):
    spec: LinearSpec
    fitting: ErrorFitting
    seasons: SeasonChoice = NO_SEASON_CHOICE
    volatility: str | None = None
    has_uncertainty: bool = False
    #: Whether coefficients that would be explosive are scaled down until they are not.
    is_stable: bool = False

    @property
    def is_vectorised(self) -> bool:  # type: ignore[override]
        return self.fitting.is_normal and not (self.volatility or self.has_uncertainty)

    def fit_many(self, rows: Rows) -> list[Block]:
        blocks = self._fit_wide(rows) if self.is_vectorised and rows.weights is None else []
        return [block for block in blocks if not (self.is_stable and block[1].notes)]

    def _fit_wide(self, rows: Rows) -> list[Block]:
        if not self.seasons.lengths:
            return fit_wide(self.spec, rows)
        seasons = self.seasons.on_calendar(rows)
        if seasons.stepped:  # which each series learns for itself
            return []
        # Series of different lengths may get different terms. Those with a warning go one by one.
        counts = (~np.isnan(rows.y)).sum(axis=0)
        blocks = []
        whole = np.unique(counts[counts >= max(seasons.lengths, default=0)]).tolist()
        lengths = [n for n in whole if not self.season_notes(rows, n)]
        for season in dict.fromkeys(map(seasons.after, lengths)):
            alike = [n for n in lengths if seasons.after(n) == season]
            columns = np.flatnonzero(np.isin(counts, alike))
            fits = fit_wide(replace(self.spec, season=season), rows.columns(columns))
            blocks += [(columns[taken], fit) for taken, fit in fits]
        return blocks

    def season_notes(self, rows: Rows, n_values: int) -> list[Note]:
        windows = self.spec.lags.lags if self.spec.lags.windows else ()
        return self.seasons.observed_in(rows).notes(n_values, windows)

    def with_season_for(self, rows: Rows) -> "LinearEstimation":
        season = self.seasons.suited_to(rows, self.spec.lags)
        return replace(self, spec=replace(self.spec, season=season))

    @property
    def n_parameters(self) -> int:
        errors = self.fitting.errors
        if self.volatility:
            return self.spec.n_coefficients + 3 + len(shape_parameters(errors))
        return self.spec.n_coefficients + len(estimated_params(errors, self.spec.fit_intercept))

    def usable(self, rows: Rows) -> tuple[Rows, int]:
        """Return the rows from the first usable one on, and how many enter the likelihood."""
        refuse_blank_or_constant(rows.y)
        longest = self.spec.lags.longest
        rows = usable_rows(rows, longest)
        nobs = rows.count_from(longest).item()
        require_rows(min(len(rows.y), longest) + nobs, longest, self.n_parameters)
        return rows, nobs

    def fit(self, rows: Rows) -> Fit:
        suited = self
        notes: list[Note] = []
        if self.seasons.lengths:
            notes += self.season_notes(rows, count_values(rows.y))
            suited = self.with_season_for(rows)
        rows, nobs = suited.usable(rows)
        if self.spec.exog_names:
            suited = replace(suited, spec=suited.spec.suited_to(rows))
            notes += idle_notes(suited.spec.idle)
        return suited._fit(rows, nobs, notes)

    def _fit(self, rows: Rows, nobs: int, notes: list[Note]) -> Fit:
        first = replace(self, fitting=ErrorFitting(Normal())) if self.volatility else self
        try:
            solution = first._solve(rows)
        except CollinearError as error:
            raise collinear([self.spec.names[position] for position in error.positions]) from None
        if self.is_stable and not self._process(solution).is_stationary():
            solution = first._stabilised(solution, rows)
        process = self._process(solution)
        if self.volatility and not solution.is_degenerate:
            pilot = process
            for is_held in (False, True):
                process, converged = self._with_volatility(self.volatility, pilot, rows, is_held)
                steps = process.one_step(rows)
                if is_held or not np.nanmin(steps.scale) < 0.5 * _floor(rows):
                    break
            loglik = rows.weighted_sum(steps.log_density(rows.y))
            solution = Solution(process.beta, process.errors, loglik, converged)
            notes = notes + [_SCALE_HELD] * is_held
        notes = notes + solution.notes
        if not process.is_stationary():
            notes.append(self.spec.explosive_note)
        predictor = None
        if self.has_uncertainty and not solution.is_degenerate:
            predictor = _with_uncertainty(process, rows, nobs)
        else:
            notes += few_rows(nobs, self.spec.n_coefficients + (3 if self.volatility else 1))
        return Fit(process, solution.loglik, nobs, solution.converged, tuple(notes), predictor)

    def _stabilised(self, solution: Solution, rows: Rows) -> Solution:
        """Hold the lags' coefficients where they are just stationary, and fit the rest again."""
        spec = self.spec
        lags = spec.fit_intercept + np.arange(len(spec.lags.lags))
        held = np.zeros(len(solution.beta))
        share = stable_share(self._process(solution).weights[None], len(rows.y))
        held[lags] = share * solution.beta[lags]
        design = spec.design(carry_forward(rows.y)[:, 0], rows)
        left = rows.y[spec.lags.longest :, 0] - held @ design
        is_seen = ~np.isnan(left)
        idle = (*spec.idle_positions, *lags.tolist())
        weights = rows.weights_of(spec.lags.longest, is_seen)
        regression = Regression(
            design[:, is_seen], left[is_seen], spec.fit_intercept, None, idle, weights
        )
        solution = self.fitting.solve(regression, spec.fit_intercept)
        solution = replace(solution, beta=solution.beta + held)
        return replace(solution, loglik=self._loglik(solution, rows))

    def _with_volatility(
        self, kind: str, pilot: LinearProcess, rows: Rows, is_held: bool
    ) -> tuple[LinearProcess, bool]:
        """Also return whether the fit converged."""
        errors = rows.y - pilot.one_step(rows).location
        unit = np.sqrt(np.nanmean(errors**2, axis=0))
        form = scale_form(kind, errors, unit, pilot.filled(rows), self.spec.season, rows)
        weights = rows.weights_of(0, ~np.isnan(errors[:, 0]))
        if is_held:
            form.hold_constant()
        if self.fitting.is_stepwise or is_held:
            fit = fit_volatility(form, errors, self.fitting.errors, None, weights)
            beta = pilot.beta
        else:
            basis, back = pilot.linearised(rows).whitened()
            fit = fit_volatility(form, errors, self.fitting.errors, basis, weights)
            beta = pilot.beta + back @ fit.shift
            if self.is_stable and not replace(pilot, beta=beta).is_stationary():
                fit = fit_volatility(form, errors, self.fitting.errors, None, weights)
                beta = pilot.beta
        volatility = fit.volatility.bounded_by(errors) if self.is_stable else fit.volatility
        return replace(pilot, beta=beta, errors=fit.errors, volatility=volatility), fit.converged

    def _process(self, solution: Solution) -> LinearProcess:
        stepwise = self.fitting.is_stepwise
        return LinearProcess(self.spec, solution.beta, solution.errors, stepwise)

    def _solve(self, rows: Rows) -> Solution:
        spec = self.spec
        filled = carry_forward(rows.y)
        design = spec.design(filled[:, 0], rows)
        target = rows.y[spec.lags.longest :, 0]
        observed: Any = slice(None) if filled is rows.y else ~np.isnan(target)
        regression = Regression(
            design[:, observed],
            target[observed],
            spec.fit_intercept,
            idle=spec.idle_positions,
            weights=rows.weights_of(spec.lags.longest, observed),
        )
        if filled is rows.y or observed[: observed.sum()].all():  # any blank rows are at the end
            return self.fitting.solve(regression, spec.fit_intercept)
        if self.fitting.is_stepwise and not self.fitting.is_normal:
            beta = replace(self, fitting=ErrorFitting(Normal()))._solve(rows).beta
            regression = LinearProcess(spec, beta, Normal()).linearised(rows)
            solution = self.fitting.solve(regression, spec.fit_intercept)
            return replace(solution, loglik=self._loglik(solution, rows))
        return self._iterate(self.fitting.solve(regression, spec.fit_intercept), rows)

    def _loglik(self, solution: Solution, rows: Rows) -> float:
        return rows.weighted_sum(self._process(solution).one_step(rows).log_density(rows.y))

    def _iterate(self, solution: Solution, rows: Rows) -> Solution:
        """Gauss-Newton steps, since filled-in values move with the parameters."""
        solution = replace(solution, loglik=self._loglik(solution, rows))
        if solution.is_degenerate:
            return solution
        for _ in range(100):
            regression = self._process(solution).linearised(rows)
            aim = self.fitting.solve(regression, self.spec.fit_intercept, solution)
            for share in 0.5 ** np.arange(12):
                trial = replace(aim, beta=solution.beta + share * (aim.beta - solution.beta))
                trial = replace(trial, loglik=self._loglik(trial, rows))
                if trial.loglik > solution.loglik:
                    break
            else:
                return replace(solution, converged=aim.loglik - solution.loglik < 1e-3)
            gain = trial.loglik - solution.loglik
            solution = trial
            if gain < 1e-10:
                return solution
        return replace(solution, converged=False)


def _floor(rows: Rows) -> float:
    return least_scale_of(rows.y[~np.isnan(rows.y)])


def _with_uncertainty(process: LinearProcess, rows: Rows, nobs: int) -> Uncertain:
    """Draw the scale and the coefficients as the flat-prior posterior of normal errors has them.

    The shape of the errors and the dynamics of their scale stay at their estimates.
    """
    curvature = process.curvature(rows)
    n_beta = len(process.beta)
    scores = spread_evenly(len(curvature.held) + 1)
    spread = np.sqrt(nobs / special.chdtri(nobs - n_beta, special.ndtr(scores[:, -1])))
    beta = process.beta + spread[:, None] * parameter_shifts(curvature, scores[:, :-1])[:, :n_beta]
    return Uncertain(process, replace(process, beta=beta, spread=spread))
