"""The covariates of a forecast, read once, so that some can be put back to their usual values."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from harlearn._core.arrays import carry_forward
from harlearn._core.input import Layout
from harlearn._core.input.future import extend
from harlearn._core.input.layout import variable_of
from harlearn._core.typing import Array, Data
from harlearn._core.validation import check_number, list_some
from harlearn.base._contract import SeriesContract


@dataclass(frozen=True)
class Plan:
    layout: Layout
    index: pd.Index | None
    #: Steps x columns of covariates, and the usual value of each column.
    values: Array
    usual: Array
    #: The covariate that each column is of.
    names: list[Hashable]

    @classmethod
    def of(
        cls, model: SeriesContract, horizon: int, exog: Data, given: Mapping[Hashable, Any]
    ) -> Self:
        """The usual value is the median so far, or the most common category, unless it is given."""
        roles, seen = model._latest().roles, model._last_seen()
        grid = extend(seen, roles, horizon, exog)
        layout = grid.layout.take(roles.known)
        names = [variable_of(grid.layout.names[column]) for column in roles.known.tolist()]
        values = carry_forward(grid.values[:, roles.known])[-horizon:]
        past = np.ma.masked_invalid(seen.values[:, roles.known])
        usual = np.ma.filled(np.ma.median(past, axis=0), np.nan) if names else np.zeros(0)
        for column, categories in (layout.categories or {}).items():
            usual[column] = 0
            values[:, column] *= values[:, column] < len(categories)  # as a new category counts
        for name, value in given.items():
            columns = [column for column, own in enumerate(names) if own == name]
            categories = (layout.categories or {}).get(columns[0], ()) if columns else ()
            if not columns or (categories and value not in categories):
                raise ValueError(
                    f"usual must give a known value to covariates among "
                    f"{list_some(list(dict.fromkeys(names)))}; got {name!r}: {value!r}."
                )
            usual[columns] = categories.index(value) if categories else check_number("usual", value)
        index = grid.labels(np.arange(len(seen.values), len(grid.values)))
        return cls(layout, index, values, np.where(np.isnan(usual), values[0], usual), names)

    def unusual(self) -> list[Hashable]:
        differs = (np.abs(self.values - self.usual) > 0).any(axis=0)
        return list(dict.fromkeys(name for name, flag in zip(self.names, differs) if flag))

    def with_only(self, planned: Collection[Hashable]) -> Data:
        """As ``exog``, with the other covariates as usual."""
        if not self.names:
            return None
        is_planned = [name in planned for name in self.names]
        return self.layout.wrap(np.where(is_planned, self.values, self.usual), self.index)
