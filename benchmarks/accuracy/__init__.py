"""The scoreboard: AutoForecaster, fitted again at every origin, beside other forecasters."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks import splits
from benchmarks.accuracy.forecasters import OWN, forecast
from benchmarks.accuracy.tasks import HORIZON, tasks
from benchmarks.report import table
from harlearn import metrics
from harlearn.model_selection import diebold_mariano

OURS = "AutoForecaster"
COMPLETED = "AutoForecaster, last rows completed"
IN_RISES = "in rises"
#: What `python -m benchmarks peers` last measured.
PEER_SCORES = Path(__file__).with_name("peer_scores.csv")


def rises(task):
    """Mark the origins at which the total had grown by 30% in two steps."""
    totals = np.array([X.sum(axis=1).iloc[[-3, -1]] for X in task.pasts])
    return totals[:, 1] > 1.3 * totals[:, 0]


def measure(task, forecasters):
    """Each forecaster's WIS in each cell, and its 95% coverage."""
    wis, covered = {}, {}
    light = replace(task, pasts=[], published=None, completed=None)
    for name, forecaster in forecasters.items():
        jobs = (delayed(forecast)(forecaster, light, X) for X in task.pasts)
        quantiles = np.array(Parallel(-1)(jobs))
        if np.isnan(quantiles).mean() < 0.5:
            wis[name] = metrics.weighted_interval_score(task.observed, quantiles, average=False)
            cells = task.observed, quantiles[..., 1], quantiles[..., -2]
            covered[name] = metrics.coverage(*cells)
            if name == OURS and task.published and rises(task).any():
                covered[IN_RISES] = metrics.coverage(*(each[rises(task)] for each in cells))
        print(task.name, name, np.nanmean(wis.get(name, [np.inf])), file=sys.stderr, flush=True)
    return wis | (task.published or {}), covered


def relative(wis, name, baseline):
    both = ~np.isnan(wis[name] + wis[baseline])
    return wis[name][both].sum() / wis[baseline][both].sum()


def mark(task, wis, name):
    """Whether the gap to AutoForecaster is more than chance, and which way."""
    if name == OURS or name not in wis:
        return ""
    losses = (wis[who].reshape(len(task.pasts), -1) for who in (name, OURS))
    test = diebold_mariano(*losses, horizon=-(-HORIZON // task.spacing))
    return "" if test.p_value >= 0.05 else "&nbsp;▲" if test.statistic > 0 else "&nbsp;▼"


def results(task, peer_scores):
    """For each forecaster: its relative WIS as a number and as text, and its coverage."""
    wis, covered = measure(task, OWN)
    if task.completed:
        more = measure(replace(task, pasts=task.completed), {COMPLETED: OWN[OURS]})
        wis = {OURS: wis[OURS]} | more[0] | wis
        covered |= more[1]
    first = {name: cells[:, :1] for name, cells in wis.items()}
    found = pd.DataFrame({"relative_wis": {k: relative(wis, k, task.baseline) for k in wis}})
    found["first_step"] = [relative(first, name, task.baseline) for name in wis]
    print(found, file=sys.stderr, flush=True)
    peers = peer_scores[peer_scores["data"] == task.name].set_index("forecaster")
    found = pd.concat([found.assign(coverage=pd.Series(covered)), peers])
    scores = found["relative_wis"]
    texts = scores.map("{:.3f}".format)
    texts = texts.mask(scores == scores.min(), "**" + texts + "**")
    texts += [mark(task, wis, name) for name in texts.index]
    return found.assign(text=texts, in_rises=covered.get(IN_RISES), n_rises=rises(task).sum())


def side_by_side(found, column):
    """A row for each forecaster, and a column for each task."""
    return pd.concat({name: own[column] for name, own in found.items()}, axis=1)


def as_table(frame, title):
    return table(frame.fillna("").rename_axis(title).reset_index().to_dict("records"))


def completion_table(hubs):
    """The first season of flu had next to no revisions of its last rows."""
    rows = []
    for column, steps in {"relative_wis": "All four", "first_step": "The first"}.items():
        scores = side_by_side(hubs, column)
        ratios = scores.loc[COMPLETED] / scores.loc[OURS]
        ratios["Geometric mean of the last three"] = gmean(ratios.iloc[1:])
        rows.append({"Steps": steps} | (ratios - 1).map("{:+.1%}".format).to_dict())
    return table(rows)


def run():
    peer_scores = pd.read_csv(PEER_SCORES)
    hubs, rest = {}, {}
    for place, task in enumerate(tasks()):
        name = task.name + splits.mark(place)
        (hubs if task.published else rest)[name] = results(task, peer_scores)
    means = [
        side_by_side(own, "relative_wis").dropna().apply(gmean, axis=1) for own in (hubs, rest)
    ]
    by_hub, others = (
        side_by_side(own, "text").assign(**{"Geometric mean": mean.map("{:.3f}".format)})
        for own, mean in zip((hubs, rest), means)
    )
    coverage = side_by_side(hubs | rest, "coverage").dropna(how="all")
    shares, counts = (side_by_side(hubs, column).loc[OURS] for column in ("in_rises", "n_rises"))
    in_rises = (shares.fillna(0) * counts).sum() / counts.sum()
    scores = side_by_side(rest, "relative_wis").loc[OURS]
    apart = scores.groupby(scores.index.str.endswith("†")).agg(gmean)
    wins = others.loc[OURS].str.startswith("**").sum()
    overall = side_by_side(hubs, "coverage").loc[OURS].mean()
    headline = (
        f"{as_table(by_hub, 'Forecaster')}\n{OURS}'s 95% interval covers {overall:.0%} overall. At "
        f"the {counts.sum():.0f} origins where the total had risen by 30% in two weeks, it covers "
        f"{in_rises:.0%}.\n"
    )
    details = "\n".join(
        [
            "### The change in WIS from completing the last rows\n",
            completion_table(hubs),
            f"### Other data: WIS over Naive's\n\n{OURS} is best on {wins} of these {len(rest)}. "
            f"Its geometric mean is {apart[False]:.3f} on those that it was tuned on, and "
            f"{apart[True]:.3f} on the rest (†).\n",
            as_table(others.T, "Data"),
            "### Coverage of the 95% interval\n",
            as_table(coverage.map("{:.0%}".format, na_action="ignore").T, "Data"),
        ]
    )
    return {"hubs": headline, "accuracy": details}
