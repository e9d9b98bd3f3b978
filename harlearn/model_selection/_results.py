"""Read a backtest's results."""

import importlib.util
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from harlearn._core.input.labels import read_labels
from harlearn._core.input.panel import from_polars
from harlearn._core.input.periods import Numbering
from harlearn._core.input.style import LabelStyle
from harlearn._core.optional import is_instance, is_polars
from harlearn._core.storable import label_text, multi_index
from harlearn._core.typing import Array, Data

CELL = ["origin", "horizon", "series"]
#: The key, in the results' `attrs`, of how its weeks or months are numbered.
NUMBERING = "numbering"
#: Likewise, of a few facts about its origins. pandas passes them on to any column that is taken.
SHAPE = "backtest"
#: The column that holds the unit of MASE.
NAIVE_MAE = "naive_mae"
#: As pandas writes a weekly period.
_WEEK_AS_TEXT = re.compile(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d")


def label_style(results: pd.DataFrame) -> LabelStyle | None:
    """What the backtest found its labels to mean, where a few of them could mean another thing."""
    system = results.attrs.get(NUMBERING)
    return LabelStyle("numbered", numbering=Numbering(system)) if system else None


def in_time(results: pd.DataFrame, column: str) -> Array:
    """A column of labels as values that sort by time, as text such as 2024W9 does not."""
    labels = results[column]
    if not isinstance(labels.iloc[0], str):
        return (
            labels.to_numpy(np.int64) if labels.dtype.kind in "iu" else pd.Index(labels).to_numpy()
        )
    codes, distinct = pd.factorize(labels)
    return read_labels(pd.Index(distinct), label_style(results))[0][codes]


def is_results(table: Data) -> bool:
    is_frame = isinstance(table, pd.DataFrame) or is_instance(table, "polars", "DataFrame")
    return is_frame and {*CELL, "time"} <= set(table.columns)


def as_results(table: Data) -> pd.DataFrame:
    """From pandas or polars. Rows that were stored and read back have text for labels and dates,
    which must match those of any rows that were not."""
    results = _from_polars(table) if is_polars(table) else table
    require_columns(results, [])
    for name in ("series", "origin", "time"):
        codes, labels = pd.factorize(results[name], use_na_sentinel=False)
        is_text = [isinstance(label, str) for label in labels]
        if any(is_text) and not all(is_text):
            own = {label_text(label): label for label, flag in zip(labels, is_text) if not flag}
            matched = pd.Index([own.get(label, label) for label in labels], tupleize_cols=False)
            results = results.assign(**{name: matched[codes]})
        elif any(is_text) and name != "series" and _WEEK_AS_TEXT.fullmatch(labels[0]):
            ends = pd.to_datetime([label[-10:] for label in labels])
            results = results.assign(
                **{name: ends.to_period(f"W-{ends[0].day_name()[:3]}".upper())[codes]}
            )
    return results


def _from_polars(table: Data) -> pd.DataFrame:
    """Periods are an extension type there, which only Arrow brings back."""
    return table.to_pandas() if importlib.util.find_spec("pyarrow") else from_polars(table)


def require_columns(results: pd.DataFrame, names: Sequence[str]) -> None:
    if not isinstance(results, pd.DataFrame):
        raise ValueError("results must be the frame that backtest returns.")
    if lacking := [name for name in (*CELL, "time", *names) if name not in results.columns]:
        raise ValueError(
            f"results must be the frame that backtest returns, but it lacks {lacking}. Select "
            "rows of it, and keep those columns."
        )


def by_model(results: pd.DataFrame, loss: str = "wis") -> dict[Hashable, pd.DataFrame]:
    """Each model's rows, on the cells that all have scored against one value, in one order."""
    require_columns(results, [loss])
    names = results.get("model", pd.Series(None, results.index, object)).fillna("model")
    indexed = results.drop(columns=CELL).set_axis(multi_index([results[key] for key in CELL]))
    tables = {
        name: indexed[(names == name).to_numpy()].dropna(subset=loss) for name in names.unique()
    }
    if any(table.index.has_duplicates for table in tables.values()):
        raise ValueError(
            "results has a forecast twice. Give each backtest its own name in 'model'."
        )
    shared = next(iter(tables.values())).index if tables else pd.Index([])
    for table in tables.values():
        shared = shared[shared.isin(table.index)]
    if len(shared) and "observed" in results:
        # One model's total may leave out a series that another's has.
        observed = np.array([table["observed"].reindex(shared) for table in tables.values()])
        shared = shared[np.isclose(observed, observed[0], 1e-6, 0, equal_nan=True).all(axis=0)]
    if not len(shared):
        raise ValueError(
            "The models have no scored forecast in common, of the same observed values. Backtest "
            "them together."
        )
    return {name: table.reindex(shared).reset_index() for name, table in tables.items()}


def overlap(origins: Array, times: Array) -> int:
    """How many successive origins' forecasts reach into the same steps."""
    distinct = np.unique(origins)
    return int((distinct.searchsorted(times) - distinct.searchsorted(origins)).max())
