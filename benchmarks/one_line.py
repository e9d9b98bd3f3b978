"""AutoForecaster's fit and table at each size, beside statsforecast on one core."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsforecast.models import MSTL, AutoETS
from threadpoolctl import threadpool_limits

import harlearn as hl
from benchmarks import data
from benchmarks.report import duration, table
from benchmarks.timing import in_turns, peak_bytes

N_SERIES = (1, 50, 767)


def one_line(X, horizon=12, n_jobs=None, **options):
    model = hl.AutoForecaster(progress=False, n_jobs=n_jobs)
    return model.fit(X).forecast_table(horizon, **options)


def peer(sample):
    return [AutoETS(12).forecast(y, 12, level=[50, 95]) for y in sample.to_numpy(float).T.copy()]


def _beside_peer(X, count):
    """One series stands for itself poorly, so that row is the mean of ten."""
    sample = X.iloc[:, : max(count, 10) : max(count // 25, 1)]
    jobs = [sample[name] for name in sample] if count == 1 else [X.iloc[:, :count]]
    ours, theirs = in_turns(lambda: [one_line(job) for job in jobs], lambda: peer(sample))
    return _row(f"{count:,} monthly", ours / len(jobs), "AutoETS", theirs * count / sample.shape[1])


def _beside_mstl():
    rng, hours = np.random.default_rng(0), np.arange(3000)
    cycles = 10 * np.sin(2 * np.pi * hours / 24) - 8 * (hours % 168 >= 120)
    y = 100 + cycles + lfilter([1], [1, -0.9], rng.normal(size=len(hours)))
    dated = pd.Series(y, pd.date_range("2024", periods=len(y), freq="h"))
    ours, theirs = in_turns(
        lambda: one_line(dated, 24), lambda: MSTL([24, 168]).forecast(y, 24, level=[50, 95])
    )
    return _row("1 hourly", ours, "MSTL", theirs)


def _row(series, ours, name, theirs):
    return {
        "Series": series,
        "AutoForecaster": duration(ours),
        "statsforecast": f"{name}: {duration(theirs)}",
        "Ratio": f"{theirs / ours:.1f}x",
    }


def run():
    X = data.read("hospital", index_col=0, parse_dates=True)[:72]
    noisy = np.random.default_rng(0).poisson(np.tile(X, 10))
    tenfold = pd.DataFrame(noisy, X.index)
    with threadpool_limits(1):
        rows = [_beside_peer(X, count) for count in N_SERIES] + [_beside_mstl()]
        plain, with_total = in_turns(lambda: one_line(X), lambda: one_line(X, groups="total"))
        large, threaded = in_turns(
            lambda: one_line(tenfold), lambda: one_line(tenfold, n_jobs=2), n_rounds=3
        )
        small_peak, large_peak = (peak_bytes(lambda Z=Z: one_line(Z)) / 1e6 for Z in (X, tenfold))
    return (
        f"{table(rows)}\nWith a total, the {X.shape[1]} series take {with_total / plain:.1f} times "
        f"as long. Without one they peak at {small_peak:,.0f} MB. Ten noisy "
        f"copies of them take {duration(large)}, and peak at {large_peak:,.0f} MB. "
        f"With `n_jobs=2` they are {large / threaded:.2f} times as fast.\n"
    )
