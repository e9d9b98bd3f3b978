"""Warm fitting speed, as a ratio to a peer in the same run."""

import itertools
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.datasets import sunspots

import harlearn as hl
from benchmarks import data
from benchmarks import speed_peers as peers
from benchmarks.report import duration, table
from benchmarks.timing import best_time, peak_bytes
from harlearn.metrics import WIS_LEVELS


@dataclass(frozen=True)
class Job:
    name: str
    #: Given a size multiple (1 or 10), makes the data and returns the call to time.
    ours: Callable
    peer: Callable | None = None
    #: Turns the call's result into the units of work done, where that varies.
    work: Callable = lambda result: 1.0


def longer(y, times):
    return y if times == 1 else pd.Series(np.tile(y, times))


def fitting(model, make_data):
    """`model` makes a new estimator, so that construction is timed too."""

    def at_size(times):
        X = make_data(times)
        return lambda: model().fit(X)

    return at_size


def lattice(n_sites):
    across = next(k for k in range(int(n_sites**0.5), 0, -1) if n_sites % k == 0)
    lines = [
        sparse.diags_array([np.ones(k - 1)] * 2, offsets=[1, -1])
        for k in (across, n_sites // across)
    ]
    return hl.Geography(sparse.kronsum(*lines))


def space_time(n_sites):
    geography = lattice(n_sites)
    truth = hl.STARMA.from_params([[0.5, 0.2]], [[0.3, 0.1]], geography=geography)
    return truth.simulate(500, 1, random_state=0)[0], geography


def starma_job(n_sites):
    def at_size(times):
        z, geography = space_time(n_sites * times)
        return lambda: hl.STARMA(geography=geography).fit(z)

    return at_size


def counts(n_rows):
    path = hl.INGARCH.from_params(2, 0.4, 0.4).simulate(
        10_000, -(-n_rows // 10_000), random_state=0
    )
    return path.ravel()[:n_rows]


def wide(n_series):
    return pd.DataFrame(
        hl.HAR.from_params([0.3, 0.3, 0.2]).simulate(500, n_series, random_state=0).T
    )


def table_job(times):
    X = wide(1000 * times)
    model = hl.HAR(progress=False).fit(X.add(X[0], axis=0))
    return lambda: model.forecast_table(4, groups="total")


def flu_job(times):
    X = data.read("flusight/truth", index_col=0, parse_dates=True)[:"2025-01-25"]
    X = pd.DataFrame(np.tile(X, times), X.index)
    return lambda: hl.AutoForecaster().fit(X).forecast_quantiles(4, WIS_LEVELS)


def jobs():
    rv, ecoli = data.realized_variance(), data.read("ecoli_nrw")["cases"]
    spots = sunspots.load_pandas().data.set_index("YEAR")["SUNACTIVITY"].loc[1720:1970]
    pox, hungary = data.chickenpox()
    pox = pox[:-104]
    lag_grid = [(1, *rest) for rest in itertools.product((2, 3, 5, 7), (10, 15, 22, 30, 44, 66))]

    def chickenpox_job(times):
        X = np.tile(pox, times)
        geography = hl.Geography(sparse.block_diag([hungary.adjacency] * times))
        return lambda: hl.SpatialINGARCH(geography=geography, season_length=52).fit(X)

    def starma_peer():
        z, geography = space_time(400)
        return peers.starma(z, geography.weights())

    return [
        Job(
            "HAR, S&P 500 (4,096 days)",
            fitting(hl.HAR, lambda k: longer(rv, k)),
            lambda: peers.arch_normal(rv),
        ),
        Job(
            "HAR, two-piece t, log S&P 500",
            fitting(lambda: hl.HAR(errors="two-piece-t"), lambda k: longer(np.log(rv), k)),
            lambda: peers.arch_skew_student(np.log(rv)),
        ),
        Job(
            "HAR-GARCH, t errors, log S&P 500",
            fitting(
                lambda: hl.HAR(errors="t", volatility="garch"), lambda k: longer(np.log(rv), k)
            ),
            lambda: peers.arch_garch(np.log(rv)),
        ),
        Job(
            "AutoHAR, 4 lags up to 60",
            fitting(lambda: hl.AutoHAR(4, 60), lambda k: longer(rv, k)),
            lambda: peers.arch_lag_loop(rv, 4, 60),
        ),
        Job(
            "GridSearchCV, 24 candidates x 5 folds",
            fitting(
                lambda: GridSearchCV(hl.HAR(), {"lags": lag_grid}, cv=TimeSeriesSplit(5)),
                lambda k: longer(rv, k),
            ),
            lambda: peers.sklearn_search(rv, lag_grid, 5),
        ),
        Job(
            "HAR, 10,000 series x 500",
            fitting(lambda: hl.HAR(progress=False), lambda k: wide(10_000 * k)),
            lambda: peers.arch_series_loop(wide(10_000)),
        ),
        Job(
            "PanelHAR, adaptive, 1,000 series x 500",
            fitting(lambda: hl.PanelHAR(volatility="adaptive"), lambda k: wide(1000 * k)),
        ),
        Job("Forecast table with a total, 1,000 series", table_job),
        Job("AutoForecaster, fit and quantiles, one FluSight origin", flu_job),
        Job(
            "INGARCH, E. coli (646 weeks)",
            fitting(hl.INGARCH, lambda k: longer(ecoli, k)),
            lambda: peers.tscount(ecoli.to_numpy()),
        ),
        Job(
            "INGARCH, 10,000 points",
            fitting(hl.INGARCH, lambda k: counts(10_000 * k)),
            lambda: peers.tscount(counts(10_000)),
        ),
        Job("INGARCH, 100,000 points", fitting(hl.INGARCH, lambda k: counts(100_000 * k))),
        Job("STARMA, 400 sites x 500", starma_job(400), starma_peer),
        Job("STARMA, 1,000 sites x 500", starma_job(1000)),
        Job(
            "SpatialINGARCH, chickenpox (20 x 418)",
            chickenpox_job,
            lambda: peers.hhh4(pox, hungary),
        ),
        Job(
            "BayesianAR, sunspots, per 1,000 effective draws",
            fitting(
                lambda: hl.BayesianAR(2, standardize=False, progress=False, random_state=0),
                lambda k: longer(spots, k),
            ),
            lambda: peers.emcee_per_thousand(spots.to_numpy()),
            lambda model: model.ess_.min() / 1000,
        ),
    ]


def whole_process_megabytes():
    """Resident memory of a process that simulates and fits 10,000 sites x 500 steps."""
    code = (
        "import re, harlearn; from benchmarks.speed import space_time; z, g = space_time(10_000); "
        "harlearn.STARMA(geography=g).fit(z); "
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return "not measured here" if done.returncode else f"{int(done.stdout) / 1024:.0f} MB"


def run():
    rows = []
    for job in jobs():
        calls = [job.ours(times) for times in (1, 10)]
        ours, tenfold = (best_time(call) / job.work(call()) for call in calls)
        peak, tenfold_peak = map(peak_bytes, calls)
        peer, theirs = job.peer() if job.peer else ("", np.nan)
        ratio = "" if np.isnan(theirs) else f"{theirs / ours:,.{1 if theirs / ours < 20 else 0}f}x"
        rows.append(
            {
                "Job": job.name,
                "harlearn": duration(ours),
                "Peer": f"{peer}: {duration(theirs)}" if ratio else peer,
                "Ratio": ratio,
                "Peak memory": f"{peak / 1e6:,.1f} MB",
                "Time, memory at 10x size": f"{tenfold / ours:.1f}x, {tenfold_peak / peak:.1f}x",
            }
        )
        print(*rows[-1].values(), sep="; ", file=sys.stderr, flush=True)
    return (
        f"{table(rows)}\nA whole process that simulates and fits STARMA on 10,000 sites x 500 "
        f"steps peaks at {whole_process_megabytes()}.\n"
    )
