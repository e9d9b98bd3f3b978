"""The default regression: least absolute errors, shrunk as far as the rows call for."""

from dataclasses import dataclass

import numpy as np

from harlearn._typing import Array

#: Penalties on the coefficients, in rows. The last leaves only the plain guesses.
_RIDGES = (3.0, 30.0, 300.0, 3000.0, 1e12)
#: Smaller errors than this count as squares, which makes the fit unique and quick.
_SMALL = 0.1
_N_ROUNDS = 8


@dataclass(frozen=True)
class LeastAbsolute:
    """Its coefficients are for the first inputs. Any later ones are ignored."""

    coef: Array

    def predict(self, inputs: Array) -> Array:
        return inputs[:, : len(self.coef)] @ self.coef


def _solved(gram: Array, products: Array, penalty: Array) -> Array:
    return np.linalg.solve(gram + np.diag(penalty), products)


def _fitted(inputs: Array, target: Array, weight: Array, penalty: Array) -> LeastAbsolute:
    missed = np.abs(target) + 3 * _SMALL
    for _ in range(_N_ROUNDS):
        weighted = inputs.T * (weight / missed)
        coef = _solved(weighted @ inputs, weighted @ target, penalty)
        missed = np.maximum(np.abs(target - inputs @ coef), _SMALL)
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
    half a standard error of the best.

    `limits` bound each input's penalty. The errors of `ahead` neighbouring origins overlap.
    """
    penalties = np.clip(np.array(_RIDGES)[:, None], *limits)
    weighted = inputs.T * (weight / (np.abs(target) + np.median(np.abs(target)) + _SMALL))
    gram = weighted @ inputs
    products = weighted @ target
    losses = np.zeros((len(penalties), len(target)))
    for test in ~trains:
        own = weighted[:, test]
        left = gram - own @ inputs[test], products - own @ target[test]
        coefs = np.array([_solved(*left, penalty) for penalty in penalties])
        losses[:, test] = np.abs(target[test] - coefs @ inputs[test].T) * weight[test]
    excess = losses - losses[np.argmin(losses.sum(axis=1))]
    is_near = excess.mean(axis=1) <= 0.5 * excess.std(axis=1) * np.sqrt(ahead / len(target))
    penalty = penalties[np.flatnonzero(is_near)[-1]]
    return [_fitted(inputs[own], target[own], weight[own], penalty) for own in trains]
