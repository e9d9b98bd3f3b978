"""Time and client memory of `harlearn.dask.forecast_table`, from Parquet to Parquet."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import duration, table
from harlearn import HAR, AutoForecaster

N_ROWS, PER_FILE, PER_STORE = 36, 10_000, 2000
JOBS = {
    "HAR((1, 3)), each series alone": (HAR((1, 3)), {}, (100_000, 1_000_000)),
    "AutoForecaster, by stores of 2,000, with totals": (
        AutoForecaster(),
        {"by": "store", "groups": "total"},
        (20_000, 100_000),
    ),
}


def write(folder, n_series):
    months, rng = pd.date_range("2021", periods=N_ROWS, freq="MS"), np.random.default_rng(0)
    for first in range(0, n_series, PER_FILE):
        values = rng.poisson(rng.lognormal(2, 1, (PER_FILE, 1)), (PER_FILE, N_ROWS))
        sites = np.repeat(np.arange(first, first + PER_FILE), N_ROWS)
        rows = {"date": np.tile(months, PER_FILE), "site": sites, "value": values.ravel()}
        rows["store"] = sites // PER_STORE
        pd.DataFrame(rows).to_parquet(Path(folder, f"{first}.parquet"))


def client(job, source, target):
    """Runs in a process of its own, so that its peak memory is this job's."""
    import dask
    import dask.dataframe as dd
    from distributed import Client

    from harlearn.dask import forecast_table

    # By default workers hand back each freed array at once, and so keep asking for memory again.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(n_workers=2, **options):
        start = time.perf_counter()
        model, asked, _ = JOBS[job]
        forecast_table(model, dd.read_parquet(source), 12, **asked).to_parquet(target)
        seconds = time.perf_counter() - start
        n_rows = int(dd.read_parquet(target)["forecast"].count().compute())
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(json.dumps([seconds, int(peak) / 1024, n_rows]))


def run():
    rows = []
    for job, n_series in [(job, count) for job, (*_, counts) in JOBS.items() for count in counts]:
        with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as target:
            write(source, n_series)
            command = [sys.executable, "-m", "benchmarks.scale_out", job, source, target]
            printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        seconds, megabytes, n_rows = json.loads(printed)
        rows.append(
            {
                "Model": job,
                "Series": f"{n_series:,}",
                "Forecasts written": f"{n_rows:,}",
                "Time": duration(seconds),
                "Client's peak memory": f"{megabytes:.0f} MB",
            }
        )
    return table(rows)


if __name__ == "__main__":
    client(*sys.argv[1:])
