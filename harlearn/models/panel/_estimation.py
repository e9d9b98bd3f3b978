"""Estimate PanelHAR: least squares shrunk toward common coefficients, then the errors."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import NOT_CONVERGED, Block, NewSeriesError, few_rows, require_rows
from harlearn.base._terms.covariates import idle_covariates, idle_notes
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.regression import Regression
from harlearn.base._terms.seasons import count_values
from harlearn.base._terms.uninformative import informative, spreads
from harlearn.base._volatility.fitting import fit_volatility
from harlearn.base._volatility.forms import scale_form
from harlearn.models.har._estimation import LinearEstimation
from harlearn.models.har._spec import LinearSpec
from harlearn.models.panel._common import (
    NO_LAGS,
    CommonFit,
    about_the_mean,
    fit_uninformative,
    in_own_units,
)
from harlearn.models.panel._design import cross_products, known_units
from harlearn.models.panel._process import PanelProcess
from harlearn.models.panel._shrinkage import shrunk, stabilised
from harlearn.process import Rows

#: At full pooling, each series' error variance borrows this many rows' worth of the common one.
_BORROWED_ROWS = 4


@dataclass(frozen=True)
class PanelEstimation(Estimation):
    #: How one series alone would be fitted.
    alone: LinearEstimation
    shared_lags: Lags
    #: None if it is to be learnt.
    pooling: float | None

    is_vectorised = True
    needs_all_columns = True

    def fit(self, rows: Rows) -> Fit:
        return self.alone.fit(rows)

    def fit_many(self, rows: Rows) -> list[Block]:
        """Uninformative series get a block of their own, and change no other."""
        is_core = self._is_core(rows)
        uninformative = np.flatnonzero(~is_core & ~np.isnan(rows.y).all(axis=0))
        core = np.flatnonzero(is_core)
        if not len(core) or len(core) + len(uninformative) < 2:
            return []
        fit, common = self._fit_core(rows.columns(core))
        explosive = core[~fit.process.is_stationary()]
        blocks = [(core, replace(fit, column_notes=((self.alone.spec.explosive_note, explosive),)))]
        if len(core) == 1:
            with suppress(SeriesError):  # the panel's fit takes collinear windows too
                blocks = [(core, self.alone.fit(rows.columns(core)))]
        if len(uninformative):
            unit = spreads(rows.y[:, np.r_[uninformative, core]])[: len(uninformative)]
            blocks.append(
                (
                    uninformative,
                    fit_uninformative(fit.process, common, rows.columns(uninformative), unit),
                )
            )
        return blocks

    def _is_core(self, rows: Rows) -> Array:
        return informative(rows.y, max(self.alone.spec.lags.lags + self.shared_lags.lags))

    def common_fit(self, training: Rows) -> CommonFit:
        """The fit that `fit_many` made of the informative series."""
        core = training.columns(np.flatnonzero(self._is_core(training)))
        if not core.y.shape[1]:
            raise NewSeriesError("No series varied at fit, so nothing was learnt. Fit again.")
        fit, common = self._fit_core(core)
        return CommonFit.of(fit.process, common, core)

    def _fit_core(self, rows: Rows) -> tuple[Fit, Array]:
        """Also return the common coefficients of the standardised series."""
        if rows.y.shape[1] == 1 and self.shared_lags.lags:  # it has no others to follow
            return replace(self, shared_lags=NO_LAGS)._fit_core(rows)
        alone = self.alone.with_season_for(rows)
        process, common = self._regress(alone.spec, rows)
        process, converged = self._with_errors(process, rows)
        windows = alone.spec.lags.lags + self.shared_lags.lags
        notes = alone.seasons.observed_in(rows).notes(count_values(rows.y), windows)
        notes += [NOT_CONVERGED] * (not converged) + idle_notes(_idle(alone.spec, rows))
        fit = Fit(process).scored(rows)
        notes += few_rows(fit.nobs.sum(), process.effective_count.sum())
        return replace(fit, converged=converged, notes=tuple(notes)), common

    def _regress(self, spec: LinearSpec, rows: Rows) -> tuple[PanelProcess, Array]:
        """Work on standardised series, so that coefficients can be common to them."""
        y = rows.y
        memory = max(spec.lags.lags + self.shared_lags.lags)
        n_shared = len(self.shared_lags.lags)
        n_coefficients = len(spec.names) + n_shared
        require_rows(count_values(y), memory, -(-(n_coefficients + 1) // y.shape[1]))
        gram = cross_products(spec, self.shared_lags, rows)
        require_rows(memory + int(gram[:, 0, 0].sum()), memory, n_coefficients)
        fit = shrunk(gram, self.pooling, n_shared)
        if self.alone.is_stable:
            own, shared = np.zeros((2, n_coefficients, memory))
            own[1 : 1 + len(spec.lags.lags)] = spec.lags.matrix(memory)
            shared[len(spec.names) :] = self.shared_lags.matrix(memory)
            fit = stabilised(fit, gram, own, shared)
        estimates = fit.coef, fit.count, fit.pooling
        units = np.nanmean(y, axis=0), np.nanstd(y, axis=0), known_units(spec.season, rows)
        process = in_own_units(PanelProcess, spec, self.shared_lags, *units, *estimates)
        return process, fit.common

    def _with_errors(self, process: PanelProcess, rows: Rows) -> tuple[PanelProcess, bool]:
        """Each series has its own scale. Its dynamics and the errors' shape are common."""
        fitting = self.alone.fitting
        errors = rows.y - process.one_step(rows).location
        counts = (~np.isnan(errors)).sum(axis=0)
        squares = np.nansum(errors**2, axis=0)
        common = max((squares / process.unit**2).sum() / counts.sum(), 1e-20) * process.unit**2
        borrowed = _BORROWED_ROWS * process.pooling + 1e-9
        spread = np.sqrt((squares + borrowed * common) / (counts + borrowed))
        if kind := self.alone.volatility:
            form = scale_form(kind, errors, spread, process.filled(rows), process.spec.season, rows)
            fit = fit_volatility(form, errors, fitting.errors)
            scale = fit.volatility.bounded_by(errors) if self.alone.is_stable else fit.volatility
            return replace(process, errors=fit.errors, volatility=scale), fit.converged
        if fitting.is_normal:
            return replace(process, spread=spread), True
        pooled = (errors / spread)[~np.isnan(errors)]
        solution = fitting.solve(Regression(np.ones((1, len(pooled))), pooled, False), True)
        return about_the_mean(process, solution.errors, spread), solution.converged


def _idle(spec: LinearSpec, rows: Rows) -> list[str]:
    """The covariates that vary in no series. They are taken one by one, to spare memory."""
    later = rows.between(spec.lags.longest)
    each = enumerate(spec.exog_names)
    return [name for j, name in each if idle_covariates(later.covariates([j]), later.y, [name])]
