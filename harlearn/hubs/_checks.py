"""Find what a hub would refuse in a submission."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.validation import list_some
from harlearn.hubs._layout import (
    ROUND_DATES,
    TARGET_DATES,
    UNITS,
    Submission,
    as_dates,
    first_in,
    read_submission,
    steps_between,
)
from harlearn.hubs._tasks import BLANK, ModelTask, Round, Tasks, as_text, read_rounds

_KIND = "output_type"
_ID = "output_type_id"


def check_hubverse(submission: Submission, tasks: Tasks) -> None:
    """Name everything in a submission that a hub would refuse.

    It checks the columns, the values that each may have and must have, the quantiles' levels and
    order, the range of the values, and the number and structure of the samples. It cannot check
    the file's name, the deadline, or rules that the hub keeps outside its tasks.

    Parameters
    ----------
    submission : DataFrame or path
        Rows in the hubverse layout, or their CSV or Parquet file.
    tasks : path or dict
        The hub's ``hub-config/tasks.json``.

    Raises
    ------
    ValueError
        With a line for each problem. If there is none, nothing is returned.
    """
    rows = read_submission(submission)
    each = [list(dict.fromkeys(_problems(rows, own))) for own in read_rounds(tasks)]
    if problems := min(each, key=len, default=["Its tasks have no round."]):
        raise ValueError("\n- ".join(["The hub would refuse this submission.", *problems]))


def _problems(given: pd.DataFrame, rules: Round) -> Iterator[str]:
    if extra := [name for name in given if name not in rules.columns]:
        yield f"It takes no column {extra}. Drop it."
    if lacking := [name for name in rules.columns if name not in given]:
        yield f"It needs the column(s) {lacking}."
        return
    if given.empty:
        yield "There are no rows."
        return
    rows = _in_text(given[rules.columns])
    if rules.id_column and len(dates := rows[rules.id_column].unique()) > 1:
        yield f"A submission is for one {rules.id_column}, and this has {list_some(list(dates))}."
    keys = rules.columns[:-1]
    yield from _say(rows[rows.duplicated(keys)], keys, "Some rows come twice")
    matches = [_accepted(rows, task, rules) for task in rules.tasks]
    is_ever_known = pd.concat(matches).groupby(level=0).any()
    for name in is_ever_known:
        if len(unknown := rows[name][~is_ever_known[name]].unique()):
            yield _unknown(name, list(unknown), rules)
    task_of = pd.DataFrame([match.all(axis=1) for match in matches]).T
    is_stray = ~task_of.any(axis=1) & is_ever_known.all(axis=1)
    yield from _say(rows[is_stray], keys, "No one task takes some combinations")
    is_sample = rows[_KIND] == "sample"
    spans = task_of[is_sample].idxmax(axis=1)[task_of.any(axis=1)].groupby(rows[_ID]).nunique()
    if (spans > 1).any():
        yield f"Each task needs sample ids of its own, but {spans.idxmax()!r} is in several."
    for place, task in enumerate(rules.tasks):
        own = rows[task_of[place]]
        yield from _absent(own, task, rules)
        yield from _wrong_horizons(own, task)
        for kind, of_kind in own.groupby(_KIND):
            yield from _wrong_outputs(of_kind, task, str(kind), rules)


def _in_text(given: pd.DataFrame) -> pd.DataFrame:
    """But for the values. A level such as 0.10 is the same as 0.1."""
    rows = pd.DataFrame({"value": pd.to_numeric(given["value"], errors="coerce").astype(float)})
    for name in given.columns.drop("value"):
        codes, distinct = pd.factorize(given[name], use_na_sentinel=False)
        rows[name] = np.array([as_text(value) for value in distinct], object)[codes]
    levels = pd.to_numeric(rows[_ID].where(rows[_KIND] == "quantile"), errors="coerce").dropna()
    rows.loc[levels.index, _ID] = [as_text(level) for level in levels]
    return rows


def _say(rows: pd.DataFrame, keys: list[str], problem: str, cure: str = "") -> Iterator[str]:
    """One sentence, if there are such rows."""
    if len(rows):
        first = ", ".join(f"{name} {rows[name].iloc[0]}" for name in keys)
        yield f"{problem}: {len(rows):,} case(s), first at {first}. {cure}".rstrip()


def _accepted(rows: pd.DataFrame, task: ModelTask, rules: Round) -> pd.DataFrame:
    """Whether this task takes each cell of the columns that say what is forecast."""
    allowed = {name: task.ids[name].allowed if name in task.ids else [BLANK] for name in rules.ids}
    return rows[[*rules.ids, _KIND]].isin(allowed | {_KIND: list(task.outputs)})


def _unknown(name: str, values: list[str], rules: Round) -> str:
    each = (
        task.outputs if name == _KIND else task.ids[name].allowed
        for task in rules.tasks
        if name == _KIND or name in task.ids
    )
    allowed = list(dict.fromkeys(value for own in each for value in own))
    has_lost_zeros = values[0] in [value.lstrip("0") for value in allowed]
    cure = " Read codes as text, with dtype=str, to keep their zeros." * has_lost_zeros
    ends = allowed if len(allowed) <= 6 else [*allowed[:3], "...", allowed[-1]]
    return f"It takes no {name} {list_some([*map(repr, values)])}, only {', '.join(ends)}.{cure}"


def _lacking(rows: pd.DataFrame, keys: list[str], name: str, required: list[str]) -> pd.DataFrame:
    """Each combination of the keys that is there, with each required value that it lacks."""
    wanted = rows[keys].drop_duplicates().merge(pd.DataFrame({name: required}), how="cross")
    found = wanted.merge(rows[[*keys, name]].drop_duplicates(), how="left", indicator=True)
    return found[found["_merge"] == "left_only"]


def _absent(rows: pd.DataFrame, task: ModelTask, rules: Round) -> Iterator[str]:
    """A required value must come with each combination of the others that is given."""
    ids = {name: own for name, own in task.ids.items() if name not in rules.derived}
    required = {name: own.required for name, own in ids.items() if own.required}
    kinds = [kind for kind in task.outputs if task.requires(kind)]
    if rows.empty:
        is_free = (not own.required and own.allowed != [BLANK] for own in ids.values())
        free = {name for name, flag in zip(ids, is_free) if flag} - {rules.id_column}
        if kinds and not free:
            asked = "; ".join(f"{name} {list_some(own)}" for name, own in required.items())
            yield f"It requires {' and '.join(kinds)} rows for {asked}."
        return
    # From version 4 on, that goes for an optional output too, once it is given.
    bound = rows[
        rows[_KIND].isin(kinds + [k for k, v in task.outputs.items() if "is_required" in v])
    ]
    for name, values in (required | {_KIND: kinds} if kinds else required).items():
        others = [key for key in [*ids, _KIND] if key != name]
        lacking = _lacking(rows if name == _KIND else bound, others, name, values)
        yield from _say(lacking, [name, *others], f"A required {name} is lacking")


def _wrong_horizons(rows: pd.DataFrame, task: ModelTask) -> Iterator[str]:
    units = {each.get("time_unit") for each in task.targets}
    start, end = (first_in(names, task.ids) for names in (ROUND_DATES, TARGET_DATES))
    if not (start and end and "horizon" in task.ids and len(units) == 1 and units <= set(UNITS)):
        return
    keys = [start, "horizon", end]
    dated = rows[keys][(rows[keys] != BLANK).all(axis=1)].drop_duplicates()
    if len(dated):
        dates = [as_dates(dated[name], name) for name in (start, end)]
        steps = steps_between(dates[0], dates[1], UNITS[str(units.pop())])
        is_off = (steps % 1 == 0) & (steps != dated["horizon"].astype(float))
        yield from _say(dated[is_off], keys, "A horizon is not the steps between its dates")


def _wrong_outputs(rows: pd.DataFrame, task: ModelTask, kind: str, rules: Round) -> Iterator[str]:
    keys = [*rules.ids, _ID, "value"]
    values = rows["value"]
    limits = task.outputs[kind].get("value", {})
    yield from _say(rows[~np.isfinite(values)], keys, f"A {kind} value is no finite number")
    for side, is_past in {"minimum": values.lt, "maximum": values.gt}.items():
        if side in limits:
            problem = f"A {kind} value is past the {side} of {limits[side]}"
            yield from _say(rows[is_past(limits[side])], keys, problem, "Give the model bounds.")
    if limits.get("type") == "integer":
        yield from _say(rows[values % 1 > 0], keys, f"A {kind} value is not whole", "Round it.")
    if kind == "sample":
        yield from _wrong_samples(rows, task.outputs[kind].get("output_type_id_params", {}), rules)
        return
    ids = task.output_ids(kind)
    if len(unknown := rows[_ID][~rows[_ID].isin(ids.allowed)].unique()):
        yield f"It takes no {kind} at {list_some(list(unknown))}, only {', '.join(ids.allowed)}."
    if ids.required:
        lacking = _lacking(rows, rules.ids, _ID, ids.required)
        yield from _say(lacking, [_ID, *rules.ids], f"A required {kind} is lacking")
    if kind in ("quantile", "cdf"):
        order = sorted(ids.allowed, key=float) if kind == "quantile" else ids.allowed
        ranks = rows[_ID].map({name: rank for rank, name in enumerate(order)}).dropna()
        ordered = rows.loc[ranks.sort_values(kind="stable").index]
        falls = ordered.groupby(rules.ids)["value"].diff() < 0
        yield from _say(ordered[falls], keys, f"A {kind} value is below the one before it")
    if kind == "pmf":
        totals = rows.groupby(rules.ids, as_index=False)["value"].sum()
        is_off = (totals["value"] - 1).abs() > 1e-7
        yield from _say(totals[is_off], rules.ids, "Some probabilities do not add up to 1")


def _wrong_samples(rows: pd.DataFrame, settings: dict[str, Any], rules: Round) -> Iterator[str]:
    fewest = settings.get("min_samples_per_task", 1)
    most = settings.get("max_samples_per_task", np.inf)
    counts = rows.groupby(rules.ids, as_index=False).size().rename(columns={"size": "samples"})
    is_off = ~counts["samples"].between(fewest, most)
    problem = f"Each forecast needs from {fewest} to {most} samples"
    yield from _say(counts[is_off], [*rules.ids, "samples"], problem)
    names = rows[[_ID]].drop_duplicates()
    if settings.get("type") == "integer":
        is_text = ~names[_ID].str.fullmatch(r"-?\d+")
        yield from _say(names[is_text], [_ID], "A sample id is not an integer")
    elif longest := settings.get("max_length"):
        is_long = names[_ID].str.len() > longest
        yield from _say(names[is_long], [_ID], f"A sample id is over {longest} characters")
    # One sample may span more than the hub asks for, such as all the locations, but not less.
    apart = settings.get("compound_taskid_set") or rules.ids
    if joint := [name for name in rules.ids if name not in [*apart, *rules.derived]]:
        units = [*apart, _ID]
        sizes = rows.drop_duplicates(units + joint).groupby(units, as_index=False).size()
        is_part = sizes["size"] < len(rows[joint].drop_duplicates())
        yield from _say(sizes[is_part], units, f"A sample does not cover every {'/'.join(joint)}")
