"""AutoForecaster on real windows with a flaw put in: is any forecast absurd?"""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import harlearn as hl
from benchmarks import data
from benchmarks.report import table

N_FORECASTS = 2100
N_WINDOWS = 600
#: Each window is damaged in this many ways.
N_FLAWS = 3
#: A median is absurd past this many times the largest value seen, the damage included.
ABSURD = 3


def _set(where, change):
    def damage(y, rng):
        y = y.copy()
        cells = where(len(y), rng) if callable(where) else where
        y[cells] = change(y[cells], y)
        return y

    return damage


def _old(n_rows, rng):
    return rng.integers(n_rows - 3)


def _stretch(n_rows, rng):
    start = rng.integers(n_rows - 5)
    return slice(start, start + rng.integers(2, max(n_rows // 6, 3)))


FLAWS = {
    "Last value 0": _set(-1, lambda v, y: 0),
    "Last value times 10": _set(-1, lambda v, y: 10 * v),
    "Last four values 0": _set(slice(-4, None), lambda v, y: 0),
    "Last five doubled": _set(slice(-5, None), lambda v, y: 2 * v),
    "Third from last divided by 10": _set(-3, lambda v, y: v / 10),
    "An old value times 50": _set(_old, lambda v, y: 50 * v),
    "Last two at 60% and 20%": _set(slice(-2, None), lambda v, y: v * [0.6, 0.2]),
    "Last three times 2, 4 and 8": _set(slice(-3, None), lambda v, y: v * [2, 4, 8]),
    "Two missed, then reported late": _set(slice(-3, None), lambda v, y: [0, 0, np.nansum(v)]),
    "Last eighth times 1,000": _set(lambda n, _: slice(-(n // 8), None), lambda v, y: 1000 * v),
    "Last three missing": _set(slice(-3, None), lambda v, y: np.nan),
    "Last third stuck": _set(lambda n, _: slice(-(n // 3), None), lambda v, y: np.nanmedian(y)),
    "Withdrawn for the last third": _set(lambda n, _: slice(-(n // 3), None), lambda v, y: 0),
    "Launched after three quarters": _set(lambda n, _: slice(3 * n // 4), lambda v, y: 0),
    "Only the last three values": _set(slice(-3), lambda v, y: np.nan),
    "A refund": _set(lambda n, rng: rng.integers(n), lambda v, y: -np.nanmedian(y) - 1),
    "A code of 99999 near the end": _set(lambda _, rng: -rng.integers(1, 8), lambda v, y: 99999),
    "First value times 100": _set(0, lambda v, y: 100 * v),
    "A stretch of zeros": _set(_stretch, lambda v, y: 0),
    "A quarter missing": _set(lambda n, rng: rng.random(n) < 0.25, lambda v, y: np.nan),
}


@cache
def sources():
    """Each set as a wide frame, with the frequency that its rows are given."""
    wide = {
        "dengue_san_juan": "W",
        "norovirus_berlin": "W",
        "measles_uk_towns": "2W",
        "hungary_chickenpox": "W",
        "korea_covid_weekly_8_regions": "W",
        "flusight/truth": "W",
        "hospital": "MS",
        "carparts": "MS",
        "sp500_realized": "B",
    }
    found = [(data.read(name, index_col=0), freq) for name, freq in wide.items()]
    for name, freq in {"campylobacter_quebec": "4W", "ecoli_nrw": "W", "measles_nrw": "W"}.items():
        found.append((data.read(name)[["cases"]], freq))
    competitions = {"m1_yearly": "YS", "m1_quarterly": "QS", "m1_monthly": "MS"}
    competitions |= {"tourism_quarterly": "QS", "m4_hourly": "h", "m4_weekly": "W"}
    for name, freq in competitions.items():
        found.append((data.read(f"competitions/{name}", ".csv.gz", index_col=0), freq))
    totals = data.read("korea_covid_daily")[["confirmed", "death"]]
    regions = data.read("korea_covid_regional").pivot_table("confirmed", "date", "region")
    juice = data.read("orange_juice", ".csv.gz").pivot_table("units", "week", ["store", "brand"])
    hub = data.covid_vintages().values()
    found += [(vintages.observed.sort_index(axis=1), "W") for vintages in hub]
    found += [(totals, "D"), (totals.diff(), "D"), (regions.diff(), "D"), (juice, "W")]
    return [*found, (data.read("index_realized_variance"), "B")]


def _log_uniform(rng, least, most):
    return round(np.exp(rng.uniform(np.log(least), np.log(most))))


def window(rng, sets, longest):
    """Up to 24 series of one set, 10 rows or more, with most of their values."""
    while True:
        X, freq = sets[rng.integers(len(sets))]
        width = 1 if rng.random() < 0.6 else min(_log_uniform(rng, 2, 24), X.shape[1])
        values = X.iloc[:, rng.choice(X.shape[1], width, replace=False)].to_numpy(float)
        values = values[~np.isnan(values).all(axis=1)]
        n_rows = min(_log_uniform(rng, 10, longest), len(values))
        values = values[rng.integers(len(values) - n_rows + 1) :][:n_rows]
        if n_rows >= 10 and np.isnan(values).mean(axis=0).max() < 0.2:
            return pd.DataFrame(values, pd.date_range("1900-01-01", periods=n_rows, freq=freq))


@dataclass(frozen=True)
class Trial:
    flaw: str
    #: The largest median and mean of any series, over its largest value.
    median: float
    mean: float
    #: Whether every result is finite, and no series that was never negative gets a negative one.
    is_valid: bool
    #: For each other series, how far its medians moved on average, in widths of its 80% interval.
    moves: tuple[float, ...]


def _forecast(X, horizon):
    """Mean, 2.5%, 10%, 50%, 90% and 97.5%, each as steps x series."""
    with warnings.catch_warnings(action="ignore"):
        forecast = hl.AutoForecaster().fit(X).forecast_distribution(horizon).as_arrays()
        quantiles = forecast.quantiles([0.025, 0.1, 0.5, 0.9, 0.975])
        return np.array([forecast.mean(), *np.moveaxis(quantiles, -1, 0)])


def damaged_windows(seed, sets, longest=240):
    """The window, a horizon, and the window with each of a few flaws in its first series."""
    rng = np.random.default_rng(seed)
    X = window(rng, sets, longest)
    horizon = min(int(rng.choice([4, 12, 12, 26, 52])), max(len(X), 12))
    damaged = {}
    for flaw in rng.choice(list(FLAWS), N_FLAWS, replace=False).tolist():
        y = FLAWS[flaw](X[0].to_numpy(), rng)
        damaged[flaw] = X.copy()
        damaged[flaw][0] = np.round(y) if (X[0].dropna() % 1 == 0).all() else y
    return X, horizon, damaged


def trials(seed, sets=None, longest=240):
    X, horizon, damaged = damaged_windows(seed, sets or sources(), longest)
    clean = _forecast(X, horizon) if X.shape[1] > 1 else None
    found = []
    for flaw, Z in damaged.items():
        results = _forecast(Z, horizon)
        largest = np.maximum(
            Z.abs().max().to_numpy(), 1.0 * (Z.fillna(0) % 1 == 0).all().to_numpy()
        )
        mean, _, _, median, _, _ = (np.abs(results) / largest).max(axis=(1, 2))
        is_valid = np.isfinite(results).all() and (results[..., ~(Z < 0).any()] >= 0).all()
        moves = ()
        if clean is not None:
            moved = np.abs(results[3] - clean[3]).sum(axis=0)
            moves = tuple((moved / ((clean[4] - clean[2]).sum(axis=0) + 1e-9))[1:])
        found.append(Trial(flaw, median, mean, bool(is_valid), moves))
    return found


def _auto_ets(X, horizon):
    """10%, 50% and 90%, each as steps x series."""
    from statsforecast.models import AutoETS

    model = AutoETS({"M": 12, "Q": 4, "D": 7}.get(X.index.freqstr[0], 1))
    columns = X.ffill().bfill().to_numpy().T.copy()
    with warnings.catch_warnings(action="ignore"):
        each = [model.forecast(y, horizon, level=[80]) for y in columns]
    return np.stack([[own["lo-80"], own["mean"], own["hi-80"]] for own in each], axis=-1)


def _ours(X, horizon):
    return _forecast(X, horizon)[2:5]


def one_more_row(seed, forecaster):
    """How far a window's first row moves each series' 10%, 50% and 90% quantiles on average, in
    widths of the 80% interval. A count's is one wider than its bounds are apart."""
    X = window(np.random.default_rng(seed), sources(), 130)
    more, fewer = (forecaster(Z, 6) for Z in (X, X[1:]))
    widths = (more[2] - more[0] + fewer[2] - fewer[0]) / 2 + (X.fillna(0) % 1 == 0).all().to_numpy()
    return np.abs(more - fewer).mean(axis=(0, 1)) / (widths.mean(axis=0) + 1e-9)


def _moves(name, forecaster):
    moves = Parallel(-1)(delayed(one_more_row)(seed, forecaster) for seed in range(N_WINDOWS))
    figures = np.quantile(np.concatenate(moves), [0.5, 0.99, 1])
    titles = "Median move", "One series in 100", "Worst"
    return {"One more row": name} | {title: f"{x:.2f}" for title, x in zip(titles, figures)}


def _row(name, own):
    moves = np.concatenate([trial.moves for trial in own])
    return {
        "Flaw": name,
        "Forecasts": len(own),
        "Absurd": sum(trial.median > ABSURD or not trial.is_valid for trial in own),
        "Worst median": f"{max(trial.median for trial in own):.1f}",
        "Worst mean": f"{max(trial.mean for trial in own):.1f}",
        "Other series that stay put": f"{np.mean(moves < 0.1):.2%}",
    }


def run():
    jobs = (delayed(trials)(seed) for seed in range(N_FORECASTS // N_FLAWS))
    found = [trial for own in Parallel(-1)(jobs) for trial in own]
    rows = [_row(flaw, [trial for trial in found if trial.flaw == flaw]) for flaw in FLAWS]
    moves = [_moves("AutoForecaster", _ours), _moves("AutoETS", _auto_ets)]
    return (
        f"{table([*rows, _row('All', found)])}\nOne more row should change a forecast little. The "
        f"next table drops the first row of {N_WINDOWS} clean windows of 10 to 130 rows. It shows "
        "how far a series' 10%, 50% and 90% quantiles move on average over six steps, as a share "
        f"of its 80% interval.\n\n{table(moves)}"
    )
