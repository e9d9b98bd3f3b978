"""Boosted trees that correct the linear fit, for every step at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harlearn._typing import Array
from harlearn.direct.steps import Cases

_SETTINGS = {
    "loss": "absolute_error",
    "max_iter": 25,
    "learning_rate": 0.35,
    "max_leaf_nodes": 20,
    "min_samples_leaf": 300,
    "max_features": 0.3,
    "early_stopping": False,
}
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


def fit_trees(cases: Cases, measured: slice, seed: int) -> tuple[Trees | None, Array]:
    """The trees, unless they do no good; and each case's prediction by those that left it out."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    correction = np.zeros(len(cases.target))
    fitted = []
    table = _table(cases.inputs, measured, cases.unseen, cases.ahead)
    missed = cases.target - cases.unseen
    for half in (0, 1):
        test = cases.fold % 2 == half
        if test.all() or not test.any():
            continue
        trees = HistGradientBoostingRegressor(random_state=(seed + half) % 2**32, **_SETTINGS)
        fitted.append(trees.fit(table[~test], missed[~test]))
        correction[test] = trees.predict(table[test])
    losses = np.abs(missed - _SHARES[:, None] * correction) @ cases.weight
    share = float(_SHARES[np.argmin(losses)])
    kept = Trees(tuple(fitted), share, measured) if share else None
    return kept, cases.unseen + share * correction
