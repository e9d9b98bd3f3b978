"""Several horizons in one call."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from harlearn._typing import Data
from harlearn._validation import check_integer, is_sequence

Method = TypeVar("Method", bound=Callable[..., Any])


def _stacked(results: list[Data], horizons: list[int]) -> Data:
    first = results[0]
    if isinstance(first, tuple):
        return tuple(_stacked(list(parts), horizons) for parts in zip(*results))
    values = np.stack([np.asarray(result) for result in results], axis=-1)
    if not isinstance(first, pd.Series | pd.DataFrame):
        return values
    columns = pd.Index(horizons, name="horizon")
    if isinstance(first, pd.DataFrame):
        levels = first.columns.repeat(len(horizons)).to_frame(index=False)
        arrays = [*(level for _, level in levels.items()), np.tile(horizons, first.shape[1])]
        columns = pd.MultiIndex.from_arrays(arrays, names=[*first.columns.names, "horizon"])
    return pd.DataFrame(values.reshape(len(first), -1), first.index, columns)


def for_each_horizon(method: Method) -> Method:
    """Let a method's `horizon` be a list."""

    @wraps(method)
    def each(*args: Any, horizon: Any = 1, **options: Any) -> Data:
        if not is_sequence(horizon):
            return method(*args, horizon=horizon, **options)
        horizons = [check_integer("horizon", steps) for steps in horizon]
        if not horizons or len(set(horizons)) < len(horizons):
            raise ValueError(f"horizon must list different steps, such as [1, 5]; got {horizon!r}.")
        return _stacked([method(*args, horizon=steps, **options) for steps in horizons], horizons)

    return cast(Method, each)
