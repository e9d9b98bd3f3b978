"""Run a model that regresses on its own past: along paths, and over missing values."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from harlearn._core.arrays import carry_forward, first_valid, inner_missing
from harlearn._core.typing import Array
from harlearn.process._dynamics import Walk
from harlearn.process._paths import PathMemory, saturate
from harlearn.process._predictive import Predictive

Step = TypeVar("Step")


def walk_forward(
    memory: PathMemory,
    steps: Iterable[Step],
    predict: Callable[[Step], Predictive],
    rng: np.random.Generator,
    centres: Array | None = None,
) -> Walk:
    """`predict` gives each path's distribution, from what is known of a step and from `memory`.

    With steps x columns of `centres`, the memory holds each value's distance from them.
    """
    for number, step in enumerate(steps):
        predictive = predict(step)
        values = predictive.sample(rng)
        yield predictive, values
        memory.push(values if centres is None else values - centres[number])


def fill_missing(y: Array, length: int, predict: Callable[[int, Array], Array]) -> Array:
    """Put each missing value's prediction in its place.

    `predict` takes a row and the `length` rows before it, newest first. Where it has too little
    to go on, the previous value stands in.
    """
    missing = inner_missing(y)
    if not missing.any():
        return y
    filled = np.array(y, order="C")
    warm = min(int(first_valid(y).min()) + length, len(y))
    filled[:warm] = carry_forward(filled[:warm])
    for row in (warm + np.flatnonzero(missing[warm:].any(axis=1))).tolist():
        prediction = saturate(predict(row, filled[row - length : row][::-1]))
        prediction = np.where(np.isnan(prediction), filled[row - 1], prediction)
        np.copyto(filled[row], prediction, where=missing[row])
    return filled
