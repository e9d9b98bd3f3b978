"""PanelHAR's regressors, standardised so that coefficients can be common to the series."""

from collections.abc import Iterator

import numpy as np

from harlearn._core.arrays import carry_forward
from harlearn._core.typing import Array
from harlearn.base._terms.covariates import where_observed
from harlearn.base._terms.lags import Lags
from harlearn.base._terms.seasons import Season
from harlearn.models.har._spec import LinearSpec
from harlearn.models.panel._process import PanelProcess, UninformativeProcess, shared_mean
from harlearn.models.panel._shrinkage import covariances, shrunk
from harlearn.process import Rows

#: Series are taken in groups of this many cells, so that their regressors stay in cache.
_GROUP_CELLS = 50_000


def tables(spec: LinearSpec, shared_lags: Lags, rows: Rows) -> Iterator[Array]:
    """Series x (regressors, target) x rows, for some standardised series at a time. Rows without
    complete windows are zero."""
    z = (rows.y - np.nanmean(rows.y, axis=0)) / np.nanstd(rows.y, axis=0)
    centre, unit = known_units(spec.season, rows)
    memory = max(spec.lags.lags + shared_lags.lags)
    shared = np.zeros((0, len(z) - memory))
    if shared_lags.lags:
        mean = shared_mean(carry_forward(z))
        shared = shared_lags.regressors(mean[memory - shared_lags.longest :])
    first_known = 1 + len(spec.lags.lags)
    first_shared = len(spec.names)
    size = max(_GROUP_CELLS // len(z), 1)
    for start, known in zip(range(0, z.shape[1], size), spec.season.in_groups(rows, size)):
        part = z[:, start : start + size]
        table = np.empty((part.shape[1], first_shared + len(shared) + 1, len(z) - memory))
        own = table[:, 1:first_known].transpose(1, 2, 0)
        spec.lags.regressors(carry_forward(part)[memory - spec.lags.longest :], own)
        series = slice(start, start + size)
        known = (known[memory:] - centre[series]) / unit[series]
        table[:, 0] = 1
        table[:, first_known:first_shared] = known.transpose(1, 2, 0)
        table[:, first_shared:-1] = shared
        table[:, -1] = part[memory:].T
        np.copyto(table, 0.0, where=np.isnan(table).any(axis=1, keepdims=True))
        yield table


def cross_products(spec: LinearSpec, shared_lags: Lags, rows: Rows) -> Array:
    return np.concatenate([table @ table.mT for table in tables(spec, shared_lags, rows)])


def known_units(season: Season, rows: Rows) -> tuple[Array, Array]:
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
    if season.names:  # a series that misses part of the season goes without its finer terms
        unit[:, -len(season.names) :] *= season.is_determined(rows)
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


def to_own_units(
    spec: LinearSpec, size: int, known: tuple[Array, Array], centre: Array, unit: Array
) -> Array:
    """For each series, the matrix that undoes the standardising of `size` coefficients. `known` is
    as from `known_units`."""
    known_centre, known_unit = known
    own = slice(1, 1 + len(spec.lags.lags))
    others = slice(own.stop, len(spec.names))
    back = unit[:, None, None] * np.eye(size)
    back[:, others, others] = back[:, others, others] / known_unit[:, None]
    back[:, own, own] = np.eye(own.stop - 1)
    back[:, 0, own] = -centre[:, None]
    back[:, 0, others] = -unit[:, None] * known_centre / known_unit
    return back


def coefficient_covariances(
    process: PanelProcess, rows: Rows, pooling: Array, lags: int | None
) -> Array:
    """As `covariances`, in each series' own units."""
    spec, shared = process.spec, process.shared_lags
    size = len(spec.names) + len(shared.lags)
    if isinstance(process, UninformativeProcess):
        return np.full((len(pooling), size, size), np.nan)
    gram = cross_products(spec, shared, rows)
    fit = shrunk(gram, pooling, len(shared.lags))
    back = to_own_units(spec, size, known_units(spec.season, rows), process.centre, process.unit)
    return back @ covariances(fit, gram, tables(spec, shared, rows), lags) @ back.mT
