"""Score a hub's submissions as a backtest's forecasts are scored."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input import read_panel
from harlearn._core.optional import is_polars
from harlearn._core.typing import Array
from harlearn._core.validation import check_integer, interval_levels, list_some
from harlearn.exceptions import DataWarning, warn
from harlearn.hubs._files import FILE_NAME, Submission, path_of, read_submission
from harlearn.hubs._layout import (
    FORMATS,
    OUTPUT_COLUMNS,
    ROUND_DATES,
    TARGET_DATES,
    as_dates,
    first_in,
    moved,
    steps_between,
    unit_of,
)
from harlearn.hubs._tasks import ISO_DATE, as_text
from harlearn.hubs._vintages import Vintages
from harlearn.metrics import WIS_LEVELS
from harlearn.metrics._probabilistic import is_central
from harlearn.metrics._tables import score_forecasts

_CELL = ["origin", "time", "horizon", "column"]


def score_hubverse(
    submissions: Submission | Sequence[Submission] | Mapping[Hashable, Any],
    observed: pd.DataFrame | Vintages,
    *,
    target: str | None = None,
    coverage: float = 0.95,
    first_horizon: int = 0,
) -> pd.DataFrame:
    """Score any team's submissions, in rows like those of a backtest.

    Join them to a backtest's with ``pd.concat``, for `~harlearn.model_selection.leaderboard` and
    `~harlearn.plotting.plot_backtest`. Only cells with an observed value are scored.

    Parameters
    ----------
    submissions : DataFrame, path, or a list or dict of them
        Rows in the hubverse layout, their CSV, Parquet or Arrow files, or folders of those. A model
        is named by its key in a dict, by a ``model_id`` column, or by its file. Quantiles are
        scored, or samples where there are none.
    observed : DataFrame or Vintages
        The truth, with a row for each date and a column for each location. For further task ids,
        give the columns a level named after each, such as ``location`` and ``age_group``.
    target : str, optional
        Which to score, if the submissions have several.
    coverage : float, default 0.95
        The probability inside the interval from ``lower`` to ``upper``.
    first_horizon : int, default 0
        The hub's horizon for the first step after the data. That is 0 at the CDC's hubs. It becomes
        a backtest's horizon 1, and earlier ones are left out.

    Returns
    -------
    DataFrame
        A row for each ``model``, ``origin`` (the last row of data), ``time``, ``horizon`` and
        ``series``. It has ``observed``, the median as ``forecast``, ``lower``, ``upper`` and
        ``wis``, its parts and the quantiles, as in `~harlearn.model_selection.score_forecasts`.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn import Naive
    >>> from harlearn.hubs import score_hubverse, to_hubverse
    >>> weeks = pd.date_range(end="2025-01-11", periods=6, freq="W-SAT")
    >>> cases = pd.DataFrame({"01": [50, 60, 55, 70, 65, 80]}, weeks)
    >>> rows = to_hubverse(Naive().fit(cases[:5]).forecast_distribution(4), weeks[5], "flu")
    >>> score_hubverse({"naive": rows}, cases)[["model", "horizon", "observed", "forecast"]]
       model  horizon  observed  forecast
    0  naive        1      80.0      65.0
    """
    ends = interval_levels(coverage)
    first_horizon = check_integer("first_horizon", first_horizon, -1)
    truth = _wide(observed)
    dates = as_dates(truth.index, "observed")
    rows = _of_target(_gathered(submissions), target)
    rows = _placed(rows, truth.columns, unit_of(dates), first_horizon)
    rows = rows.assign(row=dates.get_indexer(rows["time"]))
    rows["observed"] = truth.to_numpy()[rows["row"], rows["column"]]
    rows = rows[(rows["row"] >= 0) & (rows["horizon"] > 0) & rows["observed"].notna()]
    if rows.empty:
        raise ValueError(
            f"No forecast has an observed value. The observed dates run from {dates[0].date()} to "
            f"{dates[-1].date()}, and must be those of the submissions' target_end_date."
        )
    tables = {}
    for name, own in rows.groupby("model", sort=False):
        quantiles = _quantiles(own, name)
        _check_levels(quantiles, ends, name)
        table = quantiles.reset_index()
        tables[name] = table.assign(series=truth.columns.to_flat_index()[table.pop("column")])
    return score_forecasts(tables, truth, coverage=coverage)


def _wide(observed: pd.DataFrame | Vintages) -> pd.DataFrame:
    if isinstance(observed, Vintages):
        observed = observed.observed
    if not isinstance(observed, pd.DataFrame) or "location" in observed:
        raise ValueError(
            "observed must have a row for each date and a column for each location. Make it from "
            "a hub's long table with Vintages or long_to_wide."
        )
    if isinstance(observed.columns, pd.MultiIndex) and observed.columns.names[0] is None:
        observed = observed.loc[:, [observed.columns[0][0]]]  # the others are covariates
    panel = read_panel(observed)
    index = observed.index
    if panel.style is not None and panel.ticks is not None:
        index = panel.style.index(panel.ticks)
    return pd.DataFrame(panel.values, index, panel.layout.column_index())


def _named(source: Any, name: Hashable = None) -> Iterator[pd.DataFrame]:
    if isinstance(source, Mapping):
        for key, each in source.items():
            yield from _named(each, key)
    elif isinstance(source, str | PathLike) and Path(source).is_dir():
        files = (path for path in Path(source).rglob("*") if path.suffix[1:].lower() in FORMATS)
        yield from _named(sorted(files), name)
    elif isinstance(source, pd.DataFrame | str | PathLike) or is_polars(source):
        rows, path = read_submission(source), path_of(source)
        if lacking := [column for column in OUTPUT_COLUMNS if column not in rows]:
            where = f"The file {path.name}" if path else "A submission"
            raise ValueError(f"{where} is not in the hubverse layout: it lacks {lacking}.")
        is_scored = rows["output_type"].isin(["quantile", "sample"])
        model = rows.get("model_id", _model_in(path)) if name is None else [name] * len(rows)
        yield rows.assign(model=model)[is_scored]
    else:
        for each in source:
            yield from _named(each, name)


def _model_in(path: Path | None) -> str:
    if path is None:
        return "submission"
    parts = FILE_NAME.fullmatch(path.name)
    is_dated = parts and re.fullmatch(ISO_DATE, parts["round"])
    if parts and (is_dated or path.parent.name == parts["model"]):
        return parts["model"]
    return re.sub(f"^{ISO_DATE}-", "", path.stem)


def _gathered(submissions: Any) -> pd.DataFrame:
    if not (tables := [table for table in _named(submissions) if len(table)]):
        raise ValueError("The submissions have no quantiles or samples to score.")
    return pd.concat(tables, ignore_index=True)


def _of_target(rows: pd.DataFrame, target: str | None) -> pd.DataFrame:
    if "target" not in rows:
        return rows
    targets = rows["target"].unique().tolist()
    if target not in targets and (target is not None or len(targets) > 1):
        raise ValueError(f"target must say which of {targets} was observed; got {target!r}.")
    return rows if target is None else rows[rows["target"] == target]


def _codes(table: pd.DataFrame) -> pd.Index:
    """As text, so that the location 01 is the 1 that pandas reads it as."""
    levels = []
    for _, column in table.items():
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        levels.append(np.array([as_text(value).lstrip("0") for value in distinct], object)[codes])
    return pd.MultiIndex.from_arrays(levels)


def _placed(rows: pd.DataFrame, series: pd.Index, unit: int, first_horizon: int) -> pd.DataFrame:
    """With the columns of `_CELL`, for the locations that were observed."""
    keys = [name for name in series.names if name is not None]
    labels = series.to_frame(index=False)
    labels, keys = (labels[keys], keys) if len(keys) > 1 else (labels.iloc[:, -1:], ["location"])
    start, end = (first_in(names, rows) for names in (ROUND_DATES, TARGET_DATES))
    if sum(map(bool, (start, end, "horizon" in rows))) < 2 or not set(keys) <= set(rows):
        raise ValueError(
            f"The submissions need the column(s) {keys}, and two of reference_date, horizon and "
            f"target_end_date; they have {rows.columns.drop('model').tolist()}."
        )
    columns = _codes(labels).get_indexer(_codes(rows[keys]))
    # Either side may leave some locations out, but if both do, their codes probably differ.
    if (columns < 0).any() and len(unused := series.delete(np.unique(columns[columns >= 0]))):
        theirs = list_some([*map(repr, rows[keys[0]][columns < 0].unique())])
        text = (
            f"The submissions' location(s) {theirs} are not among the observed, and the observed "
            f"{list_some([*map(repr, unused)])} have no forecast. Name the columns by the hub's "
            "codes."
        )
        if (columns < 0).all():
            raise ValueError(text)
        warn(text, DataWarning)
    rows = rows.assign(column=columns)[columns >= 0]
    dates = {name: as_dates(rows[name], name) for name in (start, end) if name}
    if "horizon" in rows:
        steps = pd.to_numeric(rows["horizon"]).to_numpy(float)
    else:
        steps = steps_between(dates[str(start)], dates[str(end)], unit)
    if (steps % 1 != 0).any():
        raise ValueError("Each forecast needs a whole horizon. Select a target that has them.")
    times = dates[end] if end else moved(dates[str(start)], steps, unit)
    horizons = steps.astype(int) - first_horizon + 1
    return rows.assign(origin=moved(times, -horizons, unit), time=times, horizon=horizons)


def _quantiles(rows: pd.DataFrame, model: Hashable) -> pd.DataFrame:
    """A row for each cell, and a column for each level. Samples stand in where there are none."""
    rows = rows.assign(value=pd.to_numeric(rows["value"], errors="coerce"))
    if not np.isfinite(rows["value"]).all():
        raise ValueError(f"Some values of {model!r} are no finite numbers. Drop those forecasts.")
    is_sample = rows["output_type"] == "sample"
    given = rows[~is_sample].assign(level=lambda own: pd.to_numeric(own["output_type_id"]).round(9))
    has_twins = given.duplicated([*_CELL, "level"]).any()
    _check_one_forecast_each(rows if has_twins else rows[is_sample], model)
    if has_twins:
        raise ValueError(
            f"The model {model!r} has a quantile twice for one date and location. Name each model, "
            "as in {'a': rows, 'b': other_rows}."
        )
    table = given.pivot(index=_CELL, columns="level", values="value")
    if is_sample.any():
        drawn = rows[is_sample].groupby(_CELL)["value"].quantile(np.array(WIS_LEVELS)).unstack()
        table = pd.concat([table, drawn[~drawn.index.isin(table.index)]]) if len(table) else drawn
    return table.sort_index(axis=1)


def _check_one_forecast_each(rows: pd.DataFrame, model: Hashable) -> None:
    """A further task id, such as an age group, tells forecasts apart."""
    others = rows.columns.drop([*_CELL, *OUTPUT_COLUMNS]).tolist()
    counts = rows.groupby(_CELL)[others].nunique(dropna=False).max()
    if len(varying := counts.index[counts > 1]):
        name = varying[0]
        raise ValueError(
            f"The model {model!r} has forecasts for several values of {name} at one date and "
            f"location. Select one, as in rows[rows[{name!r}] == {rows[name].tolist()[0]!r}], or "
            f"give the columns of observed a level named {name!r}."
        )


def _check_levels(table: pd.DataFrame, ends: Array, model: Hashable) -> None:
    for is_given in np.unique(table.notna().to_numpy(), axis=0):
        levels = table.columns.to_numpy(float)[is_given]
        if not (is_central(levels) and {*ends.round(9)} <= {*levels}):
            raise ValueError(
                f"The model {model!r} has forecasts with the levels {levels.tolist()}. A score "
                "needs 0.5 and pairs that sum to 1, with one pair for coverage. Drop those "
                "forecasts, or change coverage."
            )
        if not np.array_equal(levels, WIS_LEVELS):
            warn(
                f"The model {model!r} has other quantiles than the hubs' 23. Compare its WIS "
                "through leaderboard, which takes the levels that all the models have.",
                DataWarning,
            )
