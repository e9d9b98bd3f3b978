"""Estimate a vector HAR: each equation with its own margin, then their correlation."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.arrays import carry_forward
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import (
    NOT_CONVERGED,
    explosive,
    few_rows,
    refuse_blank_or_constant,
    require_rows,
)
from harlearn.base._terms.covariates import idle_notes
from harlearn.base._terms.regression import CollinearError, collinear
from harlearn.base._terms.seasons import NO_SEASON_CHOICE, SeasonChoice, count_values
from harlearn.models.har._estimation import ErrorFitting
from harlearn.models.har._likelihood import Solution
from harlearn.models.har._recursion import usable_rows
from harlearn.models.har._spec import estimated_params
from harlearn.models.vector._copula import JointErrors
from harlearn.models.vector._process import VectorProcess, VectorSpec
from harlearn.process import Rows

_EXPLOSIVE = explosive("Try fewer lags or series, or model the logs if there are spikes. ")


@dataclass(frozen=True)
class VectorEstimation(Estimation):
    spec: VectorSpec
    fitting: ErrorFitting
    seasons: SeasonChoice = NO_SEASON_CHOICE

    def usable(self, rows: Rows) -> Rows:
        refuse_blank_or_constant(rows.y)
        spec = self.spec
        rows = usable_rows(rows, self.spec.longest)
        fewest = int(rows.count_from(spec.longest).min())
        n_parameters = len(spec.names) + len(
            estimated_params(self.fitting.errors, spec.fit_intercept)
        )
        # The residuals need a degree of freedom per series, or their covariance is singular.
        n_parameters += max(len(spec.series) - 2, 0)
        require_rows(min(len(rows.y), spec.longest) + fewest, spec.longest, n_parameters)
        return rows

    def fit(self, rows: Rows) -> Fit:
        n_values = count_values(rows.y)
        windows = sum((lags.lags for lags in self.spec.lags), ())
        spec = replace(self.spec, season=self.seasons.suited_to(rows, self.spec.lags[0], True))
        rows = replace(self, spec=spec).usable(rows)
        spec = spec.suited_to(rows)
        fit = replace(self, spec=spec)._fit(rows)
        notes = self.seasons.observed_in(rows, True).notes(n_values, windows)
        notes += few_rows(fit.nobs, len(spec.names) + 1)
        return replace(fit, notes=(*fit.notes, *notes, *idle_notes(spec.idle)))

    def _fit(self, rows: Rows) -> Fit:
        filled = carry_forward(rows.y)
        spread = np.nanstd(rows.y, axis=0)
        solutions: list[Solution | None] = [None] * len(spread)
        # Missing values are filled by the model, and the model refitted, until the two agree.
        for _ in range(200):
            solved = self._solve(filled, rows, solutions)
            margins = tuple(solution.errors for solution in solved)
            process = VectorProcess(
                self.spec,
                np.array([solution.beta for solution in solved]),
                JointErrors(margins, np.eye(len(margins))),
                self.fitting.is_stepwise,
            )
            previous = filled
            filled = process.filled(rows)
            solutions = list(solved)
            settled = (np.abs(filled - previous) <= 1e-6 * spread).all()
            if settled or not (np.abs(filled - previous) < 1e6 * spread).all():
                break
        errors = (rows.y - process.one_step(rows).location)[self.spec.longest :]
        scores = process.errors.each("to_normal", errors)
        if rows.weights is not None:
            weights = rows.weights[self.spec.longest :, None]
            scores = np.where(weights > 0, scores * np.sqrt(weights / weights.max()), np.nan)
        joint = JointErrors(margins, self._correlation(scores))
        process = replace(process, errors=joint)
        density = joint.log_density(errors)
        notes = [note for solution in solved for note in solution.notes]
        notes += [NOT_CONVERGED] * (not settled)
        converged = not notes
        notes = list(dict.fromkeys(notes)) + [_EXPLOSIVE] * (not process.is_stationary())
        scored = replace(rows.between(self.spec.longest), y=density[:, None])
        nobs = scored.count_from(0).item()
        return Fit(process, scored.weighted_sum(density), nobs, converged, tuple(notes))

    def _solve(self, filled: Array, rows: Rows, near: list[Solution | None]) -> list[Solution]:
        spec = self.spec
        solutions = []
        for column, (regression, _) in enumerate(spec.regressions(filled, rows)):
            try:
                solutions.append(self.fitting.solve(regression, spec.fit_intercept, near[column]))
            except CollinearError as error:
                sources = spec.sources[error.positions]
                columns = list(dict.fromkeys(spec.series[i] for i in sources[sources >= 0]))
                if len(columns) > 1 and (sources >= 0).all():
                    raise _collinear_columns(columns) from None
                raise collinear([spec.names[position] for position in error.positions]) from None
            except SeriesError as error:
                raise SeriesError(error.problem, column) from None
        return solutions

    def _correlation(self, scores: Array) -> Array:
        """From the complete rows, which keeps it positive definite."""
        scores = scores[~np.isnan(scores).any(axis=1)]
        if len(scores) <= scores.shape[1]:
            raise SeriesError(
                f"have only {len(scores)} rows in which all are observed, too few to estimate "
                "their correlation. Align their dates, or model them apart with HAR."
            )
        moments = scores.T @ scores + 1e-100 * np.eye(scores.shape[1])  # an exact fit has none
        correlation = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < 1e-12:
            involved = np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)
            raise _collinear_columns([self.spec.series[i] for i in involved])
        return correlation


def _collinear_columns(names: list[str]) -> SeriesError:
    return SeriesError(
        f"cannot be fitted together: the columns {', '.join(map(repr, names))} are collinear (one "
        "is a copy, a multiple or a sum of the others). Drop one of them."
    )
