"""Boosted trees that correct the linear fit, for every step at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harlearn._typing import Array
from harlearn.direct.steps import Cases

_SETTINGS = {
    "loss": "absolute_error",
    "max_iter": 50,
    "learning_rate": 0.2,
    "min_samples_leaf": 300,
    "max_features": 0.3,
    "max_bins": 63,
    "early_stopping": False,
}
_SHARES = np.linspace(0, 1, 5)


def _table(inputs: Array, n_skipped: int, prediction: Array, ahead: Array) -> Array:
    return np.column_stack([inputs[:, n_skipped:], prediction, ahead])


@dataclass(frozen=True)
class Trees:
    regressors: tuple[Any, ...]
    #: How much of their correction held up on the rows that were left out.
    share: float
    #: They skip the panel's means, from which they could tell the date and learn it by heart.
    n_skipped: int

    def predict(self, inputs: Array, prediction: Array, ahead: float) -> Array:
        table = _table(inputs, self.n_skipped, prediction, np.full(len(prediction), ahead))
        return self.share * np.mean([one.predict(table) for one in self.regressors], axis=0)


def fit_trees(cases: Cases, n_skipped: int, seed: int) -> tuple[Trees | None, Array]:
    """The trees, unless they do no good; and each case's prediction by those that left it out."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    correction = np.zeros(len(cases.target))
    fitted = []
    for fold, prediction in enumerate(cases.predictions.T):
        test = cases.fold == fold
        if test.all() or not test.any():
            continue
        table = _table(cases.inputs, n_skipped, prediction, cases.ahead)
        trees = HistGradientBoostingRegressor(random_state=(seed + fold) % 2**32, **_SETTINGS)
        fitted.append(trees.fit(table[~test], (cases.target - prediction)[~test]))
        correction[test] = trees.predict(table[test])
    losses = np.abs(cases.target - cases.unseen - _SHARES[:, None] * correction) @ cases.weight
    share = float(_SHARES[np.argmin(losses)])
    kept = Trees(tuple(fitted), share, n_skipped) if share else None
    return kept, cases.unseen + share * correction
