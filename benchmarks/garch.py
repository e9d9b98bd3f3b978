"""HAR with GARCH and t errors beside arch, on the log realized variance of each stock index."""

import numpy as np
from arch.univariate import GARCH, HARX, StudentsT

import harlearn as hl
from benchmarks import data
from benchmarks.report import table
from benchmarks.timing import in_turns


def _compared(y):
    ours = hl.HAR(errors="t", volatility="garch")
    theirs = HARX(y, lags=[1, 5, 22], volatility=GARCH(), distribution=StudentsT(), rescale=False)
    own, peers = in_turns(lambda: ours.fit(y), lambda: theirs.fit(disp="off"), n_rounds=10)
    return peers / own, ours.loglik_ - theirs.fit(disp="off").loglikelihood


def run():
    X = data.read("index_realized_variance", index_col=0)
    found = sorted((*_compared(np.log(y[y > 0].to_numpy())), name) for name, y in X.items())
    places = {"Slowest": 0, "Next slowest": 1, "Middle": len(found) // 2, "Fastest": -1}
    return table(
        [
            {
                f"Of {len(found)} indices": f"{label} ({found[place][2]})",
                "Times as fast as arch": f"{found[place][0]:.1f}x",
                "Log-likelihood, less arch's": f"{found[place][1]:+.2f}",
            }
            for label, place in places.items()
        ]
    )
