"""Say what the labels and columns of a table mean, where that cannot be guessed."""

from collections.abc import Sequence

import pandas as pd

from harlearn._core.input import Grid, Layout, read_panel
from harlearn._core.input.calendar import Calendar, CalendarSetting
from harlearn._core.input.calendar_choice import style_of
from harlearn._core.input.frames import DECLARED
from harlearn._core.input.periods import Numbering, split_codes
from harlearn._core.typing import Columns, Data
from harlearn._core.validation import check_option


def read_calendar(X: Data, calendar: CalendarSetting = "infer") -> Calendar | None:
    """Read what the row labels of ``X`` mean, to give to a model as ``calendar``.

    A model that is fitted to a few of the rows, as in a search's early folds, then reads them as
    it would read the whole: the same numbering of weeks, order of day and month, and step.

    Parameters
    ----------
    X : Series or DataFrame
        All the rows.
    calendar : str or pandas offset, default "infer"
        As in `HAR`.

    Returns
    -------
    Calendar or None
        None for data without labels. It is what a model fitted to ``X`` has as ``calendar_``.

    Notes
    -----
    The first of these that fits is taken: the index's own frequency; the same day or days of each
    month; trading days; weeks that start again each January; opening hours; the largest step that
    divides every gap; a frequency that pandas infers; and a regular period whose day moved. Steps
    of a day or more follow the local date.

    A weekday is closed if it has at most a fifth as many rows as the busiest, and under four weeks
    only Saturday and Sunday can be. More than 10 absent trading days in a row are missing values,
    and so are more than 2 between the training series and later rows. An hour is closed if it has
    at most a fifth of the rows that it could have, beyond chance.

    If the weeks' numbering is in doubt it is ISO, or the CDC's where the name has ``epi``, ``mmwr``
    or ``cdc`` in it. A ``RangeIndex`` with no name only counts rows.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn import Naive
    >>> from harlearn.preprocessing import read_calendar
    >>> weekly = pd.Series(range(20), [f"2024-{week:02}" for week in range(1, 21)])
    >>> Naive(calendar=read_calendar(weekly)).fit(weekly[:12]).forecast(1).index[0]
    '2024-13'
    """
    return Grid.lay_out(read_panel(X, style_of(calendar), text=Layout.variables), calendar).calendar


def period_dates(labels: Sequence[int | str], system: str = "iso") -> pd.DatetimeIndex:
    """Return the first day of each numbered week or month, for labels that could mean either.

    Parameters
    ----------
    labels : sequence of int or str
        Such as ``202052`` or ``"2020-W52"``.
    system : {"iso", "cdc", "months"}, default "iso"
        ISO weeks start on Monday, and the CDC's epidemiological (MMWR) weeks on Sunday.

    Returns
    -------
    DatetimeIndex
        One date for each label.

    Examples
    --------
    >>> from harlearn.preprocessing import period_dates
    >>> period_dates([201453, 201501], "cdc").strftime("%Y-%m-%d").tolist()
    ['2014-12-28', '2015-01-04']
    """
    numbering = Numbering(check_option("system", system, ("iso", "cdc", "months")))
    index = pd.Index(labels)
    parts = split_codes(index) if len(index) else None
    if parts is None or not numbering.fits(*parts[:2]):
        raise ValueError(f"The labels are not all a year and a number that system={system!r} has.")
    return numbering.dates(numbering.ticks(*parts[:2])).rename(index.name)


def declare_series(X: pd.DataFrame, columns: Columns = None) -> pd.DataFrame:
    """Return a copy of ``X`` whose columns are modelled even if they look like ids or dates.

    Parameters
    ----------
    X : DataFrame
        The series and any other columns.
    columns : column label or list of them, optional
        By default all. The mark is kept in ``X.attrs``, so it survives slicing.

    Returns
    -------
    DataFrame
        The marked copy.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn import Naive
    >>> from harlearn.preprocessing import declare_series
    >>> X = pd.DataFrame({"index": [3, 4, 6, 7, 9], "sales": [2, 1, 4, 3, 5]})
    >>> list(Naive().fit(declare_series(X, "index")).forecast(1))
    ['index', 'sales']
    """
    layout = Layout("pandas", X.shape[1], labels=tuple(X.columns))
    marked = X.copy()
    positions = slice(None) if columns is None else layout.find("columns", columns)
    marked.attrs[DECLARED] = [*X.attrs.get(DECLARED, ()), *X.columns[positions]]
    return marked
