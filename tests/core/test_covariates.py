import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harlearn as hl
from tests.cases import N_TRAIN, make, series

with_covariates = pytest.mark.parametrize(
    "name",
    [
        "HAR",
        "AR",
        "AutoHAR",
        "VectorHAR",
        "BayesianHAR",
        "INGARCH",
        "SpatialINGARCH",
        "STARMA",
        "STARMA-kalman",
        "pipeline-log",
    ],
)

# The pipelines here transform their covariates on purpose, and heat has no effect on "b" or "c".
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*also transforms the covariates", "ignore:Series .* seems to lower"
)


def frame():
    X = series()
    X.insert(1, "heat", np.random.default_rng(0).uniform(1, 2, len(X)))
    return X.assign(a=X["a"] + np.round(20 * X["heat"]))


@with_covariates
def test_covariates_are_used_at_their_own_row_and_not_returned(name):
    X = frame()
    model, test = make(name, exog="heat").fit(X[:N_TRAIN]), X[N_TRAIN:]
    predicted = model.predict(test)
    assert list(predicted.columns) == ["a", "b", "c"]
    warmer = model.predict(test.assign(heat=test["heat"] + (np.arange(30) == 5)))
    assert warmer[:5].equals(predicted[:5]) and warmer["a"].iloc[5] > predicted["a"].iloc[5]
    forecast = model.forecast(3, exog=test)
    assert_allclose(forecast[:1], predicted[:1])
    heat = test["heat"][:3]
    for exog in (heat, heat.to_numpy(), {"heat": heat.tolist()}, heat[::-1].to_frame()):
        assert model.forecast(3, exog).equals(forecast)
    by_position = make(name, exog=1).fit(X[:N_TRAIN].to_numpy())
    assert_allclose(by_position.forecast(3, heat.to_numpy()), forecast, rtol=1e-6)
    assert not model.predict(test[3:]).isna().any(axis=None)  # across a gap


@with_covariates
def test_covariate_mistakes(name):
    X = frame()
    model, test = make(name, exog=["heat"]).fit(X[:N_TRAIN]), X[N_TRAIN:]
    holed = X.assign(heat=X["heat"].mask(X.index == "2021-05-03"))
    calls = {
        "exog names the column 'rain', which X lacks": lambda: make(name, exog="rain").fit(X),
        "column names, not data": lambda: make(name, exog=X["heat"]).fit(X),
        "covariate is missing in column 'heat' at 2021-05-03": lambda: make(name, exog="heat").fit(
            holed
        ),
        "missing in column 'heat' at 2021-05-03": lambda: model.predict(holed[N_TRAIN:]),
        "Missing: 'heat'": lambda: model.predict(series()),
        r"covariates \('heat'\).*3 steps of the forecast horizon": lambda: model.forecast(3),
        "misaligned.*from 2021-05-02 to 2021-05-04": lambda: model.forecast(3, test[1:]),
        "2 row.*horizon is 3": lambda: model.forecast_interval(3, exog=[1.0, 2.0]),
        "exog lacks the covariate column.*'heat'": lambda: model.forecast(3, series()),
        "missing a covariate in column 'heat' at 2021-05-03": lambda: model.simulate(3, exog=holed),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@with_covariates
def test_a_lagged_covariate_may_start_late(name):
    X = frame().assign(heat=lambda X: X["heat"].shift(8))
    predicted = make(name, exog="heat").fit(X).predict(X)
    assert predicted[:8].isna().all(axis=None) and predicted[10:].notna().all(axis=None)


def test_future_covariates_bring_their_own_holidays():
    days = pd.bdate_range("2021-02-01", periods=121).delete(91)
    X = frame().set_axis(days)
    forecast = hl.AR(exog="heat").fit(X[:N_TRAIN]).forecast(3, X[N_TRAIN:])
    assert list(forecast.index) == list(days[N_TRAIN : N_TRAIN + 3])


def test_a_known_model_finds_its_series_beside_named_covariates():
    model = hl.AR.from_params([0.5], exog="heat", exog_coef=[2.0])
    X = pd.DataFrame({"heat": [0.0, 1.0], "cases": [4.0, 8.0]})
    assert model.predict(X)["cases"].iloc[1] == 4
    assert model.update(X).forecast(1, {"heat": [3.0]})["cases"].tolist() == [10]
