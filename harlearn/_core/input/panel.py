"""Read user data into a `Panel`: floats in time order, with what it takes to hand results back."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from harlearn._core.input.categories import MayBeText, to_codes_and_floats
from harlearn._core.input.frames import DATED, DECLARED, tidy
from harlearn._core.input.labels import LabelStyle, read_labels
from harlearn._core.input.layout import Layout
from harlearn._core.input.numbers import CellNamer, is_numeric, refuse_infinities, to_floats
from harlearn._core.input.order import is_newest_first
from harlearn._core.optional import is_instance, is_polars
from harlearn._core.typing import Array, Data

#: Given the columns of some data, returns them with those to ignore marked.
Selection: TypeAlias = Callable[[Layout], Layout]


@dataclass(frozen=True)
class Panel:
    """Rows as the user gave them, oldest first. Absent dates are not filled in."""

    values: Array
    layout: Layout
    index: pd.Index | None = None
    ticks: Array | None = None
    style: LabelStyle | None = None
    #: Each row's place in the user's data, if rows were reversed or dropped.
    source_rows: Array | None = None

    def restore_rows(self, values: Array) -> Array:
        """Undo the reversal and dropping of rows."""
        if self.source_rows is None or self.index is None:
            return values
        restored = np.full((len(self.index), *values.shape[1:]), np.nan)
        restored[self.source_rows] = values
        return restored

    def wrap(self, values: Array, layout: Layout | None = None) -> Data:
        return (layout or self.layout).wrap(self.restore_rows(values), self.index)

    def wrap_rows(self, values: Array, name: str) -> Data:
        """Return one number per row."""
        return self.wrap(values[:, None], Layout(self.layout.container, 1, True, (name,)))


def read_panel(
    X: Data,
    known: LabelStyle | None = None,
    keep: Collection[Any] | None = (),
    text: MayBeText | None = None,
    select: Selection | None = None,
) -> Panel:
    """Read `X`. `known` is the label style seen at fit, which settles ambiguous labels.

    `keep` names columns that are data, though they may look like times; None stands for all.
    `text` says which columns may hold categories, and `select` which to leave unread.
    """
    if isinstance(X, pd.Series | pd.DataFrame):
        return _read_pandas(X, known, keep, text, select)
    if is_polars(X):
        return _read_polars(X, known, keep, text, select)
    if sparse.issparse(X):
        raise TypeError("X is sparse, but a series must be dense: pass X.toarray().")
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    array = np.asarray(X)
    if array.ndim not in (1, 2):
        got = f"a {type(X).__name__}" if array.ndim == 0 else f"an array of shape {array.shape}"
        cure = " Pass its .latest, or its .at(date)." * is_instance(X, "harlearn.hubs", "Vintages")
        raise ValueError(
            f"X must be a series (1-D) or a table with time down the rows (2-D); got {got}.{cure}"
        )
    table = array[:, None] if array.ndim == 1 else array
    _refuse_empty(table.shape)
    layout = Layout("array", table.shape[1], is_1d=array.ndim == 1)

    def name_cell(row: int, column: int) -> str:
        return f"{layout.describe(column)} at row {row}"

    return Panel(*_read_values(table, layout, name_cell, text, select))


def _read_values(
    data: Array | pd.Series | pd.DataFrame,
    layout: Layout,
    name_cell: CellNamer,
    text: MayBeText | None,
    select: Selection | None,
) -> tuple[Array, Layout]:
    layout = select(layout) if select else layout
    candidates = list(text(layout)) if text else []
    if candidates and is_numeric(data) and not any(each.categories for each in candidates):
        candidates = []
    if candidates or layout.ignored:
        values, layout = to_codes_and_floats(pd.DataFrame(data), layout, name_cell, candidates)
    else:
        values = to_floats(data, name_cell)
    refuse_infinities(values, name_cell)
    return values, layout


def _refuse_empty(shape: tuple[int, ...]) -> None:
    if not shape[0]:
        raise ValueError("X is empty: it has no rows. Check the slice or filter that made it.")
    if shape[1:] == (0,):
        raise ValueError(
            f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required. "
            "Give it a column of numbers to model."
        )


def from_polars(X: Data) -> pd.Series | pd.DataFrame:
    """Column by column, since polars' own conversion needs pyarrow."""

    def convert(column: Data) -> pd.Series:
        series = pd.Series(column.to_numpy(), name=column.name or None)
        zone = getattr(column.dtype, "time_zone", None)
        return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series

    if is_instance(X, "polars", "LazyFrame"):
        X = X.collect()
    if is_instance(X, "polars", "Series"):
        return convert(X)
    return pd.DataFrame({column.name: convert(column) for column in X})


def _read_polars(
    X: Data,
    known: LabelStyle | None,
    keep: Collection[Any] | None,
    text: MayBeText | None,
    select: Selection | None,
) -> Panel:
    panel = _read_pandas(X, known, keep, text, select)
    if panel.style and (panel.style.kind != "integer" or panel.style.name is not None):
        return panel
    return Panel(panel.values, replace(panel.layout, container="polars"))


def _read_pandas(
    given: Data,
    known: LabelStyle | None,
    keep: Collection[Any] | None,
    text: MayBeText | None,
    select: Selection | None,
) -> Panel:
    X = given if isinstance(given, pd.Series | pd.DataFrame) else from_polars(given)
    if isinstance(X, pd.Series):
        layout = Layout("pandas", 1, True, None if X.name is None else (X.name,))
    else:
        X = tidy(X, known, keep)
        name = tuple(X.columns.names) if X.columns.nlevels > 1 else X.columns.name
        layout = Layout(
            "pandas",
            X.shape[1],
            False,
            tuple(X.columns.tolist()),
            name,
            tuple(X.attrs.get(DECLARED, ())),
            dated=tuple(X.attrs.get(DATED, ())),
        )
    index = X.index
    source_rows = None
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        source_rows = _labelled_rows(X)
        X = X.iloc[source_rows]
    _refuse_empty(X.shape)
    ticks, style = read_labels(X.index, known)
    newest_first = is_newest_first(ticks, style, given, X)

    def name_cell(row: int, column: int) -> str:
        return f"{layout.describe(column)} at {style.show(ticks[row])}"

    values, layout = _read_values(X, layout, name_cell, text, select)
    if newest_first:
        source_rows = (np.arange(len(index)) if source_rows is None else source_rows)[::-1]
        return Panel(values[::-1].copy(), layout, index, ticks[::-1].copy(), style, source_rows)
    return Panel(values, layout, index, ticks, style, source_rows)


def _labelled_rows(X: pd.Series | pd.DataFrame) -> Array:
    """Return the rows that have a label. The others must be blank."""
    unlabelled = np.asarray(X.index.isna())
    has_values = np.asarray(X.notna()).reshape(len(X), -1).any(axis=1)
    if (unlabelled & has_values).any():
        raise ValueError(
            f"Row {np.argmax(unlabelled & has_values)} of X has values but no date or label. "
            "Give it one, or drop the row (a total or a footnote, perhaps)."
        )
    return np.flatnonzero(~unlabelled)
