"""Estimate PanelHAR: least squares shrunk toward common coefficients, then the errors."""

from dataclasses import dataclass, replace

import numpy as np

from harlearn._arrays import carry_forward
from harlearn._typing import Array
from harlearn.base import Estimation, Fit
from harlearn.base.fit import EXPLOSIVE, NOT_CONVERGED, Block, few_rows, require_rows
from harlearn.distributions import Normal
from harlearn.linear.estimation import LinearEstimation
from harlearn.linear.process import LinearSpec
from harlearn.panel.process import PanelProcess, shared_mean
from harlearn.process import Rows
from harlearn.regressors.covariates import idle_covariates, idle_notes, where_observed
from harlearn.regressors.lags import Lags
from harlearn.regressors.regression import Regression
from harlearn.regressors.seasons import Season, count_values
from harlearn.volatility.fitting import fit_volatility, scale_form

#: Series are taken in groups of this many cells, so that their regressors stay in cache.
_GROUP_CELLS = 50_000
#: At full pooling, each series' error variance borrows this many rows' worth of the common one.
_BORROWED_ROWS = 4


@dataclass(frozen=True)
class PanelEstimation(Estimation):
    #: How one series alone would be fitted.
    alone: LinearEstimation
    shared_lags: Lags
    pooling: float

    is_vectorised = True
    needs_all_columns = True

    def fit(self, rows: Rows) -> Fit:
        return self.alone.fit(rows)

    def fit_many(self, rows: Rows) -> list[Block]:
        columns = np.flatnonzero(~np.isnan(rows.y).all(axis=0))
        rows = rows.columns(columns)
        if len(columns) < 2 or not (np.nanmax(rows.y, axis=0) > np.nanmin(rows.y, axis=0)).any():
            return []
        n_values = count_values(rows.y)
        alone = self.alone.with_season_for(rows)
        process = self._regress(alone.spec, rows)
        process, converged = self._with_errors(process, rows)
        densities = process.one_step(rows).log_densities(rows.y)
        nobs = (~np.isnan(densities)).sum(axis=0)
        windows = alone.spec.lags.lags + self.shared_lags.lags
        notes = alone.seasons.on_calendar(rows).notes(n_values, windows) + [NOT_CONVERGED] * (
            not converged
        )
        notes += idle_notes(_idle(alone.spec, rows))
        notes += few_rows(nobs.sum(), process.effective_count.sum())
        process = replace(process, std_errors=_with_error_parameters(process, nobs))
        fit = Fit(process, np.nansum(densities, axis=0), nobs, converged, tuple(notes))
        explosive = columns[~process.is_stationary()]
        return [(columns, replace(fit, column_notes=((EXPLOSIVE, explosive),)))]

    def _moments(self, spec: LinearSpec, rows: Rows, centre: Array, unit: Array) -> Array:
        """Series x (regressors, target) cross products, over the rows with complete windows.

        `rows` has standardised series. `centre` and `unit` standardise the known regressors.
        """
        z = rows.y
        memory = max(spec.lags.lags + self.shared_lags.lags)
        shared = np.zeros((0, len(z) - memory))
        if self.shared_lags.lags:
            mean = shared_mean(carry_forward(z))
            shared = self.shared_lags.regressors(mean[memory - self.shared_lags.longest :])
        first_known = 1 + len(spec.lags.lags)
        first_shared = len(spec.names)
        size = max(_GROUP_CELLS // len(z), 1)
        grams = []
        for start, known in zip(range(0, z.shape[1], size), spec.season.in_groups(rows, size)):
            part = z[:, start : start + size]
            table = np.empty((part.shape[1], first_shared + len(shared) + 1, len(z) - memory))
            own = table[:, 1:first_known].transpose(1, 2, 0)
            spec.lags.regressors(carry_forward(part)[memory - spec.lags.longest :], own)
            series = slice(start, start + known.shape[1])
            known = (known[memory:] - centre[series]) / unit[series]
            table[:, 0] = 1
            table[:, first_known:first_shared] = known.transpose(1, 2, 0)
            table[:, first_shared:-1] = shared
            table[:, -1] = part[memory:].T
            np.copyto(table, 0.0, where=np.isnan(table).any(axis=1, keepdims=True))
            grams.append(table @ table.transpose(0, 2, 1))
        return np.concatenate(grams)

    def _regress(self, spec: LinearSpec, rows: Rows) -> PanelProcess:
        """Work on standardised series, so that coefficients can be common to them."""
        y = rows.y
        memory = max(spec.lags.lags + self.shared_lags.lags)
        n_coefficients = len(spec.names) + len(self.shared_lags.lags)
        varying = np.nanmax(y, axis=0) > np.nanmin(y, axis=0)
        centre = np.nanmean(y, axis=0)
        unit = np.where(varying, np.nanstd(y, axis=0), np.inf)
        require_rows(count_values(y[:, varying]), memory, -(-(n_coefficients + 1) // varying.sum()))
        known_centre, known_unit = _known_units(spec.season, rows)
        standardized = replace(rows, y=(y - centre) / unit).columns(varying)
        gram = self._moments(spec, standardized, known_centre[varying], known_unit[varying])
        require_rows(memory + int(gram[:, 0, 0].sum()), memory, n_coefficients)
        coef, covariance, count = (
            np.zeros((len(unit), *s)) for s in ((n_coefficients,), (n_coefficients,) * 2, ())
        )
        coef[varying], covariance[varying], count[varying] = _shrunk(gram, self.pooling)

        # Back to the units of the data, by a linear map for each series.
        own = slice(1, 1 + len(spec.lags.lags))
        others = slice(1 + len(spec.lags.lags), len(spec.names))
        coef[~varying, own] = coef[varying, own].mean(axis=0)
        size = np.where(varying, unit, 0.0)
        back = size[:, None, None] * np.eye(n_coefficients)
        back[:, others, others] = back[:, others, others] / known_unit[:, None]
        back[:, own, own] = np.eye(own.stop - 1)
        back[:, 0, own] = -centre[:, None]
        back[:, 0, others] = -size[:, None] * known_centre / known_unit
        beta = np.einsum("sij,sj->si", back, coef)
        beta[:, 0] += centre
        errors = np.sqrt(np.maximum(((back @ covariance) * back).sum(axis=2), 0))
        return PanelProcess(
            spec,
            beta[:, : len(spec.names)],
            Normal(),
            True,
            centre=centre,
            unit=unit,
            shared_lags=self.shared_lags,
            shared_coef=beta[:, len(spec.names) :],
            std_errors=np.where(varying[:, None], errors, np.nan),
            effective_count=count + 1,
        )

    def _with_errors(self, process: PanelProcess, rows: Rows) -> tuple[PanelProcess, bool]:
        """Each series has its own scale. Its dynamics and the errors' shape are common."""
        varying = np.isfinite(process.unit)
        fitting = self.alone.fitting
        errors = np.where(varying, rows.y - process.one_step(rows).location, np.nan)
        counts = (~np.isnan(errors)).sum(axis=0)
        squares = np.nansum(errors**2, axis=0)
        # A constant series is given the spread of the quietest other one.
        unit = np.where(varying, process.unit, process.unit.min())
        common = max((squares / unit**2).sum() / counts.sum(), 1e-20) * unit**2
        borrowed = _BORROWED_ROWS * self.pooling + 1e-9
        spread = np.sqrt((squares + borrowed * common) / (counts + borrowed))
        if kind := self.alone.volatility:
            form = scale_form(kind, errors, spread, process.filled(rows), process.spec.season, rows)
            fit = fit_volatility(form, errors, fitting.errors)
            return replace(process, errors=fit.errors, volatility=fit.volatility), fit.converged
        if fitting.is_normal:
            return replace(process, spread=spread), True
        pooled = (errors / spread)[~np.isnan(errors)]
        solution = fitting.solve(Regression(np.ones((1, len(pooled))), pooled, False), True)
        beta = np.array(process.beta)
        beta[:, 0] -= solution.errors.mean()  # so that least squares still gives the mean
        return replace(
            process, beta=beta, errors=solution.errors, spread=spread
        ), solution.converged


def _idle(spec: LinearSpec, rows: Rows) -> list[str]:
    """The covariates that vary in no series. They are taken one by one, to spare memory."""
    later = rows.between(spec.lags.longest)
    each = enumerate(spec.exog_names)
    return [name for j, name in each if idle_covariates(later.covariates([j]), later.y, [name])]


def _known_units(season: Season, rows: Rows) -> tuple[Array, Array]:
    """Series x known regressors of centres and of units. A constant's unit is infinite."""
    shared = rows if rows.slots is None else rows.columns(slice(1))
    known = season.beside_covariates(shared)
    centre = np.tile(np.nanmean(known, axis=0), (rows.y.shape[1], 1))
    unit = np.tile(np.nanstd(known, axis=0), (rows.y.shape[1], 1))
    is_own = [] if rows.slots is None else np.ptp(rows.slots, axis=0) > 0
    for place in np.flatnonzero(is_own).tolist():
        own = np.ma.masked_invalid(where_observed(rows.covariates([place]), rows.y)[..., 0])
        centre[:, place] = own.mean(axis=0).filled(0.0)
        unit[:, place] = _own_units(
            own.std(axis=0).filled(0.0), np.abs(own).max(axis=0).filled(0.0)
        )
    return centre, np.where(unit > 1e-12 * np.abs(centre), unit, np.inf)


def _own_units(spread: Array, size: Array) -> Array:
    """A covariate that has barely moved in one series borrows the others' effect. In units of its
    own spread that effect would be vast, so its unit is the spread that is usual for its size."""
    varies = spread > 1e-12 * size
    if not varies.any():
        return np.zeros(len(spread))
    usual = np.median(spread[varies] / size[varies]) * np.where(
        size > 0, size, np.median(size[varies])
    )
    return np.maximum(spread, usual)


def _shrunk(gram: Array, pooling: float) -> tuple[Array, Array, Array]:
    """Each series' coefficients, their covariance, and their effective number.

    A series is fitted to its own rows plus a weight of typical rows that follow the common fit.
    So a series of typical length is moved the share `pooling` of the way, and a shorter one more.
    """
    squares = gram[:, :-1, :-1]
    products = gram[:, :-1, -1:]
    n_rows = gram[:, 0, 0]
    typical = squares.mean(axis=0) + 1e-11 * n_rows.mean() * np.eye(len(squares[0]))
    common = np.linalg.solve(typical, products.mean(axis=0))
    # With barely more rows than coefficients, a series always leans on the others.
    weight = np.maximum(pooling, np.where(n_rows < 2 * len(typical), 0.1, 1e-12))[:, None, None]
    inverse = np.linalg.inv(
        (1 - weight) * squares + weight * typical + 1e-13 * np.diag(typical.diagonal())
    )
    inverse *= 1 - weight
    coef = common + inverse @ (products - squares @ common)
    left = gram[:, -1, -1] - (coef * (2 * products - squares @ coef)).sum(axis=(1, 2))
    count = np.einsum("sij,sji->s", inverse, squares)
    count += (len(typical) - count) / len(gram)
    variance = (left / np.maximum(n_rows - count, 1))[:, None, None]
    of_common = left.sum() / n_rows.sum() * np.linalg.inv(typical) / len(gram)
    return coef[..., 0], variance * inverse + weight * of_common, count


def _with_error_parameters(process: PanelProcess, nobs: Array) -> Array:
    """Only a constant normal scale has a standard error here."""
    names = list(process.parameters())
    errors = np.full((len(nobs), len(names) - process.std_errors.shape[1]), np.nan)
    if isinstance(process.errors, Normal) and process.spread is not None:
        errors[:, 0] = process.spread / np.sqrt(2 * np.maximum(nobs, 1))
    return np.hstack([process.std_errors, errors])
