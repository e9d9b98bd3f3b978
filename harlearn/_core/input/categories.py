"""Covariates that are text or categories. They are held as codes, with the most common as 0."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from harlearn._core.input.layout import Layout, Named
from harlearn._core.input.numbers import NUMBER_AS_TEXT, CellNamer, is_mark, is_numeric, to_floats
from harlearn._core.typing import Array
from harlearn._core.validation import list_some
from harlearn.exceptions import DataWarning, warn

#: Given the columns of some data, says which may hold categories.
MayBeText: TypeAlias = Callable[[Layout], Iterable[Named]]

#: Each category is a regressor, so a column with more is taken for an id or a mistake.
MOST_CATEGORIES = 100
#: The one category of a column that is carried along for no model, whatever it holds.
_UNUSED = ("unused",)


def holds_categories(column: pd.Series) -> bool:
    """Text among numbers is more likely a mistake in them, which `to_floats` explains."""
    if column.dtype.kind not in "OU":
        return False
    values = [value for value in column.dropna().unique() if not _is_blank(value)]
    if isinstance(column.dtype, pd.CategoricalDtype):
        is_numeric = column.dtype.categories.dtype.kind in "biuf"
        return not (is_numeric and (column.dtype.ordered or set(column.dtype.categories) <= {0, 1}))
    return bool(values) and all(isinstance(v, str) and not _is_number(v) for v in values)


def _is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _is_number(text: str) -> bool:
    return not is_mark(text) or bool(re.fullmatch(NUMBER_AS_TEXT, text))


def _coded(cells: Array, covariate: Named) -> tuple[Array, tuple[Hashable, ...]]:
    """New categories go after the known ones, which keep their codes."""
    if covariate.categories == _UNUSED:
        return np.zeros(cells.shape), _UNUSED
    places, found = pd.factorize(cells.ravel())
    counts = dict(zip(found, np.bincount(places[places >= 0])))
    known = covariate.categories or ()
    new = [value for value in found if value not in known and not _is_blank(value)]
    new.sort(key=str)
    baseline = known or sorted(new, key=lambda value: -counts[value])[:1]
    categories = tuple(dict.fromkeys([*baseline, *new]))
    if known and new:
        warn(
            f"The covariate {covariate.label!r} has categories that were not seen at fit: "
            f"{list_some(list(map(repr, new)))}. They count as the most common one, {known[0]!r}. "
            "Fit again to learn their effects.",
            DataWarning,
        )
    elif len(new) > MOST_CATEGORIES:
        raise ValueError(
            f"The covariate {covariate.label!r} has {len(new):,} categories, and the limit is "
            f"{MOST_CATEGORIES}. Merge the rare ones, or drop it if it is an id."
        )
    code_of = {category: code for code, category in enumerate(categories)}
    codes = np.array([*(code_of.get(value, np.nan) for value in found), np.nan])
    return codes[places].reshape(cells.shape), categories


def to_codes_and_floats(
    table: pd.DataFrame, layout: Layout, name_cell: CellNamer, candidates: Iterable[Named]
) -> tuple[Array, Layout]:
    """Return the values, and the layout with its categories."""
    values = np.full(table.shape, np.nan)
    categories: dict[int, tuple[Hashable, ...]] = {}
    candidates = list(candidates)
    used = {column for each in candidates if not each.is_unused for column in each.columns}
    # Where two models name one covariate, the codes of one that is already fitted win.
    for covariate in sorted(candidates, key=lambda each: each.categories is not None):
        part = table.iloc[:, covariate.columns]
        if used.isdisjoint(covariate.columns) and not is_numeric(part):
            covariate = replace(covariate, categories=_UNUSED)
        if covariate.categories or any(holds_categories(column) for _, column in part.items()):
            values[:, covariate.columns], found = _coded(part.to_numpy(object), covariate)
            categories |= dict.fromkeys(covariate.columns.tolist(), found)
    rest = np.setdiff1d(np.arange(layout.width), [*categories, *(layout.ignored or ())])
    if len(rest):
        values[:, rest] = to_floats(
            table.iloc[:, rest], lambda row, column: name_cell(row, rest[column])
        )
    return values, replace(layout, categories=categories or None)
