"""Get a table into the form that models take."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from harlearn._input import Layout
from harlearn._input.frames import DECLARED
from harlearn._input.labels import read_labels
from harlearn._input.numbers import to_floats
from harlearn._input.periods import Numbering, split_codes
from harlearn._typing import Data
from harlearn._validation import check_option


def long_to_wide(
    table: Data,
    time: Hashable = "date",
    site: Hashable = "site",
    value: Hashable = "value",
    *,
    fill_value: float = np.nan,
) -> pd.DataFrame:
    """Turn one row per (time, site) into one row per time and one column per site.

    Parameters
    ----------
    table : pandas or polars DataFrame
        A row for each time and site.
    time, site, value : column label
        Where to find each; pandas index levels count as columns. Times may be dates, periods,
        integers, date strings or yyyymmdd integers.
    fill_value : float, default NaN
        The value of a site at a time for which it has no row; 0 if only cases are listed.

    Returns
    -------
    DataFrame
        Oldest row first, with sites in order of first appearance.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn.preprocessing import long_to_wide
    >>> table = pd.DataFrame({"year": [2020, 2020, 2021], "town": list("aba"), "n": [1, 2, 3]})
    >>> long_to_wide(table, "year", "town", "n")  # doctest: +NORMALIZE_WHITESPACE
    town    a    b
    year
    2020  1.0  2.0
    2021  3.0  NaN
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        table = pd.DataFrame({name: np.asarray(table[name]) for name in table.columns})
    if isinstance(table, pd.Series) or not {time, site} <= set(table.columns):
        table = table.reset_index()
    layout = Layout("pandas", table.shape[1], labels=tuple(table.columns))
    wanted = {"time": time, "site": site, "value": value}
    table = table.iloc[:, [layout.find(role, [name])[0] for role, name in wanted.items()]]
    table = table.dropna(how="all")
    if table.empty:
        raise ValueError("The table is empty: it has no rows to reshape.")
    time_codes, times = pd.factorize(table.iloc[:, 0])
    site_codes, sites = pd.factorize(table.iloc[:, 1])
    unplaced = (time_codes < 0) | (site_codes < 0)
    if unplaced.any():
        raise ValueError(
            f"Row {table.index[np.argmax(unplaced)]} has no {time!r} or no {site!r}. Fill it in, "
            "or drop the row."
        )
    ticks, style = read_labels(pd.Index(times, name=time))
    ticks, rank = np.unique(ticks, return_inverse=True)
    rows = rank[time_codes]

    def name_cell(row: int, _: int) -> str:
        return f"site {sites[site_codes[row]]!r} at {style.show(ticks[rows[row]])}"

    repeated = pd.Index(rows * len(sites) + site_codes).duplicated()
    if repeated.any():
        raise ValueError(
            f"There are duplicate rows for {name_cell(int(np.argmax(repeated)), 0)}. Drop them, "
            f"or add them up with table.groupby([{time!r}, {site!r}]).sum()."
        )
    wide = np.full((len(ticks), len(sites)), fill_value, dtype=float)
    wide[rows, site_codes] = to_floats(table.iloc[:, 2], name_cell)[:, 0]
    return pd.DataFrame(wide, style.index(ticks), pd.Index(list(sites), name=site))


def period_dates(labels: Any, system: str = "iso") -> pd.DatetimeIndex:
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
    numbering, index = (
        Numbering(check_option("system", system, ("iso", "cdc", "months"))),
        pd.Index(labels),
    )
    parts = split_codes(index) if len(index) else None
    if parts is None or not numbering.fits(*parts[:2]):
        raise ValueError(f"The labels are not all a year and a number that system={system!r} has.")
    return numbering.dates(numbering.ticks(*parts[:2])).rename(index.name)


def declare_series(X: pd.DataFrame, columns: Any = None) -> pd.DataFrame:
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
    layout, marked = Layout("pandas", X.shape[1], labels=tuple(X.columns)), X.copy()
    positions = slice(None) if columns is None else layout.find("columns", columns)
    marked.attrs[DECLARED] = [*X.attrs.get(DECLARED, ()), *X.columns[positions]]
    return marked
