"""Coverage after updates alone: of `Calibrated` on variances, and of totals of counts."""

import numpy as np
from joblib import Parallel, delayed

import harlearn as hl
from benchmarks import data
from benchmarks.report import table
from harlearn.model_selection import backtest

STEPS = (1, 4)


def _coverage(model, X, n_train, coverage, **options):
    """At each of the steps, as text."""
    found = backtest(
        model, X, n_train, STEPS, refit_every=None, coverage=coverage, progress=False, **options
    )
    if options:
        found = found.query("series == 'total'")
    is_inside = found["observed"].between(found["lower"], found["upper"])
    return ", ".join(f"{share:.0%}" for share in is_inside.groupby(found["horizon"]).mean())


def _variances():
    return {
        "S&P 500": data.realized_variance(),
        "29 stock indices": data.read("index_realized_variance"),
        "Oil, heating oil, gold and silver": _broad("commodity_volatility") ** 2,
    }


def _broad(name):
    long = data.read(f"broad/{name}", ".csv.gz", parse_dates=["date"])
    return long.pivot(index="date", columns="series", values="value")


def _counts():
    """With each one's season."""
    return {
        "Chickenpox, Hungary": (data.chickenpox()[0], 52),
        "Norovirus, Berlin": (data.read("norovirus_berlin", index_col=0), 52),
        "Measles, UK towns": (data.read("measles_uk_towns", index_col=0), 26),
        "Dengue, Sri Lanka": (_broad("dengue_sri_lanka"), 52),
        "Salmonella, Europe": (_broad("salmonella_europe"), 12),
        "Influenza, US": (data.read("flusight/truth", index_col=0, parse_dates=True), 52),
    }


def _of_variances(name, X):
    models = {"HAR": hl.HAR(), "Calibrated(HAR())": hl.Calibrated(hl.HAR())}
    found = {k: _coverage(v, X, len(X) // 2, 0.8) for k, v in models.items()}
    return {"80% interval of a variance": name} | found


def _of_total(name, X, season):
    spatial = hl.SpatialINGARCH(weights=1 - np.eye(X.shape[1]), season_length=season)
    models = {
        "SpatialINGARCH": spatial,
        "The same, Calibrated": hl.Calibrated(spatial),
        "Log HAR": hl.make_pipeline(hl.VarianceStabilizer(), hl.HAR((1, 4), season_length=season)),
    }
    n_train = max(len(X) - 150, len(X) // 2)
    options = {"groups": "total", "n_paths": 1000}
    found = {k: _coverage(v, X, n_train, 0.9, **options) for k, v in models.items()}
    return {"90% interval of the total": name} | found


def run():
    variances = Parallel(-1)(delayed(_of_variances)(*each) for each in _variances().items())
    totals = Parallel(-1)(delayed(_of_total)(name, *each) for name, each in _counts().items())
    return f"{table(variances)}\n{table(totals)}"
