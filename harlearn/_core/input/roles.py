"""Which columns are modelled, and which covariates each of those gets."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from harlearn._core.arrays import carry_forward, used_slots
from harlearn._core.input.layout import ANY_KEY, Layout, Named
from harlearn._core.typing import Array

_NO_COLUMNS = np.zeros(0, int)


@dataclass(frozen=True)
class Design:
    """How columns of data become regressors, where series have their own or some are text."""

    #: Each regressor's name.
    names: tuple[str, ...]
    #: For each column of the regressors' table: its column of data, and the code of the category
    #: that it marks, which is -1 for plain numbers.
    sources: Array
    codes: Array
    #: Series x regressors: the column of that table. None if all series share them all.
    slots: Array | None

    @classmethod
    def of(cls, layout: Layout, covariates: Sequence[Named], targets: Array) -> "Design":
        names: list[str] = []
        sources: list[int] = []
        codes: list[int] = []
        slots = []
        for covariate in covariates:
            used, place = np.unique(
                _for_each_series(layout, covariate, targets), return_inverse=True
            )
            categories = (layout.categories or {}).get(used[0], ())
            # The most common category is the baseline. Alone, it is a constant like any other.
            marked = {c: f"{covariate.label}={v}" for c, v in enumerate(categories) if c}
            label = str(covariate.label) if layout.labels else f"exog_{len(names)}"
            for code, name in (marked or {1 if categories else -1: label}).items():
                slots.append(len(sources) + place)
                names.append(name)
                sources += used.tolist()
                codes += [code] * len(used)
        table = np.transpose(slots) if len(sources) > len(names) else None
        return cls(tuple(names), np.array(sources), np.array(codes), table)


def _for_each_series(layout: Layout, covariate: Named, targets: Array) -> Array:
    """Each series' column of a covariate: the one with its keys, where a blank key fits any."""
    if not covariate.is_variable:
        return np.repeat(covariate.columns, len(targets))
    by_keys = {layout.keys_of(column): column for column in covariate.columns.tolist()}
    patterns = sorted({tuple(key == ANY_KEY for key in keys) for keys in by_keys}, key=sum)
    found = []
    for series in targets.tolist():
        own = layout.keys_of(series)
        options = (tuple(ANY_KEY if b else key for b, key in zip(p, own)) for p in patterns)
        column = next((by_keys[keys] for keys in options if keys in by_keys), None)
        if column is None:
            raise ValueError(
                f"The series {layout.names[series]!r} has no {covariate.label!r}: X lacks the "
                f"column {(covariate.label, *own)!r}. Add it, or drop the series."
            )
        found.append(column)
    return np.array(found)


@dataclass(frozen=True)
class Roles:
    """Column positions."""

    targets: Array
    covariates: Array
    #: None if each covariate is one column of numbers.
    design: Design | None = None
    #: The covariates of which at most the past is read.
    past: tuple[int, ...] = ()

    @classmethod
    def assign(
        cls, layout: Layout, covariates: Sequence[Named], targets: Array | None = None
    ) -> "Roles":
        """By default every other column that is read is modelled."""
        every = np.flatnonzero(~layout.is_ignored()) if layout.ignored else np.arange(layout.width)
        if not covariates:
            return cls(every if targets is None else targets, _NO_COLUMNS)
        distinct = list({covariate.label: covariate for covariate in covariates}.values())
        if layout.dated:  # last, where a pipeline adds them
            is_dated = layout.is_dated()
            distinct.sort(key=lambda covariate: is_dated[covariate.columns[0]])
        columns = np.concatenate([covariate.columns for covariate in distinct])
        if targets is None:
            targets = np.setdiff1d(every, columns, assume_unique=True)
        if not len(targets):
            raise ValueError(
                "Every column of X is named as a covariate, so none is left to model. X must hold "
                "the series and its covariates together."
            )
        is_plain = not (layout.categories or any(covariate.is_variable for covariate in distinct))
        known = {each.label for each in covariates if not each.is_past}
        past = [c for each in distinct if each.label not in known for c in each.columns.tolist()]
        design = None if is_plain else Design.of(layout, distinct, targets)
        return cls(targets, columns, design, tuple(past))

    @property
    def known(self) -> Array:
        """The covariates that are known in advance."""
        return (
            self.covariates[~np.isin(self.covariates, self.past)] if self.past else self.covariates
        )

    @property
    def sources(self) -> Array:
        """The column of data behind each column of `regressors`."""
        return self.covariates if self.design is None else self.design.sources

    @property
    def slots(self) -> Array | None:
        return None if self.design is None else self.design.slots

    def _regressor_keys(self, moved_to: Array | None = None) -> list[Hashable]:
        """What tells each column of `regressors` from the others."""
        codes = [-1] * len(self.sources) if self.design is None else self.design.codes.tolist()
        sources = self.sources if moved_to is None else moved_to[self.sources]
        return list(zip(sources.tolist(), codes))

    def regressors_in(self, other: "Roles", moved_to: Array | None = None) -> Array:
        """Where each column of `regressors` is among the other's, which has them all. If the other
        is of other data, `moved_to` says where each column of this data is in that."""
        places = {key: place for place, key in enumerate(other._regressor_keys())}
        return np.array([places[key] for key in self._regressor_keys(moved_to)], int)

    def sources_of(self, series: Array) -> Array:
        """As `sources`, for the regressors of some of the modelled series."""
        return (
            self.sources if self.slots is None else self.sources[used_slots(self.slots[series])[0]]
        )

    def is_own(self) -> Array:
        """For each column of `regressors`, whether it is of some series only."""
        is_own = np.zeros(len(self.sources), bool)
        if self.slots is not None:
            is_own[self.slots[:, np.ptp(self.slots, axis=0) > 0]] = True
        return is_own

    def modelled(self, values: Array) -> Array:
        return values if len(self.targets) == values.shape[1] else values[:, self.targets]

    def regressors(self, values: Array) -> Array:
        """The covariates as numbers, each carried forward over the rows that lack it."""
        if not len(self.covariates):
            return values[:, :0]
        table = carry_forward(values[:, self.sources])
        if self.design is not None and (is_coded := self.design.codes >= 0).any():
            codes = table[:, is_coded]
            table[:, is_coded] = (codes == self.design.codes[is_coded]) + 0 * codes
        return table

    def used_by(self, is_chosen: Array) -> Array:
        """Turn rows x series of marks into marks on the columns of `regressors` that they use."""
        if self.slots is None:
            return np.repeat(is_chosen.any(axis=1, keepdims=True), len(self.sources), axis=1)
        is_used = np.zeros((len(is_chosen), len(self.sources)), bool)
        rows, series = np.nonzero(is_chosen)
        for columns in self.slots.T:
            is_used[rows, columns[series]] = True
        return is_used
