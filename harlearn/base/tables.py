"""The contract's tidy forecast table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._input import Layout
from harlearn._input.layout import list_some
from harlearn._typing import Array, Data, Seed
from harlearn._validation import check_levels, check_vector, interval_levels
from harlearn.base.forecasting import Forecasting
from harlearn.base.targets import Targets
from harlearn.exceptions import DataWarning, warn
from harlearn.process import Process, Rows
from harlearn.process.paths import Draws


def number_label(value: float) -> str:
    return np.format_float_positional(round(value, 10), trim="-")


def target_names(series: Layout, targets: Targets) -> pd.Index:
    names = series.column_index().to_flat_index()
    return pd.Index([*names, *targets.groups], tupleize_cols=False) if targets.groups else names


class Tables(Forecasting):
    def _series(self) -> Layout:
        state = self._fitted()
        return state.history.current.layout.take(state.roles.targets)

    def _without_skipped(self, targets: Targets) -> Targets:
        covered = self._state.stack.covered()
        for name, members in targets.groups.items():
            if not covered[members].all():
                names = list_some(
                    [repr(self._series().names[i]) for i in members[~covered[members]]]
                )
                warn(f"The group {name!r} leaves out {names}, skipped at fit.", DataWarning)
        return replace(targets, groups={k: v[covered[v]] for k, v in targets.groups.items()})

    def _target_forecasts(
        self,
        rows: Rows,
        steps: range,
        targets: Targets,
        levels: Array,
        thresholds: Array,
        draws: Draws,
    ) -> tuple[Array, Array, Array]:
        """Steps x targets of point forecasts, then the same for each level and each threshold."""
        stack, horizon, n_jobs = self._state.stack, steps.stop, self._setting("n_jobs")
        targets, first = self._without_skipped(targets), steps.start
        means = self._ahead(rows, lambda p, r: p.path_mean(r, horizon, draws), n_jobs)[first:]
        means = targets.of(means)
        quantiles, above = (np.empty((len(v), *means.shape)) for v in (levels, thresholds))
        if targets.groups or targets.cumulative or len(thresholds):
            quantiles, above = targets.simulate(stack, rows, steps, levels, thresholds, draws)
        # Wherever a series' own distribution answers, it is more exact than the shared paths.
        own = first + 1 if targets.cumulative else horizon
        if len(levels):
            quantiles[:, : own - first, : stack.width] = stack.cells(
                rows.without_last(horizon - own),
                lambda p, r: p.path_quantiles(r, own, levels, draws),
                n_jobs,
            )[:, first:]

        def chances(process: Process, part: Rows) -> Array:
            step, ones = process.next_step(part, horizon), np.ones((1, part.y.shape[1]))
            return np.array([1 - step.cdf(threshold * ones) for threshold in thresholds])

        if len(thresholds) and not first:
            above[:, :1, : stack.width] = stack.cells(rows, chances, n_jobs)
        above[:, np.isnan(means)] = np.nan
        return self._report_overflow(means), self._report_overflow(quantiles), np.clip(above, 0, 1)

    def forecast_table(
        self,
        horizon: int,
        coverage: Any = (0.5, 0.95),
        *,
        quantiles: Any = None,
        exog: Data = None,
        groups: Any = None,
        cumulative: str | None = None,
        thresholds: Any = None,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Return forecasts, intervals and chances as one tidy frame.

        Parameters
        ----------
        horizon : int
            The number of steps.
        coverage : float or sequence of float, default (0.5, 0.95)
            Central intervals, as columns such as ``lower_95`` and ``upper_95``.
        quantiles : sequence of float, optional
            Levels, as columns such as ``q0.5``.
        exog : optional
            As in `forecast`.
        groups : "total" or dict, optional
            Adds a series for each sum, such as ``{"north": ["a", "b"], "all": "total"}``. Its
            intervals allow for the shocks that series share.
        cumulative : {"sum", "mean"}, optional
            Makes each row the sum, or the mean, of the steps up to it.
        thresholds : float or sequence of float, optional
            The chance of a value strictly above each, as columns such as ``above_1200``.
        n_paths, random_state : optional
            As in `forecast`.

        Returns
        -------
        DataFrame
            A row for each ``series`` and ``horizon``, with its ``time`` and ``forecast``. The
            forecast of a sum is the sum of the forecasts.

        Examples
        --------
        >>> from harlearn import AR
        >>> model = AR.from_params([0.5]).update([8.0])
        >>> model.forecast_table(2, 0.95, cumulative="sum", n_paths=100_000).round()
           series  time  horizon  forecast  lower_95  upper_95
        0       0     1        1       4.0       2.0       6.0
        1       0     2        2       6.0       2.0      10.0
        """
        targets = Targets.checked(groups, cumulative, self._series())
        levels: dict[str, float] = {}
        for width in check_vector("coverage", coverage).tolist():
            names = (f"{side}_{number_label(100 * width)}" for side in ("lower", "upper"))
            levels |= dict(zip(names, interval_levels(width)))
        if quantiles is not None:
            levels |= {f"q{number_label(level)}": level for level in check_levels(quantiles)}
        thresholds, draws = (
            check_vector("thresholds", thresholds),
            self._draws(n_paths, random_state),
        )
        grid, rows = self._future(horizon, exog)
        means, bounds, above = self._target_forecasts(
            rows, range(horizon), targets, np.array(list(levels.values())), thresholds, draws
        )
        future = np.arange(len(grid.values) - horizon, len(grid.values))
        skipped = grid.origin - self._state.history.current.origin
        times = grid.labels(future) if grid.axis else future + skipped
        steps = np.tile(np.arange(horizon), means.shape[1])
        values = {"forecast": means} | dict(zip(levels, bounds))
        values |= {f"above_{number_label(t)}": chance for t, chance in zip(thresholds, above)}
        return pd.DataFrame(
            {
                "series": target_names(self._series(), targets).repeat(horizon),
                "time": times[steps],  # type: ignore[index]
                "horizon": steps + 1,
                **{name: table.T.ravel() for name, table in values.items()},
            }
        )
