"""Write a submission with the name and the column types that its hub wants."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harlearn.hubs._checks import check_text, round_of
from harlearn.hubs._files import MODEL_ID, Submission, read_as_hub, read_submission
from harlearn.hubs._layout import FORMATS
from harlearn.hubs._tasks import BLANK, Round, Tasks, as_text, read_rounds

_ARROW_TYPES = {
    "character": "string",
    "double": "float64",
    "integer": "int32",
    "logical": "bool",
    "Date": "date32",
}


def write_hubverse(
    submission: Submission,
    folder: str | PathLike[str],
    model_id: str,
    tasks: Tasks,
    *,
    file_format: str | None = None,
    round_id: str | None = None,
) -> Path:
    """Check a submission, and save it with the name and the column types that its hub wants.

    Values are spelt as the hub lists them, so that a horizon of 1.0 becomes 1, and the location 1
    becomes ``"01"``. If `check_hubverse` would refuse the result, nothing is written.

    Parameters
    ----------
    submission : DataFrame or path
        Rows in the hubverse layout, as from `to_hubverse`.
    folder : path
        The hub's ``model-output`` folder. The file goes in the model's own folder inside it, and
        replaces one of the same name.
    model_id : str
        The team and the model, as in ``"myteam-auto"``.
    tasks : path or dict
        The hub's ``hub-config/tasks.json``.
    file_format : {"csv", "parquet", "arrow"}, optional
        By default the first of these that the hub takes. The last two need pyarrow.
    round_id : str, optional
        The round's name, at a hub whose rounds are not named by a column and are otherwise alike.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> from harlearn.hubs import write_hubverse
    >>> ids = {"origin_date": {"optional": ["2025-01-11"]}, "location": {"optional": ["01"]}}
    >>> task = {"task_ids": ids, "output_type": {"median": {"is_required": True}}}
    >>> first = {"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": [task]}
    >>> row = {"origin_date": "2025-01-11", "location": 1, "output_type": "median"}
    >>> rows = pd.DataFrame([row | {"output_type_id": None, "value": 65}])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = write_hubverse(rows, folder, "myteam-auto", {"rounds": [first]})
    ...     path.name, path.read_text().splitlines()[1]
    ('2025-01-11-myteam-auto.csv', '2025-01-11,01,median,,65.0')
    """
    if not (isinstance(model_id, str) and re.fullmatch(MODEL_ID, model_id, re.ASCII)):
        raise ValueError(
            "model_id must be a team and a model, each of letters, digits and underscores, as in "
            f"'myteam-auto'; got {model_id!r}."
        )
    rows = read_submission(submission)
    rules = _chosen_round(rows, read_rounds(tasks), round_id)
    formats = [name for name in FORMATS if name in rules.formats]
    file_format = file_format or formats[0]
    if file_format not in formats:
        raise ValueError(f"file_format must be one of {formats} at this hub; got {file_format!r}.")
    rows = _in_hub_types(rows, rules)
    text = read_as_hub(rows)[0]
    is_dated = rules.id_column in text and len(text) > 0
    name = f"{text[rules.id_column].iloc[0] if is_dated else rules.name}-{model_id}.{file_format}"
    path = Path(folder, model_id, name)
    check_text(text, {}, path, [rules])
    path.parent.mkdir(parents=True, exist_ok=True)
    _save(rows[rules.columns], path, rules)
    return path


def _chosen_round(rows: pd.DataFrame, rounds: list[Round], round_id: str | None) -> Round:
    names = [rules.name for rules in rounds if rules.name]
    if round_id is not None:
        rounds = [rules for rules in rounds if rules.name == round_id]
    if not rounds:
        raise ValueError(
            f"round_id must be one of the hub's named rounds, {names}; got {round_id!r}."
        )
    text = rows.drop(columns="value", errors="ignore").drop_duplicates().map(as_text)
    first, last = (round_of(text, None, order) for order in (rounds, rounds[::-1]))
    if first is not last and first.name:
        raise ValueError(f"These rows fit several rounds. Give round_id, which is one of {names}.")
    return first


def _in_hub_types(rows: pd.DataFrame, rules: Round) -> pd.DataFrame:
    """Whatever cannot be converted is left, for the check to name."""
    columns = {name: _spelt(rows[name], rules.allowed(name)) for name in rules.ids if name in rows}
    if {"output_type", "output_type_id", "value"} <= set(rows):
        ids = _spelt(rows["output_type_id"], [])
        for kind in set(rules.allowed("output_type")) - {"sample"}:
            each = (task.output_ids(kind).allowed for task in rules.tasks if kind in task.outputs)
            is_own = rows["output_type"] == kind
            ids[is_own] = _spelt(ids[is_own], [value for own in each for value in own])
        columns |= {"output_type_id": ids, "value": rows["value"]}
    return rows.assign(**{name: _typed(own, rules.types[name]) for name, own in columns.items()})


def _spelt(column: pd.Series, listed: list[str]) -> pd.Series:
    """As text. A number stands for the listed one that it equals in single precision."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    text = pd.Series([*map(as_text, distinct), *listed], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").astype(np.float32)
    own, theirs = slice(len(distinct)), slice(len(distinct), None)
    spellings = text[theirs].groupby(numbers[theirs]).unique()
    only = {number: each[0] for number, each in spellings.items() if len(each) == 1}
    spelt = [only.get(number, value) for number, value in zip(numbers[own], text[own])]
    return pd.Series(np.array(spelt, object)[codes], column.index, object)


def _typed(column: pd.Series, wanted: str) -> pd.Series:
    column = column.mask(column.isin([BLANK]), None)
    try:
        if wanted == "Date":
            return pd.to_datetime(column, format="%Y-%m-%d").dt.date
        if wanted in ("double", "integer"):
            numbers = column.astype(float)
            whole = "Int64" if numbers.hasnans else "int64"
            return numbers if wanted == "double" else numbers.astype("Int64").astype(whole)
    except (ValueError, TypeError, OverflowError):
        pass
    return column


def _save(rows: pd.DataFrame, path: Path, rules: Round) -> None:
    if path.suffix == ".csv":
        rows.to_csv(path, index=False, lineterminator="\n")
        return
    import pyarrow as pa
    from pyarrow import feather, parquet

    table: Any = pa.table(
        {name: pa.array(rows[name]).cast(_ARROW_TYPES[rules.types[name]]) for name in rows}
    )
    (parquet.write_table if path.suffix == ".parquet" else feather.write_feather)(table, path)
