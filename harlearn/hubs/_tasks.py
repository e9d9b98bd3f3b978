"""A hub's tasks.json, as versions 3 to 6 of the hubverse's schema lay it out."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from harlearn.hubs._layout import OUTPUT_COLUMNS, TARGET_DATES

#: The file, or what `json.load` makes of it.
Tasks: TypeAlias = Mapping[str, Any] | str | PathLike[str]
#: What stands for a missing value.
BLANK = "NA"


def as_text(value: Any) -> str:
    """Hubs compare values as they would be written in a CSV file."""
    if pd.isna(value) or value == "":
        return BLANK
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).removesuffix(" 00:00:00")


@dataclass(frozen=True)
class Values:
    """Those of one column. If there are none, the column must be blank."""

    required: list[str]
    allowed: list[str]

    @classmethod
    def of(cls, listed: Mapping[str, Any]) -> "Values":
        required, optional = (
            [*map(as_text, listed.get(k) or ())] for k in ("required", "optional")
        )
        return cls(required, required + optional or [BLANK])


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

    def requires(self, kind: str) -> bool:
        """Version 3 has no flag, and requires an output that has required identifiers."""
        output = self.outputs[kind]
        flag = output.get("is_required", output.get("output_type_id_params", {}).get("is_required"))
        return bool(self.output_ids(kind).required if flag is None else flag)


@dataclass(frozen=True)
class Round:
    tasks: list[ModelTask]
    #: The column that tells one submission from the next, if any does.
    id_column: str | None
    #: Columns whose values follow from the others'.
    derived: list[str]

    @property
    def ids(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.ids))

    @property
    def columns(self) -> list[str]:
        return self.ids + OUTPUT_COLUMNS


def read_rounds(tasks: Tasks) -> list[Round]:
    try:
        config = tasks
        if not isinstance(config, Mapping):
            config = json.loads(Path(config).read_text(encoding="utf-8-sig"))
        assert isinstance(config, Mapping)
        return [_round(each, config.get("derived_task_ids")) for each in config["rounds"]]
    except (KeyError, TypeError, AttributeError, AssertionError, json.JSONDecodeError) as error:
        raise ValueError(
            "tasks must be a hub's hub-config/tasks.json, as a path or a dict, with 'rounds' of "
            f"'model_tasks'. Reading it failed with {error!r}."
        ) from None


def _round(config: Mapping[str, Any], derived: list[str] | None) -> Round:
    tasks = [
        ModelTask(
            {name: Values.of(listed) for name, listed in each["task_ids"].items()},
            dict(each["output_type"]),
            list(each.get("target_metadata") or ()),
        )
        for each in config["model_tasks"]
    ]
    id_column = config["round_id"] if config.get("round_id_from_variable") else None
    derived = config.get("derived_task_ids") or derived
    if derived is None and any("horizon" in task.ids for task in tasks):
        derived = list(TARGET_DATES)  # which could not be said before version 4
    return Round(tasks, id_column, derived or [])
