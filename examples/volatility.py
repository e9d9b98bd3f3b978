"""Forecast realized variance: HARQ, jumps, weights and logs, ranked by QLIKE.

The argument is a CSV with the columns date, rv, rq and bpv: each day's realized variance,
quarticity and bipower variation. By default it is sp500_realized.csv in the folder that
HARLEARN_DATA names (Bollerslev, Patton and Quaedvlieg 2016, from the R package HARModel).
Without either, the measures are computed from simulated intraday returns.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingRegressor

from harlearn import HAR, RealizedHAR, RegressorHAR, VarianceStabilizer, make_pipeline
from harlearn.model_selection import backtest, leaderboard


def simulated(n_days=3000, per_day=78):
    rng = np.random.default_rng(0)
    variance = np.exp(lfilter([0.2], [1, -0.97], rng.normal(size=n_days)))
    returns = rng.normal(size=(n_days, per_day)) * np.sqrt(variance / per_day)[:, None]
    returns[:, 0] += rng.normal(size=n_days) * (rng.random(n_days) < 0.05)
    measures = {
        "rv": (returns**2).sum(axis=1),
        "rq": per_day / 3 * (returns**4).sum(axis=1),
        "bpv": np.pi / 2 * np.abs(returns[:, 1:] * returns[:, :-1]).sum(axis=1),
    }
    return pd.DataFrame(measures, pd.bdate_range("2000", periods=n_days))


def load(path=None):
    default = Path(os.environ.get("HARLEARN_DATA", ".")) / "sp500_realized.csv"
    if path is None and not default.is_file():
        print("No realized measures were found, so these are SIMULATED.\n")
        return simulated()
    return pd.read_csv(path or default, index_col="date", parse_dates=True)


def one_day(days):
    """Each model is fitted again every day, on the last 1,000."""
    models = {
        "HAR": RealizedHAR(),
        "HARQ": RealizedHAR(quarticity="rq"),
        "HAR with jumps": RealizedHAR(bipower="bpv", jumps=True),
        "weighted HAR": RealizedHAR(weights="variance"),
        "log HAR": RealizedHAR(log=True),
        "log HARQ": RealizedHAR(quarticity="rq", log=True),
    }
    return backtest(models, days, len(days) - 1000, window=1000, progress=False)


def one_month(rv):
    """The mean variance of the next 22 days, from every tenth of the last 1,000."""

    def in_logs(model):
        return make_pipeline(VarianceStabilizer("log"), model, point="mean")

    boosting = HistGradientBoostingRegressor(max_depth=2, max_iter=60, random_state=0)
    models = {
        "HAR": RealizedHAR(),
        "log HAR": RealizedHAR(log=True),
        "log HAR, fitted to the mean": RealizedHAR(log=True, aggregate=22),
        "log HAR-GARCH": in_logs(HAR(volatility="garch")),
        "gradient boosting of logs": in_logs(RegressorHAR(boosting, errors="normal")),
    }
    options = {"step": 10, "window": 1000, "refit_every": 25, "n_paths": 500, "progress": False}
    return backtest(models, rv, len(rv) - 1000, [22], cumulative="mean", **options)


def main(path=None):
    days = load(path)
    print(RealizedHAR(quarticity="rq").fit(days).summary(cov_type="newey-west", lags=5))
    for title, results in {"One day": one_day(days), "One month": one_month(days["rv"])}.items():
        board = leaderboard(results, "HAR", loss="qlike")
        shown = board[["qlike", "relative_qlike", "rmse", "coverage", "in_confidence_set"]]
        print(f"\n{title} ahead, over the last 1,000 days\n{shown.round(4).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
