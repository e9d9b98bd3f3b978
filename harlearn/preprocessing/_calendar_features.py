"""Holidays and days of the month, as covariates whose future is known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input import Grid
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.input.dates import DAY
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_flag, check_integer, is_integer, is_sequence
from harlearn.exceptions import IdleCovariateWarning, warn
from harlearn.preprocessing._base import SeriesTransformer
from harlearn.preprocessing._day_marks import DayMarks, Mark, Span
from harlearn.preprocessing._holidays import read_holidays, shifted_name, warn_of_unknown_years
from harlearn.preprocessing._stages import Stage

#: A country's holidays are looked up this far ahead at fit, so a saved model needs no package.
_YEARS_AHEAD = 40
#: The months of data that it takes to mark the usual paydays, and to mark every day.
_MONTHS_FOR_SOME = 3
_MONTHS_FOR_ALL = 12


class CalendarFeatures(SeriesTransformer):
    """Add holidays, the days around them and the day of the month as covariates.

    In a pipeline the model takes them without being told, and ``forecast`` needs no ``exog`` for
    them. Later logs, roots and scalers leave them alone, and later differences of all the columns
    apply to them too. A column that is the same in all the training rows is left out.

    Parameters
    ----------
    holidays : dates, str, dict or DataFrame, optional
        Past and future dates. Or a country code such as ``"US"`` or ``"DE-BY"``, which needs
        ``pip install harlearn[holidays]``, or an object of that package. A dict from names to dates
        gives each name its own effect. So does Prophet's table, with the columns ``holiday`` and
        ``ds``; its ``lower_window`` and ``upper_window`` replace ``before`` and ``after``.
    before, after : int, default 1
        How many days before and after a holiday get an effect each. Closed weekdays do not count.
        For weekly or longer rows, these count rows.
    day_of_month : bool or list of int, default True
        The days that get an effect, where -1 is the last. True means the 1st, the 15th and the
        last, given three months of data; and the 2nd to the 28th too, given a year of daily rows.
    by_name : bool, default False
        Whether each of a country's holidays gets its own effect, under its English name.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    SeriesPipeline : Forecasts in the original units.

    Notes
    -----
    Closed weekdays do not count, so Friday is the day before a Monday holiday. A closed 1st moves
    to the next open day, and a closed last day to the one before. A row dated at a weekend or at a
    month's end stands for the days up to its label, and any other for the days from it.

    A country's dates are looked up at fit, for 40 years ahead, and are saved with the model. Years
    that the holidays package lacks get a warning.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd edition.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn import CalendarFeatures
    >>> sales = pd.Series([9, 12, 0, 7], pd.date_range("2024-12-23", periods=4), name="sales")
    >>> CalendarFeatures(["2024-12-25"], after=0).fit_transform(sales)
                sales  holiday  holiday_before_1
    2024-12-23    9.0      0.0               0.0
    2024-12-24   12.0      0.0               1.0
    2024-12-25    0.0      1.0               0.0
    2024-12-26    7.0      0.0               0.0
    """

    #: It changes none of the columns that it is given.
    columns = ()
    _stages: tuple[DayMarks]

    def __init__(
        self,
        holidays: Any = None,
        before: int = 1,
        after: int = 1,
        day_of_month: bool | Sequence[int] = True,
        by_name: bool = False,
        *,
        calendar: CalendarSetting = "infer",
    ) -> None:
        self.holidays = holidays
        self.before = before
        self.after = after
        self.day_of_month = day_of_month
        self.by_name = by_name
        self.calendar = calendar

    def _prepare(self, grid: Grid, active: Array) -> None:
        if (clock := grid.clock) is None:
            raise ValueError(
                "CalendarFeatures needs dated rows. Give X a DatetimeIndex, or a column of dates."
            )
        n_rows = len(grid.values)
        span = Span.of(clock, n_rows)
        first, last = (clock.wall(n_rows)[[0, -1]] // DAY).view("M8[D]").tolist()
        shifts = range(
            -check_integer("before", self.before, 0), check_integer("after", self.after, 0) + 1
        )
        years = range(first.year - 1, last.year + _YEARS_AHEAD + 1)
        holidays = read_holidays(self.holidays, years, check_flag("by_name", self.by_name))
        around = [
            Mark(shifted_name(name, shift), days, shift)
            for name, days in holidays.days.items()
            for shift in ([0] if holidays.has_windows else sorted(shifts, key=abs))
        ]
        monthly = [
            Mark(f"day_{day}" if day > 0 else f"day_{-day}_from_end", day_of_month=day)
            for day in self._days_of_month((last - first).days / 30.4, span)
        ]
        stage = DayMarks(np.zeros(grid.layout.width, bool), tuple(around + monthly), span)
        stage = stage.without_redundant(clock, n_rows, grid.given_rows)
        if holidays.years is not None:
            warn_of_unknown_years(range(first.year, last.year + 1), holidays.years)
            stage = replace(stage, last_year=max([last.year, *holidays.years]))
        if around and not any(mark.days is not None for mark in stage.marks):
            warn(
                f"No holiday tells the rows from {first} to {last} apart, so holidays have no "
                "effect. Give the past dates as well as the future ones.",
                IdleCovariateWarning,
            )
        self._apply((stage,), grid)
        self._stages = (stage,)

    def _days_of_month(self, n_months: float, span: Span) -> list[int]:
        given: Any = self.day_of_month
        if is_sequence(given) and all(is_integer(day) and 0 < abs(day) <= 31 for day in given):
            return [int(day) for day in given]
        if not isinstance(given, bool | np.bool_):
            raise ValueError(
                f"day_of_month must be True, False or a list such as [1, 15, -1]; got {given!r}."
            )
        if not given or n_months < _MONTHS_FOR_SOME - 0.1 or span.days > 14:
            return []
        is_long = n_months >= _MONTHS_FOR_ALL - 0.1 and span.days == 1
        return [1, 15, -1, *(day for day in range(2, 29) if day != 15 and is_long)]

    def _apply(self, stages: tuple[Stage, ...], grid: Grid) -> Grid:
        (stage,) = stages
        assert isinstance(stage, DayMarks)
        if not stage.marks:
            return grid
        marks = stage.values(grid.clock, len(grid.values))
        layout = grid.layout.with_dated(stage.names)
        return replace(grid, values=np.hstack([grid.values, marks]), layout=layout)

    def transform(self, X: Data) -> Data:
        """Return ``X``, followed by a column of 0 and 1 for each mark.

        Parameters
        ----------
        X : array, Series or DataFrame
            The series, with its covariates. Training rows before its first row are its history.

        Returns
        -------
        array or DataFrame
            With as many rows as ``X``.
        """
        placed = self._fitted().place(X, type(self).__name__)
        grid = self._apply(self._stages, placed.grid)
        layout = replace(grid.layout, container=placed.panel.layout.container)
        return placed.panel.wrap(grid.values[placed.rows], layout)

    def inverse_transform(self, X: Data) -> Data:
        """Drop the columns that `transform` added.

        Parameters
        ----------
        X : array or DataFrame
            Transformed rows.

        Returns
        -------
        array, Series or DataFrame
            The columns that were given.
        """
        layout = self._fitted().training.layout
        own: Any = 0 if layout.is_1d else slice(layout.width)
        return X if np.ndim(X) == 1 else (X.iloc if isinstance(X, pd.DataFrame) else X)[:, own]

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the input's column names, then those of the marks.

        Parameters
        ----------
        input_features : sequence of str, optional
            The input column names; by default those seen at fit.

        Returns
        -------
        array of str
            One for each output column.
        """
        names = self._names_in(input_features)
        added = self._history.training.layout.with_dated(self._stages[0].names).names[len(names) :]
        return np.fromiter([*names, *added], dtype=object)
