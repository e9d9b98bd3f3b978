"""Reduce releases, whole or not, to what each of them changed."""

import numpy as np
import pandas as pd

#: When a value was published, as a tick, and its row and column in the wide frame.
PLACE = ["release", "row", "column"]
_CELL = PLACE[1:]


def changes_only(places: pd.DataFrame, values: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both have a row for each row of the long table, in order of release. So has the result."""
    cells = places.groupby(_CELL).ngroup().to_numpy()
    row_of, column_of = np.zeros((2, cells.max() + 1), int)
    row_of[cells] = places["row"]
    column_of[cells] = places["column"]
    # Equal rows of values get equal codes, and those with no value get -1.
    codes = values.groupby(values.columns.tolist(), dropna=False).ngroup().to_numpy()
    codes = np.where(values.isna().all(axis=1), -1, codes)
    current = np.full(len(row_of), -1)
    width = column_of.max() + 1
    found = []
    for release, listed in places.groupby("release").indices.items():
        own = cells[listed]
        is_same = codes[listed] == current[own]
        # A site whose unchanged values are mostly repeated is listed whole, from its first row on.
        n_repeated = np.bincount(column_of[own], is_same & (current[own] >= 0), width)
        is_whole = 2 * n_repeated > np.bincount(column_of, current >= 0, width)
        first = np.full(width, row_of.max())
        np.minimum.at(first, column_of[own], row_of[own])
        is_gone = (current >= 0) & is_whole[column_of] & (row_of > first[column_of])
        is_gone[own] = False
        current[own] = codes[listed]
        current[is_gone] = -1
        changed = np.concatenate([own[~is_same], np.flatnonzero(is_gone)])
        sources = np.concatenate([listed[~is_same], np.full(is_gone.sum(), -1)])
        found.append([np.full(len(changed), release), row_of[changed], column_of[changed], sources])
    *place, sources = np.concatenate(found, axis=1)
    if not values.iloc[:, 0].notna().any():
        raise ValueError(f"The column {values.columns[0]!r} has no values. Check how it was read.")
    return pd.DataFrame(dict(zip(PLACE, place))), values.reindex(sources).reset_index(drop=True)
