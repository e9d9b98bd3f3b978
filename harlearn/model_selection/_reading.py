"""Read the data of a backtest as each of its models would."""

from collections.abc import Hashable

import pandas as pd

from harlearn._core.input import Grid, Layout, Named, read_panel
from harlearn._core.input.calendar_choice import style_of
from harlearn._core.input.columns import COVARIATE_PARAMETERS, named_columns
from harlearn._core.typing import Data
from harlearn.base import SeriesContract
from harlearn.base._members import calendar_of, selection_of, target_of, unwrap


def own_columns(X: Data, model: SeriesContract, models: dict[Hashable, SeriesContract]) -> Data:
    """A variable that is one model's covariate is not another's series."""
    if not isinstance(getattr(X, "columns", None), pd.MultiIndex) or target_of(model) is not None:
        return X

    def covariates(each: SeriesContract) -> set[str]:
        return set(named_columns(unwrap(each), COVARIATE_PARAMETERS) or ())

    others = set().union(*map(covariates, models.values())) - covariates(model)
    return X.loc[:, ~X.columns.get_level_values(0).isin(others)] if others else X


def read_rows(X: Data, model: SeriesContract) -> tuple[Grid, pd.Index | None]:
    """The data, and the labels of its rows. Every window is cut from these."""
    calendar = calendar_of(model) or "infer"
    named = named_columns(unwrap(model))

    def may_be_text(layout: Layout) -> list[Named]:
        is_read = ~layout.is_ignored()
        variables = [each for each in layout.variables() if is_read[each.columns].all()]
        return [each for each in variables if named is None or each.label in named]

    panel = read_panel(X, style_of(calendar), named, may_be_text, selection_of(model))
    grid = Grid.lay_out(panel, calendar)
    keeps_freq = panel.source_rows is None and getattr(panel.index, "freq", None) is not None
    return grid, panel.index if keeps_freq else grid.labels(grid.given_rows)
