"""Read a backtest's results."""

import json

import numpy as np
import pandas as pd

from harlearn._typing import Array

CELL = ["origin", "horizon", "series"]
_ORIGINS = "harlearn_origins"


def with_origins_noted(results: pd.DataFrame) -> pd.DataFrame:
    """Record the row at which each origin starts, which a column taken from the frame keeps."""
    origins = pd.factorize(results["origin"])[0]
    starts = np.flatnonzero(np.diff(origins, prepend=-1))
    results.attrs[_ORIGINS] = json.dumps(starts.tolist())  # pandas copies attrs at every step
    return results


def noted_origins(losses: object) -> Array | None:
    """For a column of results, a number that is the same for the rows of one origin."""
    if (
        isinstance(losses, pd.Series)
        and _ORIGINS in losses.attrs
        and losses.index.dtype.kind == "i"
    ):
        is_by_row = losses.index.name is None  # unlike the result of a groupby
        return (
            np.searchsorted(json.loads(losses.attrs[_ORIGINS]), losses.index, "right")
            if is_by_row
            else None
        )
    return None


def is_results(table: object) -> bool:
    return isinstance(table, pd.DataFrame) and {*CELL, "time", "wis"} <= set(table.columns)


def by_model(results: pd.DataFrame) -> dict[object, pd.DataFrame]:
    """Each model's rows, on the cells that all of them have scored, in one order."""
    if not is_results(results):
        raise ValueError("results must be the frame that backtest returns.")
    names = results["model"] if "model" in results else pd.Series("model", results.index)
    scored = results.dropna(subset="wis")
    tables = {
        name: results[(names == name).to_numpy()].dropna(subset="wis").set_index(CELL)
        for name in names.unique()
    }
    if any(table.index.has_duplicates for table in tables.values()):
        raise ValueError(
            "results has a forecast twice. Give each backtest its own name in 'model'."
        )
    shared = next(iter(tables.values())).index if len(scored) else pd.Index([])
    for table in tables.values():
        shared = shared[shared.isin(table.index)]
    if not len(shared):
        raise ValueError("The models have no scored forecast in common. Backtest them together.")
    return {name: table.reindex(shared).reset_index() for name, table in tables.items()}


def overlap(table: pd.DataFrame) -> int:
    """How many successive origins' forecasts reach into the same steps."""
    origins = pd.Index(table["origin"].unique()).sort_values()
    return int((origins.searchsorted(table["time"]) - origins.searchsorted(table["origin"])).max())
