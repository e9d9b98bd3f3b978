"""Holidays and days of the month, as covariates whose future is known."""

import datetime
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input import Grid
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.input.dates import DAY, looks_like_date, parse_dates
from harlearn._core.input.labels import read_labels
from harlearn._core.optional import is_instance
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_flag, check_integer, is_integer, is_sequence
from harlearn.exceptions import IdleCovariateWarning, warn
from harlearn.preprocessing._base import SeriesTransformer
from harlearn.preprocessing._day_marks import DayMarks, Mark, Span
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
    holidays : dates or str, optional
        Past and future dates. Or a country code such as ``"US"`` or ``"DE-BY"``, which needs
        ``pip install harlearn[holidays]``. A dict from names to dates gives each name its own
        effect.
    before, after : int, default 1
        How many days before and after a holiday get an effect each. Closed weekdays do not count.
        For weekly or longer rows, these count rows.
    day_of_month : bool or list of int, default True
        The days that get an effect, where -1 is the last. True means the 1st, the 15th and the
        last, given three months of data; and the 2nd to the 28th too, given a year of daily rows.
    by_name : bool, default False
        Whether each of a country's holidays gets its own effect.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    SeriesPipeline : Forecasts in the original units.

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
        holidays = self._holidays(first.year - 1, last.year + _YEARS_AHEAD)
        around = [
            Mark(name + (f"_{'before' if k < 0 else 'after'}_{abs(k)}" if k else ""), days, k)
            for name, days in holidays.items()
            for k in sorted(shifts, key=abs)
        ]
        monthly = [
            Mark(f"day_{day}" if day > 0 else f"day_{-day}_from_end", day_of_month=day)
            for day in self._days_of_month((last - first).days / 30.4, span)
        ]
        stage = DayMarks(np.zeros(grid.layout.width, bool), tuple(around + monthly), span)
        stage = stage.without_redundant(clock, n_rows, grid.given_rows)
        if around and not any(mark.days is not None for mark in stage.marks):
            warn(
                f"No holiday tells the rows from {first} to {last} apart, so holidays have no "
                "effect. Give the past dates as well as the future ones.",
                IdleCovariateWarning,
            )
        self._apply((stage,), grid)
        self._stages = (stage,)

    def _holidays(self, first_year: int, last_year: int) -> dict[str, Array]:
        """For each effect, its days since 1970."""
        given: Any = self.holidays
        by_name = check_flag("by_name", self.by_name)
        if isinstance(given, str) and not looks_like_date(given):
            given = _of_country(given, first_year, last_year)
        elif is_instance(given, "holidays", "HolidayBase"):  # which fills itself on demand
            given = {
                date: given[date] for date in given[f"{first_year}-01-01" : f"{last_year}-01-01"]
            }
        if isinstance(given, Mapping) and all(isinstance(key, datetime.date) for key in given):
            dates = defaultdict(list)
            for date, name in given.items():
                dates[name if by_name else "holiday"].append(date)
            given = dates
        if isinstance(given, Mapping):
            return {str(name): _as_days(own) for name, own in given.items()}
        return {} if given is None else {"holiday": _as_days(given)}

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


@lru_cache(16)
def _of_country(code: str, first_year: int, last_year: int) -> dict[datetime.date, str]:
    try:
        import holidays
    except ImportError:
        raise ImportError(
            "A country's holidays need the holidays package: pip install harlearn[holidays]. Or "
            "give the dates themselves."
        ) from None
    country, _, region = code.upper().partition("-")
    try:
        found = holidays.country_holidays(country, region or None, range(first_year, last_year + 1))
    except NotImplementedError:
        raise ValueError(
            f"holidays must be dates, or an ISO code such as 'US' or 'DE-BY'; got {code!r}."
        ) from None
    # A day off in place of a holiday counts as that holiday.
    return {date: name.split("; ")[0].split(" (")[0] for date, name in found.items()}


def _as_days(dates: Any) -> Array:
    is_one = isinstance(dates, str) or not np.iterable(dates)
    labels = pd.Index([dates] if is_one else list(dates)).dropna()
    if not len(labels):
        return np.zeros(0, np.int64)
    if isinstance(labels[0], str):
        labels = parse_dates(labels, None)[0]
    ticks, style = read_labels(labels)
    if style.kind != "datetime":
        raise ValueError(
            f"holidays must be dates, or a country code; got {labels[0]!r} among them."
        )
    return np.unique(style.to_wall(ticks) // DAY)
