"""The mathematics of a model of one series, for a test that simulates from it."""

from typing import NamedTuple

import pandas as pd
from sklearn.base import BaseEstimator

from harlearn._core.input import Grid
from harlearn.base._members import unwrap
from harlearn.base._nesting import tested_model
from harlearn.process import ModelProcess, Rows
from harlearn.process._direct import DirectProcess


class OneSeries(NamedTuple):
    process: ModelProcess
    #: As the model sees them, after any transforms.
    rows: Rows
    #: As they were given.
    grid: Grid
    difference_lags: list[int]
    #: Whether the spread was estimated, rather than set by the mean as the Poisson's is.
    has_free_scale: bool


def one_series(estimator: BaseEstimator) -> OneSeries:
    model = tested_model(estimator)
    name = type(model).__name__
    rows = model._training_rows()
    if rows.y.shape[1] > 1:
        raise ValueError(
            f"This test takes one series, and this {name} has {rows.y.shape[1]}. Give one column. "
            "For an effect on many at a known date, make it a covariate and use wald_test."
        )
    ((_, process),) = model._each_series()
    if isinstance(process, DirectProcess) or not process.mean_slopes(rows).shape[-1]:
        raise ValueError(
            f"This {name} has no fitted recursion to add an effect to and simulate from. Use HAR, "
            "AR or INGARCH."
        )
    outer = unwrap(estimator)
    has_free_scale = bool(model._cannot_be_zero(pd.DataFrame(model.params_)).any())
    grid = outer._state.history.training
    return OneSeries(process, rows, grid, outer._difference_lags(), has_free_scale)
