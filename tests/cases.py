"""One small instance of every estimator, on data that suits them all, for the shared suites."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import PowerTransformer, StandardScaler

import harlearn as hl
from harlearn.base import has_contract, series_tags
from tests import stand_ins
from tests.manual_model import ThresholdAR

RING = 1 - np.eye(3) - np.eye(3, k=2)
N_TRAIN = 90
_BAYES = {"n_draws": 100, "random_state": 0}
_OWN_SITE = {"bilinear_ar": (0,), "bilinear_ma": (0,)}

MODELS = {
    "HAR": hl.HAR((1, 3)),
    "HAR-two-piece-t": hl.HAR((1, 3), "two-piece-t"),
    "AR": hl.AR((1, 3), "t", "stepwise"),
    "AutoHAR": hl.AutoHAR(2, 5),
    "VectorHAR": hl.VectorHAR((1, 3)),
    "VectorHAR-t": hl.VectorHAR((1,), "t"),
    "BayesianAR": hl.BayesianAR(1, "exponential-power", **_BAYES),
    "BayesianHAR": hl.BayesianHAR((1, 3), "normal", **_BAYES),
    "INGARCH": hl.INGARCH(),
    "INGARCH-log": hl.INGARCH(family="negative-binomial", link="log", presample="marginal"),
    "INGARCH-zeros": hl.INGARCH(1, 0, (4,), "zero-inflated-poisson", zero_lags=1),
    "STARMA": hl.STARMA(ma=(0,), weights=RING),
    "STARMA-kalman": hl.STARMA(ma=(0,), weights=RING, method="kalman"),
    "STBL": hl.STBL(ma=(), weights=RING, **_OWN_SITE),
    "SpatialINGARCH": hl.SpatialINGARCH((1, 3), RING, season_length=7, n_harmonics=1),
    "HAR-season": hl.HAR((1, 3), "empirical", season_length=(7, 30.5)),
    "HAR-garch": hl.HAR((1, 3), "t", volatility="garch"),
    "AR-adaptive": hl.AR(1, volatility="adaptive", season_length=7, n_harmonics=1),
    "AR-uncertain": hl.AR(2, parameter_uncertainty=True),
    "INGARCH-uncertain": hl.INGARCH(season_length=7, n_harmonics=1, parameter_uncertainty=True),
    "PanelHAR": hl.PanelHAR((1, 3), errors="t"),
    "PanelHAR-shared": hl.PanelHAR((1,), (1, 3), volatility="adaptive", season_length=7),
    "PanelHAR-robust": hl.PanelHAR((1, 3), pooling="auto", robust=True),
    "INGARCH-robust": hl.INGARCH(robust=True),
    "AR-gjr": hl.AR(0, volatility="gjr"),
    "RealizedHAR": hl.RealizedHAR((1, 3), weights="variance"),
    "Naive": hl.Naive(2),
    "ExponentialSmoothing": hl.ExponentialSmoothing(7),
    "DirectHAR": hl.DirectHAR(horizon=2, season_length=7),
    "the manual's": ThresholdAR(),
    "RegressorHAR": hl.RegressorHAR(LinearRegression(), (1, 3)),
    "Ensemble": hl.Ensemble([("ar", hl.AR()), ("panel", hl.PanelHAR((1, 3)))]),
    "Ensemble-counts": hl.Ensemble([("ar", hl.AR()), ("ingarch", hl.INGARCH())], weights=[1, 2]),
    "Ensemble-mixture": hl.Ensemble([("ar", hl.AR()), ("ingarch", hl.INGARCH())], "mixture"),
    "Ensemble-median": hl.Ensemble(
        [("ar", hl.AR()), ("naive", hl.Naive()), ("robust", hl.HAR((1, 3), robust=True))],
        "median",
        "backtest-by-series",
    ),
    "Calibrated": hl.Calibrated(hl.HAR((1, 3)), horizon=2),
    "Calibrated-counts": hl.Calibrated(hl.INGARCH(), horizon=1),
    "External": hl.External(stand_ins.Decay(), horizon=2),
    "External-points": hl.External(stand_ins.Decay(has_quantiles=False), horizon=2),
    "Pretrained": stand_ins.Pretrained(),
    "AutoForecaster": hl.AutoForecaster(season_length=7),
    "pipeline-mean": hl.make_pipeline(hl.VarianceStabilizer(0.25), hl.AR(), point="mean"),
    "pipeline-log": hl.make_pipeline(hl.LogDifference(), hl.HAR((1, 3), "t")),
    "pipeline-bounded": hl.make_pipeline(hl.Bounded(0), hl.AR(2)),
    "pipeline-power": hl.make_pipeline(PowerTransformer(), hl.Difference(2), hl.AR(2)),
    "pipeline-spatial": hl.make_pipeline(
        hl.VarianceStabilizer(), StandardScaler(), hl.STARMA(ma=(), weights=RING)
    ),
}
TRANSFORMERS = {
    "Difference": hl.Difference(2),
    "LogDifference": hl.LogDifference(),
    "Bounded": hl.Bounded(-1000, 1e6),
    "VarianceStabilizer": hl.VarianceStabilizer("anscombe"),
    "HARFeatures": hl.HARFeatures((1, 3)),
}
ESTIMATORS = MODELS | TRANSFORMERS
every_model = pytest.mark.parametrize("name", MODELS)
every_estimator = pytest.mark.parametrize("name", ESTIMATORS)
_UNLIKE = ("HAR", "VectorHAR-t", "INGARCH-log", "STARMA", "Ensemble-counts", "pipeline-log")
#: For dear tests of tools that use only the contract. All but a few unlike models count as slow.
every_model_in_full_runs = pytest.mark.parametrize(
    "name", [n if n in _UNLIKE else pytest.param(n, marks=pytest.mark.slow) for n in MODELS]
)


def is_model(name):
    return has_contract(ESTIMATORS[name])


def tags(name):
    return series_tags(MODELS[name])


def keeps_columns(name):
    """Whether each column of its results stands for one column of the data."""
    return is_model(name) or list(fitted(name).get_feature_names_out()) == list(series())


def make(name, **settings):
    """A fresh estimator. Settings go to the last step of a pipeline."""
    estimator = clone(ESTIMATORS[name])
    (estimator[-1] if hasattr(estimator, "steps") else estimator).set_params(**settings)
    return estimator


@cache
def _counts():
    rng, counts = np.random.default_rng(7), np.full((120, 3), 30.0)
    for row in range(1, len(counts)):
        mean = 8 + 0.55 * counts[row - 1] + 0.2 * RING @ counts[row - 1] / RING.sum(axis=1)
        counts[row] = rng.negative_binomial(30, 30 / (30 + mean))
    return counts


def series(index=None):
    """Three dependent series of positive counts, daily unless given an index."""
    index = pd.date_range("2021-02-01", periods=120) if index is None else index
    return pd.DataFrame(_counts().copy(), index, ["a", "b", "c"])


@cache
def fitted(name):
    """Shared between tests, which must not update it."""
    return make(name).fit(series()[:N_TRAIN])


def apply(estimator, X):
    return estimator.predict(X) if hasattr(estimator, "predict") else estimator.transform(X)


def floats(result):
    return np.asarray(result, dtype=float)
