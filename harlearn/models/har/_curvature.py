"""The information and scores of a regression with any error family."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from harlearn._core.information import Information
from harlearn._core.typing import Array
from harlearn.base._terms.regression import Regression
from harlearn.distributions import ErrorFamily, Normal, Parameter
from harlearn.process import Curvature
from harlearn.process._curvature import by_differences


def _at_bound(errors: ErrorFamily, parameter: Parameter) -> bool:
    value = getattr(errors, parameter.name)
    if parameter.kind == "scale":
        return bool(value < 1e-4 * errors.typical_scale)
    return bool(np.isclose(value, [parameter.lower, parameter.upper], rtol=1e-3, atol=0).any())


def regression_curvature(
    regression: Regression, beta: Array, errors: ErrorFamily, estimated: list[str], stepwise: bool
) -> Curvature:
    residuals = regression.residuals(beta, errors.mean())
    parameters = [p for p in errors.parameters if p.name in estimated]
    n_beta = len(regression.design)
    n_rows = regression.n_rows
    weights = regression.weighted(np.ones(len(residuals)))
    # Whitening keeps the information invertible when the series sits on a large offset.
    basis, back = regression.whitened()
    if stepwise or isinstance(errors, Normal):
        information, scores = _least_squares(basis, residuals, weights, parameters)
        factor = np.append(np.full(n_beta, n_rows / (n_rows - n_beta)), np.ones(len(parameters)))
    else:
        information, scores = _likelihood(basis, residuals, weights, errors, parameters)
        factor = np.ones(n_beta + len(parameters))
    at_boundary = np.array([False] * n_beta + [_at_bound(errors, p) for p in parameters])
    held = at_boundary.copy()
    held[list(regression.idle)] = True
    # The stepwise rule's error parameters maximise nothing, so no information applies to them.
    held[n_beta:] |= stepwise and not isinstance(errors, Normal)
    to_parameters = np.eye(len(held))
    to_parameters[:n_beta, :n_beta] = back
    return Curvature(
        Information.dense(information),
        scores * weights[:, None],
        held,
        at_boundary,
        factor,
        to_parameters,
    )


def _least_squares(
    basis: Array, residuals: Array, weights: Array, parameters: list[Parameter]
) -> tuple[Array, Array]:
    n_rows = weights.sum()
    variance = weights @ residuals**2 / n_rows
    information = np.diag([1.0] * len(basis) + [2.0] * len(parameters)) * n_rows / variance
    by_scale = (residuals**2 / variance - 1) / np.sqrt(variance)
    return information, np.vstack([basis * residuals / variance, *[by_scale] * len(parameters)]).T


def _likelihood(
    basis: Array, residuals: Array, weights: Array, errors: ErrorFamily, parameters: list[Parameter]
) -> tuple[Array, Array]:
    positions = [errors.parameters.index(parameter) for parameter in parameters]

    def slopes(x: Array, family: ErrorFamily) -> Array:
        """Derivatives in the location of each row, then in each parameter."""
        _, by_x, by_parameter = family.gradient(x)
        return np.array([-by_x, *(by_parameter[position] for position in positions)])

    first = slopes(residuals, errors)
    scores = np.vstack([basis * first[0], first[1:]]).T
    n_beta = len(basis)
    information = np.empty((scores.shape[1],) * 2)
    if errors.has_cusp:
        # Second derivatives do not exist at a cusp, so take the expected information.
        draws = slopes(errors.ppf((np.arange(2000) + 0.5) / 2000), errors)
        expected = draws @ draws.T / 2000
        weight = expected[0, 0] * weights
        cross = np.outer(basis @ weights, expected[0, 1:])
        own = expected[1:, 1:] * weights.sum()
    else:
        step = 1e-5 * errors.typical_scale
        second = (slopes(residuals + step, errors) - slopes(residuals - step, errors)) / (2 * step)
        second *= weights
        weight = second[0]
        cross = basis @ second[1:].T
        own = np.empty((len(parameters),) * 2)
        for row, parameter in zip(own, parameters):
            value = getattr(errors, parameter.name)
            step = parameter.step(errors)
            above, below = (
                errors.with_params(**{parameter.name: value + d}) for d in (step, -step)
            )
            row[:] = (
                (slopes(residuals, below) - slopes(residuals, above))[1:] @ weights / (2 * step)
            )
    information[:n_beta, :n_beta] = (basis * weight) @ basis.T
    information[:n_beta, n_beta:] = cross
    information[n_beta:, :n_beta] = cross.T
    information[n_beta:, n_beta:] = (own + own.T) / 2
    return information, scores


def numeric_curvature(
    row_logliks: Callable[[Array, Array], Array],
    regression: Regression,
    beta: Array,
    named: dict[str, float],
    errors: ErrorFamily,
) -> Curvature:
    """By differences, for a changing scale. `named` has its parameters, then the errors' shapes."""
    back = regression.whitened()[1]
    values = np.array(list(named.values()))
    n_beta = len(beta)
    bounded = {p.name: p for p in errors.parameters if p.kind == "shape"}
    held = np.zeros(n_beta + len(values), bool)
    for position, (name, value) in enumerate(named.items(), n_beta):
        if name in bounded:
            lower = max(bounded[name].lower, bounded[name].lower_with_variance)
            held[position] = np.isclose(value, [lower, bounded[name].upper], rtol=1e-3).any()
        else:
            size = value + named["alpha"] if name == "gamma" else value
            is_share = name in ("alpha", "beta", "gamma", "scale_recent")
            held[position] = is_share and not 1e-4 < size < 1
    at_boundary = held.copy()
    held[list(regression.idle)] = True
    sizes = np.append(np.abs(values[0]), np.maximum(np.abs(values[1:]), 0.05))
    steps = 1e-4 * np.append(np.full(n_beta, regression.residuals(beta).std()), sizes)

    def at(move: Array) -> Array:
        return row_logliks(beta + back @ move[:n_beta], values + move[n_beta:])

    information, scores = by_differences(at, steps, held, not errors.has_cusp)
    return Curvature(
        information, scores, held, at_boundary, 1.0, linalg.block_diag(back, np.eye(len(values)))
    )
