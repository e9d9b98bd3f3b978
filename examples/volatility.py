"""Forecast realized variance: four models by QLIKE, then quarticity (HARQ) and jump terms.

The argument is a CSV with the columns date, rv, rq and bpv: each day's realized variance,
quarticity and bipower variation. By default it is sp500_realized.csv in the folder that
HARLEARN_DATA names (Bollerslev, Patton and Quaedvlieg 2016, from the R package HARModel).
Without either, the measures are computed from simulated intraday returns.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingRegressor

from harlearn import HAR, RegressorHAR, VarianceStabilizer, make_pipeline, metrics
from harlearn.exceptions import NonStationaryWarning
from harlearn.model_selection import backtest, diebold_mariano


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


def compare_by_qlike(rv):
    """The mean variance of the next 1, 5 and 22 days, from every tenth of the last 1,000."""

    def in_logs(model, point="mean"):
        return make_pipeline(VarianceStabilizer("log"), model, point=point)

    boosting = HistGradientBoostingRegressor(max_depth=2, max_iter=60, random_state=0)
    models = {
        "HAR": HAR(),
        "log HAR, back-transformed": in_logs(HAR(), "back-transformed"),
        "log HAR, true means": in_logs(HAR()),
        "log HAR-GARCH, true means": in_logs(HAR(volatility="garch")),
        "gradient boosting, true means": in_logs(RegressorHAR(boosting, errors="normal")),
    }
    options = {"step": 10, "window": 1000, "refit_every": 25, "n_paths": 500, "progress": False}
    results = backtest(models, rv, len(rv) - 1000, (1, 5, 22), cumulative="mean", **options)
    # HAR on levels can forecast a negative variance, which QLIKE cannot score.
    forecasts = results["forecast"].clip(lower=rv[:-1000].min())
    results["qlike"] = metrics.qlike(results["observed"], forecasts, average=False)
    table = results.pivot_table("qlike", "model", "horizon", sort=False)
    print(f"QLIKE of the mean variance over so many days\n{table.round(4).to_string()}\n")


def main(path=None):
    # The stationarity check sees only the lags. In HARQ the covariate is what damps a high day.
    warnings.filterwarnings("ignore", category=NonStationaryWarning)
    day = load(path)
    compare_by_qlike(day["rv"])
    # A covariate on row t must be known before t, so both are shifted.
    X = day[["rv"]].assign(
        quarticity=(np.sqrt(day["rq"]) * day["rv"]).shift(),
        jump=(day["rv"] - day["bpv"]).clip(lower=0).shift(),
    )
    in_logs = VarianceStabilizer("log", columns="rv")
    models = {
        "HAR": (HAR(), []),
        "HARQ": (HAR(exog=["quarticity"]), ["quarticity"]),
        "HAR-J": (HAR(exog=["jump"]), ["jump"]),
        "HARQ-J": (HAR(exog=["quarticity", "jump"]), ["quarticity", "jump"]),
        "log HAR, two-piece t": (make_pipeline(in_logs, HAR(errors="two-piece-t")), []),
    }
    levels, rows, losses = metrics.crps_levels(), {}, {}
    for name, (model, covariates) in models.items():
        train, test = X[["rv", *covariates]][:-1000], X[["rv", *covariates]][-1000:]
        model.fit(train)
        observed = test[["rv"]]
        losses[name] = metrics.crps_from_quantiles(
            observed, model.predict_quantiles(test, levels), levels, average=False
        )
        rows[name] = {
            "RMSE": metrics.rmse(observed, model.predict(test)),
            "CRPS": losses[name]["rv"].mean(),
            "log score": metrics.log_score(model, test),
            "95% coverage": metrics.coverage(observed, *model.predict_interval(test)),
            "p, CRPS against HAR": diebold_mariano(losses[name], losses["HAR"]).p_value,
        }
    print(models["HARQ-J"][0].summary(cov_type="newey-west", lags=5))
    print(f"\nOne day ahead over the last 1000 days\n{pd.DataFrame(rows).T.round(4).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
