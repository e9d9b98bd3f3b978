"""Other libraries on the scoreboard's tasks. They take hours, so a file keeps their scores."""

import numpy as np
import pandas as pd

from benchmarks.accuracy import PEER_SCORES, measure, relative
from benchmarks.accuracy.forecasters import OWN, peers
from benchmarks.accuracy.tasks import tasks


def run():
    """A peer that is not installed keeps its earlier scores."""
    scores = pd.read_csv(PEER_SCORES, index_col=["data", "forecaster"])
    for task in tasks():
        wis, covered = measure(task, {"Naive": OWN["Naive"]} | peers(task))
        for name in covered.keys() - OWN.keys():
            score = relative(wis, name, task.baseline)
            scores.loc[(task.name, name), :] = np.round(score, 3), np.round(covered[name], 2)
    scores.to_csv(PEER_SCORES)
    return scores.to_string()
