"""One model's forecasts from the origins of a backtest."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from harlearn._arrays import carry_forward, trailing_blank
from harlearn._input import Grid
from harlearn._typing import Array, Data
from harlearn._validation import interval_levels
from harlearn.base.tables import number_label, target_names
from harlearn.base.targets import Targets
from harlearn.exceptions import DataWarning, collected_warnings, warn
from harlearn.metrics import WIS_LEVELS, crps_from_quantiles, crps_levels
from harlearn.model_selection.windows import fit_windows, is_exact

_CRPS_LEVELS = crps_levels()
Table = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """Origins are counted in rows of the data: origin n has seen the first n."""

    grid: Grid
    index: pd.Index | None
    horizons: tuple[int, ...]
    window: int | None
    coverage: float
    extra_levels: Array
    n_paths: int | None
    groups: Any
    cumulative: str | None

    def rows(self, start: int, stop: int | None) -> Data:
        index = None if self.index is None else self.index[start:stop]
        return self.grid.layout.wrap(self.grid.values[self.grid.given_rows[start:stop]], index)

    def fit(self, model: Any, origin: int) -> Any:
        return clone(model).fit(self.rows(max(origin - (self.window or origin), 0), origin))

    def hold(self, model: Any, origin: int, is_estimated: bool) -> Any:
        """A copy of a fitted model that has seen the rows up to `origin`, and no later ones."""
        model = copy.deepcopy(model)
        placed, _ = model._place(self.rows(0, None))
        if placed.order is not None:
            raise ValueError("X must have its columns in the order that the model was fitted on.")
        seen = placed.grid.head(int(placed.rows[origin - 1]) + 1)
        training = model._state.history.training
        if is_estimated and seen.origin + len(seen.values) < training.origin + len(training.values):
            warn(
                "The model was fitted on rows after the first origin, so the backtest flatters it. "
                "Fit it on earlier rows, or raise initial.",
                DataWarning,
            )
        model._take_in(seen)
        return model

    def run(
        self, model: Any, fitted_at: int | None, origins: list[int]
    ) -> tuple[list[Table], list[Any]]:
        """Return a table for each origin, and the warnings, which a worker's own would lose."""
        with collected_warnings() as caught:
            seen = origins[0] if fitted_at is None else fitted_at
            model = self.fit(model, seen) if fitted_at is None else copy.deepcopy(model)
            tables = []
            for origin in origins:
                if origin > seen:
                    model.update(self.rows(seen, origin))
                seen = origin
                tables.append(self._forecast(model, origin))
        return tables, caught

    def run_together(self, model: Any, origins: list[int]) -> tuple[list[Table], list[Any]]:
        """As `run` with a fit at each origin, for a model that `fits_side_by_side`."""
        values, starts, steps = self.grid.values, np.array(origins), np.array(self.horizons)
        fitted = fit_windows(model, values, starts, self.window)
        # A warning must name its series, and a batch would share out the paths of one window.
        if (
            fitted is None
            or (fitted[1] and values.shape[1] > 1)
            or not is_exact(fitted[0], steps[-1])
        ):
            each = [self.run(model, None, [origin]) for origin in origins]
            return [tables[0] for tables, _ in each], [note for _, notes in each for note in notes]
        with collected_warnings() as caught:
            means, quantiles = self._predicted(fitted[0], range(steps[-1]), None, Targets({}, None))
        times = starts[:, None] + steps - 1
        which, step = np.nonzero(times < len(values))
        shape = steps[-1], len(starts), values.shape[1]
        cells = steps[step] - 1, which
        labels = starts[which] - 1, times[which, step], steps[step]
        table = self._table(
            labels,
            self.grid.layout.column_index().to_flat_index(),
            values[labels[1]],
            means.reshape(shape)[cells],
            quantiles.reshape(-1, *shape)[:, *cells],
        )
        return [table], fitted[1] + caught

    @cached_property
    def _levels(self) -> list[Any]:
        return [interval_levels(self.coverage), _CRPS_LEVELS, WIS_LEVELS, self.extra_levels]

    def _predicted(
        self, model: Any, ahead: range, exog: Array | None, targets: Targets
    ) -> tuple[Array, Array]:
        rows, draws = model._future(ahead.stop, exog)[1], model._draws(self.n_paths, None)
        levels = np.concatenate(self._levels)
        return model._target_forecasts(rows, ahead, targets, levels, np.zeros(0), draws)[:2]

    def _forecast(self, model: Any, origin: int) -> Table:
        values, given, roles = self.grid.values, self.grid.given_rows, model._state.roles
        end, series = int(given[origin - 1]) + 1, self.grid.layout.take(roles.targets)
        steps = np.array(self.horizons)
        steps = steps[np.isin(end + steps - 1, given)]
        if not len(steps):
            return {}
        # Forecasts start after the last value seen, so blank rows before the origin add steps.
        blank, exog = trailing_blank(roles.modelled(values[:end])), None
        if len(roles.covariates):
            exog = carry_forward(values[: end + steps[-1], roles.covariates])[end - blank :]
        ahead = range(blank, blank + int(steps[-1]))
        targets = Targets.checked(self.groups, self.cumulative, series)
        means, quantiles = self._predicted(model, ahead, exog, targets)
        observed = targets.of(roles.modelled(values[end : end + steps[-1]]))[steps - 1]
        labels = np.full(len(steps), origin - 1), np.searchsorted(given, end + steps - 1), steps
        names = target_names(series, targets)
        return self._table(labels, names, observed, means[steps - 1], quantiles[:, steps - 1])

    def _table(
        self,
        labels: tuple[Array, ...],
        names: pd.Index,
        observed: Array,
        means: Array,
        quantiles: Array,
    ) -> Table:
        """`labels` has the origin, time and horizon of each row of the rows x targets tables."""
        bounds, for_crps, for_wis, extra = np.split(
            quantiles.reshape(len(quantiles), -1), np.cumsum(list(map(len, self._levels)))[:-1]
        )
        observed = observed.ravel()
        return {
            **dict(zip(("origin", "time", "horizon"), np.repeat(labels, len(names), axis=1))),
            "series": np.tile(names.to_numpy(), len(means)),
            "observed": observed,
            "forecast": means.ravel(),
            "lower": bounds[0],
            "upper": bounds[1],
            "crps": crps_from_quantiles(observed, for_crps.T, _CRPS_LEVELS, average=False),
            "wis": crps_from_quantiles(observed, for_wis.T, WIS_LEVELS, average=False),
            **{f"q{number_label(level)}": row for level, row in zip(self.extra_levels, extra)},
        }
