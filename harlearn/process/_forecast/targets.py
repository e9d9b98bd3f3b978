"""What a forecast is of: series, sums of them, and running sums over the steps."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from harlearn._core.input import Layout
from harlearn._core.typing import Array, Groups
from harlearn._core.validation import check_option, list_some
from harlearn.exceptions import DataWarning, SkippedSeriesWarning, warn
from harlearn.process._forecast.groups import Group, check_groups, own_total
from harlearn.process._paths import saturate


@dataclass(frozen=True)
class Targets:
    """The series and then their groups, at each step or accumulated up to it."""

    series: Layout
    groups: dict[Hashable, Group] = field(default_factory=dict)
    cumulative: str | None = None
    has_series: bool = True
    #: The series that stopped long ago, which a warning has named.
    stopped: tuple[int, ...] = ()
    #: The last rows of the series, which show whether one is the total of others.
    latest: Array | None = None

    def summed(
        self, groups: Groups, cumulative: str | None, keeps_series: bool, is_covered: Array
    ) -> "Targets":
        """A group leaves out the series that have no forecast, have stopped, or are already its
        total."""
        if (groups is not None and self.groups) or (cumulative and self.cumulative):
            raise ValueError("This forecast is already summed so. Sum the one that it came from.")
        targets = self
        if cumulative is not None:
            targets = replace(
                self, cumulative=check_option("cumulative", cumulative, ("sum", "mean"))
            )
        if not (found := check_groups(groups, self.series)):
            return targets
        if short := [name for name, group in found.items() if not is_covered[group.members].all()]:
            members = found[short[0]].members
            names = list_some([repr(self.series.names[i]) for i in members[~is_covered[members]]])
            others = f" {len(short) - 1} more group(s) leave some out too." * (len(short) > 1)
            warn(
                f"The group {short[0]!r} leaves out {names}, skipped at fit.{others}",
                SkippedSeriesWarning,
            )
        counts = is_covered & ~np.isin(np.arange(len(is_covered)), self.stopped)
        kept = {name: replace(g, members=g.members[counts[g.members]]) for name, g in found.items()}
        return replace(targets, groups=self._without_totals(kept), has_series=keeps_series)

    def _without_totals(self, groups: dict[Hashable, Group]) -> dict[Hashable, Group]:
        totals = []
        y = np.zeros((0, self.series.width)) if self.latest is None else self.latest
        for name, group in groups.items():
            if not group.is_listed and (place := own_total(y[:, group.members])) is not None:
                totals.append(repr(self.series.names[group.members[place]]))
                groups[name] = replace(group, members=np.delete(group.members, place))
        if totals:
            warn(
                f"The series {list_some(totals)} is already the sum of the others in its group, so "
                "the group leaves it out. Drop it from X, or list the members in a dict.",
                DataWarning,
            )
        return groups

    @property
    def are_plain(self) -> bool:
        return not (self.groups or self.cumulative)

    @property
    def names(self) -> pd.Index:
        names = self.series.column_index().to_flat_index()
        if not self.groups:
            return names
        return pd.Index([*(names if self.has_series else ()), *self.groups], tupleize_cols=False)

    @property
    def layout(self) -> Layout:
        if not self.groups:
            return self.series
        labels = tuple(self.names)
        return Layout(self.series.container, len(labels), labels=labels)

    def levels(self) -> dict[Hashable, pd.Index]:
        """Each target's key in each column level; missing where it sums over that level."""
        own = self.series.levels()
        is_wanted = isinstance(self.series.labels_name, tuple)
        if not (is_wanted or any(group.keys for group in self.groups.values())):
            return {}
        levels = {}
        for level, keys in own.items():
            every = [*keys * self.has_series, *(g.keys.get(level) for g in self.groups.values())]
            is_gappy_integer = None in every and pd.api.types.infer_dtype(keys) == "integer"
            levels[level] = pd.Index(every, dtype="Int64" if is_gappy_integer else None)
        return levels

    def membership(self) -> sparse.csr_array:
        """Series x groups, with a 1 for each member."""
        members = [group.members for group in self.groups.values()]
        rows = np.concatenate([np.zeros(0, int), *members])
        columns = np.repeat(np.arange(len(members)), list(map(len, members)))
        shape = (self.series.width, len(members))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)

    def accumulate(self, values: Array) -> Array:
        """Along the first axis."""
        if self.cumulative is None:
            return values
        totals = np.cumsum(values, axis=0)
        if self.cumulative == "mean":
            totals = (totals.T / np.arange(1, len(values) + 1)).T
        return saturate(totals)

    def of(self, values: Array) -> Array:
        """Turn steps x series into steps x targets. A group with no members has no value."""
        if not self.groups:
            return self.accumulate(values)
        blank = np.full(len(values), np.nan)
        members = (group.members for group in self.groups.values())
        sums = [values[:, own].sum(axis=1) if len(own) else blank for own in members]
        return self.accumulate(np.column_stack([values] * self.has_series + sums))
