"""A backtest in which each origin sees the data as it was published then."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.cached import cached_property
from harlearn._core.typing import Data
from harlearn.base import SeriesContract
from harlearn.exceptions import FutureCovariateWarning, warn
from harlearn.hubs import Vintages
from harlearn.model_selection._origins import Asked, Backtester, ResultColumns
from harlearn.model_selection._reading import read_rows


@dataclass(frozen=True)
class ReleaseBacktester(Backtester):
    """Its grid is the newest data. Each origin gets a plain backtester of its own, whose rows are
    as published up to the origin, and the newest after it."""

    vintages: Vintages

    @property
    def is_plain(self) -> bool:
        return False

    @cached_property
    def _newest(self) -> pd.DataFrame:
        return self.rows(0, None)

    @cached_property
    def _releases(self) -> dict[int, Any]:
        """The release for each origin."""
        origins = self.vintages.origins
        return dict(zip(self.vintages.observed.index.get_indexer(origins.index) + 1, origins))

    def origins(self, first: int, step: int) -> list[int]:
        found: list[int] = []
        for origin in filter(self._releases.__contains__, super().origins(first, 1)):
            if not found or origin - found[-1] >= step:
                found.append(origin)
        if not found:
            raise ValueError(
                f"No release from row {first} on has a later row to be scored against. The "
                f"releases end at rows {min(self._releases)} to {max(self._releases)}: lower "
                "initial or the horizons, or use a table with more releases."
            )
        return found

    def note_covariates(self, model: SeriesContract) -> None:
        """`forecast` says so only if they had not been published."""

    def _published(self, origin: int, fitted: SeriesContract | None) -> tuple[pd.DataFrame, int]:
        """The release with any fitted model's columns, and its number of rows up to the origin."""
        X = self.vintages.at(self._releases[origin])
        X = X.loc[:, X.columns.get_level_values(0).isin(self._newest.columns.unique(0))]
        if fitted is not None and isinstance(seen := fitted.history_, pd.DataFrame):
            X = X.loc[:, X.columns.isin(seen.columns)]
        return X, X.index.get_loc(self._newest.index[origin - 1]) + 1

    def _plain(self, X: Data, model: SeriesContract) -> Backtester:
        settings = {each.name: getattr(self, each.name) for each in fields(Backtester)}
        grid, index = read_rows(X, model)
        return replace(Backtester(**settings), grid=grid, index=index)

    def fit(self, model: SeriesContract, origin: int) -> SeriesContract:
        X, n_rows = self._published(origin, None)
        return self._plain(X, model).fit(model, n_rows)

    def update(self, model: SeriesContract, seen: int, origin: int) -> None:
        """Any of the model's rows may have been revised."""
        X, n_rows = self._published(origin, model)
        model.update(X[:n_rows].loc[model.history_.index[0] :])

    def moved_to(self, model: SeriesContract, origin: int, is_estimated: bool) -> SeriesContract:
        X, n_rows = self._published(origin, model)
        return self._plain(X, model).moved_to(model, n_rows, is_estimated)

    def forecast(self, model: SeriesContract, origin: int) -> Asked | None:
        X, n_rows = self._published(origin, model)
        stop = origin + self.horizons[-1] + self.overhang
        later = self._newest.iloc[origin:stop].reindex(columns=X.columns)
        for name in X.columns[model.exog_columns_]:
            planned = X[name].reindex(later.index)
            if (planned.isna() & later[name].notna()).any():
                warn(
                    "Some future covariates had not been published at their origin, so they are "
                    "taken from the newest data, as if known in advance. To forecast from planned "
                    "values, give them rows with an earlier as_of.",
                    FutureCovariateWarning,
                )
            known = later[name].to_numpy(object)
            later[name] = np.where(planned.isna(), known, planned.to_numpy(object))
        plain = self._plain(pd.concat([X[:n_rows], later]), model)
        if not (asked := plain.forecast(model, n_rows)):
            return None

        def read() -> ResultColumns:
            table = asked.read()
            for column in ("origin", "time"):
                table[column] += origin - n_rows
            table["as_of"] = np.repeat(pd.Index([self._releases[origin]]), len(table["series"]))
            return table

        return Asked(asked.forecast, read)
