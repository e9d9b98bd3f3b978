"""Read the data that a diagnostic is given."""

import numpy as np

from harlearn._core.input import Grid, read_panel
from harlearn._core.input.calendar_choice import style_of
from harlearn._core.typing import Array, Data
from harlearn.base._members import final_model, has_contract


def residuals_or_data(X: Data) -> Data:
    """A fitted model stands for its Pearson residuals."""
    return final_model(X).residuals() if has_contract(X) else X


def read_table(X: Data, *, may_be_constant: bool = False) -> Grid:
    calendar = (final_model(X).calendar_ if has_contract(X) else None) or "infer"
    grid = Grid.lay_out(read_panel(residuals_or_data(X), style_of(calendar)), calendar)
    counts = (~np.isnan(grid.values)).sum(axis=0)
    if counts.min() < 2:
        column = grid.layout.describe(int(counts.argmin()))
        raise ValueError(f"At least two values are needed, but {column} has {counts.min()}.")
    if not may_be_constant and (np.nanmax(grid.values, 0) == np.nanmin(grid.values, 0)).all():
        raise ValueError("The series is constant, so this diagnostic is undefined for it.")
    return grid


def read_series(x: Data, *, may_be_constant: bool = False) -> tuple[Array, Grid]:
    """Return one series, with NaN for missing values and absent dates."""
    grid = read_table(x, may_be_constant=may_be_constant)
    if grid.layout.width != 1:
        raise ValueError(
            f"This diagnostic takes one series; got {grid.layout.width} columns. Select one, or "
            "use frame.apply(...) for each."
        )
    return grid.values[:, 0], grid
