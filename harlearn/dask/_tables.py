"""Forecast tables from a long Dask DataFrame."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from harlearn._core.input import Layout
from harlearn._core.input.columns import named_columns
from harlearn._core.optional import is_instance
from harlearn._core.validation import check_flag, draw_seed
from harlearn.base import DataError, SeriesContract, SeriesModel, series_tags
from harlearn.base._members import has_contract, target_of, unwrap
from harlearn.dask._panels import PanelJob
from harlearn.dask._partition import Job, with_home
from harlearn.dask._result_types import empty_result, holds_dates, without_arrow_dates
from harlearn.preprocessing._long_tables import column_names

if TYPE_CHECKING:
    import dask.dataframe as dd

_HOME = "_harlearn_home"


def forecast_table(
    model: SeriesContract,
    table: "dd.DataFrame",
    horizon: int,
    time: Hashable = "date",
    site: Hashable | list[Hashable] = "site",
    value: Hashable = "value",
    *,
    shuffle: bool = True,
    by: Hashable | list[Hashable] | None = None,
    **options: Any,
) -> "dd.DataFrame":
    """Fit a model to each series of a long Dask DataFrame, and forecast it, on the workers.

    Each series gets the result that it would have alone, from its own last value on. With ``by``,
    each group of series gets that of one fit to the group. Neither the data nor a fitted model
    comes to the client.

    Parameters
    ----------
    model : harlearn estimator
        One that learns across series, such as `PanelHAR`, needs ``by``.
    table : dask.dataframe.DataFrame
        A row for each series and time. Covariates are columns that the model names. Their future
        comes from rows with a blank value at the end of each series.
    horizon : int
        The number of steps.
    time, site, value : column label
        Where to find the time, the name of the series and its value. ``site`` may be a list of
        keys, each of which the result then has as a column. Nixtla's names are recognised.
    shuffle : bool, default True
        Set it to False to save moving the rows, if no series or group spans two partitions.
    by : column label or list of them, optional
        The series that share these keys, such as those of one store, are fitted as one panel. They
        learn from each other, and can be added up. A group must fit in one worker's memory.
    **options
        ``coverage``, ``quantiles``, ``cumulative``, ``thresholds``, ``n_paths`` and
        ``random_state``, as in the model's ``forecast_table``. With ``by``, ``groups`` adds sums
        within each group: ``"total"``, the name of a key, or a list of those.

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
    _refuse_mistakes(model, table, options, by)
    by = [] if by is None else column_names(by, table)
    if not {*column_names(time, table), *column_names(site, table), *by} <= set(table.columns):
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
    if (target := target_of(model)) is not None and np.ravel(target).tolist() != [value]:
        raise ValueError(f"The model's target is {target!r}, but value is {value!r}. Match them.")
    covariates: list[Hashable] = [
        name for name in dict.fromkeys(named_columns(model) or ()) if name != value
    ]
    for role, names in (roles | {"exog": covariates, "by": by}).items():
        layout.find(role, names)
    keys = [key for key in by if key not in keys] + keys
    _check_groups(options.get("groups"), keys)
    model, takes_batches = _checked_copy(model, [value, *covariates], bool(by))
    table = table[list(dict.fromkeys([time, *keys, value, *covariates]))]
    table = without_arrow_dates(table, time)
    empty = empty_result(table, time, keys, horizon, options, len(keys) > 1 or bool(by))
    draws = {name: options.pop(name, None) for name in ("n_paths", "random_state")}
    if draws["random_state"] is not None:  # a generator would move on from one series to the next
        draws["random_state"] = draw_seed(draws["random_state"])
    # Running sums and chances come from paths that the series of a batch draw together.
    takes_batches &= options.get("cumulative") is None and options.get("thresholds") is None
    kind: Any = partial(PanelJob, by=by) if by else Job
    job = kind(model, horizon, time, keys, value, covariates, draws, options, takes_batches, empty)
    labels = [] if holds_dates(table[time]) else [table[time].dropna().drop_duplicates(split_out=1)]
    if check_flag("shuffle", shuffle):
        table = table.map_partitions(with_home, by or keys, _HOME).shuffle(_HOME, ignore_index=True)
    return table.map_partitions(job, *labels, meta=empty, clear_divisions=True)


def _refuse_mistakes(model: object, table: object, options: dict[str, Any], by: object) -> None:
    if not is_instance(table, "dask.dataframe", "DataFrame"):
        raise TypeError(
            f"table must be a Dask DataFrame; got {type(table).__name__}. For one in memory, use "
            "model.fit(long_to_wide(table)).forecast_table(horizon)."
        )
    if not has_contract(model) or unwrap(model) is not model:
        raise TypeError(
            f"model must be a harlearn model or pipeline; got {type(model).__name__}. For a "
            "search, pass its best_estimator_, or make_pipeline(search) to run it each time."
        )
    if "exog" in options:
        raise ValueError("exog is not an option here. Covariates are columns of the table.")
    if options.get("groups") is not None and by is None:
        raise ValueError(
            "groups need all their series in one fit. Say which to fit together, as in by='store'."
        )


def _check_groups(groups: object, keys: list[Hashable]) -> None:
    for levels in [] if groups is None else groups if isinstance(groups, list) else [groups]:
        each = levels if isinstance(levels, tuple) else (levels,)
        if each != ("total",) and not all(level in keys for level in each):
            raise ValueError(
                f"Here groups must be 'total', one of the keys {keys}, or a list of those; got "
                f"{levels!r}. To add up chosen series, give them a key of their own."
            )


def _checked_copy(
    model: SeriesContract, columns: list[Hashable], has_panels: bool
) -> tuple[SeriesContract, bool]:
    """Bad parameters are refused here, rather than reported for every series."""
    model = clone(model)
    last = model[-1] if isinstance(model, Pipeline) else model
    if not isinstance(last, SeriesModel):
        return model, False
    if series_tags(last).learns_across_series and not has_panels:
        raise ValueError(
            f"{type(last).__name__} learns from all its series together. Say which to fit "
            "together, as in by='store', or use a model of one series, such as HAR or INGARCH."
        )
    if not series_tags(last).needs_sites:
        with suppress(DataError):  # parameters are checked before the data is found to be blank
            clone(last).fit(pd.DataFrame(np.nan, [0], columns))
    quiet = {"on_error": "skip", "n_jobs": None}
    last.set_params(**{name: quiet[name] for name in quiet.keys() & last.get_params().keys()})
    return model, named_columns(model) == []
