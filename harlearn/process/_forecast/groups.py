"""Read the `groups` argument: which series each sum adds up."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from harlearn._core.input import Layout
from harlearn._core.input.layout import variable_of, without_variable
from harlearn._core.typing import Array, Groups
from harlearn._core.validation import is_sequence, list_some

#: A column is a total if, in at least this many rows, it is within this share of the others' sum.
_ROWS_TO_SHOW = 8
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Group:
    #: Positions among the modelled series.
    members: Array
    #: For a sum by column levels, its value of each.
    keys: dict[Hashable, Hashable] = field(default_factory=dict)
    #: Whether the user named each member.
    is_listed: bool = False


def own_total(y: Array) -> int | None:
    """The column that has been the sum of the others in the latest rows, if just one has."""
    y = y[np.nansum(np.abs(y), axis=1) > 0]
    if y.shape[1] < 3 or len(y) < _ROWS_TO_SHOW:
        return None
    y = np.nan_to_num(y)
    is_total = (np.abs(y.sum(axis=1, keepdims=True) - 2 * y) <= _ROUNDING * np.abs(y)).all(axis=0)
    return int(is_total.argmax()) if is_total.sum() == 1 else None


def positions_by_name(names: Sequence[Hashable]) -> dict[Hashable, int]:
    """Series of one variable may also be called by their keys alone."""
    positions = {name: place for place, name in enumerate(names)}
    keyed = [name for name in names if isinstance(name, tuple) and len(name) > 1]
    if len({name[0] for name in keyed}) != 1:
        return positions
    short = {without_variable(name): positions[name] for name in keyed}
    return short | positions


def check_groups(groups: Groups, series: Layout) -> dict[Hashable, Group]:
    if groups is None:
        return {}
    if isinstance(groups, Mapping):
        found = _by_members(groups, series)
    else:
        found = {}
        for levels in groups if isinstance(groups, list) else [groups]:
            if isinstance(levels, str) and levels == "total":
                found["total"] = Group(np.arange(series.width))
            else:
                found |= _by_levels(levels if isinstance(levels, tuple) else (levels,), series)
    if clashing := [name for name in series.names if name in found]:
        raise ValueError(
            f"The group name {clashing[0]!r} clashes with a series of that name. Call the group "
            "something else, as in groups={'sum of all': 'total'}."
        )
    return found


def _by_members(groups: Mapping[Hashable, object], series: Layout) -> dict[Hashable, Group]:
    positions = positions_by_name(series.names)
    found = {}
    for name, given in groups.items():
        if isinstance(given, str) and given == "total" and given not in positions:
            given = series.names
        elif not is_sequence(given) or (isinstance(given, tuple) and given in positions):
            given = [given]
        members: list[Hashable] = list(given)
        if unknown := [member for member in members if member not in positions]:
            raise ValueError(
                f"The group {name!r} names the unknown series {unknown[0]!r}. The modelled series "
                f"are {list_some(list(map(repr, series.names)), 10)}."
            )
        places = [positions[member] for member in members]
        if not places or len(set(places)) < len(places):
            raise ValueError(
                f"The group {name!r} must name at least one series, and each only once."
            )
        found[name] = Group(np.array(places), is_listed=given is not series.names)
    return found


def _by_levels(levels: tuple[Hashable, ...], series: Layout) -> dict[Hashable, Group]:
    """A sum for each combination of these levels that occurs."""
    keys = series.levels()
    if not levels or not all(isinstance(level, Hashable) and level in keys for level in levels):
        named = f"The levels are {list_some(list(map(repr, keys)))}." if keys else "X names none."
        raise ValueError(
            "groups must be 'total', or a dict from each group's name to its series, such as "
            "{'north': ['a', 'b']}, or the name of a level of X's columns, or a list of levels; "
            f"got {levels[0] if len(levels) == 1 else levels!r}. {named}"
        )
    if isinstance(series.labels_name, tuple) and series.labels_name[0] is None:
        variables = list(dict.fromkeys(map(variable_of, series.names)))
        if len(variables) > 1:
            raise ValueError(
                f"These groups would add up different variables: {list_some(variables)}. Name the "
                "covariates in exog, or drop them. If these are all series of one kind, give the "
                "first level of X's columns a name."
            )
    members = defaultdict(list)
    for place, values in enumerate(zip(*(keys[level] for level in levels))):
        members[values].append(place)
    return {
        ", ".join(f"{level}={value}" for level, value in zip(levels, values)): Group(
            np.array(places), dict(zip(levels, values))
        )
        for values, places in members.items()
    }
