"""Plots that check a fitted model's predictive distribution."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import special, stats
from sklearn.base import BaseEstimator

from harlearn._core.statistics import quantile_residuals
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_integer
from harlearn.base._members import final_model
from harlearn.diagnostics._distribution import fitted_errors
from harlearn.plotting._axes import Axes, as_frame, finish, get_axes, label_style, pick
from harlearn.plotting._limits import usual_range


def _probabilities(model: BaseEstimator, X: Data, series: Hashable) -> tuple[Array, Array]:
    """The probability of less than, and of at most, each observation. Series are pooled."""
    X = model.history_ if X is None else X
    below, upto = (
        as_frame(model.predict_cdf(X, strict=strict), known=label_style(model))
        for strict in (True, False)
    )
    columns = slice(None) if series is None else pick(upto.columns, series)
    below = below.to_numpy()[:, columns]
    upto = upto.to_numpy()[:, columns]
    known = ~np.isnan(upto)
    if not known.any():
        raise ValueError("No row of X has both a value and enough history to be predicted.")
    return below[known], upto[known]


def _quantile_residuals(model: BaseEstimator, X: Data, series: Hashable) -> Array:
    # The seed is fixed, so that the picture of counts repeats.
    return quantile_residuals(*_probabilities(model, X, series), np.random.default_rng(0))


def plot_residuals(
    model: BaseEstimator,
    *,
    series: Hashable = None,
    bins: int | str | Sequence[float] = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw a histogram of the training errors under their fitted density.

    A pipeline's errors are in transformed units, and a changing scale is divided out. A model with
    no one error distribution, such as a count model, shows its quantile residuals under the
    standard normal.

    Parameters
    ----------
    model : fitted harlearn estimator
        Any model, pipeline or ensemble.
    series : column label, optional
        Which series, if there are several.
    bins : int or str, default "auto"
        As in ``numpy.histogram``.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    inner = final_model(model)
    residuals = as_frame(inner.resid_, known=label_style(inner))
    density = getattr(inner, "error_distribution_", None)
    if density is None:
        errors = _quantile_residuals(model, None, series)
        density = stats.norm
        label = "quantile residual"
    else:
        column = pick(residuals.columns, series)
        if isinstance(density, list) and density[column] is None:
            raise ValueError(f"The series {series!r} was skipped at fit, so it has no residuals.")
        errors, density = fitted_errors(inner, column)
        label = "standardised error" if getattr(inner, "volatility", None) else "error"
    low, high = usual_range(errors)
    total = len(errors)
    errors = errors[(errors >= low) & (errors <= high)]
    cut = f" ({total - len(errors)} off the chart)" if len(errors) < total else ""
    if isinstance(bins, str):  # heavy tails can ask for thousands of bins
        bins = min(len(np.histogram_bin_edges(errors, bins)) - 1, 80)
    ax = get_axes(ax)
    x = np.linspace(errors.min(), errors.max(), 500)
    ax.hist(errors, bins, density=True, color="C0", alpha=0.5, label=f"residuals{cut}")
    ax.plot(x, density.pdf(x), color="C3", label="fitted density")
    return finish(ax, label, "density")


def plot_qq(
    model: BaseEstimator, X: Data = None, *, series: Hashable = None, ax: Axes | None = None
) -> Axes:
    """Draw quantile residuals against the normal. Under any right model they lie on the line.

    ``X`` defaults to the data seen so far. Series are pooled unless ``series`` names one.

    Parameters
    ----------
    model : fitted harlearn estimator
        Any model, pipeline or ensemble.
    X : array, Series or DataFrame, optional
        The rows to check; by default the data seen so far.
    series : column label, optional
        Which series, if there are several.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    residuals = np.sort(_quantile_residuals(model, X, series))
    ax = get_axes(ax, (5, 4.5))
    expected = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    ax.plot(expected, residuals, ".", color="C0", label="quantile residuals")
    ax.plot(expected[[0, -1]], expected[[0, -1]], color="C3", label="perfect fit")
    return finish(ax, "normal quantile", "observed quantile")


def plot_pit(
    model: BaseEstimator,
    X: Data = None,
    *,
    series: Hashable = None,
    bins: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw the PIT histogram: flat if calibrated, U-shaped if intervals are too narrow.

    Counts use the non-randomised form of Czado, Gneiting and Held (2009). ``X`` and ``series``
    are as in `plot_qq`.

    Parameters
    ----------
    model : fitted harlearn estimator
        Any model, pipeline or ensemble.
    X : array, Series or DataFrame, optional
        The rows to check; by default the data seen so far.
    series : column label, optional
        Which series, if there are several.
    bins : int, default 10
        The number of bars.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
        The chart.
    """
    below, upto = _probabilities(model, X, series)
    edges = np.linspace(0, 1, check_integer("bins", bins) + 1)
    width = np.maximum(upto - below, 1e-300)
    inner = [np.mean(np.clip(edge - below, 0, width) / width) for edge in edges[1:-1]]
    ax = get_axes(ax)
    heights = np.diff([0, *inner, 1]) * bins
    ax.bar(edges[:-1], heights, 1 / bins, align="edge", alpha=0.6, edgecolor="white", label="PIT")
    ax.axhline(1, color="C3", label="calibrated")
    ax.set_ylim(0, 1.25 * heights.max())
    return finish(ax, "probability integral transform", "density")
