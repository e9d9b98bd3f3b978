"""Warm speed of whole jobs, beside the fastest peer for each; and the noise in simulated bounds."""

import copy
import sys

import numpy as np
import pandas as pd
from arch.univariate import HARX, SkewStudent
from statsforecast.models import AutoETS

import harlearn as hl
from benchmarks import data, r
from benchmarks.report import duration, table
from benchmarks.speed import counts
from benchmarks.timing import best_time
from harlearn.metrics import WIS_LEVELS
from harlearn.model_selection import backtest

N_TRAIN, WINDOW = 3000, 1000


def harx(y, **options):
    return HARX(y, lags=[1, 5, 22], rescale=False, **options)


def log_har(**settings):
    return hl.make_pipeline(hl.VarianceStabilizer("log"), hl.HAR(errors="two-piece-t", **settings))


def many_horizons(rv):
    ours, theirs = hl.HAR().fit(rv[:N_TRAIN]), harx(rv).fit(last_obs=N_TRAIN, disp="off")
    test = rv[N_TRAIN:]
    return (
        "HAR, horizons 1 to 22 for 1,096 rows",
        best_time(lambda: ours.predict(test, horizon=range(1, 23))),
        "arch, `forecast(start=...)`",
        best_time(lambda: theirs.forecast(horizon=22, start=N_TRAIN)),
    )


def sliding_backtest(rv):
    def loop():
        for end in range(N_TRAIN, len(rv)):
            harx(rv.iloc[end - WINDOW : end]).fit(disp="off").forecast(horizon=1)

    return (
        "HAR backtest, 1,096 sliding fits",
        best_time(lambda: backtest(hl.HAR(), rv, N_TRAIN, window=WINDOW, progress=False)),
        "loop over arch",
        best_time(loop),
    )


def car_parts():
    X = data.read("carparts", index_col=0, parse_dates=True).dropna(axis=1)[:39]
    model, sample = (
        hl.INGARCH(family="negative-binomial", progress=False),
        X.to_numpy(float).T[::10],
    )
    each = best_time(lambda: [AutoETS(12).forecast(y, 12, level=[95]) for y in sample.copy()])
    return (
        f"Negative binomial INGARCH, fit and 12-step intervals, {X.shape[1]:,} car parts",
        best_time(lambda: model.fit(X).forecast_interval(12)),
        "statsforecast's AutoETS (a tenth timed)",
        each * X.shape[1] / len(sample),
    )


def hospital():
    X = data.read("hospital", index_col=0).to_numpy(float)[:72]
    model, sample = hl.ExponentialSmoothing(12, progress=False), X.T[::10]
    each = best_time(lambda: [AutoETS(12).forecast(y, 12, level=[95]) for y in sample.copy()])
    return (
        f"ExponentialSmoothing, fit and 12-step table, {X.shape[1]} hospital series",
        best_time(lambda: model.fit(X).forecast_table(12, 0.95)),
        "statsforecast's AutoETS (a tenth timed)",
        each * X.shape[1] / len(sample),
    )


def simulated_intervals(rv):
    ours = log_har().fit(rv[:N_TRAIN])
    theirs = harx(np.log(rv), distribution=SkewStudent()).fit(last_obs=N_TRAIN, disp="off")

    def simulate():
        paths = theirs.forecast(horizon=22, start=N_TRAIN, method="simulation").simulations.values
        return np.exp(np.quantile(paths[..., -1], [0.025, 0.975], axis=1))

    return (
        "Log HAR, two-piece t, 22-step intervals for 1,096 rows",
        best_time(lambda: ours.predict_interval(rv[N_TRAIN:], horizon=22)),
        "arch, 1,000 paths a row",
        best_time(simulate),
    )


def spatial_quantiles(pox, hungary):
    model = hl.SpatialINGARCH(geography=hungary, season_length=52).fit(pox[:-104])
    given = {
        "y": pox,
        "links": hungary.adjacency.toarray(),
        "season": 52,
        "n_train": len(pox) - 104,
    }
    setup = r.HHH4 + "fit <- hhh4(counts, control); n <- n_train[1]"
    call = "simulate(fit, 2000, y.start = y[n, ], subset = n + 1:4, simplify = TRUE)"
    return (
        "SpatialINGARCH, 4-step quantiles for 104 weeks of chickenpox",
        best_time(lambda: model.predict_quantiles(pox[-104:], WIS_LEVELS, horizon=4)),
        "R hhh4, 2,000 paths a row (one row timed)",
        104 * r.seconds("surveillance", setup, call, 2, **given)
        if r.has("surveillance")
        else np.nan,
    )


def update_and_forecast(n_rows):
    y = pd.Series(counts(n_rows + 5000), pd.date_range("2000", periods=n_rows + 5000, freq="h"))
    model, rows = hl.INGARCH().fit(y[:n_rows]), iter(range(n_rows, len(y)))
    return best_time(lambda: model.update(y.iloc[[next(rows)]]).forecast(4), budget=0.3)


def noise(model, train, test, horizon):
    """The noisier bound's error over the width, as a root mean square."""
    model, bounds = copy.deepcopy(model).fit(train), []
    for seed in range(20):
        (model[-1] if hasattr(model, "steps") else model).set_params(random_state=seed)
        bounds.append(model.predict_interval(test, horizon=horizon))
    bounds = np.array(bounds)
    shares = bounds.var(axis=0, ddof=1) / np.diff(bounds.mean(axis=0), axis=0) ** 2
    return f"{np.sqrt(shares.reshape(2, -1).mean(axis=1).max()):.1%}"


def noise_rows(rv, pox, hungary):
    days, weeks, korea = (
        (rv[:N_TRAIN], rv[N_TRAIN:][:20]),
        (pox[:-104], pox[-104:][:10]),
        data.korean_weeks(),
    )
    cases = {
        "Log HAR, two-piece t, S&P 500, 22 steps": (log_har(), *days, 22),
        "The same with GARCH": (log_har(volatility="garch"), *days, 22),
        "SpatialINGARCH, chickenpox, 4 steps": (
            hl.SpatialINGARCH(geography=hungary, season_length=52),
            *weeks,
            4,
        ),
        "Negative binomial INGARCH, chickenpox, 12 steps": (
            hl.INGARCH(family="negative-binomial"),
            *weeks,
            12,
        ),
        "AutoForecaster, Korean weekly cases, 4 steps": (
            hl.AutoForecaster(),
            korea[:-5],
            korea[-5:],
            4,
        ),
    }
    return [{"Model": name, "Error over width": noise(*case)} for name, case in cases.items()]


def run():
    rv, (pox, hungary), rows = data.realized_variance(), data.chickenpox(), []
    for name, ours, peer, theirs in (
        many_horizons(rv),
        sliding_backtest(rv),
        car_parts(),
        hospital(),
        simulated_intervals(rv),
        spatial_quantiles(pox, hungary),
    ):
        ratio = theirs / ours
        rows.append(
            {
                "Job": name,
                "harlearn": duration(ours),
                "Peer": "not installed" if np.isnan(theirs) else f"{peer}: {duration(theirs)}",
                "Ratio": "" if np.isnan(theirs) else f"{ratio:,.{int(ratio < 20)}f}x",
            }
        )
        print(*rows[-1].values(), sep="; ", file=sys.stderr, flush=True)
    short, long = map(update_and_forecast, (10_000, 1_000_000))
    simulation = (
        f"INGARCH's `update` with one row, then `forecast`, take {duration(short)} "
        f"after 10,000 rows, and {duration(long)} after 1,000,000.\n\n"
        "A simulated bound has Monte Carlo error. Here is its root mean square over 20 seeds, for "
        "the noisier end of `predict_interval`'s 95% interval, as a share of the width.\n\n"
        f"{table(noise_rows(rv, pox, hungary))}"
    )
    return {"forecasting": table(rows), "simulation": simulation}
