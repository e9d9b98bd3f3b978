"""AutoForecaster on real windows with a flaw put in, scored against what then happened."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

import harlearn as hl
from benchmarks import data
from benchmarks.report import table

N_WINDOWS = 400
#: Each window is damaged in this many ways.
N_FLAWS = 3
#: A median, a mean or a 97.5% bound is absurd past this many times the largest true value.
ABSURD = {"median": 3, "mean": 3, "upper": 30}
LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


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
    "Last value tripled": _set(-1, lambda v, y: 3 * v),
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
#: These flaws are real changes, so the future is multiplied too.
LASTING = {
    "Last value tripled": 3,
    "Last five doubled": 2,
    "Last eighth times 1,000": 1000,
    "Withdrawn for the last third": 0,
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


def window(rng, sets, longest, horizon=0):
    """Up to 24 series of one set, with most of their values: 10 rows or more, and `horizon`."""
    while True:
        X, freq = sets[rng.integers(len(sets))]
        width = 1 if rng.random() < 0.6 else min(_log_uniform(rng, 2, 24), X.shape[1])
        values = X.iloc[:, rng.choice(X.shape[1], width, replace=False)].to_numpy(float)
        values = values[~np.isnan(values).all(axis=1)]
        n_rows = min(_log_uniform(rng, max(10, horizon), longest) + horizon, len(values))
        values = values[rng.integers(len(values) - n_rows + 1) :][:n_rows]
        parts = [values[: max(n_rows - horizon, 0)], values[-max(horizon, 1) :]]
        if len(parts[0]) >= 10 and all(np.isnan(part).mean(axis=0).max() < 0.2 for part in parts):
            return pd.DataFrame(values, pd.date_range("1900-01-01", periods=n_rows, freq=freq))


def ours(X, horizon):
    """The mean, and then the quantiles at `LEVELS`, each as steps x series."""
    with warnings.catch_warnings(action="ignore"):
        model = hl.AutoForecaster(progress=False).fit(X)
        forecast = model.forecast_distribution(horizon).as_arrays()
        return np.array([forecast.mean(), *np.moveaxis(forecast.quantiles(LEVELS), -1, 0)])


def auto_ets(X, horizon):
    """As `ours`, with a floor at zero. It takes no gaps, and needs seven values."""
    from statsforecast.models import AutoETS

    model = AutoETS({"M": 12, "Q": 4, "D": 7}.get(X.index.freqstr[0], 1))
    names = ["mean", "lo-95", "lo-80", "lo-50", "mean", "hi-50", "hi-80", "hi-95"]
    columns = X.ffill().bfill().to_numpy().T.copy()
    with warnings.catch_warnings(action="ignore"):
        each = [model.forecast(y, horizon, level=[50, 80, 95]) for y in columns]
    found = np.stack([[own[name] for name in names] for own in each], axis=-1)
    return np.maximum(found, np.where((X < 0).any(), -np.inf, 0))


def damaged_windows(seed, sets, longest=240):
    """A window, its first series' future, and the window with each of a few flaws in that one."""
    rng = np.random.default_rng(seed)
    horizon = int(rng.choice([4, 4, 12, 12, 26]))
    whole = window(rng, sets, longest, horizon)
    X = whole[:-horizon]
    damaged = {}
    for flaw in rng.choice(list(FLAWS), N_FLAWS, replace=False).tolist():
        y = FLAWS[flaw](X[0].to_numpy(), rng)
        damaged[flaw] = X.copy()
        damaged[flaw][0] = np.round(y) if (X[0].dropna() % 1 == 0).all() else y
    return X, whole[0].to_numpy()[-horizon:], damaged


def _scores(results, past, future, factor):
    """For the first series. The loss is in its undamaged units, and has a floor of a fiftieth of
    its mean change, so that ratios of losses are finite."""
    own, largest = results[..., 0], np.nanmax(np.abs([*past, *future]))
    largest = max(largest, float(np.nansum(past % 1) == 0)) * max(factor, 1)
    missed = factor * future - own[1:]
    loss = np.nanmean(missed * (LEVELS[:, None] - (missed < 0))) / max(factor, 1)
    sizes = np.abs(own).max(axis=1) / largest
    return {
        "loss": loss + np.nanmean(np.abs(np.diff([*past, *future]))) / 50 + 1e-9,
        "coverage": np.mean(((missed[0] >= 0) & (missed[-1] <= 0))[~np.isnan(future)]),
        "mean": sizes[0],
        "median": sizes[4],
        "upper": sizes[-1],
    }


def trials(seed, forecaster=ours, sets=None, longest=240):
    """A record for the undamaged window, and for each flaw."""
    X, future, damaged = damaged_windows(seed, sets or sources(), longest)
    n_series = X.shape[1] if forecaster is ours else 1  # a peer forecasts each on its own
    found, clean = [], None
    for flaw, Z in {"None": X, **damaged}.items():
        Z = Z.iloc[:, :n_series]
        results = forecaster(Z, len(future))
        clean = results if clean is None else clean
        # How far the others' medians moved, in widths of their 80% intervals.
        moves = np.abs(results[4] - clean[4]).sum(axis=0) / ((clean[6] - clean[2]).sum(0) + 1e-9)
        is_valid = np.isfinite(results).all() and (results[..., ~(Z < 0).any()] >= 0).all()
        found.append(
            {"seed": seed, "flaw": flaw, "rows": len(X), "is_valid": is_valid, "moves": moves[1:]}
            | {"damage": Z[0].abs().max() / max(X[0].abs().max(), 1e-300)}
            | _scores(results, X[0].to_numpy(), future, LASTING.get(flaw, 1))
        )
    return found


def measure(forecaster):
    found = Parallel(-1)(delayed(trials)(seed, forecaster) for seed in range(N_WINDOWS))
    return pd.DataFrame([trial for own in found for trial in own]).set_index(["seed", "flaw"])


def one_more_row(seed, forecaster):
    """How far a window's first row moves each series' 10%, 50% and 90% quantiles on average, in
    widths of the 80% interval. A count's is one wider than its bounds are apart."""
    X = window(np.random.default_rng(seed), sources(), 130)
    more, fewer = (forecaster(Z, 6)[2:7:2] for Z in (X, X[1:]))
    widths = (more[2] - more[0] + fewer[2] - fewer[0]) / 2 + (X.fillna(0) % 1 == 0).all().to_numpy()
    return np.abs(more - fewer).mean(axis=(0, 1)) / (widths.mean(axis=0) + 1e-9)


def _moves(name, forecaster):
    moves = Parallel(-1)(delayed(one_more_row)(seed, forecaster) for seed in range(N_WINDOWS))
    figures = np.quantile(np.concatenate(moves), [0.5, 0.99, 1])
    titles = "Median move", "One series in 100", "Worst"
    return {"One more row": name} | {title: f"{x:.2f}" for title, x in zip(titles, figures)}


def _short(number):
    return f"{number:,.0f}" if number < 1e6 else f"{number:.0e}"


def _row(name, own, peer):
    """In each cell, AutoForecaster and then AutoETS."""

    def both(describe):
        return " / ".join(map(describe, (own, peer)))

    def absurd(column):
        return both(lambda x: str(((x[column] > ABSURD[column]) | ~x["is_valid"]).sum()))

    return {
        "Flaw": name,
        "Forecasts": len(own),
        "Loss": both(lambda x: f"{gmean(x['ratio'].clip(upper=100)):.2f}"),
        "Worst loss": both(lambda x: _short(x["ratio"].max())),
        "95% covers": both(lambda x: f"{x['coverage'].mean():.0%}"),
        "Absurd medians": absurd("median"),
        "Absurd means": absurd("mean"),
        "Absurd upper bounds": absurd("upper"),
    }


def report(own, peer):
    undamaged = own["loss"].xs("None", level="flaw")
    own, peer = (x.assign(ratio=x["loss"].div(undamaged, level="seed")) for x in (own, peer))
    flaws = own.index.get_level_values("flaw")
    groups = {flaw: flaws == flaw for flaw in ["None", *FLAWS]} | {"Any flaw": flaws != "None"}
    rows = [_row(name, own[is_in], peer[is_in]) for name, is_in in groups.items()]
    worst = [
        {"Worst case, over the largest true value": title}
        | {
            name: f"{_short(x[column].max())} ({x[column].idxmax()[1].lower()})"
            for name, x in {"AutoForecaster": own, "AutoETS": peer}.items()
        }
        for column, title in {"median": "Median", "mean": "Mean", "upper": "Upper bound"}.items()
    ]
    moves = np.concatenate(own["moves"][flaws != "None"].tolist())
    return table([rows[0], rows[-1]]), (
        f"{table(rows[1:-1])}\n{table(worst)}\nOf the other series in those panels, "
        f"{np.mean(moves < 0.1):.1%} stay put. The largest move is {moves.max():.1f} intervals."
    )


def run():
    moves = [_moves("AutoForecaster", ours), _moves("AutoETS", auto_ets)]
    totals, each = report(measure(ours), measure(auto_ets))
    details = (
        f"{each}\n\nOne more row should change a forecast "
        f"little. The next table drops the first row of {N_WINDOWS} clean windows of 10 to 130 "
        "rows. It shows how far a series' 10%, 50% and 90% quantiles move on average over six "
        f"steps, as a share of its 80% interval.\n\n{table(moves)}"
    )
    return {"damage": details, "damage-totals": totals}
