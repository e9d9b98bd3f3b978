"""The forecasting half of the contract: steps after the last data seen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harlearn._arrays import trailing_blank
from harlearn._input import Grid
from harlearn._input.future import extend
from harlearn._typing import Array, Data, Seed
from harlearn._validation import check_integer, check_levels, draw_seed, interval_levels
from harlearn.base.state import Stateful, to_rows
from harlearn.base.targets import shared_paths
from harlearn.process import Process, Rows
from harlearn.process.paths import Draws, check_path_cells


class Forecasting(Stateful):
    def _last_seen(self) -> Grid:
        """The data so far, without the blank rows at its end."""
        state = self._fitted()
        grid = state.history.current
        if not len(grid.values) and state.resting is not None:
            return grid.with_values(state.resting)
        if not np.isnan(state.roles.modelled(grid.values[-1:])).all():
            return grid
        return grid.head(len(grid.values) - trailing_blank(state.roles.modelled(grid.values)))

    def _future(self, horizon: int, exog: Data, n_paths: int = 1) -> tuple[Grid, Rows]:
        state = self._fitted()
        check_path_cells(n_paths, check_integer("horizon", horizon), state.stack.width)
        seen = self._last_seen()
        grid = extend(seen.tail(self._settled_before(seen.values)), state.roles, horizon, exog)
        if exog is not None and state.resting is None:
            self._check_values(grid)
        return grid, to_rows(grid, state.roles)

    def _ahead(self, rows: Rows, task: Callable[[Process, Rows], Array], n_jobs: Any) -> Array:
        stack = self._state.stack
        values = stack.cells(rows, task, n_jobs)
        lacking = np.isnan(values).any(axis=tuple(range(values.ndim - 1))) & stack.covered()
        if lacking.any():
            column = self._state.roles.targets[np.argmax(lacking)]
            needed = max(process.memory for _, process in stack.parts)
            raise ValueError(
                f"There is too little history to forecast "
                f"{self._state.history.current.layout.describe(column)}: the model looks {needed} "
                "rows back. Pass more rows to update."
            )
        return values

    def _forecast(
        self, horizon: int, exog: Data, task: Callable[[Process, Rows], Array]
    ) -> tuple[Callable[..., Data], Array]:
        """Return a function that labels results with the future dates, and the results."""
        grid, rows = self._future(horizon, exog)
        layout = grid.layout.take(self._state.roles.targets)
        index = grid.labels(np.arange(len(grid.values) - horizon, len(grid.values)))

        def wrap(values: Array, levels: Array | None = None) -> Data:
            if levels is None:
                return layout.wrap(values, index)
            return layout.wrap_quantiles(np.moveaxis(values, 0, -1), index, levels)

        return wrap, self._ahead(rows, task, self._setting("n_jobs"))

    def forecast(
        self,
        horizon: int,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> Data:
        """Return the means of the ``horizon`` steps after the last data seen, with future dates.

        Parameters
        ----------
        horizon : int
            The number of steps.
        exog : array, Series, DataFrame or dict, optional
            The covariates of those steps, if the model has any.
        n_paths : int, optional
            The paths to simulate where there is no closed form. By default 10,000, or fewer if
            there are many sites.
        random_state : int or generator, optional
            Overrides the model's. If both are None a fixed seed is used, so results repeat.

        Returns
        -------
        array, Series or DataFrame
            A row for each step, and a column for each series.
        """
        draws = self._draws(n_paths, random_state)
        wrap, means = self._forecast(horizon, exog, lambda p, r: p.path_mean(r, horizon, draws))
        return wrap(self._report_overflow(means))

    def forecast_variance(
        self,
        horizon: int,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> Data:
        """Return the variance of each future step.

        Parameters
        ----------
        horizon : int
            The number of steps.
        exog : array, Series, DataFrame or dict, optional
            The covariates of the future steps, if the model has any.
        n_paths : int, optional
            The paths to simulate where there is no closed form, as in `forecast`.
        random_state : int or generator, optional
            Seeds the draws, in place of the model's own seed.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `forecast`.
        """
        draws = self._draws(n_paths, random_state)
        wrap, values = self._forecast(
            horizon, exog, lambda p, r: p.path_variance(r, horizon, draws)
        )
        return wrap(values)

    def _future_quantiles(
        self, horizon: int, exog: Data, levels: Array, draws: Draws
    ) -> tuple[Callable[..., Data], Array]:
        wrap, values = self._forecast(
            horizon, exog, lambda p, r: p.path_quantiles(r, horizon, levels, draws)
        )
        return wrap, self._report_overflow(values)

    def forecast_interval(
        self,
        horizon: int,
        coverage: float = 0.95,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> tuple[Data, Data]:
        """Return central intervals as ``(lower, upper)``, each shaped like `forecast`.

        They are exact one step ahead and for linear Gaussian models, else from simulated paths.

        Parameters
        ----------
        horizon : int
            The number of steps.
        coverage : float, default 0.95
            The probability inside the interval.
        exog : array, Series, DataFrame or dict, optional
            The covariates of the future steps, if the model has any.
        n_paths : int, optional
            The paths to simulate where there is no closed form, as in `forecast`.
        random_state : int or generator, optional
            Seeds the draws, in place of the model's own seed.

        Returns
        -------
        lower, upper : array, Series or DataFrame
            Each is shaped like `forecast`.
        """
        levels, draws = interval_levels(coverage), self._draws(n_paths, random_state)
        wrap, (lower, upper) = self._future_quantiles(horizon, exog, levels, draws)
        return wrap(lower), wrap(upper)

    def forecast_quantiles(
        self,
        horizon: int,
        quantiles: Any,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
    ) -> Data:
        """Return quantiles of each future step, laid out as in `predict_quantiles`.

        Parameters
        ----------
        horizon : int
            The number of steps.
        quantiles : float or sequence of float
            The levels, each between 0 and 1.
        exog : array, Series, DataFrame or dict, optional
            The covariates of the future steps, if the model has any.
        n_paths : int, optional
            The paths to simulate where there is no closed form, as in `forecast`.
        random_state : int or generator, optional
            Seeds the draws, in place of the model's own seed.

        Returns
        -------
        array or DataFrame
            A row for each step, with a last axis or column level of quantiles.
        """
        levels, draws = check_levels(quantiles), self._draws(n_paths, random_state)
        wrap, values = self._future_quantiles(horizon, exog, levels, draws)
        return wrap(values, levels)

    def simulate(
        self, horizon: int, n_paths: int = 1000, random_state: Seed = None, exog: Data = None
    ) -> Array:
        """Draw future paths: an array of paths x steps, with a last axis of series for 2-D data.

        Series share shocks as their training residuals did, so sums over series have the right
        spread.

        Parameters
        ----------
        horizon : int
            The number of steps.
        n_paths : int, default 1000
            The number of paths.
        random_state : int or generator, optional
            Seeds the draws, in place of the model's own seed.
        exog : array, Series, DataFrame or dict, optional
            The covariates of the future steps, if the model has any.

        Returns
        -------
        array
            Paths x steps, and x series for 2-D data.
        """
        grid, rows = self._future(horizon, exog, check_integer("n_paths", n_paths))
        for columns, process in self._state.stack.parts:
            check_path_cells(n_paths, horizon + process.memory, len(columns))
        seed = self._setting("random_state") if random_state is None else random_state
        rng = np.random.default_rng(draw_seed(seed))
        copula = self._copula()
        factors = rng.standard_normal((horizon, n_paths, copula.n_factors))
        # One generator serves all series in turn, so this stays on one thread.
        paths = self._ahead(rows, lambda p, r: shared_paths(p, r, factors, copula, rng), None)
        paths = np.ascontiguousarray(self._report_overflow(paths).transpose(1, 0, 2))
        return paths[:, :, 0] if grid.layout.is_1d else paths
