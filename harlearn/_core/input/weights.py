"""Read `sample_weight`."""

import numpy as np
import pandas as pd

from harlearn._core.arrays import inner_missing
from harlearn._core.input.panel import Panel
from harlearn._core.typing import Array, Data


def read_weights(sample_weight: Data, panel: Panel) -> Array:
    """One for each row of the panel. NaN at the start, as a lagged series has, counts as 0."""
    index = panel.index
    if isinstance(sample_weight, pd.Series) and index is not None and index.is_unique:
        is_labelled = sample_weight.index.is_unique and index.isin(sample_weight.index).all()
        sample_weight = sample_weight.reindex(index) if is_labelled else sample_weight
    n_rows = len(panel.values) if index is None else len(index)
    try:
        weights = np.array(sample_weight, float)
    except (TypeError, ValueError):
        raise ValueError("sample_weight must hold numbers, one for each row of X.") from None
    weights = np.full(n_rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. Give one number "
            "for each row."
        )
    weights = weights if panel.source_rows is None else weights[panel.source_rows]
    is_lacking = inner_missing(weights[:, None])[:, 0] & ~np.isnan(panel.values).any(axis=1)
    if (is_bad := is_lacking | np.isinf(weights) | (weights < 0)).any():
        raise ValueError(
            f"sample_weight must be finite and not negative, but has {weights[is_bad][0]}. Give "
            "such rows a weight of 0."
        )
    if not (weights := np.nan_to_num(weights)).any():
        raise ValueError("sample_weight is all zero. At least some weights must be positive.")
    return weights
