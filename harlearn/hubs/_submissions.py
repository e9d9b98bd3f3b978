"""Lay a forecast out as a hub's submission."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from harlearn._core.typing import Array, Levels
from harlearn._core.validation import check_integer, check_levels, list_some
from harlearn.exceptions import DataWarning, SkippedSeriesWarning, warn
from harlearn.hubs._checks import check_hubverse
from harlearn.hubs._layout import (
    OUTPUT_COLUMNS,
    ROUND_DATES,
    TARGET_DATES,
    UNITS,
    as_dates,
    first_in,
    steps_between,
    unit_of,
)
from harlearn.hubs._tasks import BLANK, ModelTask, Round, Tasks, as_text, read_rounds
from harlearn.metrics import WIS_LEVELS
from harlearn.process._forecast import ForecastDistribution

_NOT_ADDITIVE = re.compile(r"(?i)proportion|percent|share|rate")


def to_hubverse(
    forecast: ForecastDistribution,
    reference_date: Any,
    target: str,
    *,
    tasks: Tasks | None = None,
    total: Hashable = None,
    weights: Mapping[Hashable, float] | pd.Series | None = None,
    quantiles: Levels | None = None,
    n_samples: int = 0,
    task_ids: Mapping[str, Any] | None = None,
    first_horizon: int | None = None,
) -> pd.DataFrame:
    """Return a forecast as the rows of a forecast hub's submission.

    Parameters
    ----------
    forecast : ForecastDistribution
        From a model's ``forecast_distribution``. Its series are named by the hub's location codes,
        and its rows are dated by the last day of each week.
    reference_date : date or str
        The date of the round. It has horizon 0, and the week after it horizon 1, unless ``tasks``
        or ``first_horizon`` says otherwise.
    target : str
        The hub's name for what is forecast, such as ``"wk inc flu hosp"``.
    tasks : path or dict, optional
        The hub's ``tasks.json``. The result then has the hub's columns, quantile levels and kind of
        samples, and passes `check_hubverse` or raises its error.
    total : str, optional
        A location, such as ``"US"``, to add as the sum of the series.
    weights : dict or Series, optional
        For shares and rates, each series' population or number of visits. ``total`` is then their
        weighted mean.
    quantiles : sequence of float, optional
        The levels; by default the hub's, or else ``metrics.WIS_LEVELS``. ``()`` gives none.
    n_samples : int, default 0
        How many of the forecast's paths to add as samples.
    task_ids : dict, optional
        More columns, with one value each, such as ``{"age_group": "65+"}``. If the data's columns
        have several named levels, each of those becomes a column.
    first_horizon : int, optional
        The hub's horizon for the forecast's first step. Give it for a hub whose rounds fall on
        another weekday than its targets, as RespiCast's do.

    Returns
    -------
    DataFrame
        Join several targets with ``pd.concat``, and save them with `write_hubverse`.

    Examples
    --------
    >>> import pandas as pd
    >>> from harlearn import Naive
    >>> from harlearn.hubs import to_hubverse
    >>> weeks = pd.date_range(end="2025-01-04", periods=5, freq="W-SAT")
    >>> cases = pd.DataFrame({"01": [50, 60, 55, 70, 65], "02": [30, 20, 25, 35, 30]}, weeks)
    >>> forecast = Naive().fit(cases).forecast_distribution(4)
    >>> rows = to_hubverse(forecast, "2025-01-11", "wk inc flu hosp", total="US")
    >>> rows["location"].unique().tolist(), rows["horizon"].unique().tolist()
    (['01', '02', 'US'], [0, 1, 2, 3])
    """
    if not isinstance(forecast, ForecastDistribution):
        raise TypeError(
            f"forecast must come from model.forecast_distribution(horizon); got "
            f"{type(forecast).__name__}."
        )
    n_samples = check_integer("n_samples", n_samples, 0)
    reference = as_dates([reference_date], "reference_date")
    named = {"target": target, **(task_ids or {})}
    hub = _Hub() if tasks is None else _Hub.of(tasks, named, as_text(reference[0]))
    levels = hub.levels if quantiles is None else quantiles
    levels = np.sort(check_levels(levels)) if np.size(levels) else np.zeros(0)
    if quantiles is not None:  # hubs compare levels as text, and 3 * 0.05 is not 0.15
        levels = levels.round(12)
    if not (len(levels) or n_samples):
        raise ValueError("There is nothing to submit. Give quantiles or n_samples.")
    if weights is not None and total is None:
        raise ValueError("weights are for a total. Name it, as in total='US'.")
    cells = _cells(forecast, total, reference, hub, first_horizon).assign(**named)
    outputs = _outputs(forecast.as_arrays(), levels, n_samples, total, weights, hub)
    submission = hub.laid_out(_rows(forecast, cells, outputs, levels, total, weights, hub))
    if tasks is not None:
        check_hubverse(submission, tasks)
    return submission


@dataclass(frozen=True)
class _Hub:
    """What a hub asks of one target. With no rules, that is what the CDC asks."""

    rules: Round | None = None
    #: The round's tasks that take the target, and what the first says of it.
    tasks: list[ModelTask] = field(default_factory=list)
    about: dict[str, Any] = field(default_factory=dict)
    #: The task ids that have one value in this call, and another in the next.
    named: tuple[str, ...] = ()

    @classmethod
    def of(cls, tasks: Tasks, named: dict[str, Any], date: str) -> "_Hub":
        target = named["target"]

        def fit(task: ModelTask) -> tuple[int, bool]:
            taken = (as_text(named[k]) in task.ids[k].allowed for k in named.keys() & task.ids)
            has_date = any(date in own.allowed for own in task.ids.values())
            return has_date + sum(taken), bool({"quantile", "sample"} & task.outputs.keys())

        found = []
        for rules in read_rounds(tasks):
            own = [task for task in rules.tasks if task.about(target) is not None]
            if own := sorted(own, key=fit, reverse=True):
                found.append(cls(rules, own, own[0].about(target) or {}, tuple(named)))
        # If there is none, the check names the targets that there are.
        return max(found, key=lambda hub: fit(hub.tasks[0]), default=cls())

    @property
    def ids(self) -> list[str]:
        usual = [ROUND_DATES[0], "target", "horizon", TARGET_DATES[0]]
        return self.rules.ids if self.rules else usual

    def _task(self, kind: str) -> ModelTask | None:
        return next((task for task in self.tasks if kind in task.outputs), None)

    @property
    def levels(self) -> Levels:
        if task := self._task("quantile"):
            return [*map(float, task.output_ids("quantile").allowed)]
        return () if self.rules else WIS_LEVELS

    def is_integer(self, kind: str) -> bool:
        task = self._task(kind)
        return task is not None and task.outputs[kind].get("value", {}).get("type") == "integer"

    def sample_ids(self, cells: pd.DataFrame, n_samples: int) -> Array:
        """Rows with one id are one path, so what a hub keeps apart never shares an id.

        That holds from one call to the next, since an id is a place among all that the hub lists.
        """
        places = np.zeros(len(cells), int)
        if self.rules and (task := self._task("sample")):
            for name in task.samples.get("compound_taskid_set") or self.named:
                if name in cells and name not in [self.rules.id_column, *self.rules.derived]:
                    allowed = pd.Index(self.rules.allowed(name))
                    places = places * len(allowed) + allowed.get_indexer(cells[name].map(as_text))
            places = places * len(self.rules.tasks) + self.rules.tasks.index(task)
        return np.add.outer(places * n_samples, np.arange(n_samples)).ravel() + 1

    def laid_out(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A hub may do without any of the usual columns, or want a column blank."""
        usual = [*ROUND_DATES, *TARGET_DATES, "target", "horizon"]
        if self.tasks:
            ids = self.tasks[0].ids
            usual += ["location"] * ("location" in rows and rows["location"].nunique() == 1)
            blank = [name for name in self.ids if name not in ids or ids[name].allowed == [BLANK]]
            rows = rows.assign(**dict.fromkeys(blank))
        order = [name for name in self.ids if name in rows]
        others = [name for name in rows if name not in [*order, *usual, *OUTPUT_COLUMNS]]
        return rows[order + others + OUTPUT_COLUMNS]


def _horizons(
    dates: pd.DatetimeIndex, reference: pd.DatetimeIndex, hub: _Hub, first_horizon: int | None
) -> Array:
    unit = UNITS.get(hub.about.get("time_unit", "")) or unit_of(dates)
    steps = steps_between(reference.repeat(len(dates)), dates, unit)
    shift = hub.tasks[0].horizon_shift() if hub.tasks else None
    if first_horizon is not None:
        shift = check_integer("first_horizon", first_horizon, -len(dates)) - steps[0]
    elif shift is None and hub.tasks and steps[0] % 1:
        shift = 1 - steps[0]
        warn(
            f"The hub's tasks do not say which date has which horizon, so the forecast's first "
            f"step, {dates[0].date()}, is given horizon 1. Say which it has with first_horizon.",
            DataWarning,
        )
    horizons = (steps + (shift or 0)).round(6)
    if (horizons % 1).any():
        raise ValueError(
            f"reference_date is a {reference[0].day_name()}, {reference[0].date()}, which is no "
            f"whole number of steps from the forecast's {dates[0].day_name()}, {dates[0].date()}. "
            "Give the hub's date for the round, and date the data's rows as the hub does. If they "
            "differ at the hub too, give the horizon of that step as first_horizon."
        )
    return horizons.astype(int)


def _locations(forecast: ForecastDistribution) -> pd.Index:
    """Where the data has covariates, a series' name also holds its variable."""
    return next(iter(forecast.keys.values()), forecast.series)


def _cells(
    forecast: ForecastDistribution,
    total: Hashable,
    reference: pd.DatetimeIndex,
    hub: _Hub,
    first_horizon: int | None,
) -> pd.DataFrame:
    """The columns that say what is forecast, with a row for each series and step."""
    dates = as_dates(forecast.times, "the forecast")
    keys = {str(name): list(labels) for name, labels in forecast.keys.items()}
    keys = keys if len(keys) > 1 else {"location": list(_locations(forecast))}
    if total is not None:
        if len(keys) > 1 or total in keys["location"]:
            raise ValueError(
                f"total={total!r} adds up series that are named by their location alone, and is "
                "not one of them. Leave out total, or drop that series before fitting."
            )
        keys["location"].append(total)
    steps = {
        first_in(ROUND_DATES, hub.ids) or ROUND_DATES[0]: reference[0].date(),
        "horizon": _horizons(dates, reference, hub, first_horizon),
        first_in(TARGET_DATES, hub.ids) or TARGET_DATES[0]: dates.date,
    }
    return pd.DataFrame(keys).astype(str).merge(pd.DataFrame(steps), how="cross")


def _rows(
    forecast: ForecastDistribution,
    cells: pd.DataFrame,
    outputs: dict[str, Array],
    levels: Array,
    total: Hashable,
    weights: Any,
    hub: _Hub,
) -> pd.DataFrame:
    """One for each quantile and each sample of the cells that have a forecast."""
    is_blank: Array = np.array(np.isnan(next(iter(outputs.values()))).any(axis=1))
    if is_blank.any():
        names = np.repeat([*map(repr, forecast.series), repr(total)], forecast.horizon)
        left_out = list_some(list(dict.fromkeys(names[: len(is_blank)][is_blank])))
        warn(f"The submission leaves out {left_out}, with no forecast.", SkippedSeriesWarning)
    cells = cells[~is_blank]
    parts = []
    for kind, values in outputs.items():
        values = values[~is_blank]
        ids = (
            np.tile(levels, len(cells))
            if kind == "quantile"
            else hub.sample_ids(cells, values.shape[1])
        )
        if (forecast.is_discrete and weights is None) or hub.is_integer(kind):
            values = values.round().astype(np.int64) if np.abs(values).max() < 1e18 else values
        rows = cells.iloc[np.repeat(np.arange(len(cells)), values.shape[1])]
        parts.append(rows.assign(output_type=kind, output_type_id=ids, value=values.ravel()))
    if len(parts) > 1:  # or a sample's id would be written as 1.0
        parts = [part.astype({"output_type_id": str}) for part in parts]
    return pd.concat(parts, ignore_index=True)


def _outputs(
    forecast: ForecastDistribution,
    levels: Array,
    n_samples: int,
    total: Hashable,
    weights: Any,
    hub: _Hub,
) -> dict[str, Array]:
    """For each output type, (series x steps) x its levels or samples."""
    shares = None if weights is None else _shares(forecast, weights)
    if total is not None and shares is None:
        looks_like_shares = not forecast.is_discrete and np.nanmax(forecast.mean()) <= 1
        if looks_like_shares or _NOT_ADDITIVE.search(hub.about.get("target_units", "")):
            raise ValueError(
                f"These are shares or rates, which do not add up to {total!r}. Give weights, such "
                "as each location's population, or forecast the total as a series of its own."
            )
        forecast = forecast.sum({total: "total"}, keep_series=True)
    paths = forecast.paths if n_samples or shares is not None else np.zeros(0)
    if shares is not None:
        paths = np.dstack([paths, np.nan_to_num(paths) @ shares])
    outputs = {}
    if len(levels):
        values = forecast.quantiles(levels)
        if shares is not None:
            values = np.hstack([values, np.quantile(paths[..., -1], levels, axis=0).T[:, None]])
        outputs["quantile"] = values.swapaxes(0, 1).reshape(-1, len(levels))
    if n_samples > len(paths):
        raise ValueError(
            f"n_samples={n_samples}, but the forecast has {len(paths)} paths. Raise n_paths in "
            "forecast_distribution."
        )
    if n_samples:
        chosen = np.arange(n_samples) * len(paths) // n_samples
        outputs["sample"] = paths[chosen].T.reshape(-1, n_samples)
    return outputs


def _shares(forecast: ForecastDistribution, weights: Any) -> Array:
    """Each series' part in a weighted mean of those that have a forecast."""
    names = _locations(forecast)
    given = pd.to_numeric(pd.Series(weights).reindex(names), errors="coerce").to_numpy(float)
    shares = np.where(np.isnan(forecast.mean()[0]), 0, given)
    if len(bad := names[~(np.isfinite(shares) & (shares >= 0))]) or not shares.any():
        raise ValueError(
            "weights needs a positive number for each series, by its name; there is none for "
            f"{list_some([*map(repr, bad if len(bad) else names)])}."
        )
    return shares / shares.sum()
