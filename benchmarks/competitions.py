"""Forecasting competitions: the last rows of each set, against published scores."""

import numpy as np
from scipy.stats import gmean

import harlearn as hl
from benchmarks import data
from benchmarks.report import table
from benchmarks.splits import is_held_out, mark
from harlearn.metrics import WIS_LEVELS

#: Each set's season and horizon.
SETS = {
    "m1_yearly": (1, 6),
    "m1_quarterly": (4, 8),
    "m1_monthly": (12, 18),
    "tourism_quarterly": (4, 8),
    "hospital": (12, 12),
    "carparts": (12, 12),
    "m4_hourly": (24, 48),
    "m4_weekly": (1, 13),
}
LEVELS = np.arange(1, 10) / 10


def split(name):
    """Rows x series for training, and for testing. Car parts that stop early are left out."""
    if name in ("hospital", "carparts"):
        X = data.read(name, index_col=0)
    else:
        X = data.read(f"competitions/{name}", ".csv.gz", index_col=0)
    values = X.loc[:, X.iloc[-1].notna()].to_numpy(float)
    return values[: -SETS[name][1]], values[-SETS[name][1] :]


def scores(quantiles, train, test, season):
    """MASE, WQL and the 80% interval's coverage, from steps x series x levels."""
    usual = np.nanmean(np.abs(train[season:] - train[:-season]), axis=0)
    errors = np.abs(test - quantiles[..., 4]).mean(axis=0)
    missed = test[..., None] - quantiles
    loss = 2 * (missed * (LEVELS - (missed < 0))).mean(axis=2)
    return (
        (errors[usual > 0] / usual[usual > 0]).mean(),
        loss.sum() / np.abs(test).sum(),
        ((missed[..., 0] >= 0) & (missed[..., -1] <= 0)).mean(),
    )


def published(model):
    rows = data.read("competitions/published").query("model == @model")
    return rows.set_index("dataset").loc[list(SETS), ["MASE", "WQL"]]


MODELS = {
    "AutoForecaster": lambda season, horizon: hl.AutoForecaster(season, horizon=horizon),
    "ExponentialSmoothing": lambda season, _: hl.ExponentialSmoothing(season),
    "DirectHAR": lambda season, horizon: hl.DirectHAR(horizon=horizon, season_length=season),
}
PEERS = {"tirex": "TiRex", "auto_ets": "AutoETS", "seasonal_naive": "Seasonal naive"}


def _cell(mase, wql, coverage=None):
    return f"{mase:.3f}, {wql:.3f}" + ("" if coverage is None else f", {coverage:.0%}")


def competitions():
    found = {name: [] for name in MODELS}
    for name, (season, horizon) in SETS.items():
        train, test = split(name)
        # The published seasonal naive scores show that the splits and the measures are the same.
        repeated = np.resize(train[-season:], (horizon, train.shape[1]))
        mase = scores(np.repeat(repeated[..., None], len(LEVELS), 2), train, test, season)[0]
        np.testing.assert_allclose(mase, published("seasonal_naive").loc[name, "MASE"], rtol=1e-3)
        for label, make in MODELS.items():
            model = make(season if season > 1 else None, horizon).fit(train)
            found[label].append(
                scores(model.forecast_quantiles(horizon, LEVELS), train, test, season)
            )
    found = {label: np.array(rows) for label, rows in found.items()}
    found |= {label: published(name).to_numpy() for name, label in PEERS.items()}
    rows = [
        {"Data (season, horizon)": f"{name} {SETS[name]}{mark(i)}"}
        | {k: _cell(*v[i]) for k, v in found.items()}
        for i, name in enumerate(SETS)
    ]
    held, means = is_held_out(np.arange(len(SETS))), []
    for title, own in {"Tuned on": ~held, "Held out (†)": held, "All": held | ~held}.items():
        ratios = {k: gmean((v[:, :2] / found["TiRex"])[own]) for k, v in found.items()}
        means.append({"Sets": f"{title}, over TiRex's"} | {k: _cell(*v) for k, v in ratios.items()})
    return table(rows), table(means)


def orange_juice():
    exog = ["price", "deal", "feature"]
    sales = data.read("orange_juice", ".csv.gz")
    X = hl.long_to_wide(sales, "week", ["store", "brand"], ["units", *exog])
    models = {
        "AutoForecaster": hl.AutoForecaster(exog=exog),
        "ExponentialSmoothing": hl.ExponentialSmoothing(exog=exog),
        "DirectHAR": hl.DirectHAR(exog=exog),
    }
    levels = np.array(WIS_LEVELS)
    rows = []
    for name, model in models.items():
        missed = []
        for week in (148, 152, 156):
            later = X.loc[week + 1 : week + 4]
            quantiles = model.fit(X.loc[:week]).forecast_quantiles(4, levels, later).to_numpy()
            missed.append(
                later["units"].to_numpy()[..., None] - quantiles.reshape(4, -1, len(levels))
            )
        missed = np.array(missed)
        mae = np.nanmean(np.abs(missed[..., len(levels) // 2]))
        wis = 2 * np.nanmean(missed * (levels - (missed < 0)))
        rows.append({"Orange juice": name, "MAE of the median": f"{mae:.1f}", "WIS": f"{wis:.1f}"})
    return table(rows)


def run():
    each, means = competitions()
    return {"competitions": f"{each}\n{orange_juice()}", "competitions-means": means}
