"""The contract of models and pipelines: `Prediction`, and forecasts after the last data seen."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from harlearn._core.arrays import trailing_blank
from harlearn._core.input import Grid
from harlearn._core.input.future import extend
from harlearn._core.typing import Array, Data, Groups, Levels, Seed
from harlearn._core.validation import check_flag, check_integer, draw_seed
from harlearn.base._prediction import Prediction
from harlearn.base._state import to_rows
from harlearn.process._forecast import ForecastDistribution
from harlearn.process._forecast.joint import JointFuture
from harlearn.process._forecast.stopped import find_stopped
from harlearn.process._forecast.targets import Targets
from harlearn.process._paths import Allowance, Draws, check_forecast_cells, check_path_cells

#: These rows show whether a series is the total of others.
_LATEST_ROWS = 52


def _last_times(grid: Grid, count: int, n_trimmed: int) -> pd.Index | Array:
    """The labels of the last rows, or else their numbers in the whole history."""
    rows = np.arange(len(grid.values) - count, len(grid.values))
    return grid.labels(rows) if grid.axis else rows + n_trimmed


class SeriesContract(Prediction):
    """Prediction, scoring, forecasting and updating, for every model and pipeline.

    Notes
    -----
    A gap does not widen ``RegressorHAR``'s intervals, nor ``DirectHAR``'s once the series has a
    value again. Near gaps, ``score_samples`` with a horizon can be too confident for count models,
    and where a series has not yet resumed.

    Series that end early get approximate intervals in a large panel: with more than six lengths of
    gap, each is rounded down to one of twelve. At most 25,000 steps x series of a gap are
    simulated, or 12 steps if that is more, and for the rest the interval is stretched.

    Simulated forecasts take 10,000 paths, or fewer for very many sites. Under ``horizon=``, a
    linear model with errors of constant size shares 40,000 among all rows. Any other takes 2,000
    for each row, and for quantiles 6,000 of counts or 10,000 after a log.

    Rows that lie wholly before the training series have no history, and get a warning. An array
    that begins with the whole training series is read from its start. A stretch of it is recognised
    only if it occurs once and is too varied to recur by chance.

    Examples
    --------
    >>> from harlearn import AR
    >>> model = AR.from_params(coef=[0.5])
    >>> model.predict([8.0, 2.0, 6.0])
    array([nan,  4.,  1.])
    >>> model.update([8.0, 2.0, 6.0]).forecast(2)
    array([3. , 1.5])
    """

    def _last_seen(self) -> Grid:
        """The data so far, without the blank rows at its end."""
        state = self._latest()
        grid = state.history.current
        if not len(grid.values) and state.resting is not None:
            return grid.with_values(state.resting)
        if not np.isnan(state.roles.modelled(grid.values[-1:])).all():
            return grid
        return grid.head(len(grid.values) - trailing_blank(state.roles.modelled(grid.values)))

    def _distribution(
        self,
        horizon: int,
        exog: Data,
        draws: Draws,
        from_last_row: bool = False,
        at_once: bool = False,
    ) -> ForecastDistribution:
        state = self._latest()
        check_forecast_cells(check_integer("horizon", horizon), state.stack.width)
        seen = self._last_seen()
        stopped = find_stopped(seen, state.roles, state.stack.covered)
        skipped = max(len(state.history.current.values) - len(seen.values), 0) * from_last_row
        seen = state.history.current if skipped else seen
        grid = extend(seen.tail(self._settled_before(seen.values)), state.roles, horizon, exog)
        if exog is not None and state.resting is None:
            self._check_values(self._as_at_fit(grid))
        series = grid.layout.take(state.roles.targets)
        rows = to_rows(grid, state.roles)
        n_jobs = self._setting("n_jobs")
        future = JointFuture(
            state.stack, series, rows, skipped, horizon, draws, n_jobs, at_once, self._progress
        )
        times = partial(_last_times, grid, horizon, grid.origin - state.history.current.origin)
        latest = state.roles.modelled(seen.values[-_LATEST_ROWS:])
        targets = Targets(series, stopped=stopped, latest=latest)
        return ForecastDistribution._of(future, targets, times)

    def forecast_distribution(
        self,
        horizon: int,
        exog: Data = None,
        *,
        n_paths: int | None = None,
        random_state: Seed = None,
        from_last_row: bool = False,
    ) -> ForecastDistribution:
        """Return the whole forecast as one object: means, quantiles, chances, paths and sums.

        The other forecast methods each ask it one question.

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
        from_last_row : bool, default False
            Count the steps from the last row seen, even if it is blank, rather than from the last
            value.

        Returns
        -------
        ForecastDistribution
            It works nothing out until it is asked.
        """
        draws = replace(self._draws(n_paths, random_state), allowance=Allowance())
        return self._distribution(horizon, exog, draws, check_flag("from_last_row", from_last_row))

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
        return self._distribution(horizon, exog, self._draws(n_paths, random_state)).mean()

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
        return self._distribution(horizon, exog, self._draws(n_paths, random_state)).variance()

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
        draws = self._draws(n_paths, random_state)
        return self._distribution(horizon, exog, draws).interval(coverage)

    def forecast_quantiles(
        self,
        horizon: int,
        quantiles: Levels,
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
        draws = self._draws(n_paths, random_state)
        return self._distribution(horizon, exog, draws).quantiles(quantiles)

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
        seed = self._setting("random_state") if random_state is None else random_state
        draws = self._draws(check_integer("n_paths", n_paths), draw_seed(seed))
        check_path_cells(n_paths, check_integer("horizon", horizon), self._latest().stack.width)
        return self._distribution(horizon, exog, draws, at_once=True).paths

    def forecast_table(
        self,
        horizon: int,
        coverage: Levels = (0.5, 0.95),
        *,
        quantiles: Levels | None = None,
        exog: Data = None,
        groups: Groups = None,
        cumulative: str | None = None,
        thresholds: Levels | None = None,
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
        groups : str, list or dict, optional
            Adds a series for each sum: ``"total"``, the name of a column level such as
            ``"store"``, a list of those, or a dict such as ``{"north": ["a", "b"]}``. Their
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
            forecast of a sum is the sum of the forecasts. Each named level of the data's columns
            gets a column too.

        Examples
        --------
        >>> from harlearn import AR
        >>> model = AR.from_params([0.5]).update([8.0])
        >>> model.forecast_table(2, 0.95, cumulative="sum", n_paths=100_000).round()
           series  time  horizon  forecast  lower_95  upper_95
        0       0     1        1       4.0       2.0       6.0
        1       0     2        2       6.0       2.0      10.0
        """
        return self._distribution(horizon, exog, self._draws(n_paths, random_state)).table(
            coverage,
            quantiles=quantiles,
            groups=groups,
            cumulative=cumulative,
            thresholds=thresholds,
        )
