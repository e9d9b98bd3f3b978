"""Turn a long table into the wide frame that models take."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from harlearn._core.arrays import carry_forward
from harlearn._core.cached import cached_property
from harlearn._core.input import Layout
from harlearn._core.input.calendar_choice import with_absent_ticks
from harlearn._core.input.categories import holds_categories
from harlearn._core.input.frames import refuse_unsplit
from harlearn._core.input.grid import MAX_BRIDGED_CELLS
from harlearn._core.input.labels import (
    is_time_of_day,
    join_day_and_time,
    join_year_and_number,
    read_labels,
    since_midnight,
)
from harlearn._core.input.layout import ANY_KEY
from harlearn._core.input.numbers import to_floats
from harlearn._core.input.panel import from_polars
from harlearn._core.input.style import LabelStyle
from harlearn._core.optional import is_polars
from harlearn._core.typing import Array, Columns, Data
from harlearn._core.validation import list_some
from harlearn.exceptions import DataWarning, warn
from harlearn.preprocessing._table_checks import duplicates_cure, table_code, warn_of_lookalike_keys

#: For each default column name, Nixtla's.
_NIXTLA: dict[Hashable, Hashable] = {"date": "ds", "site": "unique_id", "value": "y"}
#: Past this many steps for each time that has a row, the times are not on any calendar.
_MOST_ADDED = 1000


def long_to_wide(
    table: Data,
    time: Columns = "date",
    site: Columns = "site",
    value: Columns = "value",
    *,
    fill_value: float | Mapping[Hashable, object] = np.nan,
) -> pd.DataFrame:
    """Turn one row per (time, site) into one row per time and one column per site.

    The default names match whatever their case and spaces, and Nixtla's ``ds``, ``unique_id`` and
    ``y`` stand in for them.

    Parameters
    ----------
    table : pandas or polars DataFrame
        A row for each time and site. pandas index levels count as columns.
    time : column label or list of them
        Times may be dates, periods, integers, date strings or yyyymmdd integers. A list may be a
        year with a week, quarter, month, or month and day; and a date may be followed by an hour.
    site : column label or list of them
        What tells the series apart. Several become the levels of the result's columns.
    value : column label or list of them
        A list adds a first level, the variable. Put the series first, and then its covariates,
        which may be text. A covariate that is the same for all sites gets one column.
    fill_value : float or dict, default NaN
        The value of a site at a time for which it has no row; 0 if only cases are listed. Dates
        with no row at all are then added, unless they are closed days or hours, and covariates keep
        their last values. A dict gives a fill for each variable that it names.

    Returns
    -------
    DataFrame
        Oldest row first, with sites in order of first appearance.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn.preprocessing import long_to_wide
    >>> table = pd.DataFrame({"year": [2020, 2020, 2021], "town": list("aba"), "n": [1, 2, 3]})
    >>> long_to_wide(table, "year", "town", "n")  # doctest: +NORMALIZE_WHITESPACE
    town    a    b
    year
    2020  1.0  2.0
    2021  3.0  NaN
    >>> long_to_wide(table.assign(price=[5, 6, 7]), "year", "town", ["n", "price"]).columns.tolist()
    [('n', 'a'), ('n', 'b'), ('price', 'a'), ('price', 'b')]
    """
    given, table = table, with_key_columns(table, time, site)
    times, keys, values = columns_by_role(table, {"time": time, "site": site, "value": value})
    first = values.columns[0]
    fills = dict(fill_value) if isinstance(fill_value, Mapping) else {first: fill_value}
    if unknown := [name for name in fills if name not in values.columns]:
        raise ValueError(f"fill_value names {unknown[0]!r}, which is not among value. Drop it.")
    placement = Placement.of(one_label(times), keys, adds_times=not pd.isna(fills.get(first)))
    warn_of_lookalike_keys(placement.sites)
    labels = [*times.columns, *keys.columns]
    code = table_code(given, table)
    placement.refuse_repeats(lambda: duplicates_cure(table, labels, list(values), code))
    wide = placement.frames(values, fills)
    return pd.concat(wide, axis=1) if is_list(value, values) else wide[first]


def is_list(names: Columns, table: pd.DataFrame) -> bool:
    """A tuple may also be one column's label."""
    if isinstance(names, tuple):
        return names not in table.columns.tolist()
    return isinstance(names, list | pd.Index | np.ndarray)


def _squeezed(name: Hashable) -> str:
    return re.sub(r"[\s_\ufeff]", "", str(name)).casefold()


def column_names(names: Columns, table: pd.DataFrame) -> list[Hashable]:
    """The labels that one argument stands for."""
    if is_list(names, table):
        return list(names)  # type: ignore[arg-type]
    for spelling in (names, _NIXTLA[names]) if names in _NIXTLA else ():
        if spelling in table.columns:
            return [spelling]
        found = [name for name in table.columns if _squeezed(name) == _squeezed(spelling)]
        if len(found) > 1:
            raise ValueError(f"The columns {found} could each be the {names!r}. Name one of them.")
        if found:
            return found
    return [names]


def with_key_columns(table: Data, time: Columns, site: Columns) -> pd.DataFrame:
    """With the keys as columns."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        table = (
            from_polars(table)
            if is_polars(table)
            else pd.DataFrame({name: np.asarray(table[name]) for name in table.columns})
        )
    if isinstance(table, pd.Series):
        return table.reset_index()
    refuse_unsplit(table)
    keys = [*column_names(time, table), *column_names(site, table)]
    return table if all(name in table.columns for name in keys) else table.reset_index()


def columns_by_role(table: pd.DataFrame, wanted: dict[str, Columns]) -> list[pd.DataFrame]:
    """The columns of each role, without blank rows."""
    layout = Layout("pandas", table.shape[1], labels=tuple(table.columns))
    places = [layout.find(role, column_names(names, table)) for role, names in wanted.items()]
    if not all(map(len, places)):
        raise ValueError(f"time, site and value must each name a column; got {wanted}.")
    is_blank = table.iloc[:, np.concatenate(places)].isna().to_numpy()
    is_kept = ~is_blank.all(axis=1)
    if not is_kept.any():
        raise ValueError("The table is empty: it has no rows to reshape.")
    labels = table.columns[np.concatenate(places[:2])].tolist()
    if (is_unplaced := is_blank[:, : len(labels)].any(axis=1) & is_kept).any():
        raise ValueError(
            f"Row {table.index[np.argmax(is_unplaced)]} has no "
            f"{' or no '.join(map(repr, labels))}. Fill it in, or drop the row."
        )
    table = table if is_kept.all() else table[is_kept]
    return [table.iloc[:, own] for own in places]


def one_label(times: pd.DataFrame) -> pd.Series | pd.Index:
    if times.shape[1] == 1:
        return times.iloc[:, 0]
    *others, last = times.columns
    if is_time_of_day(last):
        if since_midnight(times[last]) is None:
            raise ValueError(
                f"The column {last!r} must hold hours from 0 to 24, or times such as '13:30'; it "
                f"has {list_some([*map(repr, times[last].unique().tolist())])}."
            )
        if (both := join_day_and_time(pd.Index(one_label(times[others])), times[last])) is not None:
            return both.rename("time")
    joined = join_year_and_number(times)
    if joined is None or len(joined[1]) < times.shape[1]:
        raise ValueError(
            f"The time columns {times.columns.tolist()} cannot be read as one label. They may be "
            "numbers named like year and week, quarter, month, or month and day; or a date and "
            "then an hour. Otherwise combine them into one column with pd.to_datetime."
        )
    return joined[0]


def _factorized(keys: pd.DataFrame) -> tuple[Array, pd.Index]:
    """Each row's site, and the sites in order of first appearance."""
    codes = np.zeros(len(keys), np.int64)
    for _, column in keys.items():
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    firsts = keys[~pd.Index(codes).duplicated()]
    levels = [pd.Index(list(column), name=name) for name, column in firsts.items()]
    return codes, levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


@dataclass(frozen=True)
class Placement:
    """Where each row of the long table goes."""

    rows: Array
    columns: Array
    ticks: Array
    style: LabelStyle
    sites: pd.Index

    @classmethod
    def of(
        cls,
        labels: pd.Series | pd.Index,
        keys: pd.DataFrame,
        adds_times: bool = False,
        known: LabelStyle | None = None,
    ) -> Self:
        time_codes, distinct = pd.factorize(labels)
        site_codes, sites = _factorized(keys)
        given, style = read_labels(pd.Index(distinct, name=labels.name), known)
        ticks = np.unique(given)
        most = min(_MOST_ADDED * len(ticks), len(ticks) + MAX_BRIDGED_CELLS // len(sites))
        if (every := with_absent_ticks(ticks, style, most) if adds_times else ticks) is None:
            warn(
                "The times are too uneven for fill_value to add those that have no row. Round "
                "them, as with table[time].dt.floor('D'), and check for a stray one.",
                DataWarning,
            )
        ticks = ticks if every is None else every
        return cls(np.searchsorted(ticks, given)[time_codes], site_codes, ticks, style, sites)

    @cached_property
    def index(self) -> pd.Index:
        return self.style.index(self.ticks)

    @cached_property
    def _is_listed(self) -> Array:
        return self._spread(1.0, 0.0) > 0

    def name_cell(self, row: int, _: int = 0) -> str:
        site = self.sites[[self.columns[row]]].tolist()[0]
        subject = "the series" if site == ANY_KEY else f"site {site!r}"
        return f"{subject} at {self.style.show(self.ticks[self.rows[row]])}"

    def with_sorted_sites(self) -> Self:
        levels = [self.sites.get_level_values(n) for n in range(self.sites.nlevels)]
        order = np.lexsort([pd.factorize(level, sort=True)[0] for level in levels[::-1]])
        return replace(self, columns=np.argsort(order)[self.columns], sites=self.sites[order])

    def refuse_repeats(self, cure: Callable[[], str]) -> None:
        cells = self.rows * len(self.sites) + self.columns
        if np.bincount(cells).max() > 1:
            cell = self.name_cell(int(np.argmax(pd.Index(cells).duplicated())))
            raise ValueError(f"There are duplicate rows for {cell}. {cure()}")

    def frames(
        self, values: pd.DataFrame, fills: Mapping[Hashable, object], may_share: bool = True
    ) -> dict[Hashable, pd.DataFrame]:
        """Times x sites for the series, then for each covariate. With `may_share`, a covariate that
        is the same for all sites gets one column."""
        (first, column), *others = values.items()
        numbers = self._spread(to_floats(column, self.name_cell)[:, 0], fills.get(first, np.nan))
        series = {first: pd.DataFrame(numbers, self.index, self.sites, copy=False)}
        is_needed = ~np.isnan(numbers)
        return series | {
            name: self._covariate(own, fills.get(name), is_needed, may_share)
            for name, own in others
        }

    def _spread(self, numbers: Array | float, fill: object) -> Array:
        wide = np.full((len(self.ticks), len(self.sites)), fill, dtype=float)
        wide[self.rows, self.columns] = numbers
        return wide

    def _covariate(
        self, column: pd.Series, fill: object, is_needed: Array, may_share: bool
    ) -> pd.DataFrame:
        """`is_needed` marks the cells in which the series has a value."""
        categories = None
        if holds_categories(column):
            # The fill is coded with the rest, since it may be a category of its own.
            codes, categories = pd.factorize(np.append(column.to_numpy(object), [fill]))
            numbers = np.where(codes < 0, np.nan, codes)[:-1]
            fill = None if fill is None else codes[-1]
        else:
            numbers = to_floats(column, self.name_cell)[:, 0]
        wide = self._spread(numbers, fill)
        is_listed = self._is_listed
        is_given = is_listed | (fill is not None)
        sites = self.sites
        if may_share and (common := _common_values(wide, is_given)) is not None:
            is_added = is_needed.any(axis=1, keepdims=True) & ~is_given.any(axis=1, keepdims=True)
            wide = np.where(is_added, carry_forward(common), common)
            blank = [[ANY_KEY]] * sites.nlevels
            sites = (
                pd.MultiIndex.from_arrays(blank, names=sites.names)
                if sites.nlevels > 1
                else pd.Index(blank[0], name=sites.name)
            )
        elif fill is None and (is_unlisted := is_needed & ~is_listed).any():
            wide = np.where(is_unlisted, carry_forward(wide), wide)
        if categories is None:
            return pd.DataFrame(wide, self.index, sites, copy=False)
        coded = dict.fromkeys(range(len(sites)), tuple(categories))
        return (
            Layout("pandas", len(sites), categories=coded)
            .wrap(wide, self.index)
            .set_axis(sites, axis=1)
        )


def _common_values(wide: Array, is_given: Array) -> Array | None:
    """Rows x 1, if several sites show that a covariate is the same for all."""
    common = np.fmax.reduce(wide, axis=1, keepdims=True)
    is_same = (wide == common) | np.isnan(common) | ~is_given
    return common if is_same.all() and (is_given.sum(axis=1) > 1).any() else None
