"""The forecast object."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from harlearn._core.cached import cached_property
from harlearn._core.progress import shows_progress
from harlearn._core.typing import Array, Data, Groups, Levels, Progress
from harlearn._core.validation import check_levels, check_vector, interval_levels
from harlearn.process._forecast.joint import JointFuture
from harlearn.process._forecast.table import named_levels, number_label, tidy_table
from harlearn.process._forecast.targets import Targets
from harlearn.process._paths import share_at_most


class ForecastDistribution:
    """All that a model expects of the next steps. ``model.forecast_distribution`` makes one.

    Results are exact where the model allows. Paths are drawn when they are first needed and are
    then kept, so later questions cost little and agree with the earlier ones. Later changes to the
    model do not reach it.

    Attributes
    ----------
    horizon : int
        The number of steps.
    times : Index or array
        Their labels. For data without labels, their row numbers.
    series : Index
        The names of the series, or of the sums.
    keys : dict
        For each named level of the data's columns, each series' key. A sum has none in the levels
        that it adds over.
    paths : array
        Paths x steps, and x series for 2-D data. Series share shocks, so paths can be added up.
    is_discrete : bool
        Whether the values are whole numbers.
    is_separable : bool
        Whether each series has the mean and quantiles that its model would give it alone. It does
        not if they come from paths that were drawn for several series at once.

    Notes
    -----
    A series' own quantiles come from its model alone, so they agree with ``paths`` up to the error
    of simulation. Up to 800 MB of paths are kept, and past that the same ones are drawn again.
    Series are joined by a Gaussian copula with up to 20 factors, learnt on first use from the last
    1,000 training rows. Extremes are not taken to coincide more than ordinary values do.

    A series has stopped if its gap is over twice its longest earlier one, and over 12 rows and 4
    weeks; or in a short history, over a quarter of the rows and 4 rows.

    A label with several keys is a tuple, and is stored as text such as ``units, north, tea``. For
    SQLite, making such a table registers an adapter for tuples and periods, unless there is one. A
    sum is blank in the levels that it adds over.

    Examples
    --------
    >>> from harlearn import AR
    >>> forecast = AR.from_params([0.5]).update([8.0]).forecast_distribution(2)
    >>> forecast.mean(), forecast.cdf(4).round(2)
    (array([4., 2.]), array([0.5 , 0.96]))
    >>> forecast.sum(cumulative="sum").mean()
    array([4., 6.])
    """

    _future: JointFuture
    _targets: Targets
    #: Labels are slow to make, and a backtest never reads them.
    _find_times: Callable[[], pd.Index | Array]

    @classmethod
    def _of(
        cls, future: JointFuture, targets: Targets, find_times: Callable[[], pd.Index | Array]
    ) -> Self:
        """Only models make one, so the constructor is no part of its face."""
        forecast = cls()
        forecast._future = future
        forecast._targets = targets
        forecast._find_times = find_times
        return forecast

    @cached_property
    def times(self) -> pd.Index | Array:
        return self._find_times()

    @property
    def horizon(self) -> int:
        return self._future.horizon

    @property
    def _progress(self) -> Progress:
        return self._future._progress

    def __repr__(self) -> str:
        steps = f"{self.horizon} step(s) from {self.times[0]}"
        return f"<ForecastDistribution of {len(self.series)} series, {steps}>"

    @property
    def series(self) -> pd.Index:
        return self._targets.names

    @property
    def keys(self) -> dict[Hashable, pd.Index]:
        return self._targets.levels()

    @property
    def is_discrete(self) -> bool:
        is_whole = all(process.traits.is_discrete for _, process in self._future.stack.parts)
        return is_whole and self._targets.cumulative != "mean"

    @property
    def is_separable(self) -> bool:
        return self._targets.are_plain and all(
            part.is_separable() for _, part in self._future.parts
        )

    @property
    def paths(self) -> Array:
        paths = np.ascontiguousarray(
            self._future.stack.report_overflow(self._paths).transpose(1, 0, 2)
        )
        return paths[:, :, 0] if self._targets.layout.is_1d else paths

    @property
    def _paths(self) -> Array:
        return self._future.paths(self._targets)

    @property
    def _index(self) -> pd.Index | None:
        return (
            self.times
            if self._targets.series.container == "pandas" and isinstance(self.times, pd.Index)
            else None
        )

    def _labelled(self, values: Array) -> Data:
        return self._targets.layout.wrap(values, self._index)

    def _means(self) -> Array:
        return self._targets.of(self._future.means.copy())

    def mean(self) -> Data:
        """Return each step's point forecast. That of a sum is the sum of the forecasts.

        It is the mean, except in a pipeline with a log or a root and no ``point="mean"``.

        Returns
        -------
        array, Series or DataFrame
            A row for each step, and a column for each series.
        """
        return self._labelled(self._future.stack.report_overflow(self._means()))

    def variance(self) -> Data:
        """Return each step's variance.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `mean`.
        """
        future = self._future
        if self._targets.are_plain:
            return self._labelled(future.checked(future.each(lambda part, _: part.variance())))
        return self._labelled(self._paths.var(axis=1))

    def _quantiles(self, levels: Array) -> Array:
        """Levels x steps x targets."""
        if self._targets.are_plain:
            return self._future.stack.report_overflow(self._future.quantiles(levels))
        return self._from_paths(levels, np.zeros(0))[0]

    def _from_paths(self, levels: Array, thresholds: Array) -> tuple[Array, Array]:
        """As `_quantiles`, and thresholds x steps x targets of the chance of a higher value."""
        future = self._future
        targets = self._targets
        is_blank = np.isnan(self._means())
        quantiles, above = future.tally(targets, levels, thresholds)
        if targets.has_series:
            # Wherever a series' own distribution answers, it is more exact than the shared paths.
            own = future.first_step() if targets.cumulative else future
            if len(levels):
                quantiles[:, : own.horizon, : future.stack.width] = own.quantiles(levels)
            for chance, threshold in zip(above, () if future.skipped else thresholds):
                limits = np.full((1, future.stack.width), threshold)
                chance[:1, : future.stack.width] = 1 - future.first_step().cdf(limits)
        above[:, is_blank] = np.nan
        return future.stack.report_overflow(quantiles), np.clip(above, 0, 1)

    def quantiles(self, levels: Levels) -> Data:
        """Return quantiles of each step.

        Parameters
        ----------
        levels : float or sequence of float
            Each is between 0 and 1.

        Returns
        -------
        array or DataFrame
            A row for each step, with a last axis or column level of quantiles.
        """
        checked = check_levels(levels)
        values = np.moveaxis(self._quantiles(checked), 0, -1)
        return self._targets.layout.wrap_quantiles(values, self._index, checked)

    def interval(self, coverage: float = 0.95) -> tuple[Data, Data]:
        """Return central intervals.

        Parameters
        ----------
        coverage : float, default 0.95
            The probability inside the interval.

        Returns
        -------
        lower, upper : array, Series or DataFrame
            Each is shaped like `mean`.
        """
        lower, upper = self._quantiles(interval_levels(coverage))
        return self._labelled(lower), self._labelled(upper)

    def expected_shortfall(self, level: float = 0.025) -> Data:
        """Return the mean of the values beyond a quantile, such as that of the worst returns.

        Parameters
        ----------
        level : float, default 0.025
            The quantile's level. Up to 0.5 the mean is of the values below it, and otherwise of
            those above it.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `mean`, and with the sign of the values: a loss on returns is negative.
        """
        if len(check_levels(level)) > 1:
            raise ValueError(f"level must be one number, such as 0.025; got {level!r}.")
        # It is an integral of the quantiles, at levels that crowd toward the end of the tail.
        nodes, weights = np.polynomial.legendre.leggauss(100)
        nodes = (nodes + 1) / 2
        tail = np.maximum(min(level, 1 - level) * nodes**3, 1e-14)
        levels = tail if level <= 0.5 else 1 - tail
        quantiles = self._quantiles(levels)
        return self._labelled(np.tensordot(1.5 * weights * nodes**2, quantiles, 1))

    def cdf(self, values: Data) -> Data:
        """Return the probability of at most each value.

        Parameters
        ----------
        values : float, array, Series or DataFrame
            One number, one for each series, or a table shaped like `mean`. pandas is matched by
            its labels.

        Returns
        -------
        array, Series or DataFrame
            Shaped like `mean`.
        """
        limits = self._aligned(values)
        self._means()  # refuses a history that is too short
        if self._targets.are_plain:
            return self._labelled(self._future.cdf(limits))
        return self._labelled(share_at_most(self._paths, limits))

    def _aligned(self, values: Data) -> Array:
        """Steps x targets."""
        layout = self._targets.layout
        try:
            if layout.container == "pandas" and isinstance(values, pd.DataFrame):
                rows = values.loc[self.times]
                values = rows if layout.is_1d else rows[list(layout.names)]
            elif layout.container == "pandas" and isinstance(values, pd.Series):
                is_by_time = layout.width == 1 and layout.names[0] not in values.index[:1].tolist()
                values = values.loc[
                    self.times if is_by_time or layout.is_1d else list(layout.names)
                ]
            table = np.asarray(values, float)
            table = table[:, None] if table.ndim == 1 and layout.width == 1 else table
            return np.broadcast_to(table, (self.horizon, layout.width))
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"values must be one number, one for each of the {layout.width} series, or a table "
                f"with the {self.horizon} rows and the labels of mean(). {error}"
            ) from None

    def sum(
        self, groups: Groups = None, cumulative: str | None = None, *, keep_series: bool = False
    ) -> Self:
        """Return the forecast of sums over series, over steps, or both. It has the same paths.

        Parameters
        ----------
        groups : str, list or dict, optional
            ``"total"`` sums all the series. The name of a column level, such as ``"store"``, gives
            a sum for each of its values, and a tuple of names one for each combination. A list
            gives several of those. A dict lists each group's series, as in
            ``{"north": ["a", "b"], "all": "total"}``.
        cumulative : {"sum", "mean"}, optional
            Makes each row the sum, or the mean, of the steps up to it.
        keep_series : bool, default False
            Whether the series stay, in front of their groups.

        Returns
        -------
        ForecastDistribution
            Of the groups, or of the series if there are none.
        """
        if groups is None and cumulative is None:
            return self
        covered = self._future.stack.covered()
        targets = self._targets.summed(groups, cumulative, keep_series, covered)
        return self._of(self._future, targets, self._find_times)

    def as_arrays(self) -> Self:
        """Return the same forecast, with results as plain arrays that have an axis of series.

        Returns
        -------
        ForecastDistribution
            It has the same paths, and spends no time on labels.
        """
        series = replace(self._targets.series, container="array", is_1d=False)
        return self._of(self._future, replace(self._targets, series=series), self._find_times)

    def add_up(self, values: Data) -> Array:
        """Add up observed values in the way that this forecast adds up its series.

        A series that a total's forecast leaves out is left out here too.

        Parameters
        ----------
        values : array or DataFrame
            Rows x the modelled series, in their order.

        Returns
        -------
        array
            Rows x `series`.
        """
        table = np.asarray(values, float)
        table = table[:, None] if table.ndim == 1 else table
        if table.shape[1:] != (width := self._future.stack.width,):
            raise ValueError(f"values must have a column for each of the {width} modelled series.")
        return self._targets.of(table)

    @shows_progress("Forecasting")
    def table(
        self,
        coverage: Levels = (0.5, 0.95),
        *,
        quantiles: Levels | None = None,
        groups: Groups = None,
        cumulative: str | None = None,
        thresholds: Levels | None = None,
    ) -> pd.DataFrame:
        """Return forecasts, intervals and chances as one tidy frame.

        Parameters
        ----------
        coverage : float or sequence of float, default (0.5, 0.95)
            Central intervals, as columns such as ``lower_95`` and ``upper_95``.
        quantiles : sequence of float, optional
            Levels, as columns such as ``q0.5``.
        groups, cumulative : optional
            As in `sum`. The groups' rows follow those of the series.
        thresholds : float or sequence of float, optional
            The chance of a value strictly above each, as columns such as ``above_1200``.

        Returns
        -------
        DataFrame
            A row for each ``series`` and ``horizon``, with its ``time`` and ``forecast``. Each
            named level of the data's columns gets a column too.
        """
        forecast = self.sum(groups, cumulative, keep_series=True)
        levels = named_levels(coverage, quantiles)
        limits = check_vector("thresholds", thresholds)
        values = {"forecast": self._future.stack.report_overflow(forecast._means())}
        wanted = np.array(list(levels.values()))
        if len(limits):
            bounds, above = forecast._from_paths(wanted, limits)
            labels = [f"above_{number_label(limit)}" for limit in limits]
            values |= dict(zip([*levels, *labels], [*bounds, *above]))
        elif levels:
            values |= dict(zip(levels, forecast._quantiles(wanted)))
        return tidy_table(forecast._targets, self.times, values)
