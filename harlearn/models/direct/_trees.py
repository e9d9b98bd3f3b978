"""Boosted trees that correct the linear fit, for every step at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harlearn._core.typing import Array
from harlearn.models.direct._steps import Cases

_SETTINGS = {
    "loss": "absolute_error",
    "max_iter": 25,
    "learning_rate": 0.35,
    "max_leaf_nodes": 20,
    "min_samples_leaf": 300,
    "max_features": 0.3,
    "early_stopping": False,
}
#: A trial with these settings, on every third case, takes about a tenth of the time. The trees are
#: only grown if it cuts the errors by this share.
_TRIAL = _SETTINGS | {"max_iter": 8, "min_samples_leaf": 100}
_WORTHWHILE = 0.012
#: The rounding has this many steps in a factor of e, and its square in a unit near zero.
_STEPS_IN_A_FACTOR = 5.0
_SHARES = np.linspace(0, 1, 5)


def _table(inputs: Array, measured: slice, prediction: Array, ahead: Array) -> Array:
    """Measures are rounded, ever more coarsely, which spares the trees a search for their bins."""
    measures = np.column_stack([inputs[:, measured], prediction]).astype(np.float32)
    rounded = np.rint(_STEPS_IN_A_FACTOR * np.arcsinh(_STEPS_IN_A_FACTOR * measures))
    return np.column_stack([rounded, inputs[:, measured.stop :], ahead])


@dataclass(frozen=True)
class Trees:
    regressors: tuple[Any, ...]
    #: How much of their correction held up on the rows that were left out.
    share: float
    #: The inputs that are measures. Codes follow. The panel's means come first, and are skipped:
    #: from them the trees could tell the date, and learn it by heart.
    measured: slice

    def predict(self, inputs: Array, prediction: Array, ahead: Array) -> Array:
        table = _table(inputs, self.measured, prediction, ahead)
        return self.share * np.mean([one.predict(table) for one in self.regressors], axis=0)


def _losses(cases: Cases, correction: Array) -> Array:
    """Shares x cases."""
    return np.abs(cases.target - cases.unseen - _SHARES[:, None] * correction)


def _corrections(
    cases: Cases, measured: slice, seed: int, settings: dict[str, Any], halves: tuple[int, ...]
) -> tuple[tuple[Any, ...], Array]:
    """For each of these halves of the folds, trees grown on the other; and what they add to it."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    table = _table(cases.inputs, measured, cases.unseen, cases.ahead)
    missed = cases.target - cases.unseen
    correction = np.zeros(len(missed))
    fitted = []
    for half in halves:
        test = cases.fold % 2 == half
        if test.any() and not test.all():
            trees = HistGradientBoostingRegressor(random_state=(seed + half) % 2**32, **settings)
            fitted.append(trees.fit(table[~test], missed[~test]))
            correction[test] = trees.predict(table[test])
    return tuple(fitted), correction


def fit_trees(cases: Cases, measured: slice, seed: int) -> tuple[Trees | None, Array]:
    """The trees, if they are worthwhile; and each case's prediction by those that left it out."""
    some = cases.take(np.arange(0, len(cases.target), 3))
    tried = _corrections(some, measured, seed, _TRIAL, (0,))[1]
    losses = _losses(some, tried) @ (some.weight * (some.fold % 2 == 0))
    if losses.min() >= (1 - _WORTHWHILE) * losses[0]:
        return None, cases.unseen
    fitted, correction = _corrections(cases, measured, seed, _SETTINGS, (0, 1))
    share = float(_SHARES[np.argmin(_losses(cases, correction) @ cases.weight)])
    return Trees(fitted, share, measured) if share else None, cases.unseen + share * correction
