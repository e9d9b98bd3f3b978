"""The process behind DirectHAR."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harlearn._core.arrays import in_blocks
from harlearn._core.typing import Array
from harlearn.models.direct._bands import Band, Forecasts, inputs_of
from harlearn.models.direct._corrections import FoldRegressors, VaryingCoefficients
from harlearn.models.direct._inputs import Origins, Queries
from harlearn.models.direct._past import InputSpec, PanelPast
from harlearn.models.direct._regression import UNTESTED_DOUBT
from harlearn.models.direct._spread import Spread
from harlearn.process import DirectProcess, Predictive, Rows, Shifted, Traits
from harlearn.process._direct import by_step
from harlearn.process._paths import Draws

#: Cells whose inputs are made at a time.
_GROUP_CELLS = 10_000
#: The dependence between series is learnt from about this many cells' errors, at the most.
_SCORED_CELLS = 60_000


@dataclass(frozen=True)
class BandedProcess(DirectProcess):
    spec: InputSpec
    #: Of the inputs.
    names: tuple[str, ...]
    bands: tuple[Band, ...]
    correction: VaryingCoefficients | FoldRegressors
    spread: Spread
    #: At each band, how much of a shock is left.
    responses: Array

    @property
    def traits(self) -> Traits:
        """Series see each other's covariates."""
        is_coupled = bool(self.spec.exog_names) and self.spec.is_shared.sum() > 1
        return Traits(couples_columns=bool(is_coupled), allows_for_gaps=True)

    @property
    def memory(self) -> int:
        return 1

    @property
    def regressors(self) -> dict[int, tuple[Any, ...]]:
        own = self.correction.regressors if isinstance(self.correction, FoldRegressors) else ()
        return {band.first: own or (band.regression,) for band in self.bands}

    @property
    def tree_share(self) -> float:
        return 0.0

    def parameters(self) -> dict[str, Any]:
        scales = zip(self.bands, np.exp(self.spread.log_scales))
        return {f"scale_{band.first}": scale for band, scale in scales}

    def std_errors(self) -> dict[str, Any]:
        scales = zip(self.parameters().items(), self.spread.n_independent)
        return {name: scale / np.sqrt(2 * count) for (name, scale), count in scales}

    def is_stationary(self) -> bool:
        """It has no recursion to explode, but its intervals widen for ever."""
        return False

    def overflow_cause(self) -> None:
        """It cannot explode."""

    def held_out(self) -> Self | None:
        """Its cross-validation has fitted each regression without the latest quarter of cases."""
        if not isinstance(self.correction, VaryingCoefficients):
            return None

        def earlier(part: Any) -> Any:
            fitted = part.regression
            return replace(part, regression=replace(fitted, coef=fitted.earlier_coef))

        return replace(
            self, bands=tuple(map(earlier, self.bands)), correction=earlier(self.correction)
        )

    def _past(self, rows: Rows) -> PanelPast:
        return PanelPast(self.spec, rows)

    def _predict(self, past: PanelPast, row: Array, series: Array, step: Array) -> Array:
        """The location and the scale. Between the middles of two bands, both count."""
        width = past.values.values.shape[1]
        cells, numbers = np.unique(row * width + series, return_inverse=True)
        queries = Queries(Origins(past, *np.divmod(cells, width)), numbers, step)
        bands = self.bands
        middles = np.log([band.middle for band in bands])
        place = np.interp(np.log(step), middles, np.arange(len(bands)))
        sides = np.array([np.floor(place), np.ceil(place)], int)  # the band below, and above
        shares = np.array([1 - place % 1, place % 1])
        blends = np.array([band.blend for band in bands])[sides]
        bases = np.einsum("scg,gc->sc", blends, list(queries.guesses.values()))
        base = (shares * bases).sum(axis=0)
        # Past the last step that the rows could test, the drift goes on as it did there.
        untested = queries.drift * np.maximum(step - bands[-1].last, 0)
        linear, named = inputs_of(queries, base, isinstance(self.correction, FoldRegressors))
        linear["drift"] = named["drift"] = linear["drift"] - untested
        prediction, variance, error = np.zeros((3, len(step)))
        for side, share, own_base in zip(sides, shares, bases):
            inputs = np.array(list((linear | queries.against(own_base)).values())).T
            for number in np.unique(side[share > 0]):
                band, own = bands[number], np.flatnonzero(side == number)
                prediction[own] += share[own] * band.regression.predict(inputs[own])
                unusual = band.regression.variance(inputs[own]) - band.usual_variance
                variance[own] += share[own] * np.maximum(unusual, 0)
                error[own] += share[own] * band.error
        prediction += self.correction.predict(Forecasts(step, prediction, error, named))
        prediction *= queries.has_changed
        scale = self.spread.scale(np.array(list(queries.context.values())).T, prediction, step)
        scale = np.sqrt(
            scale**2 + variance * queries.has_changed + (UNTESTED_DOUBT * untested) ** 2
        )
        location = base + queries.scale * (prediction + bands[-1].carry * untested)
        return np.array([location, queries.scale * scale])

    def _from_origins(self, past: PanelPast, origin: Array, target: Array) -> Shifted:
        """Both are rows of `past`, as tables with a column for each series."""
        origin, target = np.broadcast_arrays(origin, target)
        results = np.full((2, origin.size), np.nan)
        step = (target - origin).ravel()
        concerned = np.flatnonzero(origin >= 0)
        for block in in_blocks(len(concerned), _GROUP_CELLS):
            cells = concerned[block]
            series = cells % origin.shape[1]
            results[:, cells] = self._predict(past, origin.ravel()[cells], series, step[cells])
        location, scale = results.reshape(2, *origin.shape)
        return Shifted(location, self.spread.shape, scale)

    def predictive_from(self, rows: Rows, start: int) -> Shifted:
        """Each cell is forecast from the last value above it, however far back that is."""
        past = self._past(rows)
        target = past.places[start:, None]
        return self._from_origins(past, past.latest_before(target[:, 0]), target)

    def one_step(self, rows: Rows) -> Shifted:
        return self.predictive_from(rows, 0)

    def each_step(self, rows: Rows, horizon: int) -> Shifted:
        return self.predictive_from(rows, len(rows.y) - horizon)

    def rolling(
        self, rows: Rows, origins: Array, steps: Array, draws: Draws, levels: Array | None = None
    ) -> Array:
        past = self._past(rows)
        target = past.places[np.minimum(origins + steps[:, None] - 1, len(past.places) - 1)]
        latest = np.tile(past.latest_before(past.places[origins]), (len(steps), 1))
        return by_step(self._from_origins(past, latest, target.reshape(-1, 1)), len(steps), levels)

    def residual_scores(self, rows: Rows) -> Array:
        start = max(len(rows.y) - max(_SCORED_CELLS // rows.y.shape[1], 60), 0)
        scores = np.full(rows.y.shape, np.nan)
        scores[start:] = self.predictive_from(rows, start).to_scores(rows.y[start:])
        return scores

    def impulse_response(self, steps: Predictive) -> Array:
        ahead = np.arange(1, len(steps.mean()) + 1)
        return np.interp(ahead, self.spread.steps, self.responses)[:, None]
