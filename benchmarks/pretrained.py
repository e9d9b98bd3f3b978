"""Chronos on the broad tasks and the hubs, alone and inside AutoForecaster. It needs torch."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

import harlearn as hl
from benchmarks import accuracy, broad, data
from benchmarks.accuracy.forecasters import ours
from benchmarks.accuracy.tasks import ENSEMBLE, tasks
from benchmarks.report import table
from benchmarks.splits import is_held_out

CHRONOS_2 = "amazon/chronos-2"
RECORDED = "Chronos-2, on the last 2,048 rows"
WITH_IT = "AutoForecaster with Chronos-2"
MODELS = {
    RECORDED: hl.Pretrained(context_length=2048, on_error="skip"),
    "Chronos-2": hl.Pretrained(on_error="skip"),
    "Chronos-Bolt small": hl.Pretrained("amazon/chronos-bolt-small", on_error="skip"),
    "AutoForecaster": hl.AutoForecaster(),
    WITH_IT: hl.AutoForecaster(pretrained=CHRONOS_2),
}


def _broad_score(model, task):
    def make(task, past, exog):
        horizon = {"horizon": task.horizon} if isinstance(model, hl.AutoForecaster) else {}
        return model.set_params(exog=exog, **horizon)

    # Loading the weights and compiling are not timed.
    model.set_params(exog=None).fit(np.random.default_rng(0).poisson(3, (40, 2))).forecast(2)
    return broad.score(task, make)


def broad_table():
    each = [task.rename(task["name"]) for _, task in data.read("broad/tasks").iterrows()]
    held = is_held_out(np.arange(len(each)))
    found = {
        name: np.array(Parallel(-1)(delayed(_broad_score)(model, task) for task in each)).T
        for name, model in MODELS.items()
    }
    rows = [
        {
            "Broad tasks": name,
            "Loss": f"{gmean(loss):.3f}",
            "Held out": f"{gmean(loss[held]):.3f}",
            "Worst task": f"{loss.max():.2f}",
            "80% covers": f"{coverage.mean():.0%}",
            "CPU time": f"{gmean(seconds / found[RECORDED][2]):.2f}",
            "On the slowest task": f"{(seconds / found[RECORDED][2]).max():.2f}",
            "CPU seconds": f"{seconds.sum():.0f}",
        }
        for name, (loss, coverage, seconds) in found.items()
    ]
    return table(rows)


def hub_table():
    forecasters = {name: partial(ours, MODELS[name]) for name in ("Chronos-2", WITH_IT)}
    scores = {}
    for task in (task for task in tasks() if task.published):
        wis, _ = accuracy.measure(task, forecasters)
        names = [*forecasters, ENSEMBLE]
        scores[task.name] = {name: accuracy.relative(wis, name, task.baseline) for name in names}
    scores = pd.DataFrame(scores)
    scores["Geometric mean"] = gmean(scores, axis=1)
    return accuracy.as_table(scores.map("{:.3f}".format), "Hubs")


def run():
    return {"pretrained": broad_table(), "pretrained-hubs": hub_table()}
