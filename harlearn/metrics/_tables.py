"""Score a table of forecasts that were made elsewhere. Backtests and hubs both build on it."""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.input import Grid, read_panel
from harlearn._core.input.panel import from_polars
from harlearn._core.optional import is_polars
from harlearn._core.storable import label_text, storable
from harlearn._core.typing import Array, Data
from harlearn._core.validation import interval_levels, list_some
from harlearn.exceptions import DataWarning, warn
from harlearn.metrics._percentiles import level_of, percentile_name, quantile_scores, quantiles_of
from harlearn.process._forecast.targets import Targets

#: What statsforecast, mlforecast, Chronos and Prophet call these columns.
_OTHER_NAMES = {
    "time": ("ds", "timestamp", "date"),
    "origin": ("cutoff",),
    "series": ("unique_id", "item_id"),
    "forecast": ("predictions", "yhat", "mean"),
    "observed": ("y",),
}
_LABELS = ("model", "origin", "time", "horizon", "series")


def score_forecasts(
    table: Data | Mapping[Hashable, Data], observed: Data, *, coverage: float = 0.95
) -> pd.DataFrame:
    """Score forecasts that were made elsewhere, in rows like those of a backtest.

    Join them to a backtest's with ``pd.concat``. `leaderboard` then ranks the models on the cells
    and the quantile levels that all of them have, so identical forecasts tie.

    Parameters
    ----------
    table : DataFrame, or dict of them by model name
        A row for each forecast. ``time`` is what it is for, and ``series`` is a column of
        ``observed``, if that has several. ``origin`` is the last row seen; ``horizon`` does as
        well, and with neither, each series has one origin. ``model`` names it. The values are
        ``forecast``; or quantiles named like ``q0.1``, ``0.1``, ``p10`` or ``lower_80``; or
        ``quantile`` and ``value``. The tables of statsforecast, mlforecast and Chronos are read as
        they come.
    observed : array, Series or DataFrame
        The whole series, as `backtest` takes it. Forecasts with no observed value are left out.
    coverage : float, default 0.95
        The probability inside the interval from ``lower`` to ``upper``.

    Returns
    -------
    DataFrame
        A row for each ``model``, ``origin``, ``time``, ``horizon`` and ``series``. It has
        ``observed``, ``forecast`` (by default the median), ``lower``, ``upper``, ``wis`` on the
        table's own levels, the parts of ``wis``, and the quantiles as ``p10`` and so on. The WIS
        of a forecast with no quantiles is its absolute error.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn.model_selection import score_forecasts
    >>> theirs = pd.DataFrame({"time": [2, 3], "q0.1": [1, 1], "q0.5": [4, 5], "q0.9": [7, 9]})
    >>> score_forecasts({"theirs": theirs}, [3, 4, 6, 5])[["origin", "horizon", "wis"]].round(2)
       origin  horizon   wis
    0       1        1  1.07
    1       1        2  0.53
    """
    ends = interval_levels(coverage).round(7)
    panel = read_panel(observed)
    tables = table.items() if isinstance(table, Mapping) else [(None, table)]
    keys = [name for name in panel.layout.levels() if name not in _LABELS]
    each = [own for name, given in tables for own in _by_model(_renamed(given), name, keys)]
    if not each:
        raise ValueError(
            "table has no forecasts. It needs the column 'forecast', or quantiles such as 'q0.1'."
        )
    # Steps are counted on the calendar only if a table lacks them, so that any dates will do.
    is_counted = all({"origin", "horizon"} <= set(own) for own in each)
    grid = Grid.lay_out(panel, "rows" if is_counted else "infer")
    scores = pd.concat([_scored(_placed(own, grid), ends) for own in each], ignore_index=True)
    if scores.empty:
        raise ValueError("No forecast has an observed value. Each time must be a row of observed.")
    scores.attrs["coverage"] = float(coverage)
    return storable(scores)


def _renamed(table: Data) -> pd.DataFrame:
    table = from_polars(table) if is_polars(table) else table
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            f"table must be a DataFrame or a dict of them; got {type(table).__name__}."
        )
    table = table.reset_index(drop=all(name is None or name in table for name in table.index.names))
    for name, others in _OTHER_NAMES.items():
        table = table.rename(columns={next((n for n in (name, *others) if n in table), name): name})
    if "time" not in table:
        raise ValueError(f"table needs the column 'time'; it has {list_some(list(table), 10)}.")
    return table


def _by_model(table: pd.DataFrame, name: Hashable, keys: list[Any]) -> Iterator[pd.DataFrame]:
    """Each model's rows, with its point forecast and quantiles as columns."""
    labels = [column for column in (*_LABELS, *keys) if column in table]
    if {"quantile", "value"} <= set(table):
        _refuse_repeats(table, [*labels, "quantile"])
        table = table.pivot(index=labels, columns="quantile", values="value").reset_index()
    if "forecast" in table or any(map(level_of, table)):
        names = table["model"] if "model" in table else pd.Series("forecast", table.index)
        codes, models = pd.factorize(names, use_na_sentinel=False)
        for code, model in enumerate(models):
            own = model if name is None else name if len(models) == 1 else f"{name}: {model}"
            yield table[codes == code].assign(model=[own] * (codes == code).sum())
        return
    # Nixtla's layout: a column for each model, and "model-lo-80" for its intervals.
    numbers = table.drop(columns=[*labels, "observed"], errors="ignore").select_dtypes("number")
    models = [c for c in numbers if not re.search(r"-(lo|hi)-[\d.]+$", str(c))]
    for model in models:
        parts = {c: str(c).removeprefix(f"{model}-") for c in numbers}
        parts = {c: part for c, part in parts.items() if level_of(part)} | {model: "forecast"}
        own = table[[*labels, *parts]].rename(columns=parts)
        own = own if "model" in own and len(models) == 1 else own.assign(model=model)
        yield from _by_model(own, name if name is None or len(models) == 1 else None, keys)


def _refuse_repeats(table: pd.DataFrame, columns: list[Any]) -> None:
    if table.duplicated(columns).any():
        raise ValueError(
            "table has a forecast twice. Tell its rows apart by the columns 'model', 'series' and "
            "'origin'."
        )


def _like(labels: pd.Series, index: pd.Index) -> pd.Index:
    """Dates, periods or their text, in the form of the index."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or labels.dtype == index.dtype:
        return pd.Index(labels)
    is_period = isinstance(labels.dtype, pd.PeriodDtype)
    dates = pd.DatetimeIndex(labels.dt.start_time if is_period else pd.to_datetime(labels))
    if isinstance(index, pd.PeriodIndex):
        return dates.tz_localize(None).to_period(index.freq)
    in_zone = dates.tz_convert if dates.tz and index.tz else dates.tz_localize
    return in_zone(index.tz).as_unit(index.unit)


def _columns_of(table: pd.DataFrame, grid: Grid) -> Array:
    """Each row's column of the grid, or -1. Labels match as text, in full or by their keys."""
    keys = [name for name in grid.layout.levels() if name in table]
    if "series" not in table and not keys:
        if grid.layout.width > 1:
            raise ValueError("observed has several columns, so table needs the column 'series'.")
        return np.zeros(len(table), int)
    given = table["series"] if "series" in table else pd.Series(list(zip(*map(table.get, keys))))
    codes, labels = pd.factorize(given, use_na_sentinel=False)
    if grid.layout.width == len(labels) == 1:
        return codes
    places: dict[str, int] = {}
    for column, name in enumerate(grid.layout.names):
        places[label_text(name)] = column
        places.setdefault(label_text(grid.layout.keys_of(column)), column)
    found = np.array([places.get(label_text(label), -1) for label in labels], int)
    if (found < 0).any():
        text = (
            f"The series {list_some([*map(repr, labels[found < 0])])} are not among the observed, "
            f"which are {list_some([*map(repr, grid.layout.names)])}."
        )
        if (found < 0).all():
            raise ValueError(text)
        warn(f"{text} They are left out.", DataWarning)
    return found[codes]


def _placed(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The rows that have an observed value, with it, and with the labels of a backtest."""
    index = grid.labels(grid.given_rows)
    index = pd.RangeIndex(len(grid.values)) if index is None else index
    row_of = np.append(grid.given_rows, np.nan)
    columns, times = _columns_of(table, grid), _like(table["time"], index)
    rows = row_of[index.get_indexer(times)]
    is_kept = (columns >= 0) & ~np.isnan(rows)
    values = grid.values[np.where(is_kept, rows, 0).astype(int), columns]
    is_kept &= ~np.isnan(values)
    origins = _like(table["origin"], index) if "origin" in table else None
    if "horizon" in table:
        steps = table["horizon"].to_numpy(float)
    elif origins is not None:
        steps = rows - row_of[index.get_indexer(origins)]
    else:
        steps = pd.Series(times).groupby(columns).rank().to_numpy()
        steps = rows - pd.Series(rows - steps).groupby(columns).transform("first").to_numpy()
    if origins is None:
        places = pd.Index(grid.given_rows).get_indexer(rows - steps)
        origins, steps = index[places], np.where(places < 0, np.nan, steps)
    if not ((steps > 0) & (steps % 1 == 0))[is_kept].all():
        raise ValueError(
            "Each forecast's origin, the last row that it saw, must be a row of observed before "
            "its time. Pass the training rows too, and count horizons from 1."
        )
    labels = {"origin": origins, "time": times, "horizon": steps, "observed": values}
    table = table.assign(**labels, series=columns)[is_kept].astype({"horizon": int})
    _refuse_repeats(table, ["origin", "time", "series"])
    return table.assign(series=Targets(grid.layout).names[columns[is_kept]])


def _scored(table: pd.DataFrame, ends: Array) -> pd.DataFrame:
    quantiles, truth = quantiles_of(table), table["observed"].to_numpy()
    bounds = table.reindex(columns=["lower", "upper"]).astype(float).set_axis(ends, axis=1)
    if quantiles.empty:
        quantiles = bounds.dropna(axis=1, how="all")
    point = table.reindex(columns=["forecast"])["forecast"].astype(float)
    point = point.fillna(quantiles.reindex(columns=[0.5])[0.5])
    if np.isinf(quantiles).any(axis=None) or np.isinf(point).any():
        raise ValueError(f"The model {table['model'].iloc[0]!r} has infinite forecasts. Drop them.")
    if n_crossed := (quantiles.cummax(axis=1) > quantiles).any(axis=1).sum():
        warn(
            f"{n_crossed} forecast(s) of {table['model'].iloc[0]!r} have quantiles that cross. "
            "They are scored as they are. Sorting a forecast's quantiles can only improve it.",
            DataWarning,
        )
    scores = quantile_scores(truth, quantiles)
    if not quantiles.notna().any(axis=None):
        scores["wis"] = np.abs(truth - point.to_numpy())
    lower, upper = bounds.fillna(quantiles.reindex(columns=ends)).to_numpy().T
    own = {"forecast": point, "lower": lower, "upper": upper, "wis": scores.pop("wis")}
    own |= {percentile_name(level): column for level, column in quantiles.items()} | scores
    return pd.DataFrame(dict(table[[*_LABELS, "observed"]].items()) | own)
