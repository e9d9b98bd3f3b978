"""The regression of one step ahead, fitted once for each fold that is left out."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, clone

from harlearn._core.typing import Array
from harlearn.models.direct._inputs import Origins
from harlearn.models.direct._linear import LeastAbsolute, fit_folds

#: No target counts for more than this many of a series' usual changes.
_FARTHEST = 60.0
#: The panel's means have one value for each row, however many series there are. So their penalty
#: is at least this many whole rows.
_PANEL_ROWS = 10.0
#: The ridge on a covariate's own effect is at most this many rows.
_EFFECT_ROWS = 3.0
#: With fewer rows than this, a regressor is left out and the plain guesses stand.
_FEWEST_ROWS = 20


@dataclass(frozen=True)
class Step:
    #: The steps that it serves. Each training origin is given one of them at random.
    first: int
    last: int
    #: The weights of the plain guesses, whose errors the regressors predict.
    blend: Array
    regressors: tuple[Any, ...]
    #: The range of all but the most extreme targets, which no prediction may leave.
    limits: Array
    #: The share of a series' drift that still went on over these steps.
    carry: float

    @property
    def middle(self) -> float:
        return (self.first + self.last) / 2

    def each_prediction(self, inputs: Array) -> Array:
        """Folds x origins."""
        return np.clip([np.ravel(one.predict(inputs)) for one in self.regressors], *self.limits)


@dataclass(frozen=True)
class Cases:
    """Forecasts whose outcome is known. Every field has one on each place of its first axis."""

    origin: Array
    #: The middle step of its regression.
    ahead: Array
    inputs: Array
    target: Array
    weight: Array
    fold: Array
    #: The prediction of the regressor that was not fitted to it.
    unseen: Array

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    def take(self, chosen: Array) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))


def outcomes(origins: Origins, ahead: Array) -> Array:
    values = origins.past.values
    then = origins.row + ahead
    return values.at(np.where(then < len(values.values), then, -1), origins.series)


def _blend(errors: Array, weight: Array, ahead: float) -> Array:
    """Tempered likelihood weights for guesses x origins of errors; near equal for few rows."""
    losses = np.minimum(np.abs(errors), _FARTHEST) @ weight + 1e-9
    return special.softmax(-0.5 * errors.shape[1] / ahead * np.log(losses))


def _carry(changes: Array, drifts: Array, weight: Array) -> float:
    shares = np.linspace(0, 1, 11)
    return float(shares[np.argmin(np.abs(changes - shares[:, None] * drifts) @ weight)])


def fit_step(
    origins: Origins,
    span: tuple[int, int],
    ahead: Array,
    known: Array,
    weight: Array,
    edges: Array,
    regressor: BaseEstimator | None,
) -> tuple[Step, Cases]:
    """`ahead` is each origin's step, and `known` lists the origins to learn from. A new fold begins
    with the targets in each of the `edges`."""
    middle = sum(span) / 2
    outcome = outcomes(origins, ahead)
    weight = weight[known] / weight[known].mean()
    errors = ((outcome - origins.guesses(ahead)) / origins.scale)[:, known]
    blend = _blend(errors, weight, middle)
    table = origins.table(ahead, middle, blend)
    inputs = table.inputs[known]
    target = np.clip(((outcome - table.base) / origins.scale)[known], -_FARTHEST, _FARTHEST)
    fold = np.searchsorted(edges, (origins.row + ahead)[known], "right")
    trains = fold != np.arange(len(edges) + 1)[:, None]
    if regressor is None:
        per_row = len(known) / len(np.unique(origins.row[known]))
        least = _PANEL_ROWS * per_row * (np.arange(table.n_linear) < table.n_panel)
        # A covariate's effect is as clear at any step, however little the past then says.
        effects = [name + kind for name in origins.spec.exog_names for kind in ("_ahead", "_share")]
        most = np.where(np.isin(table.names[: table.n_linear], effects), _EFFECT_ROWS, np.inf)
        linear = inputs[:, : table.n_linear]
        fitted = fit_folds(linear, target, weight, trains, (least, most), middle)
    else:
        fitted = [
            clone(regressor).fit(inputs[own], target[own])
            if own.sum() >= _FEWEST_ROWS
            else LeastAbsolute(np.zeros(1))
            for own in trains
        ]
    n_extreme = min(1 + len(target) // 1000, (len(target) - 1) // 2)
    lowest, highest = np.sort(target)[[n_extreme, -1 - n_extreme]]
    limits = np.array([min(lowest, 0), max(highest, 0)])
    carry = _carry(errors[-1], (origins.drift * ahead)[known], weight)
    step = Step(*span, blend, tuple(fitted), limits, carry)
    unseen = step.each_prediction(inputs)[fold, np.arange(len(fold))]
    return step, Cases(known, np.full(len(known), middle), inputs, target, weight, fold, unseen)
