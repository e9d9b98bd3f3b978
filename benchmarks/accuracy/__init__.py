"""The scoreboard: AutoForecaster and its peers, fitted again at every origin."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.accuracy.forecasters import forecast, forecasters
from benchmarks.accuracy.tasks import HORIZON, tasks
from benchmarks.report import table
from harlearn import metrics
from harlearn.model_selection import diebold_mariano

OURS = "AutoForecaster"


def quantiles_of(name, forecaster, task):
    """Origins x steps x series x levels. The peers take hours, so a folder can keep theirs."""
    folder = os.environ.get("HARLEARN_PEER_CACHE")
    path = (
        Path(folder, f"{task.name} {name}.npy") if folder and name not in (OURS, "Naive") else None
    )
    if path and path.is_file():
        return np.load(path)
    light = replace(task, pasts=[], published=None)
    quantiles = np.array(Parallel(-1)(delayed(forecast)(forecaster, light, X) for X in task.pasts))
    if path:
        np.save(path, quantiles)
    return quantiles


def measure(task):
    """Each forecaster's WIS in each cell, and its 95% coverage."""
    wis, covered = {}, {}
    for name, forecaster in forecasters(task).items():
        quantiles = quantiles_of(name, forecaster, task)
        if np.isnan(quantiles).mean() < 0.5:
            wis[name] = metrics.weighted_interval_score(task.observed, quantiles, average=False)
            covered[name] = metrics.coverage(task.observed, quantiles[..., 1], quantiles[..., -2])
        print(task.name, name, np.nanmean(wis.get(name, [np.inf])), file=sys.stderr, flush=True)
    return wis | (task.published or {}), covered


def relative(wis, name, baseline):
    both = ~np.isnan(wis[name] + wis[baseline])
    return wis[name][both].sum() / wis[baseline][both].sum()


def mark(task, wis, name):
    """Whether the gap to AutoForecaster is more than chance, and which way."""
    if name == OURS:
        return ""
    losses = (wis[who].reshape(len(task.pasts), -1) for who in (name, OURS))
    test = diebold_mariano(*losses, horizon=-(-HORIZON // task.spacing))
    return "" if test.p_value >= 0.05 else "&nbsp;▲" if test.statistic > 0 else "&nbsp;▼"


def cells(task, wis, baseline):
    scores = {name: relative(wis, name, baseline) for name in wis}
    best = min(scores.values())
    texts = {name: f"{score:.3f}" if score < 100 else ">100" for name, score in scores.items()}
    return {
        name: (f"**{text}**" if scores[name] == best else text) + mark(task, wis, name)
        for name, text in texts.items()
    }


def run():
    results = [(task, *measure(task)) for task in tasks()]
    flu, rest = ([r for r in results if bool(r[0].published) == is_flu] for is_flu in (True, False))
    names = list(dict.fromkeys(name for _, wis, _ in rest for name in wis))
    by_season = [(task.name, cells(task, wis, "FluSight-baseline")) for task, wis, _ in flu]
    flu_rows = [
        {"Forecaster": name} | {season: texts.get(name, "") for season, texts in by_season}
        for name in by_season[0][1]
    ]
    blank, rows = dict.fromkeys(names, ""), []
    for task, wis, _ in rest:
        own = [np.nanmean(wis[OURS][:, steps]) for steps in (slice(None), 0, -1)]
        figures = ", ".join(f"{value:,.0f}" if value >= 1000 else f"{value:.4g}" for value in own)
        rows.append(
            {"Data": task.name}
            | blank
            | cells(task, wis, "Naive")
            | {"Our WIS: all, step 1, step 4": figures}
        )
    coverage = [
        {"Data": task.name} | blank | {name: f"{share:.0%}" for name, share in covered.items()}
        for task, _, covered in results
    ]
    wins = sum("**" in row[OURS] for row in rows)
    return "\n".join(
        [
            "### FluSight: WIS over the hub baseline's\n",
            table(flu_rows),
            f"### Other data: WIS over Naive's\n\n{OURS} is best on {wins} of these {len(rows)}.\n",
            table(rows),
            "### Coverage of the 95% interval\n",
            table(coverage),
        ]
    )
