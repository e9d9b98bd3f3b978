"""The default regression: least absolute errors, shrunk as far as the rows call for."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from harlearn._core.typing import Array

#: Penalties on the coefficients, in rows. The last leaves only the plain guesses.
_RIDGES = (3.0, 30.0, 300.0, 3000.0, 1e12)
#: Smaller errors than this count as squares, which makes the fit unique and quick.
_SMALL = 0.1
_N_ROUNDS = 4


@dataclass(frozen=True)
class LeastAbsolute:
    """Its coefficients are for the first inputs. Any later ones are ignored."""

    coef: Array

    def predict(self, inputs: Array) -> Array:
        return inputs[:, : len(self.coef)] @ self.coef


def _moments(table: Array, weight: Array) -> Array:
    """The weighted cross products of the inputs, and of the target in the last column."""
    scaled = table * np.sqrt(weight)[:, None]
    return scaled.T @ scaled


def _solved(moments: Array, penalty: Array) -> Array:
    """The penalty keeps the matrix positive definite."""
    return linalg.lapack.dposv(moments[:-1, :-1] + np.diag(penalty), moments[:-1, -1])[1]


def _fitted(table: Array, weight: Array, penalty: Array, coef: Array) -> LeastAbsolute:
    """Iteratively reweighted least squares, for a few rounds from `coef`."""
    for _ in range(_N_ROUNDS):
        missed = np.maximum(np.abs(table @ np.append(coef, -1)), _SMALL)
        coef = _solved(_moments(table, weight / missed), penalty)
    return LeastAbsolute(coef)


def fit_folds(
    inputs: Array,
    target: Array,
    weight: Array,
    trains: Array,
    limits: tuple[Array, Array],
    ahead: float,
) -> list[LeastAbsolute]:
    """A fit to each mask of rows, with the strongest penalty that predicts the other rows within
    half a standard error of the best (as in Breiman's one-standard-error rule).

    `limits` bound each input's penalty. The errors of `ahead` neighbouring origins overlap.
    """
    penalties = np.clip(np.array(_RIDGES)[:, None], *limits)
    table = np.column_stack([inputs, target])
    first_weight = weight / (np.abs(target) + np.median(np.abs(target)) + _SMALL)
    moments = np.array([_moments(table[test], first_weight[test]) for test in ~trains])
    losses = np.zeros((len(penalties), len(target)))
    starts = []
    for test, others in zip(~trains, moments.sum(axis=0) - moments):
        starts.append(np.array([_solved(others, penalty) for penalty in penalties]))
        losses[:, test] = np.abs(target[test] - starts[-1] @ inputs[test].T) * weight[test]
    excess = losses - losses[np.argmin(losses.sum(axis=1))]
    is_near = excess.mean(axis=1) <= 0.5 * excess.std(axis=1) * np.sqrt(ahead / len(target))
    chosen = np.flatnonzero(is_near)[-1]
    return [
        _fitted(table[own], weight[own], penalties[chosen], start[chosen])
        for own, start in zip(trains, starts)
    ]
