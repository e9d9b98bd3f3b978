"""One worker's share: from some series in a long table to their forecast table."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from harlearn._arrays import first_valid
from harlearn.base.members import final_model
from harlearn.exceptions import collected_warnings
from harlearn.preprocessing import declare_series, long_to_wide

#: The most series in one fit, which bounds a worker's memory.
_BATCH = 5000


@dataclass(frozen=True)
class Job:
    model: Any
    horizon: int
    time: Hashable
    site: Hashable
    value: Hashable
    covariates: list[Any]
    options: dict[str, Any]
    #: Whether a fit to many series gives each the result that it would have alone.
    takes_batches: bool
    #: The result's columns and types, with no rows.
    empty: pd.DataFrame

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        """Every row of a series is in `table`."""
        tables = [part for alike in self._alike(table) for part in self._isolating(alike)]
        if not tables:
            return self.empty
        return pd.concat(
            [part.reindex(columns=self.empty.columns).astype(self.empty.dtypes) for part in tables],
            ignore_index=True,
        )

    def _alike(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Batches of series with the same dates, so that each gets the fit it would have alone."""
        series, names = pd.factorize(table[self.site], use_na_sentinel=False)
        dates = np.zeros(len(names), np.uint64)
        np.add.at(
            dates, series, pd.util.hash_pandas_object(table[self.time], index=False).to_numpy()
        )
        kinds = pd.factorize(dates)[0] if self.takes_batches else np.arange(len(names))
        batches = (
            kinds * len(names) + pd.Series(kinds).groupby(kinds).cumcount().to_numpy() // _BATCH
        )
        return (part for _, part in table.groupby(batches[series], sort=False))

    def _isolating(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Halve a batch that fails, until the series at fault stand alone."""
        try:
            yield from list(self._forecasts(table))
        except (ValueError, TypeError, ArithmeticError) as error:
            series, names = pd.factorize(table[self.site], use_na_sentinel=False)
            if len(names) == 1:
                steps = np.arange(1, self.horizon + 1)
                yield pd.DataFrame({"series": names[0], "horizon": steps, "error": str(error)})
                return
            yield from self._isolating(table[series < len(names) // 2])
            yield from self._isolating(table[series >= len(names) // 2])

    def _forecasts(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        wide = long_to_wide(table, self.time, self.site, self.value)
        blank = first_valid(wide.to_numpy()[::-1]) % len(wide)
        for count in np.unique(blank).tolist():
            X, exog = wide.iloc[: len(wide) - count, blank == count], None
            names = X.columns
            if self.covariates:
                if count < self.horizon:
                    raise ValueError(
                        f"The covariates' future is missing. End the series with {self.horizon} "
                        f"rows that have covariates and a blank {self.value!r}."
                    )
                known = {c: long_to_wide(table, self.time, self.site, c) for c in self.covariates}
                exog = pd.DataFrame({name: one.iloc[:, 0] for name, one in known.items()})
                X, exog = X.set_axis([self.value], axis=1).join(exog), exog.iloc[len(X) :]
            yield self._forecast(X, exog, names)

    def _forecast(self, X: pd.DataFrame, exog: Any, names: pd.Index) -> pd.DataFrame:
        with collected_warnings() as caught:
            model = clone(self.model).fit(declare_series(X))
            result = model.forecast_table(self.horizon, exog=exog, **self.options)
        result["series"] = names.repeat(self.horizon)
        skipped = final_model(model).skipped_ if self.takes_batches else {}
        remarks: dict[Hashable, list[str]] = defaultdict(list)
        for _, text in caught:
            if not text.startswith("Skipped"):
                for name in getattr(text, "names", names):
                    remarks[name].append(getattr(text, "remark", text))
        warnings = {name: " ".join(texts) for name, texts in remarks.items() if name not in skipped}
        return result.assign(
            warning=result["series"].map(warnings), error=result["series"].map(skipped)
        )
