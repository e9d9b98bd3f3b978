"""Plots of a Bayesian model's draws."""

from collections.abc import Hashable

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator

from harlearn._core.typing import Array
from harlearn.base._members import final_model
from harlearn.models.bayes import BayesianAR
from harlearn.plotting._axes import Axes, finish, get_axes, pick, plain


def _chains(model: BaseEstimator, parameter: str, series: Hashable) -> Array:
    if not isinstance(model, BayesianAR):
        raise TypeError(f"Only a Bayesian model has draws to plot; got {type(model).__name__}.")
    draws = model.posterior_
    if draws.index.nlevels > 1:
        pick(draws.index.unique(0), series)
        draws = draws.loc[series]
    if parameter not in draws:
        raise ValueError(f"parameter must be one of {', '.join(draws.columns)}; got {parameter!r}.")
    return draws[parameter].to_numpy().reshape(model.n_chains_, -1)


def plot_trace(
    model: BaseEstimator,
    parameter: str = "lag_1",
    *,
    series: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each chain of one parameter. Chains that have mixed overlap and show no trend.

    Parameters
    ----------
    model : fitted Bayesian model
        Or a pipeline that ends in one.
    parameter : str, default "lag_1"
        A name in ``params_``.
    series : column label, optional
        Which series, if there are several.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    chains = _chains(final_model(model), parameter, series)
    ax = get_axes(ax)
    for number, chain in enumerate(chains, 1):
        ax.plot(chain, linewidth=0.6, alpha=0.7, label=f"chain {number}")
    return finish(ax, "draw", plain(parameter))


def plot_posterior(
    model: BaseEstimator,
    parameter: str = "lag_1",
    *,
    coverage: float = 0.95,
    series: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one parameter's posterior density, with its mean and highest-density interval.

    Parameters
    ----------
    model : fitted Bayesian model
        Or a pipeline that ends in one.
    parameter : str, default "lag_1"
        A name in ``params_``.
    coverage : float, default 0.95
        The probability inside the interval.
    series : column label, optional
        Which series, if there are several.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    model = final_model(model)
    draws = _chains(model, parameter, series).ravel()
    intervals = model.hpd(coverage)
    lower, upper = intervals.loc[(series, parameter) if intervals.index.nlevels > 1 else parameter]
    ax = get_axes(ax)
    x = np.linspace(draws.min(), draws.max(), 400)
    density = stats.gaussian_kde(draws)(x)
    ax.plot(x, density, color="C0", label="posterior")
    inside = (lower <= x) & (x <= upper)
    ax.fill_between(x, density, where=inside, alpha=0.3, label=f"{100 * coverage:g}% HPD")
    ax.axvline(draws.mean(), color="C3", label="mean")
    return finish(ax, plain(parameter), "density")
