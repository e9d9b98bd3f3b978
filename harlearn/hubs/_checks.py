"""Find what a hub would refuse in a submission, by the rules of its validator, hubValidations."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from harlearn._core.validation import list_some
from harlearn.exceptions import DataWarning, warn
from harlearn.hubs._files import FILE_NAME, Submission, path_of, read_as_hub
from harlearn.hubs._layout import ROUND_DATES, TARGET_DATES, as_dates, first_in, steps_between
from harlearn.hubs._tasks import BLANK, ISO_DATE, ModelTask, Round, Tasks, read_rounds

_KIND = "output_type"
_ID = "output_type_id"
_LARGEST_INTEGER = 2**31 - 1
#: What can be read from a CSV file as each type.
_SPELLINGS = {"integer": r"-?\d+", "Date": ISO_DATE, "logical": "(?i:true|false|0|1)"}


class _Doubt(str):
    """A flaw that the hub's validator lets through."""


def check_hubverse(submission: Submission, tasks: Tasks) -> None:
    """Name everything in a submission that a hub would refuse.

    It follows hubValidations, the hubs' own validator: the columns and their types, the values
    that each may have and must have, the order and range of the quantiles, and the number and
    structure of the samples. It cannot check the deadline, the model's metadata, or a hub's own
    extra rules.

    Parameters
    ----------
    submission : DataFrame or path
        A CSV, Parquet or Arrow file in the hubverse layout. A name that starts with a date is
        checked too. A pandas or polars frame is checked as the CSV file that it would be saved as.
    tasks : path or dict
        The hub's ``hub-config/tasks.json``.

    Raises
    ------
    ValueError
        With a line for each problem. If there is none, nothing is returned.

    Warns
    -----
    DataWarning
        Of flaws that the hub would let through, such as two values for one forecast.
    """
    text, stored = read_as_hub(submission)
    check_text(text, stored, path_of(submission), read_rounds(tasks))


def check_text(
    text: pd.DataFrame, stored: dict[str, str], path: Path | None, rounds: list[Round]
) -> None:
    """`stored` has the columns' types, for the formats that keep any."""
    found = ["Its tasks have no round."]
    if rounds:
        rules = round_of(text, path, rounds)
        found = [*_misnamed(text, path, rules), *_problems(text, stored, rules)]
    found = list(dict.fromkeys(found))
    if problems := [each for each in found if not isinstance(each, _Doubt)]:
        raise ValueError("\n- ".join(["The hub would refuse this submission.", *problems]))
    if found:
        warn("\n- ".join(["The hub would take this submission, with flaws.", *found]), DataWarning)


def round_of(text: pd.DataFrame, path: Path | None, rounds: list[Round]) -> Round:
    """The round that the file's name or the rows say, or else the one that the rows fit best."""

    def fit(rules: Round) -> tuple[bool, float]:
        is_named = bool(path and rules.name and path.name.startswith(f"{rules.name}-"))
        known = {name: text[name].isin(rules.allowed(name)) for name in rules.ids if name in text}
        is_dated = rules.id_column in known and known[str(rules.id_column)].any()
        return is_named or is_dated, sum(map(np.sum, known.values())) / len(rules.ids)

    return max(rounds, key=fit)


def _misnamed(text: pd.DataFrame, path: Path | None, rules: Round) -> Iterator[str]:
    is_in_hub = path is not None and path.resolve().parent.parent.name == "model-output"
    if path is None or not (is_in_hub or re.match(ISO_DATE, path.name)):
        return
    if not (parts := FILE_NAME.fullmatch(path.name)):
        yield (
            f"The name {path.name} is not round-team-model.csv, .parquet or .arrow, with only "
            "letters, digits and underscores for the team and the model."
        )
        return
    names = text[rules.id_column].unique() if rules.id_column in text else [rules.name]
    if parts["round"] not in names:
        yield f"The name is for the round {parts['round']}, and the rows for {list_some([*names])}."
    if parts["format"] not in rules.formats:
        yield f"It takes no {parts['format']} file, only {' or '.join(rules.formats)}."
    if is_in_hub and path.resolve().parent.name != parts["model"]:
        yield f"The file belongs in the folder {parts['model']}."
    twins = {*path.parent.glob(f"{parts['round']}-{parts['model']}.*")} - {path}
    if is_in_hub and twins:
        yield f"A round takes one file from a model. Delete {min(twins).name}."


def _problems(given: pd.DataFrame, stored: dict[str, str], rules: Round) -> Iterator[str]:
    if extra := [name for name in given if name not in rules.columns]:
        yield f"It takes no column {extra}. Drop it."
    if lacking := [name for name in rules.columns if name not in given]:
        yield f"It needs the column(s) {lacking}."
        return
    if given.empty:
        yield "There are no rows."
        return
    given = given[rules.columns]
    yield from _wrong_types(given, stored, rules)
    rows = given.assign(value=pd.to_numeric(given["value"], errors="coerce").astype(float))
    keys = rules.columns[:-1]
    yield from _say(rows[given.duplicated()], keys, "Some rows come twice")
    yield from map(_Doubt, _say(rows[rows.duplicated(keys)], keys, "Some cells have two values"))
    is_known = pd.DataFrame({name: rows[name].isin(rules.allowed(name)) for name in keys[:-1]})
    for name in is_known:
        if len(unknown := rows[name][~is_known[name]].unique()):
            yield _unknown(name, list(unknown), rules.allowed(name))
    for task in rules.tasks:
        yield from _wrong_horizons(rows[_is_taken(rows, task, rules)], task, rules)
    if rules.id_column and len(dates := rows[rules.id_column].unique()) > 1:
        yield f"A submission is for one {rules.id_column}, and this has {list_some(list(dates))}."
    elif rules.id_column:
        rules = rules.on(dates[0])
    yield from _wrong_tasks(rows, is_known.all(axis=1), rules)


def _wrong_tasks(rows: pd.DataFrame, is_known: pd.Series, rules: Round) -> Iterator[str]:
    """A row belongs to every task that takes it."""
    tasks = dict(enumerate(rules.tasks))
    is_taken = pd.DataFrame({k: _is_taken(rows, task, rules) for k, task in tasks.items()})
    is_stray = is_known & ~is_taken.any(axis=1)
    yield from _say(rows[is_stray], [*rules.ids, _KIND], "No one task takes some combinations")
    is_listed = is_taken & pd.DataFrame({k: _is_listed(rows, task) for k, task in tasks.items()})
    for place, task in tasks.items():
        for kind, strays in rows[is_taken[place] & ~is_listed.any(axis=1)].groupby(_KIND):
            yield _unknown(f"{kind} at", [*strays[_ID].unique()], task.output_ids(kind).allowed)
        own = rows[is_listed[place]]
        yield from _absent(own, task, rules, set(rows[_KIND]))
        for kind, of_kind in own.groupby(_KIND):
            yield from _wrong_values(of_kind, task, str(kind), rules)
    totals = rows[rows[_KIND] == "pmf"].groupby(rules.ids, as_index=False)["value"].sum()
    is_off = (totals["value"] - 1).abs() >= 1.5e-8  # the tolerance of R's all.equal
    yield from _say(totals[is_off], [*rules.ids, "value"], "Some probabilities do not add up to 1")
    samples = [rows[is_listed[place] & (rows[_KIND] == "sample")] for place in is_listed]
    yield from _wrong_samples(samples, rules)


def _wrong_types(text: pd.DataFrame, stored: dict[str, str], rules: Round) -> Iterator[str]:
    for name, column in text.items():
        wanted = rules.types[str(name)]
        values = pd.Series(column[column != BLANK].unique(), dtype=object)
        if wanted in ("integer", "double"):
            sizes = pd.to_numeric(values, errors="coerce").abs()
            is_read = sizes <= (_LARGEST_INTEGER if wanted == "integer" else np.inf)
        else:
            is_read = values.notna()
        is_read &= values.str.fullmatch(_SPELLINGS.get(wanted, "(?s).*")).astype(bool)
        if len(unread := values[~is_read]):
            yield f"The column {name} must be of type {wanted}, and has {unread.iloc[0]!r}."
        elif stored and stored[str(name)] != wanted:
            yield (
                f"The column {name} must be stored as {wanted}, not as {stored[str(name)]}. Save "
                "the rows with write_hubverse."
            )


def _say(rows: pd.DataFrame, keys: list[str], problem: str, cure: str = "") -> Iterator[str]:
    """One sentence, if there are such rows."""
    if len(rows):
        first = ", ".join(f"{name} {rows[name].iloc[0]}" for name in keys)
        yield f"{problem}: {len(rows):,} case(s), first at {first}. {cure}".rstrip()


def _is_taken(rows: pd.DataFrame, task: ModelTask, rules: Round) -> pd.Series:
    """By the columns that say what is forecast, of which the derived ones have no say."""
    names = [name for name in rules.ids if name not in rules.derived]
    allowed = {name: task.ids[name].allowed if name in task.ids else [BLANK] for name in names}
    return rows[[*names, _KIND]].isin(allowed | {_KIND: list(task.outputs)}).all(axis=1)


def _is_listed(rows: pd.DataFrame, task: ModelTask) -> pd.Series:
    """By the level or category. A sample may have any id."""
    is_listed = rows[_KIND] == "sample"
    for kind in task.outputs:
        is_listed |= (rows[_KIND] == kind) & rows[_ID].isin(task.output_ids(kind).allowed)
    return is_listed


def _unknown(name: str, values: list[str], allowed: list[str]) -> str:
    cure = ""
    if pd.to_numeric(pd.Series(allowed), errors="coerce").eq(_number(values[0])).any():
        cure = " Values are compared as text. write_hubverse spells them as the hub does."
    ends = allowed if len(allowed) <= 6 else [*allowed[:3], "...", allowed[-1]]
    return f"It takes no {name} {list_some([*map(repr, values)])}, only {', '.join(ends)}.{cure}"


def _number(text: str) -> float:
    return float(pd.to_numeric(text, errors="coerce"))


def _absent(rows: pd.DataFrame, task: ModelTask, rules: Round, given: set[str]) -> Iterator[str]:
    """A required value must come with each combination of the others that is given.

    From version 4 on, each output is judged alone, and is required once it is given for any task.
    """
    ids = {name: own for name, own in task.ids.items() if name not in rules.derived}
    required = {name: own.required for name, own in ids.items() if own.required}
    kinds = [kind for kind in task.outputs if task.requires(kind)]
    if rules.has_output_flags:
        asked = given | {k for other in rules.tasks for k in other.outputs if other.requires(k)}
        kinds = [kind for kind in task.outputs if kind in asked]
    if all(own.required or own.allowed == [BLANK] for own in ids.values()):
        cells = pd.MultiIndex.from_product([*required.values(), kinds], names=[*required, _KIND])
        lacking = cells[~cells.isin(pd.MultiIndex.from_frame(rows[cells.names]))].to_frame()
        yield from _say(lacking, cells.names, "Some required forecasts are lacking")
    if kinds and not rules.has_output_flags:
        lacking = _lacking(rows[rows[_KIND].isin(kinds)], [*ids], _KIND, kinds)
        yield from _say(lacking, [_KIND, *ids], "A required output_type is lacking")
    for kind, own in rows.groupby(_KIND):
        if levels := task.output_ids(str(kind)).required:
            lacking = _lacking(own, [*ids], _ID, levels)
            yield from _say(lacking, [_ID, *ids], f"A required {kind} is lacking")
    rows = rows.assign(**{_ID: rows[_ID].mask(rows[_KIND] == "sample", BLANK)})
    for name, values in required.items():
        others = [key for key in [*ids, _KIND, _ID] if key != name]
        lacking = _lacking(rows, others, name, values)
        yield from _say(lacking, [name, *others], f"A required {name} is lacking")


def _lacking(rows: pd.DataFrame, keys: list[str], name: str, required: list[str]) -> pd.DataFrame:
    """Each combination of the keys that is there, with each required value that it lacks."""
    wanted = rows[keys].drop_duplicates().merge(pd.DataFrame({name: required}), how="cross")
    found = wanted.merge(rows[[*keys, name]].drop_duplicates(), how="left", indicator=True)
    return found[found["_merge"] == "left_only"]


def _wrong_horizons(rows: pd.DataFrame, task: ModelTask, rules: Round) -> Iterator[str]:
    start, end = (first_in(names, task.ids) for names in (ROUND_DATES, TARGET_DATES))
    if not (start and end and "horizon" in task.ids and task.unit):
        return
    keys = [start, "horizon", end]
    is_dated = (rows[keys] != BLANK).all(axis=1) & rows[end].isin(rules.allowed(end))
    if len(dated := rows[keys][is_dated].drop_duplicates()):
        dates = [as_dates(dated[name], name) for name in (start, end)]
        steps = (steps_between(dates[0], dates[1], task.unit) + (task.horizon_shift() or 0)).round(
            6
        )
        is_off = (steps % 1 == 0) & (steps != dated["horizon"].astype(float))
        said = _say(dated[is_off], keys, "A horizon is not the steps between its dates")
        yield from said if rules.checks_horizons else map(_Doubt, said)


def _wrong_values(rows: pd.DataFrame, task: ModelTask, kind: str, rules: Round) -> Iterator[str]:
    keys = [*rules.ids, _ID, "value"]
    values = rows["value"]
    limits = task.outputs[kind].get("value", {})
    yield from _say(rows[values.isna()], keys, f"A {kind} value is no finite number")
    yield from map(_Doubt, _say(rows[np.isinf(values)], keys, f"A {kind} value is infinite"))
    for side, is_past in {"minimum": values.lt, "maximum": values.gt}.items():
        if side in limits:
            problem = f"A {kind} value is past the {side} of {limits[side]}"
            yield from _say(rows[is_past(limits[side])], keys, problem, "Give the model bounds.")
    if limits.get("type") == "integer":
        is_off = (values % 1 > 0) | (values.abs() > _LARGEST_INTEGER)
        yield from _say(rows[is_off], keys, f"A {kind} value is not whole, or is over 2**31")
    if kind in ("quantile", "cdf"):
        order = task.output_ids(kind).allowed
        order = sorted(order, key=float) if kind == "quantile" else order
        ranks = rows[_ID].map({name: rank for rank, name in enumerate(order)})
        ordered = rows.loc[ranks.sort_values(kind="stable").index]
        cell = [name for name in rules.ids if name not in rules.derived]
        falls = ordered.groupby(cell)["value"].diff() < 0
        yield from _say(ordered[falls], keys, f"A {kind} value is below the one before it")


def _wrong_samples(samples: list[pd.DataFrame], rules: Round) -> Iterator[str]:
    """`samples` has those of each task."""
    names = pd.concat([rows[_ID].drop_duplicates() for rows in samples])
    if len(shared := names[names.duplicated()]):
        yield f"Each task needs sample ids of its own, but {shared.iloc[0]!r} is in several."
        return
    numbers: set[int] = set()
    for task, rows in zip(rules.tasks, samples):
        if rows.empty:
            continue
        apart, said = _compound_set(rows, task, rules)
        yield from said
        counts = rows.groupby([*apart, _KIND], as_index=False).agg(samples=(_ID, "nunique"))
        fewest = task.samples.get("min_samples_per_task", 1)
        most = task.samples.get("max_samples_per_task", np.inf)
        problem = f"Each forecast needs from {fewest} to {most} samples"
        is_off = ~counts["samples"].between(fewest, most) & (not said)
        yield from _say(counts[is_off], [*apart, "samples"], problem)
        numbers |= set() if said else set(counts["samples"])
        if longest := task.samples.get("max_length"):
            long = rows[rows[_ID].str.len() > longest]
            yield from map(_Doubt, _say(long, [_ID], f"A sample id is over {longest} characters"))
    if len(numbers) > 1:
        yield f"All forecasts need the same number of samples, and these have {sorted(numbers)}."


def _compound_set(rows: pd.DataFrame, task: ModelTask, rules: Round) -> tuple[list[str], list[str]]:
    """The columns that hold one value in each sample, and what is wrong with them.

    A sample may span more than the hub asks for, such as all the locations, but not less.
    """
    ids = [name for name in rules.ids if name not in rules.derived]
    asked = task.samples.get("compound_taskid_set") or ids
    is_single = rows.groupby(_ID)[ids].nunique() == 1
    apart = [name for name in ids if is_single[name].all() and rows[name].nunique() > 1]
    if mixed := [name for name in ids if is_single[name].nunique() > 1]:
        return apart, [f"Some samples span several values of {mixed[0]}, and others only one."]
    if split := [name for name in apart if name not in asked]:
        return apart, [f"A sample does not cover every {'/'.join(split)}."]
    joint = [name for name in ids if name not in apart and rows[name].nunique() > 1]
    cells = rows.groupby(joint or [_KIND]).ngroup().sort_values()
    spans = cells.groupby(rows[_ID]).agg(tuple)
    part = spans[spans.map(hash) != spans.map(hash).mode()[0]].reset_index()
    return apart, [*_say(part, [_ID], f"A sample does not cover every {'/'.join(joint)}")]
