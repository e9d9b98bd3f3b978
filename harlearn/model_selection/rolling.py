"""Rolling-origin backtests."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed, effective_n_jobs
from sklearn.base import clone

from harlearn._input import Grid, read_panel
from harlearn._input.columns import named_columns
from harlearn._jobs import run_jobs
from harlearn._progress import check_progress, track
from harlearn._typing import Data
from harlearn._validation import (
    check_flag,
    check_integer,
    check_levels,
    check_order,
    interval_levels,
    is_integer,
)
from harlearn.base.batch import CHUNK_CELLS
from harlearn.base.members import calendar_of, final_model, has_contract, is_frozen, unwrap
from harlearn.exceptions import warn
from harlearn.model_selection.plan import Plan
from harlearn.model_selection.results import with_origins_noted
from harlearn.model_selection.windows import fits_side_by_side


def _first_origin(initial: Any, n_rows: int, index: pd.Index | None) -> int:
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
    model: Any,
    X: Data,
    initial: Any = 0.5,
    horizons: int | Sequence[int] = 1,
    *,
    step: int = 1,
    window: int | None = None,
    refit_every: int | None = 1,
    coverage: float = 0.95,
    quantiles: Any = None,
    n_paths: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    groups: Any = None,
    cumulative: str | None = None,
    refit: bool | None = None,
) -> pd.DataFrame:
    """Forecast from one origin after another, each time knowing only the rows so far.

    Parameters
    ----------
    model : harlearn estimator, or dict of them by name
        It is copied, never changed. A dict adds a ``model`` column, for `leaderboard`.
    X : array, Series or DataFrame
        The whole series. Future covariates are read from it, as if known in advance.
    initial : int, float or date, default 0.5
        The first training set: a number of rows, a share of them, or its last date.
    horizons : int or sequence of int, default 1
        Steps ahead; a number h means 1 to h.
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
        Whether to show a progress bar; ``"auto"`` does for long runs.
    groups, cumulative : optional
        As in ``forecast_table``. The observed values are summed in the same way.
    refit : bool, optional
        False keeps the parameters of a fitted model. That is the default for one made by
        ``from_params``, and for a ``FrozenEstimator``.

    Returns
    -------
    DataFrame
        A row for each ``origin`` (the last row seen), target ``time``, ``horizon`` and ``series``,
        with ``observed``, ``forecast``, ``lower``, ``upper``, ``crps`` and ``wis``.

    Examples
    --------
    >>> from harlearn import AR
    >>> from harlearn.model_selection import backtest
    >>> series = AR.from_params([0.8]).simulate(60, n_paths=1, random_state=0)[0]
    >>> backtest(AR(), series, initial=50, horizons=(1, 4)).groupby("horizon").size().to_dict()
    {1: 10, 4: 7}
    """
    models = dict(model) if isinstance(model, Mapping) else {None: model}
    _check_models(models)
    check_progress(progress)
    interval_levels(coverage)
    settings = (
        check_order("horizons", horizons),
        None if window is None else check_integer("window", window),
        coverage,
        np.zeros(0) if quantiles is None else check_levels(quantiles),
        n_paths,
        groups,
        cumulative,
    )
    tables = []
    for name, each in models.items():
        panel = read_panel(X, keep=named_columns(each))
        grid = Grid.lay_out(panel, calendar_of(each) or "infer")
        keeps_freq = panel.source_rows is None and getattr(panel.index, "freq", None) is not None
        plan = Plan(grid, panel.index if keeps_freq else grid.labels(grid.given_rows), *settings)
        origins = _origins(plan, initial, check_integer("step", step))
        table = _run(plan, each, origins, refit, refit_every, n_jobs, progress)
        if isinstance(model, Mapping):
            table.insert(0, "model", [name] * len(table))
        tables.append(table)
    results = with_origins_noted(pd.concat(tables, ignore_index=True))
    results.attrs["coverage"] = float(coverage)
    return results


def _check_models(models: dict[Any, Any]) -> None:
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


def _origins(plan: Plan, initial: Any, step: int) -> list[int]:
    n_rows = len(plan.grid.given_rows)
    first = _first_origin(initial, n_rows, plan.index)
    if not 0 < first <= n_rows - plan.horizons[0]:
        raise ValueError(
            f"initial={initial!r} gives {first} training rows out of {n_rows}, which leaves "
            f"nothing to fit or nothing {plan.horizons[0]} step(s) ahead to forecast."
        )
    return list(range(first, n_rows - plan.horizons[0] + 1, step))


def _run(
    plan: Plan,
    model: Any,
    origins: list[int],
    refit: bool | None,
    refit_every: int | None,
    n_jobs: int | None,
    progress: bool | str,
) -> pd.DataFrame:
    state = getattr(final_model(model), "_state", None)
    is_given = state is not None and not len(state.history.training.values)
    refit = not (is_given or is_frozen(model)) if refit is None else check_flag("refit", refit)
    model, fitted_at = unwrap(model), None
    if refit and refit_every is not None:
        model, size = clone(model), check_integer("refit_every", refit_every)
    else:
        # One model is shared, and each worker brings its own copy up to date.
        fitted_at, size = origins[0], min(-(-len(origins) // (4 * effective_n_jobs(n_jobs))), 25)
        model = plan.fit(model, origins[0]) if refit else plan.hold(model, origins[0], not is_given)
    run: Any = partial(plan.run, model, fitted_at)
    if (
        refit
        and refit_every == 1
        and not (plan.groups or plan.cumulative)
        and fits_side_by_side(model, plan.grid)
    ):
        cells = min(plan.window or origins[-1], origins[-1]) + 250 * plan.horizons[-1]
        run, size = (
            partial(plan.run_together, model),
            max(CHUNK_CELLS // (cells * plan.grid.layout.width), 1),
        )
    batches = [origins[start : start + size] for start in range(0, len(origins), size)]
    results = run_jobs((delayed(run)(batch) for batch in batches), n_jobs)
    results = list(track(results, list(map(len, batches)), progress, "origins"))
    for category, message in dict.fromkeys(note for _, notes in results for note in notes):
        warn(message, category)
    tables = [table for batch, _ in results for table in batch if table]
    if not tables:
        raise ValueError("No origin has a row at these horizons. Lower initial or the horizons.")
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    if plan.index is not None:
        columns |= {name: plan.index[columns[name]] for name in ("origin", "time")}
    return pd.DataFrame(columns)
