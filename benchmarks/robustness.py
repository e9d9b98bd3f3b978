"""Fit every model and family to short windows of every real series, and count what goes wrong."""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from benchmarks import data
from benchmarks.report import table
from harlearn.base._fit import DataError
from harlearn.datasets import fetch_korea_covid
from harlearn.distributions import COUNT_FAMILIES, ERROR_FAMILIES

LENGTHS, N_TEST, N_SERIES = (30, 60, 150), 20, 3
#: A result is wild if its score is this far below a plain model's, or its forecast this many
#: times the largest value.
WILD_SCORE, WILD_FORECAST = 5, 100


def data_sets():
    wide = ["dengue_san_juan", "norovirus_berlin", "measles_uk_towns", "hospital", "carparts"]
    wide += ["hungary_chickenpox", "korea_covid_weekly_8_regions", "flusight/truth"]
    sets = {name: data.read(name, index_col=0) for name in wide}
    sets |= {
        name: data.read(name)[["cases"]]
        for name in ("campylobacter_quebec", "ecoli_nrw", "measles_nrw")
    }
    regional = fetch_korea_covid(by_region=True).groupby(["date", "region"])["confirmed"].sum()
    totals = {
        "korea_covid_daily": fetch_korea_covid()[["confirmed", "death"]],
        "korea_covid_regional": regional.unstack(),
    }
    sets |= {name: X.diff().clip(lower=0)[1:] for name, X in totals.items()}
    sets["sp500_realized"] = data.read("sp500_realized")[["rv", "bpv"]]
    sets["index_realized_variance"] = data.read("index_realized_variance")
    return {
        name: X.dropna(axis=1, thresh=0.95 * len(X)).reset_index(drop=True)
        for name, X in sets.items()
    }


def windows(per_length, seed=0):
    """Yield a description, the training rows and the test rows, of a few series at random."""
    rng = np.random.default_rng(seed)
    for name, X in data_sets().items():
        for length in [n for n in LENGTHS if n + N_TEST <= len(X)] * per_length:
            start = rng.integers(len(X) - length - N_TEST + 1)
            columns = rng.choice(X.shape[1], min(N_SERIES, X.shape[1]), replace=False)
            part = X.iloc[start : start + length + N_TEST, columns]
            yield f"{name}, {length} rows from {start}", part[:length], part[length:]


def models(is_counts, width):
    """Yield a name, the model, and whether it takes all the series at once."""

    def in_logs(*steps):
        return hl.make_pipeline(hl.VarianceStabilizer("log1p" if is_counts else "log"), *steps)

    for errors in [*ERROR_FAMILIES, "empirical"]:
        yield f"HAR, {errors}", in_logs(hl.HAR((1, 4), errors)), False
    for kind in ("garch", "adaptive"):
        for errors in ("normal", "two-piece-t"):
            yield f"HAR, {kind}, {errors}", in_logs(hl.HAR((1, 4), errors, volatility=kind)), False
    yield "AR, parameter uncertainty", in_logs(hl.AR(2, parameter_uncertainty=True)), False
    yield "AutoHAR", in_logs(hl.AutoHAR(2, 8)), False
    yield "BayesianAR", in_logs(hl.BayesianAR(n_draws=250, random_state=0)), False
    yield "BayesianHAR", in_logs(hl.BayesianHAR((1, 4), n_draws=250, random_state=0)), False
    yield "RegressorHAR", in_logs(hl.RegressorHAR(Ridge(), (1, 4))), False
    yield "Naive", in_logs(hl.Naive()), False
    yield "Robust HAR", in_logs(hl.HAR((1, 4), volatility="adaptive", robust=True)), False
    yield "ExponentialSmoothing", hl.ExponentialSmoothing(), False
    yield "DirectHAR, one series", hl.DirectHAR(), False
    yield "AutoForecaster", hl.AutoForecaster(), True
    for link in ("identity", "log") if is_counts else ():
        for family in COUNT_FAMILIES:
            yield f"INGARCH, {link}, {family}", hl.INGARCH(family=family, link=link), False
        model = hl.INGARCH(family="negative-binomial", link=link, robust=True)
        yield f"Robust INGARCH, {link}", model, False
    if width > 1:
        yield "DirectHAR, panel", hl.DirectHAR(), True
        yield (
            "Robust PanelHAR",
            in_logs(hl.PanelHAR(pooling="auto", volatility="adaptive", robust=True)),
            True,
        )
        everyone = 1 - np.eye(width)
        yield "VectorHAR", in_logs(hl.VectorHAR((1, 4))), True
        yield "PanelHAR", in_logs(hl.PanelHAR(volatility="adaptive")), True
        for kind in (hl.STARMA, hl.STBL):
            yield kind.__name__, in_logs(StandardScaler(), kind(weights=everyone)), True
        for link in ("identity", "log") if is_counts else ():
            yield f"SpatialINGARCH, {link}", hl.SpatialINGARCH(weights=everyone, link=link), True


def outcome(model, train, test):
    """Return what happened, the score per series, and the largest forecast."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            scores = model.fit(train).score_samples(test)
            largest = np.max(
                [model.predict(test).max(axis=None), model.forecast(4, n_paths=500).max(axis=None)]
            )
        except ValueError as error:
            return "refused" if isinstance(error, DataError) else "crashed", np.nan, np.nan
        except Exception:
            return "crashed", np.nan, np.nan
    return "warned" if said else "quiet", scores.mean() / train.shape[1], largest


def _largest_step(X, is_counts):
    """Each series' largest change on the log scale."""
    return np.log(X + is_counts).diff().abs().max().clip(lower=0.1)


def sweep_window(place, train, test):
    is_counts, rows = not (train.fillna(0) % 1).any(axis=None), []
    plain = hl.INGARCH(mean_lags=0, family="negative-binomial")
    if not is_counts:
        plain = hl.make_pipeline(hl.VarianceStabilizer("log"), hl.AR())
    parts = {False: (train.iloc[:, :1], test.iloc[:, :1]), True: (train, test)}
    bars = {is_joint: outcome(plain, *part)[1] for is_joint, part in parts.items()}
    for name, model, is_joint in models(is_counts, train.shape[1]):
        seen, later = parts[is_joint]
        status, score, largest = outcome(model, seen, later)
        top = max(seen.max(axis=None), later.max(axis=None), 1e-3)
        is_wild = not (score > bars[is_joint] - WILD_SCORE and largest < WILD_FORECAST * top)
        rows.append(
            {
                "model": name,
                "window": place,
                "status": "silent wild" if status == "quiet" and is_wild else status,
                "gap": score - bars[is_joint],
                "forecast": largest / top,
                "jump": (
                    _largest_step(pd.concat([seen[-1:], later]), is_counts)
                    / _largest_step(seen, is_counts)
                ).max(),
            }
        )
    return rows


def sweep(chosen, n_jobs=None):
    return pd.DataFrame(
        [
            row
            for rows in Parallel(n_jobs)(delayed(sweep_window)(*w) for w in chosen)
            for row in rows
        ]
    )


def run():
    results = sweep(windows(per_length=3), n_jobs=-1)
    wild = results[results["status"] == "silent wild"]
    print(wild.to_string(), file=sys.stderr)
    results.loc[results["model"].str.endswith("poisson"), "model"] = "INGARCH (Poisson families)"
    wild = wild[~wild["model"].str.endswith("poisson")]  # the counts vary more than those can
    kinds, rows = ("refused", "crashed", "warned", "silent wild"), []
    for name, part in results.groupby(results["model"].str.partition(",")[0], sort=False):
        counts = Counter(part["status"])
        rows.append(
            {"Model": name, "Fits": len(part)} | {kind.capitalize(): counts[kind] for kind in kinds}
        )
    cases = [
        {
            "Window": place,
            "Silent wild fits": len(part),
            "Worst score gap": f"{part['gap'].min():.0f}",
            "Largest forecast over largest value": f"{part['forecast'].max():.2g}",
            "Largest step in the test, over that in training": f"{part['jump'].max():.3g}",
        }
        for place, part in wild.groupby("window", sort=False)
    ]
    return f"{table(rows)}\n{table(cases) if cases else ''}"
