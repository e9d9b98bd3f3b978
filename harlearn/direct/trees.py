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


def _best_share(missed: Array, correction: Array, weight: Array) -> tuple[float, float]:
    """Of the correction; and the share of the errors that it removes."""
    losses = np.abs(missed - _SHARES[:, None] * correction) @ weight + 1e-300
    return float(_SHARES[np.argmin(losses)]), float(1 - losses.min() / losses[0])


def fit_trees(cases: Cases, measured: slice, seed: int) -> tuple[Trees | None, Array]:
    """The trees, if they are worthwhile; and each case's prediction by those that left it out."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    table = _table(cases.inputs, measured, cases.unseen, cases.ahead)
    missed = cases.target - cases.unseen

    def grown(train: Array, half: int, settings: dict[str, Any]) -> Any:
        trees = HistGradientBoostingRegressor(random_state=(seed + half) % 2**32, **settings)
        return trees.fit(table[train], missed[train])

    even, odd = (np.flatnonzero(cases.fold % 2 == half) for half in (0, 1))
    if not (len(even) and len(odd)):
        return None, cases.unseen
    tried = grown(odd[::3], 0, _TRIAL).predict(table[even])
    if _best_share(missed[even], tried, cases.weight[even])[1] < _WORTHWHILE:
        return None, cases.unseen
    fitted = grown(odd, 0, _SETTINGS), grown(even, 1, _SETTINGS)
    correction = np.zeros(len(missed))
    for test, trees in zip((even, odd), fitted):
        correction[test] = trees.predict(table[test])
    share = _best_share(missed, correction, cases.weight)[0]
    return Trees(fitted, share, measured) if share else None, cases.unseen + share * correction
