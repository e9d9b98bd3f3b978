"""Estimate PanelHAR: least squares shrunk toward common coefficients, then the errors."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.arrays import carry_forward
from harlearn._core.typing import Array
from harlearn.base import Estimation, Fit, SeriesError
from harlearn.base._fit import NOT_CONVERGED, Block, few_rows, require_rows
from harlearn.base._terms.covariates import idle_covariates, idle_notes, where_observed
from harlearn.base._terms.lags import Lags, stable_share
from harlearn.base._terms.regression import Regression
from harlearn.base._terms.seasons import Season, count_values
from harlearn.base._terms.uninformative import informative, spreads
from harlearn.base._volatility.fitting import fit_volatility
from harlearn.base._volatility.forms import scale_form
from harlearn.distributions import ErrorFamily, Normal
from harlearn.models.har._estimation import LinearEstimation
from harlearn.models.har._spec import LinearSpec
from harlearn.models.panel._process import PanelProcess, UninformativeProcess, shared_mean
from harlearn.models.panel._shrinkage import Shrunk, shrunk, stabilised
from harlearn.process import Rows

#: Series are taken in groups of this many cells, so that their regressors stay in cache.
_GROUP_CELLS = 50_000
#: At full pooling, each series' error variance borrows this many rows' worth of the common one.
_BORROWED_ROWS = 4
_NO_LAGS = Lags((), windows=True)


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
        is_core = informative(rows.y, max(self.alone.spec.lags.lags + self.shared_lags.lags))
        uninformative = np.flatnonzero(~is_core & ~np.isnan(rows.y).all(axis=0))
        core = np.flatnonzero(is_core)
        if not len(core) or len(core) + len(uninformative) < 2:
            return []
        # One series has no others to follow, and is fitted as it would be alone.
        pooled = self if len(core) > 1 else replace(self, shared_lags=_NO_LAGS)
        fit, common = pooled._fit_core(rows.columns(core))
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
                    _fit_uninformative(fit.process, common, rows.columns(uninformative), unit),
                )
            )
        return blocks

    def _fit_core(self, rows: Rows) -> tuple[Fit, Array]:
        """Also return the common coefficients of the standardised series."""
        alone = self.alone.with_season_for(rows)
        process, common = self._regress(alone.spec, rows)
        process, converged = self._with_errors(process, rows)
        windows = alone.spec.lags.lags + self.shared_lags.lags
        notes = alone.seasons.on_calendar(rows).notes(count_values(rows.y), windows)
        notes += [NOT_CONVERGED] * (not converged) + idle_notes(_idle(alone.spec, rows))
        fit = _scored(process, rows)
        notes += few_rows(fit.nobs.sum(), process.effective_count.sum())
        return replace(fit, converged=converged, notes=tuple(notes)), common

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

    def _regress(self, spec: LinearSpec, rows: Rows) -> tuple[PanelProcess, Array]:
        """Work on standardised series, so that coefficients can be common to them."""
        y = rows.y
        memory = max(spec.lags.lags + self.shared_lags.lags)
        n_shared = len(self.shared_lags.lags)
        n_coefficients = len(spec.names) + n_shared
        require_rows(count_values(y), memory, -(-(n_coefficients + 1) // y.shape[1]))
        unit = np.nanstd(y, axis=0)
        known = _known_units(spec.season, rows)
        gram = self._moments(spec, replace(rows, y=(y - np.nanmean(y, axis=0)) / unit), *known)
        require_rows(memory + int(gram[:, 0, 0].sum()), memory, n_coefficients)
        fit = shrunk(gram, self.pooling, n_shared)
        if self.alone.is_stable:
            own, shared = np.zeros((2, n_coefficients, memory))
            own[1 : 1 + len(spec.lags.lags)] = spec.lags.matrix(memory)
            shared[len(spec.names) :] = self.shared_lags.matrix(memory)
            fit = stabilised(fit, gram, own, shared)
        return _in_own_units(PanelProcess, spec, self.shared_lags, fit, y, unit, known), fit.common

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
        return _about_the_mean(process, solution.errors, spread), solution.converged


def _about_the_mean(process: PanelProcess, errors: ErrorFamily, spread: Array) -> PanelProcess:
    """With these errors, and least squares still as the mean."""
    beta = np.array(process.beta)
    beta[:, 0] -= errors.mean()
    return replace(process, beta=beta, errors=errors, spread=spread)


def _scored(process: PanelProcess, rows: Rows) -> Fit:
    fit = Fit(process).scored(rows)
    errors = _with_error_parameters(process, fit.nobs)
    return replace(fit, process=replace(process, std_errors=errors))


def _fit_uninformative(core: Any, common: Array, rows: Rows, spread: Array) -> Fit:
    """They take the common coefficients, without the shared windows, and a constant scale."""
    spec = core.spec
    width = len(spread)
    coef = np.array(common[: len(spec.names)])
    own = slice(1, 1 + len(spec.lags.lags))
    coef[own] *= stable_share((coef[own] @ spec.lags.matrix())[None], len(rows.y))
    unknown = np.full((width, len(coef), len(coef)), np.nan)
    fit = Shrunk(np.tile(coef, (width, 1)), unknown, np.ones(width), np.ones(width), coef)
    unit = spread * (np.nanmin(rows.y, axis=0) < np.nanmax(rows.y, axis=0))
    known = _known_units(spec.season, rows)
    process = _in_own_units(UninformativeProcess, spec, _NO_LAGS, fit, rows.y, unit, known)
    return _scored(_about_the_mean(process, core.errors, spread), rows)


def _in_own_units(
    kind: type[PanelProcess],
    spec: LinearSpec,
    shared_lags: Lags,
    fit: Shrunk,
    y: Array,
    unit: Array,
    known: tuple[Array, Array],
) -> PanelProcess:
    """Undo the standardising, by a linear map for each series."""
    known_centre, known_unit = known
    centre = np.nanmean(y, axis=0)
    own = slice(1, 1 + len(spec.lags.lags))
    others = slice(own.stop, len(spec.names))
    back = unit[:, None, None] * np.eye(fit.coef.shape[1])
    back[:, others, others] = back[:, others, others] / known_unit[:, None]
    back[:, own, own] = np.eye(own.stop - 1)
    back[:, 0, own] = -centre[:, None]
    back[:, 0, others] = -unit[:, None] * known_centre / known_unit
    beta = np.einsum("sij,sj->si", back, fit.coef)
    beta[:, 0] += centre
    return kind(
        spec,
        beta[:, : len(spec.names)],
        Normal(),
        True,
        centre=centre,
        unit=np.where(unit > 0, unit, np.inf),
        shared_lags=shared_lags,
        shared_coef=beta[:, len(spec.names) :],
        std_errors=np.sqrt(np.maximum(((back @ fit.covariance) * back).sum(axis=2), 0)),
        effective_count=fit.count + 1,
        pooling=fit.pooling,
    )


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
    sizes = np.where(size > 0, size, np.median(size[varies]))
    usual = np.median(spread[varies] / size[varies]) * sizes
    return np.maximum(spread, usual)


def _with_error_parameters(process: PanelProcess, nobs: Array) -> Array:
    """Only a constant normal scale has a standard error here."""
    names = list(process.parameters())
    errors = np.full((len(nobs), len(names) - process.std_errors.shape[1]), np.nan)
    if isinstance(process.errors, Normal) and process.spread is not None:
        errors[:, 0] = process.spread / np.sqrt(2 * np.maximum(nobs, 1))
    return np.hstack([process.std_errors, errors])
