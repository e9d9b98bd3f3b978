"""Forecasts of sums over series and steps, and chances of passing a level."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harlearn._input import Layout
from harlearn._input.layout import list_some
from harlearn._typing import Array
from harlearn._validation import check_option, is_sequence
from harlearn.process import Process, Rows
from harlearn.process.dependence import Copula
from harlearn.process.paths import Draws, check_path_cells, order_statistics, saturate
from harlearn.process.shocks import Shocks
from harlearn.process.stack import Stack

#: However many series there are, a sum gets this many paths by default, drawn in several goes.
_FEWEST_PATHS = 2000
#: The most cells of paths that are kept for the series' own cumulative quantiles.
_KEPT_CELLS = 40_000_000


def check_groups(groups: Any, series: Layout) -> dict[Hashable, Array]:
    """Return each group's positions among the modelled series."""
    if groups is None:
        return {}
    if isinstance(groups, str) and groups == "total":
        groups = {"total": "total"}
    if not isinstance(groups, Mapping):
        raise ValueError(
            "groups must be 'total', or a dict from each group's name to its series, such as "
            f"{{'north': ['a', 'b']}}; got {groups!r}."
        )
    positions, found = {name: place for place, name in enumerate(series.names)}, {}
    for name, members in groups.items():
        if name in positions:
            raise ValueError(
                f"The group name {name!r} clashes with a series of that name. Call the group "
                "something else, as in groups={'sum of all': 'total'}."
            )
        is_all = isinstance(members, str) and members == "total" and members not in positions
        members = list(positions if is_all else members if is_sequence(members) else [members])
        if unknown := [member for member in members if member not in positions]:
            raise ValueError(
                f"The group {name!r} names the unknown series {unknown[0]!r}. The modelled series "
                f"are {list_some(list(map(repr, positions)), 10)}."
            )
        if not members or len(set(members)) < len(members):
            raise ValueError(
                f"The group {name!r} must name at least one series, and each only once."
            )
        found[name] = np.array([positions[member] for member in members])
    return found


def shared_paths(
    process: Process, rows: Rows, factors: Array, copula: Copula, rng: np.random.Generator
) -> Array:
    """Steps x paths x columns, driven by steps x paths x factors that all series share."""
    horizon, n_paths, n_factors = factors.shape
    if n_factors:
        rng = Shocks(copula.take(rows.positions).scores(factors, rng), int(rng.integers(2**63)))
    return process.sample_paths(rows, horizon, n_paths, rng)


@dataclass(frozen=True)
class Targets:
    """The series and then their groups, at each step or accumulated up to it."""

    groups: dict[Hashable, Array]
    cumulative: str | None

    @classmethod
    def checked(cls, groups: Any, cumulative: Any, series: Layout) -> "Targets":
        if cumulative is not None:
            check_option("cumulative", cumulative, ("sum", "mean"))
        return cls(check_groups(groups, series), cumulative)

    def accumulate(self, values: Array) -> Array:
        """Along the first axis."""
        if self.cumulative is None:
            return values
        totals = np.cumsum(values, axis=0)
        if self.cumulative == "mean":
            totals = (totals.T / np.arange(1, len(values) + 1)).T
        return saturate(totals)

    def of(self, values: Array) -> Array:
        """Turn steps x series into steps x targets."""
        sums = [values[:, members].sum(axis=1) for members in self.groups.values()]
        return self.accumulate(np.column_stack([values, *sums]))

    def simulate(
        self, stack: Stack, rows: Rows, steps: range, levels: Array, thresholds: Array, draws: Draws
    ) -> tuple[Array, Array]:
        """Levels x steps x targets of quantiles, and thresholds x steps x targets of chances.

        `steps` runs from the first future row that counts to the horizon. The series' own
        quantiles are left NaN unless they accumulate. Memory does not grow with the series.
        """
        assert draws.copula is not None
        copula, rng, width = draws.copula(), draws.rng(), stack.width + len(self.groups)
        n_paths = draws.n_paths or max(draws.count(steps.stop, 0, stack.width), _FEWEST_PATHS)
        check_path_cells(n_paths, steps.stop, len(self.groups) + copula.n_factors + 1)
        factors = rng.standard_normal((steps.stop, n_paths, copula.n_factors))
        quantiles = np.full((len(levels), len(steps), width), np.nan)
        above = np.zeros((len(thresholds), len(steps), width))
        sums = np.zeros((len(steps), n_paths, len(self.groups)))
        membership = np.zeros((stack.width, len(self.groups)))
        for group, members in enumerate(self.groups.values()):
            membership[members, group] = 1

        for columns, process in stack.parts:
            part = rows.columns(columns)
            size = replace(draws, n_paths=None).count(steps.stop, process.memory, len(columns))
            kept: list[Array] = []
            for start in range(0, n_paths, size):
                paths = shared_paths(process, part, factors[:, start : start + size], copula, rng)
                paths = self.accumulate(paths[steps.start :])
                sums[:, start : start + size] += np.nan_to_num(paths) @ membership[columns]
                for chance, threshold in zip(above, thresholds):
                    chance[:, columns] += (paths > threshold).sum(axis=1) / n_paths
                if self.cumulative and (len(kept) + 1) * paths.size <= max(_KEPT_CELLS, paths.size):
                    kept.append(paths)
            if kept:
                quantiles[..., columns] = order_statistics(np.concatenate(kept, axis=1), levels)
        quantiles[..., stack.width :] = order_statistics(saturate(sums), levels)
        above[..., stack.width :] = (sums > thresholds[:, None, None, None]).mean(axis=2)
        return quantiles, above
