"""Rolling-origin backtests."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed, effective_n_jobs

from harlearn._core.arrays import in_blocks
from harlearn._core.jobs import run_jobs
from harlearn._core.progress import check_progress, quietly, track, waiting
from harlearn._core.storable import storable
from harlearn._core.typing import Data, Groups, Levels
from harlearn._core.validation import (
    check_flag,
    check_integer,
    check_levels,
    check_order,
    interval_levels,
    is_integer,
)
from harlearn.base import SeriesContract, final_model, series_tags
from harlearn.base._batch import CHUNK_CELLS
from harlearn.base._members import (
    has_contract,
    has_given_parameters,
    is_frozen,
    unwrap,
    with_calendar,
)
from harlearn.base._windows import fits_side_by_side
from harlearn.exceptions import Remark, collected_warnings
from harlearn.hubs import Vintages
from harlearn.model_selection._origins import Backtester
from harlearn.model_selection._reading import own_columns, read_rows
from harlearn.model_selection._releases import ReleaseBacktester
from harlearn.model_selection._remarks import one_of_each_kind
from harlearn.model_selection._results import NUMBERING, SHAPE, overlap

#: The most origins in one job, where they share a fit or a pretrained network.
_ORIGINS_AT_ONCE = 25


def _first_origin(
    initial: int | float | str | pd.Timestamp | pd.Period, n_rows: int, index: pd.Index | None
) -> int:
    if isinstance(initial, float) and 0 < initial < 1:
        return int(initial * n_rows)
    if is_integer(initial):
        return initial
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not isinstance(initial, float):
        return int(index.slice_indexer(None, initial).stop)
    raise ValueError(
        f"initial must be a number of rows, a share of them, or a date; got {initial!r}."
    )


def backtest(
    model: SeriesContract | Mapping[Hashable, SeriesContract],
    X: Data | Vintages,
    initial: int | float | str | pd.Timestamp | pd.Period = 0.5,
    horizons: int | Sequence[int] = 1,
    *,
    step: int = 1,
    window: int | None = None,
    refit_every: int | None = 1,
    coverage: float = 0.95,
    quantiles: Levels | None = None,
    n_paths: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    groups: Groups = None,
    cumulative: str | None = None,
    refit: bool | None = None,
) -> pd.DataFrame:
    """Forecast from one origin after another, each time knowing only the rows so far.

    Parameters
    ----------
    model : harlearn estimator, or dict of them by name
        It is copied, never changed. A dict adds a ``model`` column, for `leaderboard`.
    X : array, Series, DataFrame or Vintages
        The whole series. Future covariates are read from it, as if known in advance. With
        `~harlearn.hubs.Vintages`, each release that brought a new row is an origin. The model sees
        that release, and is scored against the newest.
    initial : int, float or date, default 0.5
        The first training set: a number of rows, a share of them, or its last date.
    horizons : int or sequence of int, default 1
        Steps ahead; a number h means 1 to h. A model with ``aggregate=22`` forecasts a mean of 22
        rows, so its first step is reported as horizon 22, at the last of those rows.
    step : int, default 1
        Rows between origins.
    window : int, optional
        Fit on this many latest rows (sliding). By default on all (expanding).
    refit_every : int or None, default 1
        Fit again at every so many origins, and only ``update`` between. None fits once.
    coverage : float, default 0.95
        The probability inside the interval.
    quantiles : sequence of float, optional
        Levels to add as columns, named like ``q0.5``.
    n_paths : int, optional
        As in ``forecast``.
    n_jobs : int, optional
        Workers, as in scikit-learn.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar. ``"auto"`` does on a long wait, in a terminal or a notebook.
    groups, cumulative : optional
        As in ``forecast_table``. The observed values are summed in the same way, without any
        series that a sum's forecast leaves out.
    refit : bool, optional
        False keeps the parameters of a fitted model. That is the default for one made by
        ``from_params``, and for a ``FrozenEstimator``.

    Returns
    -------
    DataFrame
        A row for each ``origin`` (the last row seen), target ``time``, ``horizon`` and ``series``,
        with ``observed``, ``forecast``, ``lower``, ``upper``, ``crps``, ``wis``, MASE's unit
        ``naive_mae``, the 23 quantiles behind ``wis`` as ``p1`` to ``p99``, and the parts of
        ``wis``, as in `~harlearn.metrics.wis_parts`. Each named level of the columns gets a column
        too. With vintages, ``as_of`` is the release used.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.model_selection import backtest
    >>> series = AR.from_params([0.8]).simulate(60, n_paths=1, random_state=0)[0]
    >>> backtest(AR(), series, initial=50, horizons=(1, 4)).groupby("horizon").size().to_dict()
    {1: 10, 4: 7}
    """
    models: dict[Any, Any] = dict(model) if isinstance(model, Mapping) else {None: model}
    _check_arguments(models, progress, coverage)
    backtester_of = partial(
        partial(ReleaseBacktester, vintages=X) if isinstance(X, Vintages) else Backtester,
        horizons=check_order("horizons", horizons),
        window=None if window is None else check_integer("window", window),
        coverage=coverage,
        extra_levels=np.zeros(0) if quantiles is None else check_levels(quantiles),
        n_paths=n_paths,
        groups=groups,
        cumulative=cumulative,
    )
    newest = X.observed if isinstance(X, Vintages) else X
    tables = []
    remarks: list[tuple[Hashable, Remark]] = []
    for name, each in models.items():
        backtester = _for_model(backtester_of, own_columns(newest, each, models), each)
        origins = _origins(backtester, initial, check_integer("step", step))
        with waiting("Backtesting", progress):
            table, said = _run(backtester, each, origins, refit, refit_every, n_jobs)
        remarks += [(name, remark) for remark in said]
        if isinstance(model, Mapping):
            table.insert(0, "model", [name] * len(table))
        tables.append(table)
    for remark in one_of_each_kind(remarks):
        remark.issue()
    return _labelled(tables, backtester)


def _for_model(make: Callable[..., Backtester], X: Data, model: SeriesContract) -> Backtester:
    count = check_integer("aggregate", series_tags(model).aggregate)
    return make(*read_rows(X, model)).for_aggregate(count)


def _labelled(tables: list[pd.DataFrame], backtester: Backtester) -> pd.DataFrame:
    """With labels in place of row numbers, and notes for the tools that read it."""
    results = pd.concat(tables, ignore_index=True)
    origins, times, horizons = results[["origin", "time", "horizon"]].to_numpy().T
    n_rows = [len(list(rows)) for _, rows in groupby(origins.tolist())]
    shape = {
        # By horizon. An origin's rows are sorted by horizon, then by series.
        "overlaps": [
            overlap(origins, np.where(horizons == h, times, origins)) for h in np.unique(horizons)
        ],
        # Run-length coded, since only the last origins have fewer.
        "rows_per_origin": [[n, len(list(run))] for n, run in groupby(n_rows)],
        "rows_of_first_model": len(tables[0]),
    }
    if backtester.index is not None:
        for column in ("origin", "time"):
            results[column] = backtester.index[results[column].to_numpy()]
    if (style := backtester.grid.style) and style.numbering:
        results.attrs[NUMBERING] = style.numbering.system
    results.attrs[SHAPE] = shape | {"first_origin": str(results["origin"].iloc[0])}
    results.attrs["coverage"] = float(backtester.coverage)
    return storable(results)


def _check_arguments(models: dict[Any, Any], progress: bool | str, coverage: float) -> None:
    check_progress(progress)
    interval_levels(coverage)
    if not models:
        raise ValueError(
            "There is no model to backtest. Pass one, or a dict such as {'har': HAR()}."
        )
    for model in models.values():
        if not has_contract(model) or not (is_frozen(model) or unwrap(model) is model):
            raise TypeError(
                f"backtest takes a harlearn model or pipeline; got {type(model).__name__}. For a "
                "search, pass its best_estimator_, or make_pipeline(search) to repeat "
                "it at each fit."
            )


def _origins(
    backtester: Backtester, initial: int | float | str | pd.Timestamp | pd.Period, step: int
) -> list[int]:
    n_rows = len(backtester.grid.given_rows)
    first = _first_origin(initial, n_rows, backtester.index)
    nearest = backtester.horizons[0] + backtester.overhang
    if not 0 < first <= n_rows - nearest:
        raise ValueError(
            f"initial={initial!r} gives {first} training rows out of {n_rows}, which leaves "
            f"nothing to fit or nothing {nearest} step(s) ahead to forecast."
        )
    return backtester.origins(first, step)


def _run(
    backtester: Backtester,
    model: SeriesContract,
    origins: list[int],
    refit: bool | None,
    refit_every: int | None,
    n_jobs: int | None,
) -> tuple[pd.DataFrame, list[Remark]]:
    """The results of one model, with origins and times as row numbers, and its warnings."""
    grid = backtester.grid
    is_given = has_given_parameters(model)
    refit = not (is_given or is_frozen(model)) if refit is None else check_flag("refit", refit)
    model = unwrap(model)
    if refit:
        model = with_calendar(model, grid.calendar)
    fitted_at = None
    if refit and refit_every is not None:
        size = check_integer("refit_every", refit_every)
    else:
        # One model is shared, and each worker brings its own copy up to date.
        fitted_at = origins[0]
        size = min(-(-len(origins) // (4 * effective_n_jobs(n_jobs))), _ORIGINS_AT_ONCE)
        if refit:
            model = backtester.fit(model, fitted_at)
        else:
            model = backtester.moved_to(model, fitted_at, not is_given)
    run = partial(backtester.run, model, fitted_at)
    if fitted_at is None and series_tags(final_model(model)).is_pretrained:
        run = partial(run, refit_every=size)
        size *= -(-_ORIGINS_AT_ONCE // size)
    if refit and refit_every == 1 and backtester.is_plain and series_tags(model).fits_many_at_once:
        with collected_warnings():  # a batch has no dates, so one real fit checks the columns
            first = backtester.fit(model, origins[0])
        if fits_side_by_side(first, grid):
            cells = min(backtester.window or origins[-1], origins[-1])
            run = partial(backtester.run_together, first)
            size = max(
                CHUNK_CELLS // ((cells + 250 * backtester.horizons[-1]) * grid.layout.width), 1
            )
    batches = [origins[block] for block in in_blocks(len(origins), size)]
    results = run_jobs((delayed(quietly)(run, batch) for batch in batches), n_jobs)
    results = list(track(results, list(map(len, batches)), "origins"))
    tables = [table for batch, _ in results for table in batch]
    if not tables:
        raise ValueError("No origin has a row at these horizons. Lower initial or the horizons.")
    names = [name for name in tables[0] if name != "keys"]
    columns = {name: np.concatenate([table[name] for table in tables]) for name in names}
    for level in tables[0]["keys"]:
        first, *rest = (
            own["keys"][level][np.arange(len(own["series"])) % len(own["keys"][level])]
            for own in tables
        )
        columns[f"{level}_key" if level in (*columns, "model") else level] = first.append(rest)
    return pd.DataFrame(columns), [remark for _, said in results for remark in said]
