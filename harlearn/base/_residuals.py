"""What diagnostics need to know of a fitted model's residuals."""

import numpy as np
from sklearn.base import BaseEstimator

from harlearn._core.least_squares import orthonormal
from harlearn._core.typing import Array
from harlearn.base._members import final_model
from harlearn.base._model import SeriesModel
from harlearn.distributions import ErrorFamily
from harlearn.process._gaps import deviation_of


def without_fitted_part(model: BaseEstimator, regressors: Array) -> Array:
    """What is left of ... x rows x series once the slopes of the model's means have explained what
    they can. The fit has made the residuals orthogonal to those slopes (Box and Pierce, 1970)."""
    model = final_model(model)
    if not isinstance(model, SeriesModel):  # an ensemble, whose tests are then on the safe side
        return regressors
    rows = model._training_rows()
    is_scored = ~np.isnan(model._standardised())
    left = np.array(regressors)
    for columns, fit in model._blocks():
        own = rows.columns(columns)
        slopes = fit.process.mean_slopes(own) / deviation_of(fit.process.one_step(own))[..., None]
        cells = is_scored[:, columns]
        basis = orthonormal(np.nan_to_num(slopes[cells]))
        part = left[..., columns]
        part[..., cells] -= part[..., cells] @ basis @ basis.T
        left[..., columns] = part
    return left


def family_errors(model: SeriesModel, family: ErrorFamily, column: int) -> Array:
    """One series' errors in the terms of its family: about its location, and in units of any
    changing scale."""
    if model._setting("volatility"):
        errors = model._standardised()[:, column] * np.sqrt(family.var())
    else:
        errors = model._residuals()[:, column]
    return errors[~np.isnan(errors)] + family.mean()
