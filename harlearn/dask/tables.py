"""Forecast tables from a long Dask DataFrame."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
from sklearn.base import clone

from harlearn._input import Layout
from harlearn._input.columns import named_columns
from harlearn._input.labels import read_labels
from harlearn._validation import check_flag
from harlearn.base import SeriesModel
from harlearn.base.members import has_contract, unwrap
from harlearn.baselines import Naive
from harlearn.dask.partition import Job


def forecast_table(
    model: Any,
    table: Any,
    horizon: int,
    time: Hashable = "date",
    site: Hashable = "site",
    value: Hashable = "value",
    *,
    shuffle: bool = True,
    **options: Any,
) -> Any:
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
        Where to find the time, the name of the series and its value.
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
    table = table if {time, site} <= set(table.columns) else table.reset_index()
    covariates = [name for name in dict.fromkeys(named_columns(model) or ()) if name != value]
    layout = Layout("pandas", len(table.columns), labels=tuple(table.columns))
    for role, names in {
        "time": [time],
        "site": [site],
        "value": [value],
        "exog": covariates,
    }.items():
        layout.find(role, names)
    model, takes_batches = _checked_copy(model, (value, *covariates))
    table = table[[time, site, value, *covariates]]
    empty = _empty_result(table, time, site, horizon, options)
    job = Job(model, horizon, time, site, value, covariates, options, takes_batches, empty)
    table = table.shuffle(site, ignore_index=True) if check_flag("shuffle", shuffle) else table
    return table.map_partitions(job, meta=empty, clear_divisions=True)


def _checked_copy(model: Any, columns: tuple[Hashable, ...]) -> tuple[Any, bool]:
    """Bad parameters are refused here, rather than reported for every series."""
    model, layout = clone(model), Layout("pandas", len(columns), labels=columns)
    last = model._parts()[-1] if hasattr(model, "steps") else model
    if not isinstance(last, SeriesModel):
        return model, False
    last._check_shared_parameters()
    if last._is_joint or last._estimation(layout, last._assign_roles(layout)).needs_all_columns:
        raise ValueError(
            f"{type(last).__name__} learns from all its series together, so they cannot be spread "
            "over workers. Use a model of one series, such as HAR or INGARCH."
        )
    last.set_params(on_error="skip", progress=False, n_jobs=None)
    return model, len(columns) == 1 and not named_columns(model)


def _empty_result(
    table: Any, time: Hashable, site: Hashable, horizon: int, options: dict[str, Any]
) -> pd.DataFrame:
    empty = Naive().fit([0.5, 1.0, 3.0]).forecast_table(horizon, **options)[:0]
    sample = next(
        (found for part in table[time].partitions if len(found := part.dropna().compute())), None
    )
    if sample is None:
        raise ValueError("The table is empty: it has no rows with a time.")
    ticks, style = read_labels(pd.Index(sample.unique(), name=time))
    labels, names = style.index(ticks).dtype, table[site].dtype
    names = object if isinstance(names, pd.CategoricalDtype) else names
    types = {"series": names, "time": "Int64" if labels.kind in "iu" else labels}
    return empty.assign(warning="", error="").astype(
        types | {"warning": "string", "error": "string"}
    )
