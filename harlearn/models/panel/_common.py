"""Processes from standardised coefficients, also for uninformative series and new ones."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from harlearn._core.arrays import mean_or_zero
from harlearn._core.typing import Array
from harlearn.base import Fit
from harlearn.base._terms.lags import Lags, stable_share
from harlearn.base._terms.uninformative import borrowed_spreads, of_nearest
from harlearn.distributions import ErrorFamily, Normal
from harlearn.models.har._spec import LinearSpec
from harlearn.models.panel._design import known_units, to_own_units
from harlearn.models.panel._process import PanelProcess, UninformativeProcess
from harlearn.process import Rows

NO_LAGS = Lags((), windows=True)


def about_the_mean(process: PanelProcess, errors: ErrorFamily, spread: Array) -> PanelProcess:
    """With these errors, and least squares still as the mean."""
    beta = np.array(process.beta)
    beta[:, 0] -= errors.mean()
    return replace(process, beta=beta, errors=errors, spread=spread)


def in_own_units(
    kind: type[PanelProcess],
    spec: LinearSpec,
    shared_lags: Lags,
    centre: Array,
    unit: Array,
    known: tuple[Array, Array],
    coef: Array,
    count: Array,
    pooling: Array,
) -> PanelProcess:
    beta = np.einsum("sij,sj->si", to_own_units(spec, coef.shape[1], known, centre, unit), coef)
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
        effective_count=count + 1,
        pooling=pooling,
    )


def _with_common(
    spec: LinearSpec, common: Array, y: Array, unit: Array, known: tuple[Array, Array]
) -> PanelProcess:
    """These series take the common coefficients, without the shared windows."""
    width = len(unit)
    coef = np.array(common[: len(spec.names)])
    own = slice(1, 1 + len(spec.lags.lags))
    coef[own] *= stable_share((coef[own] @ spec.lags.matrix())[None], len(y))
    estimates = np.tile(coef, (width, 1)), np.ones(width), np.ones(width)
    centre = np.nanmean(y, axis=0)
    return in_own_units(UninformativeProcess, spec, NO_LAGS, centre, unit, known, *estimates)


def fit_uninformative(core: Any, common: Array, rows: Rows, spread: Array) -> Fit:
    unit = spread * (np.nanmin(rows.y, axis=0) < np.nanmax(rows.y, axis=0))
    process = _with_common(core.spec, common, rows.y, unit, known_units(core.spec.season, rows))
    return Fit(about_the_mean(process, core.errors, spread)).scored(rows)


@dataclass(frozen=True)
class CommonFit:
    """What a fitted panel has to offer a new series."""

    panel: PanelProcess
    common: Array
    #: The standard deviation of each series' errors, and the usual unit of each known regressor.
    scales: Array
    known_unit: Array

    @classmethod
    def of(cls, panel: Any, common: Array, rows: Rows) -> Self:
        scales = np.sqrt(mean_or_zero((rows.y - panel.one_step(rows).mean()) ** 2))
        units = np.ma.masked_invalid(known_units(panel.spec.season, rows)[1])
        usual = np.ma.median(units, axis=0).filled(np.inf) if units.size else np.zeros(0)
        return cls(panel, common, np.where(scales > 0, scales, panel.unit), usual)

    def process_for(self, rows: Rows) -> PanelProcess:
        """Each spread starts as that of the series nearest in level, and moves to a series' own."""
        panel = self.panel
        n_changes = (~np.isnan(rows.y)).sum(axis=0) - 1
        like = partial(of_nearest, np.nanmean(rows.y, axis=0), panel.centre)
        unit = borrowed_spreads(np.nanstd(rows.y, axis=0), n_changes, like(panel.unit))
        (known,) = panel.spec.season.in_groups(rows, rows.y.shape[1])
        known = known + 0 * rows.y[..., None]
        centre = mean_or_zero(known)
        own = np.sqrt(mean_or_zero((known - centre) ** 2))
        # A season's terms need no borrowing, and a part of a cycle would understate them.
        known_unit = borrowed_spreads(own, n_changes[:, None], self.known_unit)
        known_unit[:, len(panel.spec.exog_names) :] = self.known_unit[len(panel.spec.exog_names) :]
        process = _with_common(panel.spec, self.common, rows.y, unit, (centre, known_unit))
        errors = np.sqrt(mean_or_zero((rows.y - process.one_step(rows).mean()) ** 2))
        # The series' mean is itself an estimate, from few rows at first.
        spread = borrowed_spreads(errors, n_changes, like(self.scales))
        return about_the_mean(process, panel.errors, spread * np.sqrt(1 + 1 / (n_changes + 1)))
