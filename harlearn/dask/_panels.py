"""One worker's share when the series of each group are fitted as one panel."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from harlearn._core.arrays import trailing_blank
from harlearn._core.input.columns import named_columns
from harlearn.dask._partition import Job, joined, notes_of
from harlearn.exceptions import collected_warnings
from harlearn.preprocessing import declare_series

_NO_FORECAST = "It has too few values to forecast."


@dataclass(frozen=True)
class PanelJob(Job):
    #: The keys that the series of a panel share.
    by: list[Hashable] = field(default_factory=list)

    @property
    def _has_key_columns(self) -> bool:
        return True

    def _results(self, table: pd.DataFrame) -> pd.DataFrame:
        # Shuffled rows come in any order, and a pooled fit can depend on that of its series.
        table = table.astype(dict.fromkeys(self.keys, object)).sort_values(self.keys)
        panels = table.groupby(self.by, sort=False, dropna=False)
        return pd.concat([self._of_panel(rows) for _, rows in panels], ignore_index=True)

    def _of_panel(self, table: pd.DataFrame) -> pd.DataFrame:
        is_first = ~table.duplicated(self.keys)
        keys = table.loc[is_first, self.keys].reset_index(drop=True)
        names = joined(keys)
        try:
            result = self._fitted(table, keys, names)
        except Exception as error:  # a regressor may raise its own library's
            each_row = keys.loc[keys.index.repeat(self.horizon)].reset_index(drop=True)
            result = self._failed(names, error).join(each_row)
        typed = self._typed(result, table)
        for key in self.keys:
            column = pd.Series(keys.at[0, key], result.index) if key in self.by else result[key]
            typed[key] = column.astype(self.empty[key].dtype)
        return typed

    def _fitted(self, rows: pd.DataFrame, keys: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
        wide, ticks, style = self._wide(rows, rows[self.keys])
        n_rows = len(ticks) - trailing_blank(wide[self.value].to_numpy())
        if not n_rows:
            raise ValueError(f"No series of this group has any {self.value!r}.")
        whole = pd.concat(wide, axis=1) if named_columns(self.model) != [] else wide[self.value]
        model = self._on_calendar(ticks[:n_rows], style)
        with collected_warnings() as caught:
            model.fit(declare_series(whole.iloc[:n_rows]))
            future = self._future(whole, n_rows)
            result = model.forecast_table(self.horizon, exog=future, **self.draws, **self.options)
        labels = pd.Index(result["series"].iloc[:: self.horizon], tupleize_cols=False)
        place = pd.Series(np.arange(len(result)) // self.horizon)
        group = joined(keys[self.by][:1])[0]
        names = names.append(pd.Index([f"{group}/{name}" for name in labels[len(names) :]]))
        result = result.assign(series=names[place], **notes_of(model, caught, labels, place))
        is_unexplained = result["forecast"].isna() & result["error"].isna()
        return result.assign(error=result["error"].mask(is_unexplained, _NO_FORECAST))
