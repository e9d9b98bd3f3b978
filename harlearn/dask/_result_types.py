"""The columns and types of the result, which Dask must know before any work is done."""

from collections.abc import Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from harlearn._core.input.labels import read_labels
from harlearn._core.input.periods import looks_like_period
from harlearn.models.baselines import Naive

if TYPE_CHECKING:
    import dask.dataframe as dd


def holds_dates(times: "dd.Series") -> bool:
    return times.dtype.kind in "Mm" or isinstance(times.dtype, pd.PeriodDtype)


def without_arrow_dates(table: "dd.DataFrame", time: Hashable) -> "dd.DataFrame":
    """Parquet's dates come with a type of Arrow's, and forecasts with one of NumPy's."""
    own = table[time].dtype
    if not (isinstance(own, pd.ArrowDtype) and own.kind in "Mm"):
        return table
    zone = getattr(own.pyarrow_dtype, "tz", None)
    unit = getattr(own.pyarrow_dtype, "unit", "us")
    return table.astype({time: pd.DatetimeTZDtype(unit, zone) if zone else f"{own.kind}8[{unit}]"})


def _is_only_read(table: "dd.DataFrame") -> bool:
    """Whether looking at it runs no shuffle, no aggregation and no function of the user's."""
    from dask.dataframe.dask_expr._expr import Blockwise, MapPartitions
    from dask.dataframe.dask_expr.io import IO, FromGraph
    from dask.dataframe.dask_expr.io._delayed import FromDelayed

    return all(
        isinstance(step, Blockwise | IO)
        and not isinstance(step, MapPartitions | FromDelayed | FromGraph)
        for step in table.expr.walk()
    )


def _time_type(table: "dd.DataFrame", time: Hashable) -> object:
    """Dask must know it in advance, but only their values say what text and numbers stand for."""
    times = table[time]
    if holds_dates(times):
        return times.dtype
    if not _is_only_read(table):
        return "Int64" if times.dtype.kind in "iuf" else "string"
    parts = (part.dropna().drop_duplicates(split_out=1).compute() for part in times.partitions)
    sample = next((part for part in parts if len(part)), None)
    if sample is None:
        raise ValueError("The table is empty: it has no rows with a time.")
    with suppress(ValueError):
        if not looks_like_period(sample.iloc[0]):  # 2021-03 may be a month or a week
            return _type_of_labels(sample)
    return _type_of_labels(times.dropna().drop_duplicates(split_out=1).compute())


def _type_of_labels(sample: pd.Series) -> object:
    ticks, style = read_labels(pd.Index(sample.tolist(), name=sample.name))
    labels = style.index(ticks).dtype
    return "Int64" if labels.kind in "iu" else labels


def _key_type(keys: "dd.Series") -> object:
    """Each partition would have categories of its own, so they give way to their values."""
    if not isinstance(keys.dtype, pd.CategoricalDtype):
        return keys.dtype
    return keys.dtype.categories.dtype if keys.cat.known else "string"


def empty_result(
    table: "dd.DataFrame",
    time: Hashable,
    keys: list[Hashable],
    horizon: int,
    options: dict[str, Any],
    has_key_columns: bool,
) -> pd.DataFrame:
    ungrouped: dict[str, Any] = options | {"groups": None}
    empty = Naive().fit([0.5, 1.0, 3.0]).forecast_table(horizon, **ungrouped)[:0]
    types = {"time": _time_type(table, time), "warning": "string", "error": "string"}
    types["series"] = "string" if has_key_columns else _key_type(table[keys[0]])
    empty = empty.assign(warning="", error="").astype(types)
    for key in keys if has_key_columns else ():
        column = pd.Series(dtype=_key_type(table[key]))
        # A sum has no key in the levels that it adds over.
        empty[key] = column if options.get("groups") is None else column.convert_dtypes()
    return empty
