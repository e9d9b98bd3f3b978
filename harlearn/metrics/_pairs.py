"""Line observations up with forecasts."""

import numpy as np
import pandas as pd

from harlearn._core.typing import Array, Data


def to_array(values: Data) -> Array:
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values, dtype=float)


def aligned(y_true: Data, forecast: Data, n_levels: int | None = None) -> Array:
    """Return `forecast` shaped like `y_true`, with a last axis of levels if it has them."""
    is_labelled = all(isinstance(x, pd.Series | pd.DataFrame) for x in (y_true, forecast))
    if is_labelled and not y_true.index.equals(forecast.index):
        if len(y_true) != len(forecast) or not y_true.index.isin(forecast.index).all():
            raise ValueError(
                "The observations and the forecasts have different row labels. Select the same "
                "rows of both, or pass arrays to compare them by position."
            )
        forecast = forecast.loc[y_true.index]
    if is_labelled and y_true.ndim == forecast.ndim == 2 and y_true.shape[1] > 1:
        names = forecast.columns.get_level_values(0) if n_levels else forecast.columns
        if set(names) != set(y_true.columns):
            raise ValueError("The observations and the forecasts have different columns.")
        forecast = forecast.iloc[:, np.argsort(y_true.columns.get_indexer(names), kind="stable")]
    values = to_array(forecast)
    shape = np.shape(y_true) + ((n_levels,) if n_levels else ())
    if values.size != np.prod(shape) or values.shape[:1] != shape[:1]:
        raise ValueError(f"The forecasts have shape {values.shape}, but {shape} is needed.")
    return values.reshape(shape)


def scored(*arrays: Array) -> list[Array]:
    """Flatten, keeping the cells where nothing is missing."""
    keep = ~np.any([np.isnan(array) for array in arrays], axis=0)
    if not keep.any():
        raise ValueError("No cell has both an observation and a forecast, so none can be scored.")
    return [array[keep] for array in arrays]


def summarize(y_true: Data, losses: Array, average: bool) -> Data:
    if average:
        return float(scored(losses)[0].mean())
    if isinstance(y_true, pd.DataFrame):
        return pd.DataFrame(losses, y_true.index, y_true.columns)
    return pd.Series(losses, y_true.index) if isinstance(y_true, pd.Series) else losses
