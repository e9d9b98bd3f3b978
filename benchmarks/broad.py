"""The broad tasks: 18 real ones from many fields, against Chronos-2's recorded scores."""

import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

import harlearn as hl
from benchmarks import data
from benchmarks.report import table
from benchmarks.splits import is_held_out, mark

LEVELS = np.arange(1, 10) / 10
#: A day and a week for rows within a day; otherwise a week or a year.
SEASONS = {
    "5min": (288, 2016),
    "30min": (48, 336),
    "h": (24, 168),
    "D": (7, 365.25),
    "W": (52.1775,),
    "MS": (12,),
    "QS": (4,),
}


def windows(task):
    """For each origin, oldest first: the past, the covariates' future, and what then happened."""
    long = data.read(f"broad/{task.name}", ".csv.gz", parse_dates=["date"], dtype={"series": str})
    wide = long.pivot(index="date", columns="series").asfreq(task.frequency).astype(float)
    exog = list(wide.columns.unique(0).drop("value"))
    wide = pd.concat({"value": wide["value"]} | {name: wide[name].bfill() for name in exog}, axis=1)
    for back in reversed(range(task.windows)):
        end = len(wide) - task.horizon - back * task.step
        past, ahead = wide[:end], wide[end : end + task.horizon]
        yield past, ahead[exog] if exog else None, ahead["value"].to_numpy()


def _seasons(task, past):
    """Those of the calendar, if there is one and a half of each."""
    lengths = SEASONS.get(task.frequency.split("-")[0], ())
    return tuple(length for length in lengths if len(past) >= 1.5 * length) or None


def automatic(task, past, exog):
    return hl.AutoForecaster(horizon=task.horizon, exog=exog)


def direct(task, past, exog):
    seasons = _seasons(task, past)
    return hl.DirectHAR(horizon=task.horizon, season_length=seasons, exog=exog, on_error="skip")


def smoothing(task, past, exog):
    return hl.ExponentialSmoothing(_seasons(task, past), exog=exog, on_error="skip")


MODELS = {"AutoForecaster": automatic, "DirectHAR": direct, "ExponentialSmoothing": smoothing}


def score(task, make, n_windows=None):
    """The scaled quantile loss over Chronos-2's, the 80% interval's coverage, and CPU seconds.
    The ratio needs all the windows."""
    losses, hits, seconds = [], [], 0.0
    for past, future, observed in list(windows(task))[-(n_windows or 0) :]:
        y, exog = past["value"], None if future is None else list(future.columns.unique(0))
        start = time.process_time()
        model = make(task, past, exog).set_params(progress=False).fit(past if exog else y)
        quantiles = model.forecast_quantiles(task.horizon, LEVELS, exog=future).to_numpy()
        seconds += time.process_time() - start
        missed = observed[..., None] - quantiles.reshape(*observed.shape, -1)
        is_seen = ~np.isnan(observed)
        if not np.isfinite(missed[is_seen]).all():
            raise ValueError(f"{task.name}: a scored cell has no forecast.")
        pinball = pd.DataFrame(
            2 * (missed * (LEVELS - (missed < 0))).mean(axis=2), columns=y.columns
        )
        scale = y.diff(task.season).abs().mean()
        losses.append(pinball.mean() / scale.where(scale > 0))
        hits.extend(((missed[..., 0] >= 0) & (missed[..., -1] <= 0))[is_seen])
    return pd.concat(losses).mean() / task.chronos_2, np.mean(hits), seconds


def scores(make):
    """A row for each task."""
    tasks = data.read("broad/tasks")
    found = Parallel(-1)(
        delayed(score)(task.rename(task["name"]), make) for _, task in tasks.iterrows()
    )
    return pd.DataFrame(found, tasks["name"], ["loss", "coverage", "seconds"])


def run():
    found = {name: scores(make) for name, make in MODELS.items()}
    tasks = data.read("broad/tasks", index_col="name")
    rows = [
        {"Task (rows, horizon)": f"{name} ({task.frequency}, {task.horizon}){mark(place)}"}
        | {k: "{loss:.2f}, {coverage:.0%}".format(**v.loc[name]) for k, v in found.items()}
        for place, (name, task) in enumerate(tasks.iterrows())
    ]
    held = is_held_out(np.arange(len(tasks)))
    for title, own in {"Tuned on": ~held, "Held out (†)": held, "All": held | ~held}.items():
        cells = {k: (gmean(v["loss"][own]), v["coverage"][own].mean()) for k, v in found.items()}
        rows.append({"": title} | {k: "{:.3f}, {:.0%}".format(*v) for k, v in cells.items()})
    seconds = {k: f"{v['seconds'].sum():.0f}" for k, v in found.items()}
    return table([*rows, {"": "CPU seconds"} | seconds])
