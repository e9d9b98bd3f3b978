"""The container and column labels of user data, so that results go back in the same form."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from harlearn._input.frames import DECLARED
from harlearn._typing import Array, Columns, Data
from harlearn._validation import is_integer, is_sequence


def list_some(items: Sequence[Any], most: int = 5) -> str:
    """Join the first few items, for a message."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


@dataclass(frozen=True, repr=False)
class Unnamed:
    """The label of a series that `from_params` has not seen. It matches any unknown label."""

    position: int

    def __repr__(self) -> str:
        return f"series {self.position}"


@dataclass(frozen=True)
class Layout:
    container: str  # "array", "pandas" or "polars"
    width: int
    is_1d: bool = False
    labels: tuple[Hashable, ...] | None = None
    labels_name: Any = None
    #: The columns that the user says are series, whatever they look like.
    declared: tuple[Hashable, ...] = ()

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The column labels, or positions where there are none."""
        return self.labels or tuple(range(self.width))

    def describe(self, column: int) -> str:
        if self.labels is None and self.width == 1:
            return "the series"
        return f"column {self.names[column]!r}"

    def take(self, columns: Array) -> "Layout":
        if len(columns) == self.width == 1:
            return self
        labels = self.labels and tuple(self.labels[column] for column in columns.tolist())
        return replace(self, width=len(columns), labels=labels)

    def find(self, parameter: str, wanted: Columns) -> Array:
        """Return the positions of the columns that a parameter names, by label or position."""
        if wanted is None:
            return np.zeros(0, int)
        positions = {name: position for position, name in enumerate(self.names)}
        single = not is_sequence(wanted) or (isinstance(wanted, tuple) and wanted in positions)
        names: Any = [wanted] if single else wanted
        if isinstance(wanted, pd.Series) or getattr(wanted, "ndim", 1) > 1:
            raise ValueError(
                f"{parameter} takes column names, not data. Add the values to X as columns, and "
                f"name them: {parameter}=['temperature']."
            )
        by_position = not any(map(is_integer, self.labels or ()))
        found = []
        for name in names:
            if isinstance(name, Hashable) and name in positions:
                found.append(positions[name])
            elif by_position and is_integer(name) and -self.width <= name < self.width:
                found.append(name % self.width)
            else:
                raise ValueError(
                    f"{parameter} names the column {name!r}, which X lacks. X has: "
                    f"{list_some([repr(name) for name in self.names], 10)}."
                )
        if len(set(found)) < len(found):
            raise ValueError(f"{parameter} names a column twice: {wanted!r}.")
        return np.array(found, int)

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
        if self.container == "array":
            return values[:, 0] if self.is_1d else values
        if self.container == "polars":
            import polars

            frame = polars.DataFrame(values, schema=list(map(str, self.names)), orient="row")
            return frame.to_series() if self.is_1d else frame
        if self.is_1d:
            return pd.Series(values[:, 0], index, name=self.labels[0] if self.labels else None)
        frame = pd.DataFrame(values, index, self.column_index(), copy=False)
        if self.declared:
            frame.attrs[DECLARED] = list(self.declared)
        return frame

    def wrap_quantiles(self, values: Array, index: pd.Index | None, levels: Array) -> Data:
        """Put rows x columns x levels into this container."""
        if self.container != "pandas":
            return values[:, 0] if self.is_1d else values
        columns = pd.Index(levels, name="quantile")
        if not self.is_1d:
            columns = pd.MultiIndex.from_product([self.column_index().to_flat_index(), columns])
        return pd.DataFrame(values.reshape(len(values), -1), index, columns)

    def column_index(self) -> pd.Index:
        columns = pd.Index(list(self.names))
        if isinstance(columns, pd.MultiIndex):
            return columns.set_names(self.labels_name) if self.labels_name else columns
        return columns.rename(self.labels_name)
