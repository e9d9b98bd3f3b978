"""Save every estimator in today's format, with its results: `python -m tests.saved.write`."""

import gzip
import pickle

import numpy as np
import pandas as pd
from sklearn.preprocessing import FunctionTransformer, PowerTransformer

import harlearn as hl
from harlearn._core.saved.state import FORMAT_VERSION
from harlearn.datasets import korea_provinces
from harlearn.distributions import ERROR_FAMILIES
from tests.cases import ESTIMATORS, N_TRAIN, apply, floats, make, series
from tests.panels import VALUES, wide
from tests.saved.record import FOLDER, future_covariates


def results(estimator):
    """Only numbers that no random draw goes into, since generators may change."""
    if not hasattr(estimator, "forecast"):
        return [floats(apply(estimator, series()))]
    X = estimator.history_

    found = [
        estimator.predict(X),
        estimator.score_samples(X),
        estimator.forecast_interval(1, exog=future_covariates(estimator, 1)),
    ]
    found = [*map(floats, found), floats(estimator.params_)]
    if hasattr(estimator, "aic_"):  # an ensemble has no likelihood of its own
        errors = estimator.summary(cov_type="classical").table["std_error"]
        found += [floats(estimator.aic_), floats(errors)]
    labels = getattr(estimator.forecast(3, future_covariates(estimator, 3), n_paths=2), "index", ())
    return [*found, list(map(str, labels))]


def is_ours(name):
    return type(ESTIMATORS[name]).__name__ in hl.__all__


def with_rare_state():
    """Models whose state has classes that ordinary data does not call for."""
    X = series()
    damaged = X.assign(a=X["a"] * np.where(np.arange(120) < 80, 1, 20), c=X["c"].cumsum())
    damaged.iloc[[40, -1], 1] *= 30
    on_weekdays = series(pd.bdate_range("2021", periods=121).delete(109))
    steps = FunctionTransformer(np.log1p, np.expm1), PowerTransformer("box-cox"), hl.AR()
    return {
        "outliers and a level shift": hl.AutoForecaster(season_length=7).fit(damaged),
        "the same weekday": hl.Naive(5).fit(on_weekdays),
        "a new series": hl.AutoForecaster().fit(X[["a", "b"]][:N_TRAIN]).update(X[N_TRAIN:]),
        "a regressor": hl.ForecastRegressor(hl.AR()).fit(X[["b"]], X["a"]),
        "a constant in a panel": hl.PanelHAR((1, 3)).fit(X.assign(d=5.0)),
        "scikit-learn's transforms": hl.make_pipeline(*steps).fit(X),
    }


def estimators():
    X = series()
    fitted = {
        name: make(name).fit(X[:N_TRAIN]).update(X[N_TRAIN:])
        for name in ESTIMATORS
        if is_ours(name)
    }
    fitted |= {errors: hl.AR(errors=errors).fit(X["a"].to_numpy()) for errors in ERROR_FAMILIES}
    indexes = {
        "trading days": pd.bdate_range("2021", periods=121).delete(9),
        "month ends": pd.date_range("2001", periods=120, freq="ME", tz="Europe/Berlin"),
        "half months": pd.date_range("2001", periods=120, freq="SMS"),
        "weeks": pd.date_range("2019", periods=120, freq="W").strftime("%G-W%V"),
        "ten days": (days := pd.date_range("2001", periods=1220))[days.day.isin([1, 11, 21])][:120],
        "fiscal years": pd.Index([f"FY{year}" for year in range(1900, 2020)]),
        "periods": pd.period_range("2001", periods=120, freq="Q"),
    }
    fitted |= {name: hl.AR().fit(series(index)) for name, index in indexes.items()}
    hours = pd.date_range("2024-03-25", periods=480, freq="h", tz="Europe/Berlin")
    hours = hours[hours.hour > 7]
    visits = pd.Series(np.random.default_rng(0).poisson(9 + 40 * (hours.hour == 12)), hours)
    steps = hl.CalendarFeatures(["2024-04-01"]), hl.AR(season_length=24)
    fitted["opening hours"] = hl.make_pipeline(*steps).fit(visits)
    fitted["rows"] = hl.AR(calendar="rows").fit(series(np.arange(120) ** 2))
    z = np.random.default_rng(0).normal(size=(60, 8))
    fitted["geography"] = hl.STARMA(ma=(), weights="distance", geography=korea_provinces()).fit(z)
    exog = VALUES[1:]
    members = [("panel", hl.PanelHAR(exog=exog)), ("vector", hl.VectorHAR((1,), exog="price"))]
    log = hl.VarianceStabilizer("log", columns="units")
    fitted["own covariates"] = hl.make_pipeline(log, hl.Ensemble(members)).fit(wide())
    fitted["given calendar"] = hl.AR(calendar=fitted["weeks"].calendar_).fit(
        series(indexes["weeks"])
    )
    return fitted | with_rare_state()


if __name__ == "__main__":
    saved = {name: (pickle.dumps(e), results(e)) for name, e in estimators().items()}
    # "x" refuses to overwrite a format that may have been released.
    with gzip.open(FOLDER / f"format_{FORMAT_VERSION}.pickle.gz", "xb") as file:
        pickle.dump(saved, file)
