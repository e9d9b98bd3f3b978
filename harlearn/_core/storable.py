"""Columns of labels that Parquet, SQLite and polars can take.

A series with several keys is labelled by a tuple, and a sum of series by text. None of those
formats has a type for both, so such a column holds the labels themselves and is written as text.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype, take
from pandas.api.indexers import check_array_indexer

from harlearn._core.typing import Array


def _sort_key(label: Any) -> tuple[bool, list[tuple[bool, Any]]]:
    """Plain labels before tuples, and numbers before text."""
    keys = label if isinstance(label, tuple) else (label,)
    return keys is label, [(False, k) if isinstance(k, Real) else (True, str(k)) for k in keys]


def label_text(label: Hashable) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _objects(labels: Iterable[Hashable]) -> Array:
    return np.fromiter(labels, object)


class LabelDtype(ExtensionDtype):
    #: Parquet records it, so a file can be read back where harlearn is not installed.
    name = "object"
    #: What a label is stored as. It also lets pandas' `str` methods at the column.
    type = str

    @classmethod
    def construct_array_type(cls) -> "type[LabelArray]":  # type: ignore[valid-type]
        return LabelArray


class LabelArray(ExtensionArray):
    """An array of objects in every way, but that Arrow gets their text."""

    dtype = LabelDtype()

    def __init__(self, labels: Array) -> None:
        self._labels = labels

    @classmethod
    def _from_sequence(cls, scalars: Any, *, dtype: Any = None, copy: bool = False) -> Self:
        return cls(_objects(scalars))

    @classmethod
    def _from_factorized(cls, values: Array, original: Self) -> Self:
        return cls(values)

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence[Self]) -> Self:
        return cls(np.concatenate(to_concat))

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, key: Any) -> Any:
        if pd.api.types.is_integer(key):
            return self._labels[key]
        return type(self)(self._labels[check_array_indexer(self, key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        places = np.atleast_1d(np.arange(len(self))[check_array_indexer(self, key)])
        self._labels[places] = self._as_operand(value)

    def __eq__(self, other: object) -> Array:  # type: ignore[override]
        return np.asarray(self._labels == self._as_operand(other))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._labels, dtype, copy=copy)

    def __arrow_array__(self, type: Any = None) -> Any:
        import pyarrow

        codes, labels = pd.factorize(self._labels)
        text = pyarrow.array(list(map(label_text, labels)), type or pyarrow.string())
        return text.take(pyarrow.array(codes, mask=codes < 0))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_str_"):
            raise AttributeError(name)
        return getattr(pd.arrays.NumpyExtensionArray(self._labels), name)

    def _formatter(self, boxed: bool = False) -> Callable[[Any], str]:
        return lambda label: f"({label_text(label)})" if isinstance(label, tuple) else str(label)

    def _values_for_argsort(self) -> Array:
        """Ranks, with text before tuples, as pandas sorts the groups of a column of objects."""
        codes, distinct = pd.factorize(self._labels)
        ranks = np.argsort(sorted(range(len(distinct)), key=lambda at: _sort_key(distinct[at])))
        return np.append(ranks, -1)[codes]

    def _plain(self) -> pd.Series:
        return pd.Series(self._labels, dtype=object)

    @staticmethod
    def _as_operand(value: Any) -> Array:
        """A tuple is one label, not several."""
        is_one = isinstance(value, tuple) or not pd.api.types.is_list_like(value)
        return _objects([value] if is_one else value)

    @property
    def nbytes(self) -> int:
        return self._labels.nbytes

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if isinstance(dtype, LabelDtype):
            return self.copy() if copy else self
        return self._plain().astype(dtype).values.copy()

    def map(self, mapper: Any, na_action: Any = None) -> Any:
        return self._plain().map(mapper, na_action).values.copy()

    def value_counts(self, dropna: bool = True) -> pd.Series:
        return self._plain().value_counts(sort=False, dropna=dropna)

    def isna(self) -> Array:
        return pd.isna(self._labels)

    def copy(self) -> Self:
        return type(self)(self._labels.copy())

    def take(self, indices: Any, *, allow_fill: bool = False, fill_value: Any = None) -> Self:
        return type(self)(take(self._labels, indices, allow_fill=allow_fill, fill_value=fill_value))


def storable(table: pd.DataFrame) -> pd.DataFrame:
    """The same table, in which labels that are tuples, or of several types, can be stored."""
    for name, dtype in table.dtypes.items():
        if dtype.kind == "O":
            labels = pd.Index(table[name], dtype=dtype, tupleize_cols=False)
            if (own := _storable(labels)) is not labels:
                table[name] = own
    index = table.index
    is_nested = isinstance(index, pd.MultiIndex)
    table.index = (
        index.set_levels(list(map(_storable, index.levels))) if is_nested else _storable(index)
    )
    return table


def _storable(labels: pd.Index) -> pd.Index:
    if isinstance(labels.dtype, pd.PeriodDtype):
        _adapt_for_sqlite(pd.Period)
    elif labels.dtype == object:
        kinds = set(map(type, labels.unique().dropna()))
        if len(kinds) > 1 or tuple in kinds:
            _adapt_for_sqlite(tuple)
            return pd.Index(LabelArray(labels.to_numpy(copy=True)), name=labels.name)
    return labels


def _adapt_for_sqlite(kind: type) -> None:
    """pandas hands these to SQLite as they are, which refuses them without an adapter."""
    with suppress(ImportError):  # Python may be built without it
        import sqlite3

        if (kind, sqlite3.PrepareProtocol) not in sqlite3.adapters:
            sqlite3.register_adapter(kind, label_text)


def multi_index(levels: Sequence[pd.Series | pd.Index]) -> pd.MultiIndex:
    """As `MultiIndex.from_arrays`, which would have to sort the names of sums among tuples."""
    codes, values = zip(*(pd.factorize(level) for level in levels))
    return pd.MultiIndex(values, codes, names=[level.name for level in levels])
