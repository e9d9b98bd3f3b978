"""Differences and variance-stabilising transforms."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from harlearn._core.arrays import are_whole
from harlearn._core.input import Grid
from harlearn._core.input.calendar import CalendarSetting
from harlearn._core.typing import Array, Columns
from harlearn._core.validation import check_integer, check_number, check_option
from harlearn.preprocessing._base import InvertibleTransformer
from harlearn.preprocessing._box_cox import BoxCoxLinearTails, check_power
from harlearn.preprocessing._stages import Differencing, Logarithm, Root, Stage


def _rows_back(lag: object, grid: Grid) -> int:
    checked = check_integer("lag", lag)
    return grid.calendar.rows_in(checked) if grid.calendar else checked


class Difference(InvertibleTransformer):
    """``x[t] - x[t - lag]``.

    Parameters
    ----------
    lag : int, default 1
        How many rows back the earlier value is. On working days, ``calendar="B"`` gives holidays
        a row too, so that 5 is always the same weekday.
    columns : column label or list of them, optional
        The columns to transform; by default all. The others pass through.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    LogDifference : Growth rates.
    SeriesPipeline : Forecasts in the original units.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd edition.

    Examples
    --------
    >>> from harlearn import Difference
    >>> difference = Difference().fit([1, 4, 9])
    >>> difference.transform([16, 25])
    array([7., 9.])
    """

    def __init__(
        self, lag: int = 1, columns: Columns = None, *, calendar: CalendarSetting = "infer"
    ) -> None:
        self.lag = lag
        self.columns = columns
        self.calendar = calendar

    def _make_stages(self, grid: Grid, active: Array) -> tuple[Stage, ...]:
        return (Differencing(active, _rows_back(self.lag, grid)),)


class LogDifference(InvertibleTransformer):
    """The growth rate ``log(x[t] + offset) - log(x[t - lag] + offset)``.

    Parameters
    ----------
    lag : int, default 1
        How many steps back the earlier value is.
    offset : float, default 0
        Added before the log, for series that reach zero.
    columns : column label or list of them, optional
        The columns to transform; by default all. The others pass through.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    Difference : Changes.
    VarianceStabilizer : A root or a log.
    SeriesPipeline : Forecasts in the original units.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd edition.

    Examples
    --------
    >>> from harlearn import LogDifference
    >>> LogDifference().fit_transform([100, 110, 121]).round(3)
    array([  nan, 0.095, 0.095])
    """

    def __init__(
        self,
        lag: int = 1,
        offset: float = 0.0,
        columns: Columns = None,
        *,
        calendar: CalendarSetting = "infer",
    ) -> None:
        self.lag = lag
        self.offset = offset
        self.columns = columns
        self.calendar = calendar

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _make_stages(self, grid: Grid, active: Array) -> tuple[Stage, ...]:
        logarithm = Logarithm(active, check_number("offset", self.offset))
        return logarithm, Differencing(active, _rows_back(self.lag, grid))

    def _explain_domain(self, value: float) -> str:
        return (
            f"A log needs x + offset > 0, and offset={self.offset:g}: raise offset (1 suits "
            "counts), or set that value to NaN. If this is the second log difference of a "
            f"cumulative count, the count {'falls' if value < 0 else 'stays flat'} there: correct "
            "that row, or model a period without it."
        )


#: For whole numbers the lower knot is at least this, or a zero would be an outlier among ones and
#: twos.
_KNOT_OF_COUNTS = 2.0
_POWERS = {"sqrt": 0.5, "fourth-root": 0.25, "anscombe": 0.5, "log1p": 0.0, "log": 0.0}


class VarianceStabilizer(InvertibleTransformer):
    """A fixed transform that evens out the variance of counts or other positive series.

    Parameters
    ----------
    method : {"sqrt", "fourth-root", "anscombe", "log1p", "log"} or float, default "sqrt"
        ``sqrt(x)``, ``x**0.25``, ``2 sqrt(x + 3/8)``, ``log(1 + x)``, ``log(x)``, or ``x`` to a
        positive power.
    offset : float or "auto", default 0
        Added to ``x`` first. ``"auto"`` adds nothing. Instead, each column's curve goes on in a
        straight line near and below zero, and far above its training values. So it takes any
        value, and forecasts can be negative. The power must then be at most 1.
    columns : column label or list of them, optional
        The columns to transform; by default all. The others pass through.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number of columns at fit, and their names if all are strings.

    See Also
    --------
    LogDifference : Growth rates.
    SeriesPipeline : Forecasts in the original units.

    References
    ----------
    Anscombe, F. J. (1948). The transformation of Poisson, binomial and negative-binomial data.
    Biometrika, 35.

    Examples
    --------
    >>> from harlearn import VarianceStabilizer
    >>> VarianceStabilizer("sqrt").fit_transform([0, 4, 9])
    array([0., 2., 3.])
    """

    def __init__(
        self,
        method: str | float = "sqrt",
        offset: float | str = 0.0,
        columns: Columns = None,
        *,
        calendar: CalendarSetting = "infer",
    ) -> None:
        self.method = method
        self.offset = offset
        self.columns = columns
        self.calendar = calendar

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = not isinstance(self.offset, str)
        return tags

    def _make_stages(self, grid: Grid, active: Array) -> tuple[Stage, ...]:
        if isinstance(self.offset, str) and self.offset == "auto":
            power: Any = self.method
            if isinstance(power, str):
                power = _POWERS[check_option("method", power, _POWERS)]
            lower_knot = _KNOT_OF_COUNTS * are_whole(grid.values)
            stage = BoxCoxLinearTails.of(grid.values, check_power(power), lower_knot)
            return (replace(stage, active=active, lowest=np.full(len(active), -np.inf)),)
        offset = check_number("offset", self.offset)
        if isinstance(self.method, Real):
            power = check_number("As a power ('log' stands for 0), method", self.method, above=0)
            return (Root(active, offset, 1.0, power),)
        stages = {
            "sqrt": Root(active, offset, 1.0),
            "fourth-root": Root(active, offset, 1.0, 0.25),
            "anscombe": Root(active, offset + 3 / 8, 2.0),
            "log1p": Logarithm(active, offset + 1),
            "log": Logarithm(active, offset),
        }
        return (stages[check_option("method", self.method, stages)],)

    def _explain_domain(self, value: float) -> str:
        return (
            f"That is too low for method={self.method!r} with offset={self.offset:g}: raise "
            "offset, or set that value to NaN."
        )
