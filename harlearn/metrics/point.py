"""Errors of point forecasts, pooled over all cells that have an observation and a forecast."""

import numpy as np
from sklearn import metrics

from harlearn._typing import Array, Data
from harlearn.metrics._pairs import aligned, scored, to_array


def _cells(y_true: Data, y_pred: Data) -> list[Array]:
    return scored(to_array(y_true), aligned(y_true, y_pred))


def rmse(y_true: Data, y_pred: Data) -> float:
    """Return the root mean squared error."""
    return float(metrics.root_mean_squared_error(*_cells(y_true, y_pred)))


def mae(y_true: Data, y_pred: Data) -> float:
    """Return the mean absolute error."""
    return float(metrics.mean_absolute_error(*_cells(y_true, y_pred)))


def mape(y_true: Data, y_pred: Data) -> float:
    """Return the mean absolute percentage error as a fraction, as scikit-learn does."""
    observed, predicted = _cells(y_true, y_pred)
    if not observed.all():
        raise ValueError("MAPE divides by the observations, and one is zero. Use mae or rrse.")
    return float(metrics.mean_absolute_percentage_error(observed, predicted))


def ssf(y_true: Data, y_pred: Data) -> float:
    """Return the sum of squared forecast errors, over all steps and sites.

    Examples
    --------
    >>> from harlearn.metrics import ssf
    >>> ssf([[1, 2], [3, 4]], [[1, 3], [5, 4]])
    5.0
    """
    observed, predicted = _cells(y_true, y_pred)
    return float(((observed - predicted) ** 2).sum())


def rrse(y_true: Data, y_pred: Data) -> float:
    """Return the root of the squared error over the squared deviation from each series' mean."""
    observed = to_array(y_true)
    observed = np.where(np.isnan(aligned(y_true, y_pred)), np.nan, observed)
    errors = ssf(y_true, y_pred)
    means = np.nansum(observed, axis=0) / np.maximum((~np.isnan(observed)).sum(axis=0), 1)
    spread = np.nansum((observed - means) ** 2)
    if not spread:
        raise ValueError("RRSE is undefined for constant observations. Use rmse.")
    return float(np.sqrt(errors / spread))
