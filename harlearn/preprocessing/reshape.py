"""Reshape a long table into the wide frame that models take."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from harlearn._input import Layout
from harlearn._input.labels import read_labels
from harlearn._input.numbers import to_floats
from harlearn._typing import Data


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
