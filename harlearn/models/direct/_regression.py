"""Ridge regression by least absolute errors, for cases that are far from independent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from harlearn._core.typing import Array

N_FOLDS = 4
#: In a mean, an error is winsorised at this many units. An early origin's unit may be tiny.
FARTHEST = 60.0
#: The typical error in an effect that is carried on past what the rows show, as a share of it.
UNTESTED_DOUBT = 0.4
#: The penalties that cross-validation weighs, in cases.
_RIDGES = np.array([3.0, 30.0, 300.0, 3e3, 3e4, 3e5])
#: Smaller errors than this count as squares, which makes the fit unique and quick.
_SMALL = 0.2


@dataclass(frozen=True)
class Outcomes:
    """Each field has a value for each case, and the cases are in the order of their folds."""

    target: Array
    weight: Array
    #: Folds are stretches of time, since series that move together would give each other away.
    fold: Array
    #: Cases whose errors may be alike share a cluster: a run of dates, in all the series.
    cluster: Array


@dataclass(frozen=True)
class LeastAbsolute:
    """Its coefficients are for the first inputs. Any later ones are ignored."""

    coef: Array
    #: Of the coefficients; and the least and the most of each input. Format 3 saved neither.
    covariance: Any = None
    ranges: Any = None
    #: The coefficients that were fitted without the last fold.
    earlier_coef: Any = None

    def predict(self, inputs: Array) -> Array:
        return np.asarray(inputs)[:, : len(self.coef)] @ self.coef

    def variance(self, inputs: Array) -> Array:
        """Of each prediction. It grows as the inputs leave those that were fitted."""
        untested = (inputs - np.clip(inputs, *self.ranges)) @ self.coef
        of_coef = np.maximum(np.einsum("ij,ij->i", inputs @ self.covariance, inputs), 0)
        return of_coef + (UNTESTED_DOUBT * untested) ** 2


def design_effect(errors: Array, weight: Array, cluster: Array) -> float:
    """How many cases are worth one independent case (Kish, 1965): the variance of the sum of the
    errors' signs about their median, by clusters, over that by cases."""
    scores = weight * np.sign(errors - np.median(errors))
    scores -= scores.mean()
    return max(float((np.bincount(cluster, scores) ** 2).sum() / (scores @ scores + 1e-300)), 1)


def mean_error(errors: Array) -> float:
    return float(np.minimum(np.abs(errors), FARTHEST).mean()) + 1e-9


def _solved(moments: Array, penalty: Array) -> Array:
    """The target is the last of the cross products. The penalty keeps them positive definite."""
    return linalg.lapack.dposv(moments[:-1, :-1] + np.diag(penalty), moments[:-1, -1])[1]


def fit_least_absolute(
    inputs: Array,
    outcomes: Outcomes,
    n_copies: float,
    overlap: float = 1.0,
    limits: Array | tuple[float, float] = (0.0, np.inf),
) -> tuple[LeastAbsolute, Array]:
    """Two rounds of reweighted least squares; more forecast no better. Also return each case's
    prediction without its fold.

    So many cases count as one against the penalties, and the errors of `overlap` neighbouring
    origins overlap. `limits` are the least and the most of each input's penalty.
    """
    target, weight = outcomes.target, outcomes.weight
    table = np.vstack([inputs.T, target])
    edges = np.searchsorted(outcomes.fold, np.arange(N_FOLDS + 1))
    folds = list(map(slice, edges, edges[1:]))

    def moments(misses: Array) -> tuple[Array, Array]:
        """Of all the cases, and of those outside each fold."""
        roots = np.sqrt(weight / misses)
        each = np.array([part @ part.T for part in (table[:, own] * roots[own] for own in folds)])
        return each.sum(axis=0), each.sum(axis=0) - each

    whole, others = moments(np.abs(target) + np.median(np.abs(target)) + _SMALL)
    penalties = n_copies * np.clip(np.outer(_RIDGES, np.ones(inputs.shape[1])), *limits)
    first_errors = target - inputs @ _solved(whole, penalties[1])
    shared = design_effect(first_errors, weight, outcomes.cluster)
    losses = np.zeros(len(penalties))
    for own, rest in zip(folds, others):
        coefs = np.array([_solved(rest, penalty) for penalty in penalties])
        losses += np.abs(target[own] - coefs @ inputs[own].T) @ weight[own]
    # Laplace likelihood weights: choosing one penalty would make the fit jump from row to row.
    shares = special.softmax(-len(target) / max(shared, overlap) * np.log(losses + 1e-9))
    penalty = np.exp(shares @ np.log(penalties))
    misses = np.maximum(np.abs(target - inputs @ _solved(whole, penalty)), _SMALL)
    whole, others = moments(misses)
    coef = _solved(whole, penalty)
    fold_coefs = [_solved(rest, penalty) for rest in others]
    unseen = np.concatenate([inputs[own] @ each for own, each in zip(folds, fold_coefs)])
    # The usual covariance under normal errors, in units in which the mean error is the spread.
    variance = np.pi / 2 * mean_error(target - unseen) ** 2 * np.mean(weight / misses)
    # Dependence makes the cases say less, but not the prior that the penalty stands for.
    inverse = np.linalg.inv(whole[:-1, :-1] / shared + np.diag(penalty) / n_copies)
    ranges = np.array([inputs.min(axis=0), inputs.max(axis=0)])
    return LeastAbsolute(coef, variance * inverse, ranges, fold_coefs[-1]), unseen
