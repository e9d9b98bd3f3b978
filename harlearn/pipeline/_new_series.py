"""A fitted transformer's stages, for columns that came after the fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.preprocessing import PowerTransformer

from harlearn._core.arrays import mean_or_zero, spliced
from harlearn._core.input import Grid
from harlearn._core.input.layout import variable_of
from harlearn._core.typing import Array
from harlearn.base._fit import NewSeriesError
from harlearn.base._terms.uninformative import borrowed_spreads, of_nearest
from harlearn.pipeline._steps import fit_step
from harlearn.preprocessing._stages import Affine, Stage


def widened_stages(
    step: BaseEstimator, stages: tuple[Stage, ...], training: Grid, grid: Grid, targets: Array
) -> tuple[Stage, ...]:
    """The fitted stages, and for new columns those that their own values give.

    A new column is transformed if all the old ones of its kind are: series, or one covariate.
    """
    if isinstance(step, PowerTransformer):
        raise NewSeriesError(
            "PowerTransformer estimates a power for each series, so it cannot take a new one. Fit "
            "it again on all of them, drop the new columns, or use VarianceStabilizer."
        )
    names = grid.layout.names
    places = training.layout.places_in(grid.layout)
    kinds = pd.factorize(pd.Index(list(map(variable_of, names))))[0]
    kinds[targets] = -1
    twin = clone(step)
    if len(chosen := places[training.layout.find("columns", getattr(step, "columns", None))]):
        is_active = ~np.isin(kinds, kinds[np.setdiff1d(places, chosen)])
        twin.columns = [names[column] for column in np.union1d(chosen, np.flatnonzero(is_active))]
    wide = (spliced(*pair, places) for pair in zip(fit_step(twin, grid), stages))
    return tuple(
        _with_borrowed_scales(own, grid.values, places, kinds) if isinstance(own, Affine) else own
        for own in wide
    )


def _with_borrowed_scales(stage: Affine, values: Array, old: Array, kinds: Array) -> Affine:
    """A few rows say little of a scale, so it starts as that of the columns nearest in level."""
    is_old = np.isin(np.arange(len(kinds)), old)
    levels, scale = mean_or_zero(values), np.array(stage.scale)
    varies = np.fmin.reduce(values) < np.fmax.reduce(values)
    n_changes = ((~np.isnan(values)).sum(axis=0) - 1) * varies
    for kind in np.unique(kinds[~is_old]).tolist():
        known, new = (kinds == kind) & is_old, (kinds == kind) & ~is_old
        like = np.abs(of_nearest(levels[new], levels[known], scale[known]))
        scale[new] = np.sign(scale[new]) * borrowed_spreads(scale[new], n_changes[new], like)
    return replace(stage, scale=scale)
