"""Given shocks, so that several processes can draw the same luck."""

from typing import Self

import numpy as np
from scipy import special

from harlearn._typing import Array


class Shocks(np.random.Generator):
    """A generator that also holds each step's shocks, for one walk.

    A shock is a standard normal score: a path takes the quantile of its one-step distribution
    that has the same probability. Any other randomness comes from the seed, as usual.

    Parameters
    ----------
    scores : array of steps x paths x columns
    seed : int, default 0

    Examples
    --------
    >>> from harlearn.base import Shocks
    >>> Shocks.from_uniforms([[[0.5, 0.975]]]).next_step().round(2)
    array([[0.  , 1.96]])
    """

    def __init__(self, scores: Array, seed: int = 0) -> None:
        super().__init__(np.random.PCG64(seed))
        self.scores, self._steps = scores, iter(scores)

    @classmethod
    def from_uniforms(cls, uniforms: Array, seed: int = 0) -> Self:
        """Make shocks from probabilities."""
        return cls(special.ndtri(uniforms), seed)

    def next_step(self) -> Array:
        """Return the next step's paths x columns of scores."""
        return next(self._steps)

    def with_scores(self, scores: Array) -> "Shocks":
        """Return other shocks, for a part of the process that these were meant for."""
        return Shocks(scores, int(self.integers(2**63)))
