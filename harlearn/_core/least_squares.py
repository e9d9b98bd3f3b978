"""Many least-squares problems at once, from their cross products."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from harlearn._core.typing import Array


def sweep(gram: Array, pivots: Sequence[int], tolerance: float = 0.0) -> tuple[Array, Array]:
    """The sweep operator (Goodnight, 1979), on ... x variables x variables of cross products.

    With X the pivots and Y the rest, the result holds -inv(X'X) at (X, X), the coefficients at
    (X, Y), and the residuals' cross products at (Y, Y). Also return ... x pivots of the share of
    each that the earlier ones left unexplained. One with no more than `tolerance` is collinear,
    and stays among the rest.
    """
    # With the problems on the last axis, NumPy's inner loops are long.
    n_axes = gram.ndim - 2
    swept = np.array(gram.transpose(n_axes, n_axes + 1, *range(n_axes)), order="C")
    shares = np.empty((*gram.shape[:-2], len(pivots)))
    with np.errstate(divide="ignore", invalid="ignore"):
        for place, pivot in enumerate(pivots):
            left = np.array(swept[pivot])
            shares[..., place] = share = left[pivot] / gram[..., pivot, pivot]
            is_kept = share > tolerance
            inverse = np.where(is_kept, 1 / left[pivot], 0.0)
            slopes = left * inverse
            swept -= left[:, None] * slopes
            slopes[pivot] = -inverse
            swept[pivot] = swept[:, pivot] = np.where(is_kept, slopes, left)
    return swept.transpose(*range(2, gram.ndim), 0, 1), shares


def orthonormal(slopes: Array) -> Array:
    """A basis for the columns. They come from differences, so it ignores what may be rounding."""
    sizes = np.linalg.norm(slopes, axis=0)
    if not sizes.any():
        return slopes[:, :0]
    return linalg.orth(slopes[:, sizes > 0] / sizes[sizes > 0], rcond=1e-7)
