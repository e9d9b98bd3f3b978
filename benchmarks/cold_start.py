"""The first call of each model in a new process: with an empty kernel cache, then a full one."""

import os
import subprocess
import sys
import tempfile

from benchmarks.report import duration, table

SCRIPT = """
import time, warnings
import numpy as np
import harlearn as hl
warnings.simplefilter("ignore")
X = np.random.default_rng(0).poisson(9, (120, 3))
y, W = X[:, 0], 1 - np.eye(3)
start = time.perf_counter()
hl.{}.forecast_interval(3, n_paths=100)
print(time.perf_counter() - start)
"""
CALLS = {
    "AutoForecaster, one series": "AutoForecaster().fit(10 * y)",
    "HAR": "HAR().fit(y)",
    "AR, two-piece t": "AR(errors='two-piece-t').fit(y)",
    "AutoHAR": "AutoHAR().fit(y)",
    "VectorHAR": "VectorHAR().fit(X)",
    "BayesianAR": "BayesianAR().fit(y)",
    "BayesianHAR": "BayesianHAR().fit(y)",
    "BayesianAR, sir, 20 draws": "BayesianAR(sampler='sir', n_draws=20).fit(y)",
    "INGARCH": "INGARCH().fit(y)",
    "SpatialINGARCH": "SpatialINGARCH(weights=W).fit(X)",
    "STARMA": "STARMA(weights=W).fit(X)",
    "STBL": "STBL(weights=W).fit(X)",
}


def first_call(call, cache):
    options = {
        "env": os.environ | {"NUMBA_CACHE_DIR": cache},
        "capture_output": True,
        "check": True,
    }
    return float(subprocess.run([sys.executable, "-c", SCRIPT.format(call)], **options).stdout)


def run():
    rows = []
    for name, call in CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            compiling, loading = first_call(call, cache), first_call(call, cache)
        rows.append(
            {
                "Model": name,
                "First ever": duration(compiling),
                "In each later process": duration(loading),
            }
        )
    return table(rows)
