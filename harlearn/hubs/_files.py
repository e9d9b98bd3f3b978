"""Read a submission's frame or file."""

import io
import re
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from harlearn._core.optional import is_polars
from harlearn.hubs._layout import FORMATS
from harlearn.hubs._tasks import BLANK, ISO_DATE

#: A submission's rows, in pandas or polars, or its file.
Submission: TypeAlias = pd.DataFrame | str | PathLike[str]

MODEL_ID = r"\w+-\w+"
FILE_NAME = re.compile(
    rf"(?P<round>{ISO_DATE}|\w+)-(?P<model>{MODEL_ID})"
    rf"(\.(snappy|gzip|gz|brotli|zstd|lz4|lzo|bz2))?\.(?P<format>{'|'.join(FORMATS)})",
    re.ASCII,
)
#: The type that R gives to each of Arrow's, by the start of its name.
_R_TYPES = {
    "u?int": "integer",
    "float|double|decimal": "double",
    "(large_)?string$": "character",
    "date32": "Date",
    "bool": "logical",
}


def path_of(source: Submission) -> Path | None:
    if isinstance(source, str | PathLike):
        return Path(source)
    if isinstance(source, pd.DataFrame) or is_polars(source):
        return None
    raise TypeError(
        f"A submission must be a pandas or polars frame, or a path; got {type(source).__name__}."
    )


def read_submission(source: Submission) -> pd.DataFrame:
    """A CSV file is read as text, so that a location such as 01 keeps its zero."""
    if isinstance(source, pd.DataFrame):
        return source.reset_index(drop=True)
    table = _read(source)
    return table if isinstance(table, pd.DataFrame) else table.to_pandas().reset_index(drop=True)


def read_as_hub(source: Submission) -> tuple[pd.DataFrame, dict[str, str]]:
    """The cells as the text that a hub compares, and the columns' types if the file keeps any."""
    table, stored = _read(source), {}
    if not isinstance(table, pd.DataFrame):
        for column in table.schema:
            names = (r for arrow, r in _R_TYPES.items() if re.match(arrow, str(column.type)))
            stored[column.name] = next(names, str(column.type))
        # Not through pandas' metadata, which would hide a stored index.
        table = pd.DataFrame({name: _as_text(table[name], stored[name]) for name in stored})
    return table.astype(object).where(table.notna(), BLANK), stored


def _as_text(column: Any, stored: str) -> pd.Series:
    """R has no single precision, in which 0.1 would still be written as 0.1."""
    return (column.cast("float64") if stored == "double" else column).cast("string").to_pandas()


def _read(source: Any) -> Any:
    """Text from a frame or a CSV file, and an Arrow table from any other file."""
    path = path_of(source)
    if path is None:
        is_pandas = isinstance(source, pd.DataFrame)
        text = source.to_csv(index=False) if is_pandas else source.lazy().collect().write_csv()
        source = io.StringIO(text)
    ending = path.suffix.lower() if path else ""
    try:
        if ending == ".parquet":
            from pyarrow import parquet

            return parquet.ParquetFile(source).read()
        if ending == ".arrow":
            from pyarrow import feather

            return feather.read_table(source)
        blanks = {"keep_default_na": False, "na_values": ["", BLANK]}
        return pd.read_csv(source, dtype=str, encoding="utf-8-sig", **blanks)
    except ValueError as error:
        raise ValueError(
            f"{f'The file {path.name}' if path else 'The frame'} cannot be read. Hubs take "
            f"Parquet, Arrow, or CSV in UTF-8 with commas and one header row. ({error})"
        ) from None
