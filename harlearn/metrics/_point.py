"""Errors of point forecasts, pooled over all cells that have an observation and a forecast."""

import numpy as np
import pandas as pd
from sklearn import metrics

from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.metrics._pairs import aligned, scored, summarize, to_array


def _cells(y_true: Data, y_pred: Data) -> list[Array]:
    return scored(to_array(y_true), aligned(y_true, y_pred))


def rmse(y_true: Data, y_pred: Data) -> float:
    """Return the root mean squared error.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.

    Returns
    -------
    float
        Lower is better.
    """
    return float(metrics.root_mean_squared_error(*_cells(y_true, y_pred)))


def mae(y_true: Data, y_pred: Data) -> float:
    """Return the mean absolute error.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.

    Returns
    -------
    float
        Lower is better.
    """
    return float(metrics.mean_absolute_error(*_cells(y_true, y_pred)))


def mape(y_true: Data, y_pred: Data) -> float:
    """Return the mean absolute percentage error as a fraction, as scikit-learn does.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.

    Returns
    -------
    float
        Lower is better.
    """
    observed, predicted = _cells(y_true, y_pred)
    if not observed.all():
        raise ValueError("MAPE divides by the observations, and one is zero. Use mae or rrse.")
    return float(metrics.mean_absolute_percentage_error(observed, predicted))


def wape(y_true: Data, y_pred: Data) -> float:
    """Return the weighted absolute percentage error: all the errors over all the values.

    Unlike `mape`, it takes zeros, and small values do not dominate it.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.

    Returns
    -------
    float
        A fraction. Lower is better.

    Examples
    --------
    >>> from harlearn.metrics import wape
    >>> wape([0, 10], [1, 8])
    0.3
    """
    observed, predicted = _cells(y_true, y_pred)
    if not observed.any():
        raise ValueError("WAPE divides by the observations, and all are zero. Use mae.")
    return float(np.abs(observed - predicted).sum() / np.abs(observed).sum())


def ssf(y_true: Data, y_pred: Data) -> float:
    """Return the sum of squared forecast errors, over all steps and sites.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> from harlearn.metrics import ssf
    >>> ssf([[1, 2], [3, 4]], [[1, 3], [5, 4]])
    5.0
    """
    observed, predicted = _cells(y_true, y_pred)
    return float(((observed - predicted) ** 2).sum())


def rrse(y_true: Data, y_pred: Data) -> float:
    """Return the root of the squared error over the squared deviation from each series' mean.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.

    Returns
    -------
    float
        Below 1 beats each series' own mean.
    """
    observed = to_array(y_true)
    observed = np.where(np.isnan(aligned(y_true, y_pred)), np.nan, observed)
    errors = ssf(y_true, y_pred)
    means = np.nansum(observed, axis=0) / np.maximum((~np.isnan(observed)).sum(axis=0), 1)
    spread = np.nansum((observed - means) ** 2)
    if not spread:
        raise ValueError("RRSE is undefined for constant observations. Use rmse.")
    return float(np.sqrt(errors / spread))


def qlike(y_true: Data, y_pred: Data, *, average: bool = True) -> Data:
    """Return the mean of ``r - log(r) - 1``, where r is observed over forecast variance.

    It ranks forecasts of a variance rightly even when the observed one is noisy, and it is lowest
    for the true mean. With ``average=False`` it gives each cell's loss.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.
    average : bool, default True
        If False, return each cell's loss.

    Returns
    -------
    float, or like ``y_true``
        The mean loss, or each cell's. Lower is better.

    Examples
    --------
    >>> from harlearn.metrics import qlike
    >>> round(qlike([2.0, 1.0], [1.0, 1.0]), 4)
    0.1534
    """
    observed = to_array(y_true)
    predicted = aligned(y_true, y_pred)
    if (np.minimum(observed, predicted) <= 0).any():
        raise ValueError(
            "QLIKE needs positive observations and forecasts. Model the log, with "
            "make_pipeline(VarianceStabilizer('log'), ..., point='mean'), or clip the forecasts."
        )
    ratio = observed / predicted
    return summarize(y_true, ratio - np.log(ratio) - 1, average)


def mase(y_true: Data, y_pred: Data, y_train: Data, season_length: int = 1) -> float:
    """Return the mean absolute scaled error.

    Each series' errors are divided by the mean absolute error that the naive forecast, of the
    value ``season_length`` rows before, makes on ``y_train``.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    y_pred : array, Series or DataFrame
        The point forecasts, shaped like ``y_true``.
    y_train : array, Series or DataFrame
        The training series.
    season_length : int, default 1
        How many rows back the naive forecast looks.

    Returns
    -------
    float
        Below 1 beats the naive forecast's training error.

    Examples
    --------
    >>> from harlearn.metrics import mase
    >>> mase([7, 9], [6, 8], y_train=[1, 3, 5])
    0.5
    """
    if isinstance(y_true, pd.DataFrame) and isinstance(y_train, pd.DataFrame):
        y_train = y_train[y_true.columns]
    train = to_array(y_train)
    lag = check_integer("season_length", season_length)
    errors = np.abs(to_array(y_true) - aligned(y_true, y_pred))
    changes = np.abs(train[lag:] - train[:-lag])
    unit = np.nansum(changes, axis=0) / np.maximum((~np.isnan(changes)).sum(axis=0), 1)
    if np.size(unit) != errors[0].size or not np.all(unit > 0):
        raise ValueError(
            f"MASE needs y_train to have the series of y_true, each changing over {lag} row(s) at "
            "least once. Drop constant series, or use mae."
        )
    return summarize(None, errors / unit, average=True)
