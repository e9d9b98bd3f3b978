"""Let a column that is taken from a backtest's results remember each row's origin and time.

pandas copies `attrs` to every selection and writes them to Parquet, so the note is one short text.
It goes by row labels, and holds a few values by which to tell that rows were numbered again.
"""

import base64
import json
import zlib

import numpy as np
import pandas as pd

from harlearn._core.typing import Array

_KEY = "harlearn_rows"
_N_SAMPLED = 48


def _packed(numbers: Array) -> str:
    steps = np.diff(numbers, prepend=0).astype("<i4")
    return base64.b64encode(zlib.compress(steps.tobytes())).decode()


def _unpacked(text: str) -> Array:
    return np.cumsum(np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i4"))


def note_rows(results: pd.DataFrame, origins: Array, times: Array) -> None:
    """`origins` and `times` count the rows of the data."""
    sampled = np.unique(np.geomspace(1, len(results), _N_SAMPLED).astype(int) - 1)
    values = {
        name: column.iloc[sampled].tolist() for name, column in results.select_dtypes(float).items()
    }
    note = {"origins": _packed(origins), "times": _packed(times), "sampled": sampled.tolist()}
    results.attrs[_KEY] = json.dumps(note | {"values": values})


def noted_rows(losses: object) -> tuple[Array, Array, Array | None] | None:
    """The origin and time of each row of the results, and which rows these losses are.

    The whole is None for losses of another source. The last is None if the rows are not known.
    """
    if not (isinstance(losses, pd.Series) and _KEY in losses.attrs):
        return None
    note = json.loads(losses.attrs[_KEY])
    origins = _unpacked(note["origins"])
    index = losses.index
    is_known = index.dtype.kind == "i" and index.name is None  # unlike the result of a groupby
    is_known = is_known and len(index) > 0 and 0 <= index.min() <= index.max() < len(origins)
    if is_known and index.equals(pd.RangeIndex(len(index))):  # as they are after reset_index
        sampled = [row for row in note["sampled"] if row < len(index)]
        expected = note["values"].get(losses.name)
        is_known = len(index) == len(origins)
        if expected is not None:
            # Dividing by a constant does not move the rows, so only proportions are compared.
            is_known = _in_proportion(
                losses.to_numpy(float)[sampled], np.array(expected[: len(sampled)])
            )
    return origins, _unpacked(note["times"]), index.to_numpy() if is_known else None


def _in_proportion(given: Array, expected: Array) -> bool:
    is_finite = np.isfinite(given) & np.isfinite(expected)
    given = given[is_finite]
    expected = expected[is_finite]
    return np.allclose(given * np.abs(expected).sum(), expected * np.abs(given).sum(), 1e-6, 0)
