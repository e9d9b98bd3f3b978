"""The process behind DirectHAR."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from harlearn._core.arrays import in_blocks
from harlearn._core.saved.state import RenamedFields
from harlearn._core.typing import Array
from harlearn.models.direct._inputs import Origins
from harlearn.models.direct._past import InputSpec, PanelPast
from harlearn.models.direct._spread import Spread
from harlearn.models.direct._steps import Step
from harlearn.models.direct._trees import Trees
from harlearn.process import DirectProcess, Predictive, Rows, Shifted, Traits
from harlearn.process._direct import by_step
from harlearn.process._paths import Draws

#: Cells whose inputs are made at a time.
_GROUP_CELLS = 10_000
#: The dependence between series is learnt from about this many cells' errors, at the most.
_SCORED_CELLS = 60_000
#: The typical error in a drift that is carried on untested, as a share of it.
_DRIFT_DOUBT = 0.4


@dataclass(frozen=True)
class PooledProcess(DirectProcess, RenamedFields):
    spec: InputSpec
    #: Of the regressors' inputs.
    names: tuple[str, ...]
    steps: tuple[Step, ...]
    trees: Trees | None
    spread: Spread
    #: At each of `steps`, how much of a shock is left.
    responses: Array

    _renamed: ClassVar = {"form": "spec", "shares": "responses"}

    @property
    def traits(self) -> Traits:
        return Traits(couples_columns=bool(self.spec.is_shared.sum() > 1), allows_for_gaps=True)

    @property
    def memory(self) -> int:
        return 1

    def parameters(self) -> dict[str, Any]:
        scales = zip(self.steps, np.exp(self.spread.log_scales))
        return {f"scale_{step.first}": scale for step, scale in scales}

    def std_errors(self) -> dict[str, Any]:
        scales = zip(self.parameters().items(), self.spread.n_independent)
        return {name: scale / np.sqrt(2 * count) for (name, scale), count in scales}

    def is_stationary(self) -> bool:
        """It has no recursion to explode, but its intervals widen for ever."""
        return False

    def overflow_cause(self) -> None:
        """It cannot explode."""

    def _predict(self, origins: Origins, ahead: Array) -> tuple[Array, Array]:
        """The location and the scale."""
        place = np.searchsorted([step.last for step in self.steps[:-1]], ahead)
        middle, last, carry = np.array([(s.middle, s.last, s.carry) for s in self.steps])[place].T
        table = origins.table(ahead, middle, np.array([s.blend for s in self.steps])[place])
        prediction = np.empty(len(ahead))
        for number in np.unique(place).tolist():
            own = place == number
            prediction[own] = self.steps[number].each_prediction(table.inputs[own]).mean(axis=0)
        if self.trees:
            prediction += self.trees.predict(table.inputs, prediction, middle)
        prediction *= origins.has_changed
        sizes = np.array(list(origins.sizes.values())).T
        scale = self.spread.scale(sizes, prediction, ahead)
        # Past the last step that the rows could test, the drift goes on as it did there.
        untested = origins.drift * np.maximum(ahead - last, 0)
        location = table.base + origins.scale * (prediction + carry * untested)
        return location, origins.scale * np.hypot(scale, _DRIFT_DOUBT * untested)

    def _from_origins(self, past: PanelPast, origin: Array, target: Array) -> Shifted:
        """Both are rows of `past`, as tables with a column for each series."""
        origin, target = np.broadcast_arrays(origin, target)
        results = np.full((2, origin.size), np.nan)
        ahead = (target - origin).ravel()
        concerned = np.flatnonzero(origin >= 0)
        for block in in_blocks(len(concerned), _GROUP_CELLS):
            cells = concerned[block]
            origins = Origins(past, origin.ravel()[cells], cells % origin.shape[1])
            results[:, cells] = self._predict(origins, ahead[cells])
        location, scale = results.reshape(2, *origin.shape)
        return Shifted(location, self.spread.shape, scale)

    def _rows(self, rows: Rows, wanted: slice) -> Shifted:
        """Each cell is forecast from the last value above it, however far back that is."""
        past = PanelPast(self.spec, rows)
        target = past.places[wanted, None]
        return self._from_origins(past, past.latest_before(target[:, 0]), target)

    def one_step(self, rows: Rows) -> Shifted:
        return self._rows(rows, slice(None))

    def each_step(self, rows: Rows, horizon: int) -> Shifted:
        return self._rows(rows, slice(-horizon, None))

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        past = PanelPast(self.spec, rows)
        target = past.places[np.minimum(origins + steps[:, None] - 1, len(past.places) - 1)]
        latest = np.tile(past.latest_before(past.places[origins]), (len(steps), 1))
        return by_step(self._from_origins(past, latest, target.reshape(-1, 1)), len(steps), levels)

    def residual_scores(self, rows: Rows) -> Array:
        """The linear fit's errors are near enough, and far cheaper."""
        latest = slice(-max(_SCORED_CELLS // rows.y.shape[1], 60), None)
        scores = np.full(rows.y.shape, np.nan)
        scores[latest] = replace(self, trees=None)._rows(rows, latest).to_scores(rows.y[latest])
        return scores

    def impulse_response(self, steps: Predictive) -> Array:
        ahead = np.arange(1, len(steps.mean()) + 1)
        return np.interp(ahead, self.spread.steps, self.responses)[:, None]
