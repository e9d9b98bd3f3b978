"""Forecast tables from a long Dask DataFrame."""

from collections.abc import Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from harlearn._input import Layout
from harlearn._input.columns import named_columns
from harlearn._input.labels import read_labels
from harlearn._input.periods import looks_like_period
from harlearn._validation import check_flag, draw_seed
from harlearn.base import DataError, SeriesContract, SeriesModel, series_tags
from harlearn.base.members import has_contract, unwrap
from harlearn.baselines import Naive
from harlearn.dask.partition import Job
from harlearn.preprocessing.long_tables import column_names

if TYPE_CHECKING:
    import dask.dataframe as dd


def forecast_table(
    model: SeriesContract,
    table: "dd.DataFrame",
    horizon: int,
    time: Hashable = "date",
    site: Hashable | list[Hashable] = "site",
    value: Hashable = "value",
    *,
    shuffle: bool = True,
    **options: Any,
) -> "dd.DataFrame":
    """Fit a model to each series of a long Dask DataFrame, and forecast it, on the workers.

    Each series gets the result that it would have alone, from its own last value on. Neither
    the data nor a fitted model comes to the client.

    Parameters
    ----------
    model : harlearn estimator
        Any that can treat series separately: not a vector, panel or space-time model.
    table : dask.dataframe.DataFrame
        A row for each series and time. Covariates are columns that the model names. Their future
        comes from rows with a blank value at the end of each series.
    horizon : int
        The number of steps.
    time, site, value : column label
        Where to find the time, the name of the series and its value. ``site`` may be a list of
        keys, each of which the result then has as a column. Nixtla's names are recognised.
    shuffle : bool, default True
        Set it to False to save moving the rows, if no series spans two partitions.
    **options
        ``coverage``, ``quantiles``, ``cumulative``, ``thresholds``, ``n_paths`` and
        ``random_state``, as in the model's ``forecast_table``.

    Returns
    -------
    dask.dataframe.DataFrame
        The lazy forecast table, with two more columns. ``warning`` holds a series' warnings.
        ``error`` says why it could not be fitted, and its forecasts are then NaN.

    See Also
    --------
    harlearn.preprocessing.long_to_wide : Reshape a table that fits in memory.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> from harlearn import Naive
    >>> from harlearn.dask import forecast_table
    >>> rows = pd.DataFrame({"date": [1, 2, 3] * 2, "site": list("aaabbb"), "value": range(6)})
    >>> result = forecast_table(Naive(), dd.from_pandas(rows, npartitions=2), horizon=1)
    >>> result.compute().sort_values("series")["forecast"].round().tolist()
    [2.0, 5.0]
    """
    if not hasattr(table, "map_partitions") or not hasattr(table, "columns"):
        raise TypeError(
            f"table must be a Dask DataFrame; got {type(table).__name__}. For one in memory, use "
            "model.fit(long_to_wide(table)).forecast_table(horizon)."
        )
    if not has_contract(model) or unwrap(model) is not model:
        raise TypeError(
            f"model must be a harlearn model or pipeline; got {type(model).__name__}. For a "
            "search, pass its best_estimator_, or make_pipeline(search) to run it each time."
        )
    if refused := sorted({"groups", "exog"} & set(options)):
        raise ValueError(
            f"{refused[0]} is not an option here. Covariates are columns of the table, and "
            "groups need all their series in one fit: use the model's own forecast_table."
        )
    if not {*column_names(time, table), *column_names(site, table)} <= set(table.columns):
        table = table.reset_index()
    layout = Layout("pandas", len(table.columns), labels=tuple(table.columns))
    roles = {
        "time": column_names(time, table),
        "site": column_names(site, table),
        "value": column_names(value, table),
    }
    if len(roles["time"]) != 1 or len(roles["value"]) != 1:
        raise ValueError("time and value must each name one column. The model names covariates.")
    (time,), keys, (value,) = roles.values()
    covariates: list[Hashable] = [
        name for name in dict.fromkeys(named_columns(model) or ()) if name != value
    ]
    for role, names in (roles | {"exog": covariates}).items():
        layout.find(role, names)
    model, takes_batches = _checked_copy(model, [value, *covariates])
    table = table[list(dict.fromkeys([time, *keys, value, *covariates]))]
    empty = _empty_result(table, time, keys, horizon, options)
    draws = {name: options.pop(name, None) for name in ("n_paths", "random_state")}
    if draws["random_state"] is not None:  # a generator would move on from one series to the next
        draws["random_state"] = draw_seed(draws["random_state"])
    # Running sums and chances come from paths that the series of a batch draw together.
    takes_batches &= options.get("cumulative") is None and options.get("thresholds") is None
    job = Job(model, horizon, time, keys, value, covariates, draws, options, takes_batches, empty)
    labels = (
        [] if _holds_dates(table[time]) else [table[time].dropna().drop_duplicates(split_out=1)]
    )
    table = table.shuffle(keys, ignore_index=True) if check_flag("shuffle", shuffle) else table
    return table.map_partitions(job, *labels, meta=empty, clear_divisions=True)


def _checked_copy(model: SeriesContract, columns: list[Hashable]) -> tuple[SeriesContract, bool]:
    """Bad parameters are refused here, rather than reported for every series."""
    model = clone(model)
    last = model[-1] if isinstance(model, Pipeline) else model
    if not isinstance(last, SeriesModel):
        return model, False
    if series_tags(last).learns_across_series:
        raise ValueError(
            f"{type(last).__name__} learns from all its series together, so they cannot be spread "
            "over workers. Use a model of one series, such as HAR or INGARCH."
        )
    with suppress(DataError):  # parameters are checked before the data is found to be blank
        clone(last).fit(pd.DataFrame(np.nan, [0], columns))
    quiet = {"on_error": "skip", "progress": False, "n_jobs": None}
    last.set_params(**{name: quiet[name] for name in quiet.keys() & last.get_params().keys()})
    return model, named_columns(model) == []


def _holds_dates(times: "dd.Series") -> bool:
    return times.dtype.kind in "Mm" or isinstance(times.dtype, pd.PeriodDtype)


def _is_only_read(table: "dd.DataFrame") -> bool:
    """Whether looking at it runs no shuffle, no aggregation and no function of the user's."""
    kinds = [{kind.__name__ for kind in type(step).__mro__} for step in table.expr.walk()]
    return all(
        kind & {"Blockwise", "IO"} and not kind & {"MapPartitions", "FromDelayed", "FromGraph"}
        for kind in kinds
    )


def _time_type(table: "dd.DataFrame", time: Hashable) -> object:
    """Dask must know it in advance, but only their values say what text and numbers stand for."""
    times = table[time]
    if _holds_dates(times):
        return times.dtype
    if not _is_only_read(table):
        return "Int64" if times.dtype.kind in "iuf" else "string"
    parts = (part.dropna().drop_duplicates(split_out=1).compute() for part in times.partitions)
    sample = next((part for part in parts if len(part)), None)
    if sample is None:
        raise ValueError("The table is empty: it has no rows with a time.")
    with suppress(ValueError):
        if not looks_like_period(sample.iloc[0]):  # 2021-03 may be a month or a week
            return _type_of_labels(sample)
    return _type_of_labels(times.dropna().drop_duplicates(split_out=1).compute())


def _type_of_labels(sample: pd.Series) -> object:
    ticks, style = read_labels(pd.Index(sample.tolist(), name=sample.name))
    labels = style.index(ticks).dtype
    return "Int64" if labels.kind in "iu" else labels


def _key_type(keys: "dd.Series") -> object:
    """Each partition would have categories of its own, so they give way to their values."""
    if not isinstance(keys.dtype, pd.CategoricalDtype):
        return keys.dtype
    return keys.dtype.categories.dtype if keys.cat.known else "string"


def _empty_result(
    table: "dd.DataFrame",
    time: Hashable,
    keys: list[Hashable],
    horizon: int,
    options: dict[str, Any],
) -> pd.DataFrame:
    empty = Naive().fit([0.5, 1.0, 3.0]).forecast_table(horizon, **options)[:0]
    types = {"time": _time_type(table, time), "warning": "string", "error": "string"}
    types["series"] = _key_type(table[keys[0]]) if len(keys) == 1 else "string"
    empty = empty.assign(warning="", error="").astype(types)
    for key in keys if len(keys) > 1 else ():
        empty[key] = pd.Series(dtype=_key_type(table[key]))
    return empty
