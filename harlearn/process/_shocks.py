"""Given shocks, so that several processes can draw the same luck."""

import numpy as np

from harlearn._core.typing import Array


class Shocks(np.random.Generator):
    """A generator that also holds each step's shocks, for one walk.

    A shock is a z-value: a path takes the quantile of its one-step distribution
    that has the same probability. Any other randomness comes from the seed, as usual.

    Parameters
    ----------
    scores : array of steps x paths x columns
    seed : int, default 0

    Examples
    --------
    >>> import numpy as np
    >>> from harlearn.process import Shocks
    >>> Shocks(np.array([[[0.0, 1.96]]])).next_step()
    array([[0.  , 1.96]])
    """

    def __init__(self, scores: Array, seed: int = 0) -> None:
        super().__init__(np.random.PCG64(seed))
        self.scores = scores
        self._steps = iter(scores)

    def next_step(self) -> Array:
        """Return the next step's paths x columns of scores."""
        return next(self._steps)

    def with_scores(self, scores: Array) -> "Shocks":
        """Return other shocks, for a part of the process that these were meant for."""
        return Shocks(scores, int(self.integers(2**63)))
