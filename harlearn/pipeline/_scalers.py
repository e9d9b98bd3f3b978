"""scikit-learn's scalers as stages."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.preprocessing import (
    MaxAbsScaler,
    MinMaxScaler,
    PowerTransformer,
    RobustScaler,
    StandardScaler,
)

from harlearn._core.input import Grid, Layout
from harlearn._core.typing import Array
from harlearn.preprocessing._base import apply_stages
from harlearn.preprocessing._stages import Affine, BoxCox, Stage, YeoJohnson

SCALERS = (StandardScaler, PowerTransformer, RobustScaler, MinMaxScaler, MaxAbsScaler)


def scaler_input(values: Array, layout: Layout) -> Any:
    """A copy that the scaler may overwrite, named if scikit-learn can keep the names."""
    if layout.labels and all(isinstance(label, str) for label in layout.labels):
        return pd.DataFrame(values, columns=list(layout.labels), copy=True)
    return values.copy()


def apply_scaler(scaler: BaseEstimator, stages: tuple[Stage, ...], grid: Grid) -> Grid:
    cure = "Box-Cox needs positive values: use method='yeo-johnson', or add an offset."
    return apply_stages(stages, grid, type(scaler).__name__, lambda _: cure)


def fit_scaler(
    scaler: BaseEstimator, grid: Grid, weights: Array | None = None
) -> tuple[Stage, ...]:
    """Fit the scaler, and return the same map as stages, from its public attributes."""
    width = grid.layout.width
    active = np.ones(width, bool)
    zeros = np.zeros(width)
    ones = np.ones(width)
    blank = np.isnan(grid.values).all(axis=0)
    if blank.any():
        column = grid.layout.describe(int(np.argmax(blank)))
        raise ValueError(
            f"{type(scaler).__name__} has no values for {column}: "
            "it is all NaN, or too short for the differences before this step."
        )
    if getattr(scaler, "clip", False):
        raise ValueError("A scaler that clips cannot be inverted. Set clip=False.")
    is_box_cox = getattr(scaler, "method", None) == "box-cox"
    if is_box_cox:
        apply_scaler(scaler, (BoxCox(active, ones),), grid)
    given = {} if weights is None else {"sample_weight": weights}
    scaler.fit(scaler_input(grid.values, grid.layout), **given)
    if isinstance(scaler, PowerTransformer):
        power = (BoxCox if is_box_cox else YeoJohnson)(active, np.array(scaler.lambdas_))
        if not scaler.standardize:
            return (power,)
        return power, *fit_scaler(StandardScaler(), grid.with_values(power.forward(grid.values)))
    if isinstance(scaler, MinMaxScaler):
        return (Affine(active, -scaler.min_ / scaler.scale_, 1 / scaler.scale_),)
    centre = scaler.center_ if isinstance(scaler, RobustScaler) else None
    if isinstance(scaler, StandardScaler) and scaler.with_mean:
        centre = scaler.mean_
    scale = ones if scaler.scale_ is None else np.array(scaler.scale_)
    return (Affine(active, zeros if centre is None else np.array(centre), scale),)
