"""From a table of features, with a row for each value, to the wide frames that a model takes."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from harlearn._core.arrays import carry_forward
from harlearn._core.input import Grid, Layout
from harlearn._core.input.categories import to_codes_and_floats
from harlearn._core.input.labels import read_labels
from harlearn._core.input.layout import ANY_KEY
from harlearn._core.input.numbers import refuse_infinities
from harlearn._core.input.style import LabelStyle
from harlearn._core.typing import Array, Data
from harlearn._core.validation import list_some
from harlearn.preprocessing import declare_series
from harlearn.preprocessing._long_tables import Placement
from harlearn.preprocessing._table_checks import warn_of_lookalike_keys

_REPEATS_CURE = "Give keys the columns that tell the series apart, or drop the repeated rows."


class PlacedRows(NamedTuple):
    #: The history with the features written in, and with any later rows that they need.
    grid: Grid
    #: Some rows of the table, and for each its row of the grid and its position among the series.
    own: Array
    rows: Array
    series: Array


@dataclass(frozen=True)
class FeatureTable:
    #: None if the rows have no labels.
    times: pd.Series | pd.Index | None
    keys: pd.DataFrame
    #: Those that the model uses.
    features: pd.DataFrame
    #: What the model calls the series.
    name: Hashable

    def _placement(self, style: LabelStyle | None) -> Placement:
        """The series are sorted, so that the order of the rows changes nothing."""
        n_rows = len(self.keys)
        times = pd.RangeIndex(n_rows) if self.times is None else self.times
        keys = self.keys if self.keys.shape[1] else pd.DataFrame({None: np.full(n_rows, ANY_KEY)})
        placement = Placement.of(times, keys, known=None if self.times is None else style)
        return placement.with_sorted_sites()

    def _refuse_missing(self, is_needed: Array, placement: Placement) -> None:
        if (is_missing := self.features.isna().to_numpy(bool) & is_needed[:, None]).any():
            row, column = np.argwhere(is_missing)[0]
            raise ValueError(
                f"The feature {self.features.columns[column]!r} is NaN for "
                f"{placement.name_cell(row)}. Fill it, as with SimpleImputer, or drop the row."
            )

    def to_wide(self, y: Array, style: LabelStyle | None = None) -> pd.DataFrame:
        """Every series gets its own columns of covariates, since later rows may differ."""
        placement = self._placement(style)
        placement.refuse_repeats(lambda: _REPEATS_CURE)
        self._refuse_missing(~np.isnan(y), placement)
        warn_of_lookalike_keys(placement.sites)
        values = self.features.copy(deep=False)
        values.insert(0, self.name, y)
        frames = placement.frames(values, {}, may_share=False)
        wide = pd.concat(frames, axis=1)
        return (
            wide if self.keys.shape[1] else declare_series(wide.droplevel(1, axis=1), [self.name])
        )

    def plans(self, seen: Grid, series: Array) -> Iterator[PlacedRows]:
        """One plan, unless some rows are of the same series and time. Each of those gets a plan of
        its own, since ``permutation_importance`` makes them by shuffling the times and the keys."""
        placement = self._placement(seen.style)
        if len(self.keys) > len(placement.ticks) * len(placement.sites):  # as no shuffle can be
            placement.refuse_repeats(lambda: _REPEATS_CURE)
        self._refuse_missing(np.ones(len(self.keys), bool), placement)
        ticks = seen.next_ticks(len(placement.ticks)) if self.times is None else placement.ticks
        grid, rows = seen.with_rows_at(ticks, seen.style if self.times is None else placement.style)
        rows = rows[placement.rows]
        own_columns, *others = self._columns(placement, grid.layout)
        positions = np.searchsorted(series, own_columns)
        features = list(zip(others, self._numbers(grid.layout, placement).T))
        left = np.arange(len(rows))
        while len(left):
            is_repeat = pd.Index(rows[left] * len(series) + positions[left]).duplicated()
            own, left = left[~is_repeat], left[is_repeat]
            values = np.array(grid.values)
            for columns, numbers in features:
                values[rows[own], columns[own]] = numbers[own]
            grid = grid.with_values(values)
            yield PlacedRows(grid, own, rows[own], positions[own])

    def _columns(self, placement: Placement, layout: Layout) -> Array:
        """For the series and then for each feature, every row's column of the model's data."""
        variables = [self.name, *self.features]
        place = dict(zip(layout.names, range(layout.width)))
        if not self.keys.shape[1]:
            return np.array([[place[name]] for name in variables])[:, placement.columns]
        sites = placement.sites.tolist()
        keys = sites if self.keys.shape[1] > 1 else list(zip(sites))
        unknown = [repr(site) for site, own in zip(sites, keys) if (self.name, *own) not in place]
        if unknown:
            raise ValueError(
                f"X has keys with no history: {list_some(unknown)}, in {list(self.keys)}. Give "
                "their rows so far to update or fit, or drop them."
            )
        columns = np.array([[place[name, *own] for own in keys] for name in variables])
        return columns[:, placement.columns]

    def _numbers(self, fitted: Layout, placement: Placement) -> Array:
        """Rows x features, with text as the model's codes."""
        features = self.features
        if not features.shape[1]:
            return np.zeros(features.shape)
        layout = Layout("pandas", features.shape[1], labels=tuple(features))

        def name_cell(row: int, column: int) -> str:
            return f"{layout.describe(column)} for {placement.name_cell(row)}"

        coded = fitted.coded_in(layout)
        values, _ = to_codes_and_floats(features, layout, name_cell, coded)
        refuse_infinities(values, name_cell)
        for each in coded:  # a new category counts as the most common one
            values[:, each.columns] *= values[:, each.columns] < len(each.categories or ())
        return values


def with_seen_rows(wide: pd.DataFrame, seen: Grid) -> pd.DataFrame:
    """A late report or a correction replaces only the values that it has."""
    assert seen.axis is not None
    first = np.searchsorted(seen.axis.ticks, read_labels(wide.index[:1], seen.style)[0][0])
    if first == len(seen.axis.ticks):
        return wide
    old = seen.tail(int(seen.axis.rows[first])).to_data()
    merged = pd.concat([old, wide]).groupby(level=0, sort=False).last()
    return merged.iloc[np.argsort(read_labels(merged.index, seen.style)[0])]


def future_covariates(grid: Grid, first: int, columns: Array) -> Data:
    """The rows from `first` on, as ``exog``. A step with no row keeps the last values."""
    if not len(columns):
        return None
    values = grid.values[first:, columns]
    gaps = np.flatnonzero(np.isnan(values).any(axis=0))
    values[:, gaps] = carry_forward(grid.values[:, columns[gaps]])[first:]
    rows = np.arange(first, len(grid.values))
    # Labels are slow, and only matter where the calendar cannot tell the next dates by itself.
    if not (grid.layout.categories or (grid.clock and grid.clock.timetable)):
        return values
    is_labelled = np.isin(rows, grid.given_rows).all()
    layout = replace(grid.layout.take(columns), container="pandas" if is_labelled else "array")
    return layout.wrap(values, grid.labels(rows) if is_labelled else None)


def without_aliased(features: pd.DataFrame) -> list[str]:
    """The names, less those of columns that vary and are linear in earlier ones."""
    numeric = [name for name, dtype in features.dtypes.items() if dtype.kind in "biuf"]
    values = features[numeric].to_numpy(float, na_value=np.nan).T
    is_complete = np.isfinite(values).all(axis=0)
    if len(numeric) < 2 or is_complete.sum() <= len(numeric):
        return list(features)
    values = values if is_complete.all() else values[:, is_complete]
    left = np.cov(values)
    variances = left.diagonal().copy()
    aliased = []
    for place, name in enumerate(numeric):
        if left[place, place] > 1e-10 * variances[place]:
            left -= np.outer(left[place], left[place]) / left[place, place]
        elif variances[place]:
            aliased.append(name)
    return [name for name in features if name not in aliased]
