"""The quantiles behind each row's weighted interval score, kept as columns such as ``p10``."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from harlearn._core.typing import Array
from harlearn.metrics._probabilistic import WIS_PARTS, crps_from_quantiles, is_central, wis_parts
from harlearn.process._forecast.table import number_label

#: From the number in a column's name to its level.
_LEVEL_OF = {
    r"p([\d.]+)": lambda percent: percent / 100,
    r"q?(0\.\d+)": lambda level: level,
    r"(?:lower_|lo-)([\d.]+)": lambda percent: 0.5 - percent / 200,
    r"(?:upper_|hi-)([\d.]+)": lambda percent: 0.5 + percent / 200,
}


def percentile_name(level: float) -> str:
    return f"p{number_label(100 * level)}"


def level_of(name: Hashable) -> float | None:
    """The level of a column such as ``p10``, ``q0.1``, ``0.1``, ``lower_80`` or ``lo-80``."""
    for pattern, convert in _LEVEL_OF.items():
        if (match := re.fullmatch(pattern, str(name))) and match[1].replace(".", "", 1).isdigit():
            level = round(convert(float(match[1])), 7)
            return level if 0 < level < 1 else None
    return None


def quantiles_of(table: pd.DataFrame) -> pd.DataFrame:
    """A column for each level that the table has, in order. Its first value for a level counts."""
    found: dict[float, pd.Series] = {}
    for name, column in table.items():
        if level := level_of(name):
            own = column.astype(float)
            found[level] = found[level].where(found[level].notna(), own) if level in found else own
    return pd.DataFrame(found, table.index, sorted(found), float)


def quantile_scores(observed: Array, quantiles: pd.DataFrame) -> dict[str, Array]:
    """Each row's score on the levels that it has, and its parts if those are central intervals."""
    scores = {name: np.full(len(observed), np.nan) for name in ("wis", *WIS_PARTS)}
    values, is_given = quantiles.to_numpy(), quantiles.notna().to_numpy()
    patterns, which = np.unique(is_given, axis=0, return_inverse=True)
    for place in np.flatnonzero(patterns.any(axis=1)):
        rows, levels = which.ravel() == place, quantiles.columns.to_numpy(float)[patterns[place]]
        given = observed[rows], values[rows][:, patterns[place]], levels
        own = wis_parts(*given, average=False) if is_central(levels) else {}
        for name, score in (own | {"wis": crps_from_quantiles(*given, average=False)}).items():
            scores[name][rows] = score
    return scores
