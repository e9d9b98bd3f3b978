"""Type names shared by the whole package."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: Whatever the input layer reads or writes: arrays, lists, pandas or polars objects.
Data: TypeAlias = Any
#: One column or several, by label or position.
Columns: TypeAlias = Hashable | Sequence[Hashable] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: One number or several, such as quantile levels.
Levels: TypeAlias = float | Sequence[float] | Array
#: "total", column levels, or each group's series.
Groups: TypeAlias = (
    Hashable | list[Hashable] | Mapping[Hashable, Hashable | Iterable[Hashable]] | None
)


#: A number, or an array that broadcasts against the others.
Numeric: TypeAlias = float | Array
Shape: TypeAlias = int | tuple[int, ...] | None
#: Steps ahead: one, or a list.
Horizons: TypeAlias = int | Sequence[int]
Progress: TypeAlias = bool | str
