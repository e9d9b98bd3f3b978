"""Lay a forecast out as a tidy frame."""

import numpy as np
import pandas as pd

from harlearn._core.storable import storable
from harlearn._core.typing import Array, Levels
from harlearn._core.validation import check_levels, check_vector, interval_levels
from harlearn.process._forecast.targets import Targets


def number_label(value: float) -> str:
    return np.format_float_positional(round(value, 10), trim="-")


def named_levels(coverage: Levels, quantiles: Levels | None) -> dict[str, float]:
    """The quantile level of each column that these arguments ask for."""
    levels: dict[str, float] = {}
    for width in check_vector("coverage", coverage).tolist():
        names = (f"{side}_{number_label(100 * width)}" for side in ("lower", "upper"))
        levels |= dict(zip(names, interval_levels(width)))
    if quantiles is not None:
        levels |= {f"q{number_label(level)}": level for level in check_levels(quantiles)}
    return levels


def tidy_table(targets: Targets, times: pd.Index | Array, values: dict[str, Array]) -> pd.DataFrame:
    """Each of `values` is steps x targets."""
    names = targets.names
    steps = np.tile(np.arange(len(times)), len(names))
    columns = {"series": names.repeat(len(times)), "time": times[steps], "horizon": steps + 1}
    columns |= {name: table.T.ravel() for name, table in values.items()}
    for level, keys in targets.levels().items():
        columns[f"{level}_key" if level in columns else level] = keys.repeat(len(times))  # type: ignore[index]
    return storable(pd.DataFrame(columns))
