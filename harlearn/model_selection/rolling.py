"""Rolling-origin backtests."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import clone

from harlearn._arrays import carry_forward, trailing_blank
from harlearn._input import Grid, read_panel
from harlearn._progress import check_progress, track
from harlearn._typing import Array, Data
from harlearn._validation import (
    check_integer,
    check_levels,
    check_order,
    interval_levels,
    is_integer,
)
from harlearn.exceptions import HarlearnWarning, warn
from harlearn.metrics import WIS_LEVELS, crps_from_quantiles, crps_levels
from harlearn.metrics._pairs import to_array

_CRPS_LEVELS = crps_levels()


@dataclass(frozen=True)
class _Plan:
    """Origins are counted in rows of the data: origin n has seen the first n."""

    grid: Grid
    index: pd.Index | None
    horizons: tuple[int, ...]
    window: int | None
    coverage: float
    extra_levels: Array
    n_paths: int | None

    def rows(self, start: int, stop: int) -> Data:
        index = None if self.index is None else self.index[start:stop]
        return self.grid.layout.wrap(self.grid.values[self.grid.given_rows[start:stop]], index)

    def fit(self, model: Any, origin: int) -> Any:
        return clone(model).fit(self.rows(max(origin - (self.window or origin), 0), origin))

    def run(
        self, model: Any, fitted_at: int | None, origins: list[int]
    ) -> tuple[list[Any], list[Any]]:
        """Return a table for each origin, and the warnings, which a worker's own would lose."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HarlearnWarning)
            seen = origins[0] if fitted_at is None else fitted_at
            model = self.fit(model, seen) if fitted_at is None else copy.deepcopy(model)
            tables = []
            for origin in origins:
                if origin > seen:
                    model.update(self.rows(seen, origin))
                seen = origin
                tables.append(self._forecast(model, origin))
        return tables, [(item.category, str(item.message)) for item in caught]

    def _forecast(self, model: Any, origin: int) -> dict[str, Array]:
        values, given, covariates = self.grid.values, self.grid.given_rows, model.exog_columns_
        targets = np.setdiff1d(np.arange(values.shape[1]), covariates)
        end = int(given[origin - 1]) + 1
        steps = np.array(self.horizons)
        steps = steps[np.isin(end + steps - 1, given)]
        if not len(steps):
            return {}
        # Forecasts start after the last value seen, so blank rows before the origin add steps.
        blank = trailing_blank(values[:end, targets])
        horizon, rows = blank + int(steps[-1]), blank + steps - 1
        exog = None
        if len(covariates):
            exog = carry_forward(values[: end + steps[-1], covariates])[end - blank :]
        groups: list[Any] = [
            interval_levels(self.coverage),
            _CRPS_LEVELS,
            WIS_LEVELS,
            self.extra_levels,
        ]
        quantiles = model.forecast_quantiles(
            horizon, np.concatenate(groups), exog, n_paths=self.n_paths
        )
        quantiles = to_array(quantiles).reshape(horizon, len(targets), -1)[rows]
        bounds, for_crps, for_wis, extra = np.split(
            quantiles.reshape(-1, quantiles.shape[2]),
            np.cumsum(list(map(len, groups)))[:-1],
            axis=1,
        )
        means = to_array(model.forecast(horizon, exog, n_paths=self.n_paths)).reshape(horizon, -1)
        observed = values[end + steps - 1][:, targets].ravel()
        return {
            "origin": np.full(len(observed), origin - 1),
            "time": np.repeat(np.searchsorted(given, end + steps - 1), len(targets)),
            "horizon": np.repeat(steps, len(targets)),
            "series": np.tile(targets, len(steps)),
            "observed": observed,
            "forecast": means[rows].ravel(),
            "lower": bounds[:, 0],
            "upper": bounds[:, 1],
            "crps": crps_from_quantiles(observed, for_crps, _CRPS_LEVELS, average=False),
            "wis": crps_from_quantiles(observed, for_wis, WIS_LEVELS, average=False),
            **{f"q{level:g}": column for level, column in zip(self.extra_levels, extra.T)},
        }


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
) -> pd.DataFrame:
    """Forecast from one origin after another, each time knowing only the rows so far.

    Parameters
    ----------
    model : harlearn model or pipeline
        It is cloned, never changed.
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
    quantiles : sequence of float, optional
        Levels to add as columns, named like ``q0.5``.
    n_paths : int, optional
        As in ``forecast``.
    n_jobs : int, optional
    progress : bool or "auto", default "auto"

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
    if not hasattr(model, "forecast_quantiles"):
        raise TypeError(
            f"backtest takes a harlearn model or pipeline; got {type(model).__name__}. For a "
            "search, pass its best_estimator_."
        )
    check_progress(progress)
    interval_levels(coverage)
    panel = read_panel(X)
    asked = (v for name, v in model.get_params().items() if name.rpartition("__")[2] == "calendar")
    grid = Grid.lay_out(panel, next((value for value in asked if value != "infer"), "infer"))
    keeps_freq = panel.source_rows is None and getattr(panel.index, "freq", None) is not None
    plan = _Plan(
        grid,
        panel.index if keeps_freq else grid.labels(grid.given_rows),
        check_order("horizons", horizons),
        None if window is None else check_integer("window", window),
        coverage,
        np.zeros(0) if quantiles is None else check_levels(quantiles),
        n_paths,
    )
    n_rows = len(panel.values)
    first = _first_origin(initial, n_rows, plan.index)
    if not 0 < first <= n_rows - plan.horizons[0]:
        raise ValueError(
            f"initial={initial!r} gives {first} training rows out of {n_rows}, which leaves "
            f"nothing to fit or nothing {plan.horizons[0]} step(s) ahead to forecast."
        )
    origins = list(range(first, n_rows - plan.horizons[0] + 1, check_integer("step", step)))
    if refit_every is None:
        # One fit is shared, and each worker brings its own copy up to date.
        model, fitted_at = plan.fit(model, first), first
        size = min(-(-len(origins) // (4 * effective_n_jobs(n_jobs))), 25)
    else:
        model, fitted_at, size = clone(model), None, check_integer("refit_every", refit_every)
    groups = [origins[start : start + size] for start in range(0, len(origins), size)]
    jobs = (delayed(plan.run)(model, fitted_at, group) for group in groups)
    results = Parallel(n_jobs, return_as="generator")(jobs)
    results = list(track(results, list(map(len, groups)), progress, "origins"))
    for category, message in dict.fromkeys(note for _, notes in results for note in notes):
        warn(message, category)
    tables = [table for group, _ in results for table in group if table]
    if not tables:
        raise ValueError("No origin has a row at these horizons. Lower initial or the horizons.")
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    if plan.index is not None:
        columns |= {name: plan.index[columns[name]] for name in ("origin", "time")}
    return pd.DataFrame(
        columns | {"series": grid.layout.column_index().to_flat_index()[columns["series"]]}
    )
