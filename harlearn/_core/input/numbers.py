"""Turn columns of any dtype into floats, or say which value is in the way."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from harlearn._core.input.labels import LONG_TABLE_CURE
from harlearn._core.typing import Array, Data

#: Names a cell, given its row and column.
CellNamer = Callable[[int, int], str]
SEPARATOR = re.compile(r"[;\t|]")
NUMBER_AS_TEXT = r"\W*\d[\d\s,.']*\W*"
#: <5, 1-4, * and the like.
_WITHHELD = r"(?i)([<>≤≥]=?|(less|fewer) than|under) ?[\d.]+|\d+ ?(-|\u2013|to) ?\d+|\d+\+|\W+"


def to_floats(data: Data, name_cell: CellNamer) -> Array:
    """Copy a 2-D array, a Series or a DataFrame into a 2-D float array."""
    kinds = _kinds(data)
    if "c" in kinds:
        raise ValueError("Complex data not supported: model the real and imaginary parts apart.")
    if kinds <= set("biuf"):
        if isinstance(getattr(data, "dtype", None), np.dtype):
            return np.array(getattr(data, "values", data), dtype=float).reshape(len(data), -1)
        values = data.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return values.reshape(len(data), -1) if values.ndim == 1 else values
    cells = np.asarray(data.astype(object)).reshape(len(data), -1)
    values = np.empty(cells.shape)
    for column in range(cells.shape[1]):
        values[:, column] = _read_objects(cells[:, column], column, name_cell)
    return values


def _kinds(data: Data) -> set[str]:
    is_frame = isinstance(data, pd.DataFrame)
    return {dtype.kind for dtype in set(data.dtypes)} if is_frame else {data.dtype.kind}


def is_numeric(data: Data) -> bool:
    return _kinds(data) <= set("biufc")


def _read_objects(cells: Array, column: int, name_cell: CellNamer) -> Array:
    values = np.full(len(cells), np.nan)
    for row in np.flatnonzero(~pd.isna(cells)).tolist():
        cell = cells[row]
        if isinstance(cell, str) and not cell.strip():
            continue
        try:
            values[row] = float(cell)
        except ValueError:
            raise ValueError(
                f"X holds the text {cell!r} in {name_cell(row, column)}. {_cure(cell, cells)}"
            ) from None
        except TypeError as error:
            if isinstance(cell, datetime.date | pd.Period):
                raise ValueError(
                    f"X holds a date in {name_cell(row, column)}, where a number is needed. Make "
                    "the time column the index, and drop any other date column."
                ) from None
            raise TypeError(f"X holds {cell!r} in {name_cell(row, column)}: {error}") from None
    return values


def is_mark(cell: object) -> bool:
    """Whether it is text that cannot be read as a number."""
    if not isinstance(cell, str):
        return False
    try:
        float(cell.strip() or 0)
    except ValueError:
        return True
    return False


def _typical(mark: str) -> float | None:
    """The middle of a range such as <5 or 1-4, and a whole number if one is inside it."""
    if not re.fullmatch(_WITHHELD, mark.strip()) or re.search(r"[>≥+]", mark):
        return None
    ends = [float(end) for end in re.findall(r"\d*\.?\d+", mark)]
    middle = sum(ends) / 2
    return None if not ends else middle // 1 if middle >= 1 else middle


def _cure(text: str, cells: Array) -> str:
    if separator := SEPARATOR.search(text):
        return f"The file's columns were not split: give pd.read_csv sep={separator[0]!r}."
    marks = [cell for cell in pd.unique(cells) if is_mark(cell)]
    has_numbers = any(not (pd.isna(cell) or cell in marks) for cell in pd.unique(cells)[:100])
    is_word = has_numbers and len(marks) <= 5 and not re.search(r"\d", text)
    if re.fullmatch(_WITHHELD, text.strip()) or is_word:
        marks = [m for m in marks if re.fullmatch(_WITHHELD, m.strip()) or not re.search(r"\d", m)]
        typical = {mark: value for mark in marks if (value := _typical(mark)) is not None}
        code = "".join(f".replace({mark!r}, '{value:g}')" for mark, value in typical.items())
        if text in typical:
            return (
                "Leaving small values out, as na_values would, biases forecasts upward. Put a "
                f"typical one in their place: X{code}."
            )
        if re.search(r"\d", text):
            return "It is a bound, and leaving such values out would bias forecasts."
        blanks = [mark for mark in marks if not re.search(r"\d", mark)]
        return (
            f"If it marks a value that is missing, give pd.read_csv na_values={blanks!r}. But "
            "leaving out only small counts biases forecasts upward, so replace a mark for those "
            "with a typical one. If it is a heading, give pd.read_csv skiprows=."
        )
    if re.fullmatch(NUMBER_AS_TEXT, text):
        return (
            "Numbers held as text can be read in more than one way: give pd.read_csv the right "
            "thousands= or decimal=, or clean the column and convert it with pd.to_numeric."
        )
    return (
        "Only numbers can be modelled. Drop the column, or name it in exog if it is a covariate. "
        "Or give pd.read_csv na_values= if the text marks a missing value, or skiprows= if it is "
        f"a heading. {LONG_TABLE_CURE}"
    )


def refuse_infinities(values: Array, name_cell: CellNamer) -> None:
    infinite = np.isinf(values)
    if np.count_nonzero(infinite):
        row, column = np.argwhere(infinite)[0]
        raise ValueError(
            f"X holds an infinity in {name_cell(row, column)}. Replace it with NaN to treat it "
            "as missing; a log or a ratio of zero is the usual source."
        )
