"""The container and column labels of user data, so that results go back in the same form."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input.frames import DATED, DECLARED
from harlearn._core.storable import multi_index
from harlearn._core.typing import Array, Columns, Data
from harlearn._core.validation import is_integer, is_sequence, list_some

#: In a column's label, the key that stands for all series. pandas pads short labels with it.
ANY_KEY = ""


def variable_of(label: Hashable) -> Hashable:
    """The first level of a label that has several, and otherwise the label."""
    return label[0] if isinstance(label, tuple) else label


def without_variable(label: Hashable) -> Hashable:
    """The keys of a label such as ("cases", "Utah") or ("cases", "Utah", "Davis")."""
    if not isinstance(label, tuple) or len(label) < 2:
        return label
    return label[1] if len(label) == 2 else label[1:]


@dataclass(frozen=True, repr=False)
class Unnamed:
    """The label of a series that `from_params` has not seen. It matches any unknown label."""

    position: int

    def __repr__(self) -> str:
        return f"series {self.position}"


@dataclass(frozen=True)
class Named:
    """What one name in a parameter stands for: a column, or every column of a variable."""

    label: Hashable
    columns: Array
    is_variable: bool = False
    #: Its categories, if an earlier fit has settled them.
    categories: tuple[Hashable, ...] | None = None
    #: Whether at most its past is read, so that a forecast needs none of its future.
    is_past: bool = False
    #: Whether it is only carried along, for other models that may use it.
    is_unused: bool = False


@dataclass(frozen=True)
class Layout:
    container: str  # "array", "pandas" or "polars"
    width: int
    is_1d: bool = False
    labels: tuple[Hashable, ...] | None = None
    labels_name: Any = None
    #: The columns that the user says are series, whatever they look like.
    declared: tuple[Hashable, ...] = ()
    #: For each column that holds codes, what they stand for.
    categories: dict[int, tuple[Hashable, ...]] | None = None
    #: The columns that are worked out from the dates. Any model takes them as covariates.
    dated: tuple[Hashable, ...] = ()
    #: The positions of the columns that are left blank, since neither `target` nor a covariate
    #: parameter names them. None if there is no `target`.
    ignored: tuple[int, ...] | None = None

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The column labels, or positions where there are none."""
        return self.labels or tuple(range(self.width))

    def describe(self, column: int) -> str:
        if self.labels is None and self.width == 1:
            return "the series"
        return f"column {self.names[column]!r}"

    def keys_of(self, column: int) -> tuple[Hashable, ...]:
        """The levels of a label after its variable."""
        label = self.names[column]
        return label[1:] if isinstance(label, tuple) else ()

    def levels(self) -> dict[Hashable, list[Hashable]]:
        """For each level of the labels that has a name, each column's key."""
        if not isinstance(self.labels_name, tuple):
            return {} if self.labels_name is None else {self.labels_name: list(self.names)}
        by_level = zip(self.labels_name, zip(*self.names))
        return {name: list(keys) for name, keys in by_level if name is not None}

    def take(self, columns: Array) -> "Layout":
        if len(columns) == self.width == 1:
            return self
        chosen = columns.tolist()
        labels = self.labels and tuple(self.labels[column] for column in chosen)
        categories = self.categories and {
            place: self.categories[old]
            for place, old in enumerate(chosen)
            if old in self.categories
        }
        ignored = self.ignored and tuple(np.flatnonzero(self.is_ignored()[columns]).tolist())
        return replace(
            self, width=len(columns), labels=labels, categories=categories or None, ignored=ignored
        )

    def is_ignored(self) -> Array:
        is_ignored = np.zeros(self.width, bool)
        is_ignored[list(self.ignored or ())] = True
        return is_ignored

    def reading_only(self, columns: Array) -> "Layout":
        return replace(self, ignored=tuple(np.setdiff1d(np.arange(self.width), columns).tolist()))

    def reading_like(self, fitted: "Layout") -> "Layout":
        """Ignore what the fit ignored, and any other column but a new one of a whole variable."""
        if not (self.labels and fitted.labels) or self.is_1d or fitted.is_1d:
            return replace(self, ignored=fitted.ignored) if self.width == fitted.width else self
        skipped = {fitted.names[column] for column in fitted.ignored or ()}
        used = set(fitted.names) - skipped
        whole = set(map(variable_of, used)) - set(map(variable_of, skipped))
        is_read = [name in used or variable_of(name) in whole for name in self.names]
        return self.reading_only(np.flatnonzero(is_read))

    def is_coded(self) -> Array:
        return np.isin(np.arange(self.width), list(self.categories or ()))

    def is_dated(self) -> Array:
        if not self.dated:
            return np.zeros(self.width, bool)
        return np.array([name in self.dated for name in self.names])

    def is_fixed(self) -> Array:
        """Codes, the calendar's marks and ignored columns, which no log or scaler may change."""
        return self.is_coded() | self.is_dated() | self.is_ignored()

    def with_dated(self, names: list[str]) -> "Layout":
        """With the calendar's marks at the end."""
        first = self.names[0]
        blanks = (ANY_KEY,) * (len(first) - 1) if isinstance(first, tuple) else None
        added = tuple(name if blanks is None else (name, *blanks) for name in names)
        if clashing := set(names) & set(map(variable_of, self.names)):
            raise ValueError(
                f"X already has a column named {min(clashing)!r}, as CalendarFeatures adds. Rename "
                "it, or give holidays a dict from another name to the dates."
            )
        return replace(self.with_labels(added), dated=self.dated + added)

    def with_labels(self, added: Sequence[Hashable]) -> "Layout":
        """With these columns at the end. Each has any categories of its variable."""
        if not added:
            return self
        labels = (*self.names, *added)
        known = {variable_of(labels[c]): own for c, own in (self.categories or {}).items()}
        coded = {c: known[v] for c, v in enumerate(map(variable_of, labels)) if v in known}
        return replace(
            self, width=len(labels), is_1d=False, labels=labels, categories=coded or None
        )

    def _with_notes(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.declared:
            frame.attrs[DECLARED] = list(self.declared)
        if self.is_dated().any():
            frame.attrs[DATED] = list(self.dated)
        return frame

    def variables(self) -> list[Named]:
        """All the columns, with those of one variable together."""
        columns = defaultdict(list)
        for column, name in enumerate(self.names):
            columns[variable_of(name)].append(column)
        is_variable = isinstance(self.names[0], tuple)
        return [Named(label, np.array(own), is_variable) for label, own in columns.items()]

    def coded_in(self, given: "Layout") -> list[Named]:
        """The columns of other data that hold these categories."""
        known = {variable_of(self.names[c]): v for c, v in (self.categories or {}).items()}
        if known and not (self.labels and given.labels and not given.is_1d):
            given = self if given.width == self.width else given
        found = given.variables() if known else []
        return [
            replace(each, categories=known[each.label]) for each in found if each.label in known
        ]

    def places_in(self, other: "Layout") -> Array:
        """Where each of these labels is in the other; -1 if it is absent."""
        place = {label: column for column, label in enumerate(other.labels or ())}
        return np.array([place.get(label, -1) for label in self.names])

    def find(self, parameter: str, wanted: Columns) -> Array:
        """Return the positions of the columns that a parameter names, by label or position."""
        found = [each.columns for each in self.find_each(parameter, wanted)]
        return np.concatenate(found) if found else np.zeros(0, int)

    def find_each(self, parameter: str, wanted: Columns) -> list[Named]:
        """Where columns have several levels, a label of the first names a whole variable."""
        if wanted is None:
            return []
        positions = {name: position for position, name in enumerate(self.names)}
        single = not is_sequence(wanted) or (isinstance(wanted, tuple) and wanted in positions)
        names: Any = [wanted] if single else wanted
        if isinstance(wanted, pd.Series) or getattr(wanted, "ndim", 1) > 1:
            raise ValueError(
                f"{parameter} takes column names, not data. Add the values to X as columns, and "
                f"name them: {parameter}=['temperature']."
            )
        has_levels = isinstance(self.names[0], tuple)
        by_position = has_levels or not any(map(is_integer, self.labels or ()))
        variables = {each.label: each for each in self.variables()} if has_levels else {}
        found = []
        for name in names:
            if isinstance(name, Hashable) and name in positions:
                found.append(Named(name, np.array([positions[name]])))
            elif by_position and is_integer(name) and -self.width <= name < self.width:
                found.append(Named(self.names[name], np.array([name % self.width])))
            elif isinstance(name, Hashable) and name in variables:
                found.append(variables[name])
            else:
                raise ValueError(
                    f"{parameter} names the column {name!r}, which X lacks. X has: "
                    f"{list_some([repr(name) for name in variables or self.names], 10)}."
                )
        columns = [column for each in found for column in each.columns.tolist()]
        if len(set(columns)) < len(columns):
            raise ValueError(f"{parameter} names a column twice: {wanted!r}.")
        return found

    def order_of(self, given: "Layout", owner: str) -> Array | None:
        """Return where each of these columns is in `given`; None if they are in place."""
        by_label = self.labels and given.labels and not (self.is_1d or given.is_1d)
        if by_label and isinstance(self.names[0], Unnamed):
            return self.named_after(given).order_of(given, owner)
        if by_label and self.labels != given.labels:
            positions = {label: position for position, label in enumerate(given.names)}
            known = set(self.names)
            lacking = [repr(label) for label in self.names if label not in positions]
            extra = [repr(label) for label in given.names if label not in known]
            if lacking or extra:
                raise ValueError(
                    f"X must have the columns that {owner} was fitted on, covariates included."
                    + (f" Missing: {list_some(lacking)}." if lacking else "")
                    + (f" Not seen at fit: {list_some(extra)}." if extra else "")
                )
            return np.array([positions[label] for label in self.names])
        if given.width != self.width:
            raise ValueError(
                f"X has {given.width} features, but {owner} is expecting {self.width} features "
                "as input. Pass the same columns as at fit, covariates included."
            )
        return None

    def named_after(self, given: "Layout") -> "Layout":
        """Adopt the container of the first data seen, and its labels where these have none."""
        if self.labels is None:
            return given
        known = set(self.labels)
        unknown = (label for label in given.names if label not in known)
        labels = tuple(
            next(unknown, repr(label)) if isinstance(label, Unnamed) else label
            for label in self.labels
        )
        return replace(given, width=self.width, labels=labels)

    def wrap(self, values: Array, index: pd.Index | None) -> Data:
        """Put rows x columns into this container."""
        if self.categories:
            return self._with_categories(values, index, self.categories)
        if self.container == "array":
            return values[:, 0] if self.is_1d else values
        if self.container == "polars":
            import polars

            frame = polars.DataFrame(values, schema=list(map(str, self.names)), orient="row")
            return frame.to_series() if self.is_1d else frame
        if self.is_1d:
            return pd.Series(values[:, 0], index, name=self.labels[0] if self.labels else None)
        return self._with_notes(pd.DataFrame(values, index, self.column_index(), copy=False))

    def _with_categories(
        self, values: Array, index: pd.Index | None, categories: dict[int, tuple[Hashable, ...]]
    ) -> Data:
        columns: dict[int, Any] = dict(enumerate(values.T))
        for column, own in categories.items():
            codes = np.nan_to_num(values[:, column], nan=-1).astype(int)
            columns[column] = pd.Categorical.from_codes(codes, list(own))
        frame = pd.DataFrame(columns, index).set_axis(self.column_index(), axis=1)
        if self.container == "array":
            return frame.to_numpy(object)
        if self.container == "polars":
            import polars

            cells = frame.astype(object).where(frame.notna(), None)
            return polars.DataFrame({str(name): column.tolist() for name, column in cells.items()})
        return self._with_notes(frame)

    def wrap_quantiles(self, values: Array, index: pd.Index | None, levels: Array) -> Data:
        """Put rows x columns x levels into this container."""
        if self.container != "pandas":
            return values[:, 0] if self.is_1d else values
        columns = pd.Index(levels, name="quantile")
        if not self.is_1d:
            series = self.column_index().to_flat_index()
            each = np.tile(np.arange(len(levels)), len(series))
            columns = multi_index([series.repeat(len(levels)), columns[each]])
        return pd.DataFrame(values.reshape(len(values), -1), index, columns)

    def column_index(self) -> pd.Index:
        # Names of sums are text, beside series that may be tuples.
        is_uniform = isinstance(self.names[0], tuple) == isinstance(self.names[-1], tuple)
        columns = pd.Index(list(self.names), tupleize_cols=is_uniform)
        if isinstance(columns, pd.MultiIndex):
            return columns.set_names(self.labels_name) if self.labels_name else columns
        return columns.rename(self.labels_name)
