"""sktime's `X` and `fh` are matched by label."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.base import ForecastingHorizon

import harlearn as hl
from harlearn.sktime import ARForecaster, INGARCHForecaster
from tests.cases import series

INDEXES = {
    "days": pd.date_range("2021-02-01", periods=120),
    "months": pd.period_range("2001", periods=120, freq="M"),
    "fives": pd.Index(np.arange(120) * 5),
    "holidays": pd.bdate_range("2021-02-01", periods=123).delete([10, 55, 103]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_covariates_and_horizon_go_by_label(kind):
    data = series(INDEXES[kind])
    y, X, labels = data[["a"]], data[["b"]], data.index[[100, 103]]
    expected = hl.AR(exog="b").fit(data[["a", "b"]][:100]).forecast(4, X[100:104].to_numpy())
    forecaster = ARForecaster().fit(y[:100], X[:100])
    for rows in (X[100:104], X[90:], X):
        found = forecaster.predict(ForecastingHorizon(labels, is_relative=False), rows)
        assert found.index.equals(labels)
        assert_allclose(found, expected.iloc[[0, 3]])


def test_covariates_of_other_dates_are_refused():
    data = series()
    forecaster = ARForecaster().fit(data[["a"]][:100], data[["b"]][:100])
    with pytest.raises(ValueError):
        forecaster.predict([1, 2], data[["b"]][105:107])


@pytest.mark.parametrize("rows", [slice(100, 110), slice(90, 110), slice(50, 80)])
def test_update_without_params_never_refits(rows):
    y = series()[["a"]]
    forecaster, model = ARForecaster().fit(y[:100]), hl.AR().fit(y[:100])
    found = forecaster.update(y[rows], update_params=False).predict(1)
    assert_allclose(found, model.predict(y)[rows.stop : rows.stop + 1])


@pytest.mark.parametrize(
    ("wrapper", "model"), [(ARForecaster, hl.AR), (INGARCHForecaster, hl.INGARCH)]
)
def test_log_loss_is_the_models_own(wrapper, model):
    from sktime.performance_metrics.forecasting.probabilistic import LogLoss

    y = series()[["a"]]
    loss = LogLoss()(y[100:101], wrapper().fit(y[:100]).predict_proba(1))
    assert loss == pytest.approx(-model().fit(y[:100]).score(y[100:101]), rel=0.05)
