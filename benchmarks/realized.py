"""Sliding backtests of realized variance, beside a loop over arch."""

from functools import partial

import numpy as np
import pandas as pd
from arch.univariate import HARX

import harlearn as hl
from benchmarks import data
from benchmarks.report import duration, table
from benchmarks.timing import best_time
from harlearn.model_selection import backtest

WINDOW = 1000


def harx(y, x):
    return HARX(y, x, lags=[1, 5, 22], rescale=False)


def run():
    """arch is given each model's terms as covariates, already worked out and lagged."""
    days = data.read("sp500_realized", index_col="date", parse_dates=True)
    rv = days["rv"]
    jump = (rv - days["bpv"]).clip(lower=0)
    terms = pd.concat([np.sqrt(days["rq"]) * rv, jump], axis=1, keys=["q", "j"]).shift().bfill()
    both = {"quarticity": "rq", "bipower": "bpv", "jumps": True, "weights": "variance"}
    jobs = {
        "HAR with a covariate": (hl.HAR(exog="q"), terms[["q"]].assign(rv=rv), ["q"]),
        "RealizedHAR": (hl.RealizedHAR(), rv, []),
        "HARQ": (hl.RealizedHAR(quarticity="rq"), days, ["q"]),
        "Weighted HARQ with jumps": (hl.RealizedHAR(**both), days, ["q", "j"]),
    }

    def loop(names):
        for end in range(WINDOW, len(rv), 10):
            x = terms[names].iloc[end - WINDOW : end] if names else None
            ahead = {name: terms[name].to_numpy()[end : end + 1] for name in names} or None
            harx(rv.iloc[end - WINDOW : end], x=x).fit(disp="off").forecast(horizon=1, x=ahead)

    rows = []
    for name, (model, X, names) in jobs.items():
        ours = best_time(partial(backtest, model, X, WINDOW, window=WINDOW, progress=False))
        theirs = 10 * best_time(partial(loop, names))
        times = {"harlearn": duration(ours), "Loop over arch": duration(theirs)}
        rows.append({"Model": name, **times, "Ratio": f"{theirs / ours:.0f}x"})
    return table(rows)
