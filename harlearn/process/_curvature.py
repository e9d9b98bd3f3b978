"""The curvature of a likelihood, from which standard errors are made."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from harlearn._core.information import Information
from harlearn._core.typing import Array


@dataclass(frozen=True)
class Curvature:
    """What standard errors are made from, in the order of the process's parameters."""

    information: Information
    #: Rows x parameters: each row's gradient of the log-likelihood.
    scores: Array
    #: Parameters that were not estimated, or ended on a bound. They get no standard error.
    held: Array
    #: Parameters on a bound, or in a constraint that binds.
    at_boundary: Array
    #: The small-sample factor on the classical variance.
    classical_factor: Array | float = 1.0
    #: If the rest is in other coordinates, the matrix that maps those to the parameters.
    to_parameters: Array | None = None
    #: For parameters that are reported on another scale, the slope of that scale (delta method).
    units: Array | float = 1.0
    #: How many later rows' targets share days with a row's own.
    overlap: int = 0


def by_differences(
    at: Callable[[Array], Array], steps: Array, held: Array, is_smooth: bool = True
) -> tuple[Information, Array]:
    """The information and the scores. `at` gives each row's log-likelihood after a move."""
    moves = np.diag(steps * ~held)
    above, below = (np.array([at(sign * move) for move in moves]) for sign in (1, -1))
    scores = (above - below).T / (2 * steps)
    here = at(0 * steps).sum()
    rise = above.sum(axis=1) + below.sum(axis=1) - 2 * here
    second = np.diag(rise)
    for i, j in itertools.combinations(np.flatnonzero(~held), 2):
        both = at(moves[i] + moves[j]).sum() + at(-moves[i] - moves[j]).sum() - 2 * here
        second[i, j] = second[j, i] = (both - rise[i] - rise[j]) / 2
    information = Information.dense(-second / steps / steps[:, None])
    if not (is_smooth and information.take(~held).is_positive_definite()):
        information = Information.dense(scores.T @ scores)
    return information, scores


def curvature_of_fields(
    process: object, named: dict[str, float], row_logliks: Callable[[Any], Array]
) -> Curvature:
    """Parameters that are not fields of the process cannot be moved, and are not identified."""
    size = len(named)
    nowhere = np.zeros(size, bool)
    if not (is_dataclass(process) and named.keys() <= {field.name for field in fields(process)}):
        nothing = Information.dense(np.zeros((size, size)))
        return Curvature(nothing, np.zeros((0, size)), nowhere, nowhere)
    values = np.array(list(named.values()), float)

    def at(move: Array) -> Array:
        moved = replace(process, **dict(zip(named, values + move)))  # type: ignore[type-var]
        return np.nan_to_num(row_logliks(moved))

    # A first pass finds each parameter's units: the steps are a hundredth of a standard error.
    rough = 1e-6 * np.where(values == 0, 1.0, np.abs(values))
    slopes = np.linalg.norm(by_differences(at, rough, nowhere)[1], axis=0)
    steps = np.divide(0.01, slopes, out=rough, where=slopes > 0)
    return Curvature(*by_differences(at, steps, nowhere), nowhere, nowhere)


def nudges(values: Array) -> Iterator[Array]:
    """The values with each one on the last axis moved a little, in turn. One that is held at zero
    was not estimated, and is left out."""
    sizes = np.abs(np.atleast_2d(values)).max(axis=0)
    for position in np.flatnonzero(sizes):
        yield values + 1e-6 * sizes * (np.arange(len(sizes)) == position)
