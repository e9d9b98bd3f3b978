"""The time and the keys of each row of a table of features."""

import numpy as np
import pandas as pd
from scipy import sparse

from harlearn._core.input import Layout
from harlearn._core.input.panel import from_polars
from harlearn._core.optional import is_polars
from harlearn._core.typing import Columns, Data
from harlearn.preprocessing._long_tables import is_list, one_label


def as_table(X: Data) -> pd.DataFrame:
    """An array's columns are labelled by their positions."""
    if sparse.issparse(X):
        raise TypeError("X is sparse, but must be dense: pass X.toarray().")
    table = from_polars(X) if is_polars(X) else X
    if not isinstance(table, pd.DataFrame):
        array = np.asarray(X)
        if array.ndim != 2:
            raise ValueError(
                f"X must have a row for each value and a column for each feature; got shape "
                f"{array.shape}. Reshape your data: one feature is X.reshape(-1, 1)."
            )
        if not array.shape[1]:
            raise ValueError(
                f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required. With "
                "no covariates, give a frame of the dates, or pd.DataFrame(index=range(len(y)))."
            )
        table = pd.DataFrame(array).infer_objects()
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"X has two columns named {repeated!r}. Rename or drop one of them.")
    if not len(table):
        raise ValueError("X is empty: it has no rows. Check the slice or filter that made it.")
    return table


def find_columns(table: pd.DataFrame, parameter: str, wanted: Columns) -> pd.DataFrame:
    """By label or position. Named levels of the index count as columns."""
    if wanted is None:
        return table.iloc[:, :0]
    names = list(wanted) if is_list(wanted, table) else [wanted]  # type: ignore[call-overload]
    if levels := [name for name in names if name in table.index.names and name not in table]:
        table = table.assign(**{str(name): table.index.get_level_values(name) for name in levels})
    if not table.shape[1]:
        raise ValueError(f"{parameter} names {wanted!r}, but X has no columns.")
    labels = None if table.columns.equals(pd.RangeIndex(table.shape[1])) else tuple(table.columns)
    layout = Layout("pandas", table.shape[1], labels=labels)
    found = table.iloc[:, layout.find(parameter, names)]
    for name, column in found.items():
        if column.hasnans:
            raise ValueError(
                f"Row {np.argmax(column.isna())} of X has no {name!r}. Fill it in, or drop the row."
            )
    # A transformer turns whole numbers into floats.
    whole = [name for name, c in found.items() if c.dtype.kind == "f" and not (c % 1).any()]
    return found.astype(dict.fromkeys(whole, np.int64)) if whole else found


def row_times(table: pd.DataFrame, time: Columns) -> pd.Series | pd.Index | None:
    """By default the index, unless it only numbers the rows."""
    if time is not None:
        return one_label(find_columns(table, "time", time))
    index = table.index
    if isinstance(index, pd.MultiIndex):
        raise ValueError(f"X's index has the levels {list(index.names)}. Name one of them as time.")
    if index.dtype.kind not in "iu" or index.name is not None:
        return index
    if not index.is_monotonic_increasing:
        raise ValueError(
            "The rows of X have no times, and their index shows that they were shuffled. Name a "
            "column of dates as time, or keep the rows in order and use reset_index(drop=True)."
        )
    return None
