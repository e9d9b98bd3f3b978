"""A hub's configuration, as versions 3 to 6 of the hubverse's schema lay it out."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from harlearn.hubs._layout import (
    FORMATS,
    OUTPUT_COLUMNS,
    ROUND_DATES,
    TARGET_DATES,
    UNITS,
    first_in,
    steps_between,
)

#: The file, or what `json.load` makes of it.
Tasks: TypeAlias = Mapping[str, Any] | str | PathLike[str]
#: What stands for a missing value.
BLANK = "NA"
ISO_DATE = r"\d{4}-\d\d-\d\d"
#: R's types, each of which can hold those before it.
_TYPES = {bool: "logical", int: "integer", float: "double", str: "character"}


def as_text(value: Any) -> str:
    """Hubs compare values as text, with numbers in the shortest form that Arrow gives them."""
    if pd.isna(value) or value == "":
        return BLANK
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating):
        if value and not 1e-6 <= abs(float(value)) < 1e10:
            return np.format_float_scientific(value, trim="-", exp_digits=1)
        return np.format_float_positional(value, trim="-")
    return str(value).removesuffix(" 00:00:00")


def _listed(values: Mapping[str, Any], *keys: str) -> list[Any]:
    return [each for key in keys or ("required", "optional") for each in values.get(key) or ()]


@dataclass(frozen=True)
class Values:
    """Those of one column. If there are none, the column must be blank."""

    required: list[str]
    allowed: list[str]

    @classmethod
    def of(cls, listed: Mapping[str, Any]) -> "Values":
        required = [*map(as_text, _listed(listed, "required"))]
        return cls(required, [*map(as_text, _listed(listed))] or [BLANK])


@dataclass(frozen=True)
class ModelTask:
    """One kind of forecast that a round takes."""

    ids: dict[str, Values]
    outputs: dict[str, Any]
    targets: list[dict[str, Any]]

    def about(self, target: str) -> dict[str, Any] | None:
        """What it says of a target, if that is one of its own."""
        for each in self.targets:
            if target in (each.get("target_id"), *(each.get("target_keys") or {}).values()):
                return each
        return {} if "target" in self.ids and target in self.ids["target"].allowed else None

    def output_ids(self, kind: str) -> Values:
        return Values.of(self.outputs[kind].get("output_type_id", {}))

    @property
    def samples(self) -> dict[str, Any]:
        return self.outputs.get("sample", {}).get("output_type_id_params", {})

    def requires(self, kind: str) -> bool:
        """Version 3 has no flag, and requires an output that has required identifiers."""
        output = self.outputs[kind]
        flag = output.get("is_required", output.get("output_type_id_params", {}).get("is_required"))
        return bool(self.output_ids(kind).required if flag is None else flag)

    @property
    def unit(self) -> int | None:
        """The days in a step of the horizon, if all its targets have the same."""
        units = {each.get("time_unit") for each in self.targets}
        return UNITS.get(str(units.pop())) if len(units) == 1 else None

    def horizon_shift(self) -> float | None:
        """The horizon less the steps from the round's date to the target's.

        It is known if one shift turns the listed rounds and horizons into just the listed targets.
        """
        names = [first_in(each, self.ids) for each in (ROUND_DATES, TARGET_DATES, ["horizon"])]
        listed = [self.ids[name].allowed for name in names if name]
        if len(listed) < 3 or not self.unit or any(BLANK in each for each in listed):
            return None
        rounds, targets = (pd.DatetimeIndex(each) for each in listed[:2])
        starts, ends = (
            steps_between(rounds[:1].repeat(len(dates)), dates, self.unit)
            for dates in (rounds, targets)
        )
        reached = np.add.outer(starts, np.array(listed[2], float))
        shift = reached.min() - ends.min()
        return float(shift) if {*reached.round(6).flat} == {*(ends + shift).round(6)} else None


@dataclass(frozen=True)
class Round:
    tasks: list[ModelTask]
    #: The column that tells one submission from the next, or else the round's own name.
    id_column: str | None
    name: str | None
    #: Columns whose values follow from the others'.
    derived: list[str]
    #: R's type for each column. They are the same in all of a hub's rounds.
    types: dict[str, str]
    formats: list[str]
    checks_horizons: bool

    @property
    def ids(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.ids))

    @property
    def columns(self) -> list[str]:
        return self.ids + OUTPUT_COLUMNS

    def allowed(self, name: str) -> list[str]:
        """What any of its tasks takes in a column."""
        if name == "output_type":
            each: Iterable[Any] = (task.outputs for task in self.tasks)
        else:
            each = (task.ids[name].allowed if name in task.ids else [BLANK] for task in self.tasks)
        return list(dict.fromkeys(value for own in each for value in own))

    @property
    def has_output_flags(self) -> bool:
        """From version 4 on, each output says whether it is required."""
        return any("is_required" in own for task in self.tasks for own in task.outputs.values())

    def on(self, date: str) -> "Round":
        """One round's date is a required value of every task, whichever of them lists it."""
        only = {str(self.id_column): Values([date], [date])}
        return replace(self, tasks=[replace(task, ids=task.ids | only) for task in self.tasks])


def read_rounds(tasks: Tasks) -> list[Round]:
    """With a path, the hub's admin.json and validations.yml are read too, if they lie beside it."""
    try:
        config = tasks if isinstance(tasks, Mapping) else _read_json(Path(tasks))
        hub = {"types": _column_types(config), "formats": list(FORMATS), "checks_horizons": True}
        if not isinstance(tasks, Mapping) and Path(tasks).with_name("admin.json").exists():
            hub |= _administration(Path(tasks).parent)
        return [_round(each, config.get("derived_task_ids"), hub) for each in config["rounds"]]
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise ValueError(
            "tasks must be a hub's hub-config/tasks.json, as a path or a dict, with 'rounds' of "
            f"'model_tasks'. Reading it failed with {error!r}."
        ) from None


def _read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8-sig"))


def _administration(folder: Path) -> dict[str, Any]:
    extras = folder / "validations.yml"
    text = extras.read_text(encoding="utf-8-sig") if extras.exists() else ""
    return {
        "formats": _read_json(folder / "admin.json")["file_format"],
        "checks_horizons": bool(re.search("(?m)^[^#\n]*opt_check_tbl_horizon_timediff", text)),
    }


def _round(config: Mapping[str, Any], derived: list[str] | None, hub: dict[str, Any]) -> Round:
    tasks = [
        ModelTask(
            {name: Values.of(listed) for name, listed in each["task_ids"].items()},
            dict(each["output_type"]),
            list(each.get("target_metadata") or ()),
        )
        for each in config["model_tasks"]
    ]
    name = config["round_id"]
    id_column, name = (name, None) if config.get("round_id_from_variable") else (None, name)
    derived = config.get("derived_task_ids") or derived
    if derived is None and any("horizon" in task.ids for task in tasks):
        derived = list(TARGET_DATES)  # which could not be said before version 4
    formats = config.get("file_format") or hub["formats"]
    return Round(tasks, id_column, name, derived or [], **hub | {"formats": formats})


def _column_types(config: Mapping[str, Any]) -> dict[str, str]:
    """A column has the widest type of any value that is listed for it."""
    found: dict[str, list[str]] = {"output_type": ["character"], "output_type_id": [], "value": []}
    for task in (task for each in config["rounds"] for task in each["model_tasks"]):
        for name, listed in task["task_ids"].items():
            found.setdefault(name, []).extend(
                "Date" if re.fullmatch(ISO_DATE, str(value)) else _TYPES[type(value)]
                for value in _listed(listed)
                if as_text(value) != BLANK
            )
        for output in task["output_type"].values():
            ids = [v for v in _listed(output.get("output_type_id", {})) if as_text(v) != BLANK]
            found["output_type_id"] += [_TYPES[type(value)] for value in ids]
            found["output_type_id"].append(output.get("output_type_id_params", {}).get("type"))
            found["value"].append(output.get("value", {}).get("type", "double"))
    if (declared := config.get("output_type_id_datatype", "auto")) != "auto":
        found["output_type_id"] = [declared]
    order = ["Date", *_TYPES.values()]
    return {
        name: max(filter(None, types), key=order.index, default="character")
        for name, types in found.items()
    }
