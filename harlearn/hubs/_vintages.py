"""A data set together with all its earlier versions."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.categories import holds_categories
from harlearn._core.input.dates import DAY
from harlearn._core.input.labels import read_labels
from harlearn._core.input.numbers import to_floats
from harlearn._core.typing import Columns, Data
from harlearn._core.validation import check_flag
from harlearn.hubs._changes import PLACE, changes_only
from harlearn.hubs._completion import Reports
from harlearn.preprocessing._long_tables import (
    Placement,
    columns_by_role,
    is_list,
    long_to_wide,
    one_label,
    with_key_columns,
)
from harlearn.preprocessing._table_checks import duplicates_cure, table_code


class Vintages:
    """Data with its revisions: what was published on each date, and what is known now.

    A vintage is the data of one release. Give a `Vintages` to `~harlearn.model_selection.backtest`
    in place of ``X``, and each forecast knows only what had been published.

    Parameters
    ----------
    table : pandas or polars DataFrame
        A row for each release, time and site. A release may repeat the whole history, or list only
        what is new or changed. A row with a missing value withdraws the earlier one.
    time, site, value : column label or list of them
        As in `~harlearn.preprocessing.long_to_wide`. For a single series, ``site`` may be None.
    as_of : column label, default "as_of"
        The column that says when each row was published.
    complete : bool, default False
        Whether `at` and `latest` scale the last rows by how much rows of their age later grew.
        That is learnt only from the releases up to the date asked for.

    Attributes
    ----------
    releases : Index
        The dates on which something was added or changed.
    origins : Series
        For each row that was once the newest, the first release that had it.
    latest : DataFrame
        The newest data, to forecast from. It is completed if ``complete`` is true.
    observed : DataFrame
        The newest data as published, to score against. It is never completed.

    Notes
    -----
    A value that a release does not list stays as it was. To withdraw one, list it as missing, or
    leave it out of a release that repeats most of that site's other values.

    The pattern is a winsorised mean of the growth from each of the last 26 releases to the next,
    with more weight on large values and recent releases. Each series is shrunk toward the mean of
    all. A row is final from the first age at which it changes by under 0.2%. Counts stay whole, and
    shares at most 1. Zeros, and series that are often negative, are left as they are.

    In a backtest, ``initial`` and ``step`` count the rows of the newest data. Future covariates
    come from the release if it has them, and otherwise from the newest data, with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn.hubs import Vintages
    >>> weeks = ["2025-01-04", "2025-01-04", "2025-01-11"]
    >>> published = ["2025-01-08", "2025-01-15", "2025-01-15"]
    >>> table = pd.DataFrame({"week": weeks, "as_of": published, "state": "UT", "n": [9, 10, 12]})
    >>> vintages = Vintages(table, "week", "state", "n")
    >>> vintages.at("2025-01-10")["UT"].tolist(), vintages.latest["UT"].tolist()
    ([9.0], [10.0, 12.0])
    """

    def __init__(
        self,
        table: Data,
        time: Columns,
        site: Columns,
        value: Columns,
        as_of: Hashable = "as_of",
        complete: bool = False,
    ) -> None:
        self.complete = check_flag("complete", complete)
        given, table = table, with_key_columns(table, time, [] if site is None else site)
        code = table_code(given, table)
        if site is None:
            site = "series"
            table = table.assign(series="all" if is_list(value, table) else value)
        roles = {"time": time, "site": site, "value": value, "as_of": as_of}
        times, keys, values, published = columns_by_role(table, roles)
        if published.shape[1] > 1 or published.isna().any(axis=None):
            raise ValueError(
                f"as_of must be one column that says when each row was published, but {as_of!r} "
                "is not, or has blanks. Fill them in, or drop those rows."
            )
        codes, distinct = pd.factorize(published.iloc[:, 0])
        ticks, self._style = read_labels(pd.Index(distinct, name=published.columns[0]))
        # In order of release, so that no later one decides the order of the sites.
        order = np.argsort(ticks[codes], kind="stable")
        times, keys, values = (part.iloc[order] for part in (times, keys, values))
        placement = Placement.of(one_label(times), keys)
        places = pd.DataFrame(
            dict(zip(PLACE, (ticks[codes][order], placement.rows, placement.columns)))
        )
        if (is_repeated := places.duplicated()).any():
            named = [*published.columns, *times.columns, *keys.columns]
            cell = placement.name_cell(int(is_repeated.argmax()))
            raise ValueError(
                f"One release has duplicate rows for {cell}. "
                f"If the table has several targets, select one. "
                f"{duplicates_cure(table, named, values.columns.tolist(), code)}"
            )
        self._places, self._values = changes_only(places, _as_numbers(values, placement))
        self._times = placement.index
        self._sites = placement.sites
        self._has_variables = is_list(value, values)

    def __repr__(self) -> str:
        first, last = map(self._style.show, self._places["release"].iloc[[0, -1]])
        size = f"{len(self.releases)} releases from {first} to {last}"
        return f"<Vintages of {self._places['column'].nunique()} sites, {size}>"

    @property
    def releases(self) -> pd.Index:
        return self._style.index(self._places["release"].unique())

    @property
    def origins(self) -> pd.Series:
        releases, rows = self._reports(self._values.columns[0], len(self._places)).origins
        return pd.Series(self._style.index(releases), self._times[rows])

    @property
    def latest(self) -> pd.DataFrame:
        return self._wide(len(self._places), self.complete)

    @property
    def observed(self) -> pd.DataFrame:
        return self._wide(len(self._places), False)

    def at(self, date: Any, complete: bool | None = None) -> pd.DataFrame:
        """Return the data as it had been published by a date.

        Parameters
        ----------
        date : date, str or the like of ``as_of``
            The releases up to it count. A day with no time includes all of that day's.
        complete : bool, optional
            Overrides the setting of that name.

        Returns
        -------
        DataFrame
            Wide, with only the rows and sites that had been published.
        """
        complete = self.complete if complete is None else check_flag("complete", complete)
        return self._wide(self._count_by(date), complete)

    def pattern(self, date: Any = None) -> pd.DataFrame:
        """Return how much of its final value a row has been reported with, at each age.

        Completing divides each of the last rows by this share.

        Parameters
        ----------
        date : as in `at`, optional
            The pattern is learnt from the releases up to it; by default from the newest.

        Returns
        -------
        DataFrame
            A row for each ``age``, in rows behind the newest, up to the first that is final. The
            column ``"common"`` has the pattern that all the series share, and each series' own
            follows. With several ``value`` columns, it is of the first.
        """
        count = len(self._places) if date is None else self._count_by(date)
        factors = self._reports(self._values.columns[0], count).factors
        known = np.unique(self._places["column"][:count])
        names = pd.Index(["common", *self._sites[known]], tupleize_cols=False)
        ages = pd.RangeIndex(len(factors), name="age")
        return pd.DataFrame(1 / factors[:, [-1, *known]], ages, names)

    def _count_by(self, date: Any) -> int:
        """How many of the changes had been published."""
        style = self._style
        try:
            (tick,), own = read_labels(pd.Index([date], name=style.name), style)
        except (TypeError, ValueError):
            own = None
        if own is None or own.kind != style.kind or pd.isna(date):
            raise ValueError(f"The releases have {style.describe()}; got the date {date!r}.")
        releases = self._places["release"].to_numpy()
        if style.kind == "datetime" and own.zone is None:
            releases = style.to_wall(releases)
            is_day = tick % DAY == 0 and not isinstance(date, datetime.datetime | np.datetime64)
            tick += (DAY - 1) * is_day
        if not (count := int(np.count_nonzero(releases <= tick))):
            first = style.show(self._places["release"][0])
            raise ValueError(f"Nothing had been published by {date}: the first release is {first}.")
        return count

    def _reports(self, variable: Hashable, count: int) -> Reports:
        release, row, column = self._places[:count].to_numpy().T
        return Reports(release, row, column, self._values[variable].to_numpy()[:count])

    def _wide(self, count: int, complete: bool) -> pd.DataFrame:
        known = self._places[:count].drop_duplicates(PLACE[1:], keep="last").sort_values("column")
        values = self._values.iloc[known.index].reset_index(drop=True)
        rows, columns = known[PLACE[1:]].to_numpy().T
        for name in values.select_dtypes(float) if complete else ():
            reports = self._reports(name, count)
            values[name] = reports.completed(rows, columns, values[name].to_numpy())
        sites = self._sites[columns].to_frame(index=False)
        table = pd.concat([sites, values], axis=1)
        table[self._times.name] = self._times[rows]
        names = values.columns.tolist() if self._has_variables else values.columns[0]
        return long_to_wide(table, [self._times.name], sites.columns.tolist(), names)


def _as_numbers(values: pd.DataFrame, placement: Placement) -> pd.DataFrame:
    """Covariates may stay text."""
    return pd.DataFrame(
        {
            name: column.to_numpy(object)
            if place and holds_categories(column)
            else to_floats(column, placement.name_cell)[:, 0]
            for place, (name, column) in enumerate(values.items())
        }
    )
