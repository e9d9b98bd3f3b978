"""The path step of every model that regresses on its own past."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from harlearn._typing import Array
from harlearn.process import Predictive, Walk
from harlearn.process.paths import PathMemory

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
