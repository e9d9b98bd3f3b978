"""AutoForecaster's fit and table at each size, beside statsforecast's AutoETS on one core."""

import numpy as np
import pandas as pd
from statsforecast.models import AutoETS
from threadpoolctl import threadpool_limits

import harlearn as hl
from benchmarks import data
from benchmarks.report import duration, table
from benchmarks.timing import in_turns, one_time, peak_bytes

N_SERIES = (1, 50, 767)


def one_line(X, **options):
    return hl.AutoForecaster(progress=False).fit(X).forecast_table(12, **options)


def peer(sample):
    return [AutoETS(12).forecast(y, 12, level=[50, 95]) for y in sample.to_numpy(float).T.copy()]


def _beside_peer(X, count):
    """One series stands for itself poorly, so that row is the mean of ten."""
    sample = X.iloc[:, : max(count, 10) : max(count // 25, 1)]
    jobs = [sample[name] for name in sample] if count == 1 else [X.iloc[:, :count]]
    ours, theirs = in_turns(lambda: [one_line(job) for job in jobs], lambda: peer(sample))
    ours, theirs = ours / len(jobs), theirs * count / sample.shape[1]
    return {
        "Series": f"{count:,}",
        "AutoForecaster": duration(ours),
        "AutoETS": duration(theirs),
        "Ratio": f"{theirs / ours:.1f}x",
    }


def run():
    X = data.read("hospital", index_col=0, parse_dates=True)[:72]
    noisy = np.random.default_rng(0).poisson(np.tile(X, 10))
    tenfold = pd.DataFrame(noisy, X.index)
    with threadpool_limits(1):
        rows = [_beside_peer(X, count) for count in N_SERIES]
        plain, with_total = in_turns(lambda: one_line(X), lambda: one_line(X, groups="total"))
        large = one_time(lambda: one_line(tenfold))[0]
        small_peak, large_peak = (peak_bytes(lambda Z=Z: one_line(Z)) / 1e6 for Z in (X, tenfold))
    return (
        f"{table(rows)}\nWith a total, the {X.shape[1]} series take {with_total / plain:.1f} times "
        f"as long. Without one they peak at {small_peak:,.0f} MB. Ten noisy "
        f"copies of them take {duration(large)}, and peak at {large_peak:,.0f} MB.\n"
    )
