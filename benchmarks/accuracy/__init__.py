"""Rolling-origin accuracy on every real series, against naive, statsforecast and R's models."""

import sys

import numpy as np

from benchmarks.accuracy import ours, peers
from benchmarks.accuracy.tasks import HORIZONS, LEVELS, tasks
from benchmarks.report import table
from harlearn import metrics


def figure(value):
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def scores(task, quantiles):
    """`quantiles` is origins x horizons x series x levels."""
    row = {}
    for position, horizon in enumerate(HORIZONS):
        observed = task.X.to_numpy(float)[np.array(task.origins) + horizon - 1]
        at = dict(zip(LEVELS, np.moveaxis(quantiles[:, position], -1, 0)))
        row |= {
            f"WIS {horizon}": metrics.weighted_interval_score(observed, quantiles[:, position]),
            f"MAE {horizon}": metrics.mae(observed, at[0.5]),
            f"90% coverage {horizon}": metrics.coverage(observed, at[0.05], at[0.95]),
        }
    return row


def run():
    sections, wins = [], np.zeros(len(HORIZONS), int)
    for task in tasks():
        chosen, quantiles = ours.forecast(task)
        results = {"harlearn": scores(task, quantiles)}
        results |= {name: scores(task, quantiles) for name, quantiles in peers.forecasts(task)}
        rows = [{"Forecaster": name} for name in results]
        for column in results["harlearn"]:
            values = [result[column] for result in results.values()]
            for row, value in zip(rows, values):
                text = f"{value:.0%}" if "coverage" in column else figure(value)
                row[column] = (
                    f"**{text}**" if "coverage" not in column and value == min(values) else text
                )
        wins += ["**" in rows[0][f"WIS {horizon}"] for horizon in HORIZONS]
        about = f"{task.X.shape[1]} series, {len(task.origins)} origins. Chosen: {chosen}."
        sections.append(f"### {task.name}\n\n{about}\n\n{table(rows)}")
        print(sections[-1], file=sys.stderr, flush=True)
    headline = (
        f"harlearn has the lowest WIS on {wins[0]} of {len(sections)} data sets one step ahead, "
        f"and on {wins[1]} four steps ahead.\n"
    )
    return "\n".join([headline, *sections])
