"""Type names shared by the whole package."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: Whatever the input layer reads or writes: arrays, lists, pandas or polars objects.
Data: TypeAlias = Any
#: One column or several, by label or position.
Columns: TypeAlias = Hashable | Sequence[Hashable] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
