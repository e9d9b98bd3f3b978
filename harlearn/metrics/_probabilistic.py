"""Scores of probabilistic forecasts. Lower is better, but for `coverage`."""

import numpy as np
from numpy.typing import ArrayLike

from harlearn._core.statistics import pinball
from harlearn._core.typing import Array, Data, Levels
from harlearn._core.validation import check_integer, check_levels
from harlearn.base import SeriesContract
from harlearn.metrics._pairs import aligned, scored, summarize, to_array

#: The 23 quantile levels of the COVID-19 forecast hubs: a median and 11 central intervals.
WIS_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
WIS_PARTS = ("overprediction", "underprediction", "dispersion")


def crps_levels(count: int = 200) -> Array:
    """Return evenly spaced quantile levels, for `crps_from_quantiles`.

    Parameters
    ----------
    count : int, default 200
        How many levels.

    Returns
    -------
    array
        The middles of equal ranges of probability.
    """
    return (np.arange(check_integer("count", count)) + 0.5) / count


def log_score(model: SeriesContract, X: Data, *, horizon: int = 1) -> float:
    """Return minus the mean log predictive density (or mass) of the rows of ``X``.

    Parameters
    ----------
    model : fitted harlearn estimator
        Any model, pipeline or ensemble.
    X : array, Series or DataFrame
        The series, with its covariates. Training rows before its first row are its history.
    horizon : int, default 1
        How many steps ahead each row is predicted.

    Returns
    -------
    float
        Lower is better.
    """
    return -summarize(None, to_array(model.score_samples(X, horizon=horizon)), average=True)


def crps(y_true: Data, samples: ArrayLike, *, average: bool = True) -> Data:
    """Return the continuous ranked probability score of simulated values.

    For counts it is the ranked probability score.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    samples : array
        Draws on the first axis, as ``simulate`` returns them.
    average : bool, default True
        If False, return each cell's score.

    Returns
    -------
    float, or like ``y_true``
        The mean loss, or each cell's. Lower is better.

    Examples
    --------
    >>> from harlearn.metrics import crps
    >>> crps([1.0], [[0.0], [2.0]])
    0.5
    """
    draws = np.sort(np.moveaxis(to_array(samples), 0, -1), axis=-1)
    # For an empirical distribution, the mean pinball loss of its order statistics is exact.
    return crps_from_quantiles(y_true, draws, crps_levels(draws.shape[-1]), average=average)


def crps_from_quantiles(
    y_true: Data, quantiles: Data, levels: Levels, *, average: bool = True
) -> Data:
    """Return twice the mean pinball loss, which is the CRPS if the levels are `crps_levels`.

    ``quantiles`` is laid out as ``predict_quantiles`` and ``forecast_quantiles`` return it.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    quantiles : array or DataFrame
        As ``forecast_quantiles`` returns them.
    levels : sequence of float
        The level of each quantile.
    average : bool, default True
        If False, return each cell's loss.

    Returns
    -------
    float, or like ``y_true``
        The mean loss, or each cell's. Lower is better.
    """
    levels = check_levels(levels)
    errors = to_array(y_true)[..., None] - aligned(y_true, quantiles, len(levels))
    return summarize(y_true, 2 * pinball(errors, levels).mean(axis=-1), average)


def weighted_interval_score(
    y_true: Data, quantiles: Data, levels: Levels = WIS_LEVELS, *, average: bool = True
) -> Data:
    """Return the weighted interval score of Bracher, Ray, Gneiting and Reich (2021).

    ``levels`` must be a median and the ends of central intervals; by default `WIS_LEVELS`.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    quantiles : array or DataFrame
        As ``forecast_quantiles`` returns them.
    levels : sequence of float, optional
        The level of each quantile.
    average : bool, default True
        If False, return each cell's loss.

    Returns
    -------
    float, or like ``y_true``
        The mean loss, or each cell's. Lower is better.
    """
    # With the usual weights the interval scores add up to exactly this.
    return crps_from_quantiles(y_true, quantiles, _central(levels), average=average)


def wis_parts(
    y_true: Data, quantiles: Data, levels: Levels = WIS_LEVELS, *, average: bool = True
) -> dict[str, Data]:
    """Split the weighted interval score into its three parts, as the forecast hubs do.

    Parameters
    ----------
    y_true, quantiles, levels, average
        As in `weighted_interval_score`.

    Returns
    -------
    dict
        ``"overprediction"`` is the penalty for being too high, ``"underprediction"`` for being
        too low, and ``"dispersion"`` for the width of the intervals. They add up to the score.

    Examples
    --------
    >>> from harlearn.metrics import wis_parts
    >>> wis_parts([2], [[4, 7, 10]], [0.25, 0.5, 0.75])
    {'overprediction': 3.0, 'underprediction': 0.0, 'dispersion': 1.0}
    """
    checked = _central(levels)
    errors = to_array(y_true)[..., None] - aligned(y_true, quantiles, len(checked))
    # Lower ends can be too high and upper ends too low. The median counts for half of each.
    side = np.sign(np.round(checked - 0.5, 4))
    parts = (
        np.maximum(-errors[..., side <= 0], 0) @ (1 - side[side <= 0]),
        np.maximum(errors[..., side >= 0], 0) @ (1 + side[side >= 0]),
        errors[..., side != 0] @ (-2 * side * np.minimum(checked, 1 - checked))[side != 0],
    )
    return {
        name: summarize(y_true, part / len(checked), average)
        for name, part in zip(WIS_PARTS, parts)
    }


def is_central(levels: Array) -> bool:
    """Whether they are a median and the ends of central intervals."""
    ordered = np.sort(levels)
    return len(ordered) % 2 == 1 and np.abs(ordered + ordered[::-1] - 1).max() <= 1e-5


def _central(levels: Levels) -> Array:
    checked = check_levels(levels)
    if not is_central(checked):
        raise ValueError(
            "levels must hold 0.5 and pairs that sum to 1, such as [0.05, 0.5, 0.95]; "
            f"got {levels!r}."
        )
    return checked


def coverage(y_true: Data, lower: Data, upper: Data) -> float:
    """Return the share of observations inside their intervals, ends included.

    Parameters
    ----------
    y_true : array, Series or DataFrame
        The observed values. A cell that is NaN here or in the forecast is left out.
    lower : array, Series or DataFrame
        The lower ends, shaped like ``y_true``.
    upper : array, Series or DataFrame
        The upper ends.

    Returns
    -------
    float
        From 0 to 1.
    """
    observed, lower, upper = scored(
        to_array(y_true), aligned(y_true, lower), aligned(y_true, upper)
    )
    return float(np.mean((lower <= observed) & (observed <= upper)))
