"""sktime's panels, covariates, updates and distributions give harlearn's own results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import SingleWindowSplitter

import harlearn as hl
import harlearn.sktime as adapters
from tests.cases import series
from tests.panels import KEYS, sales, wide

EXOG = ["price", "promo"]


def panel():
    table = sales().assign(week=lambda t: t["week"].dt.to_period("W")).astype({"units": float})
    table = table.set_index([*KEYS, "week"]).sort_index()
    is_past = table.groupby(KEYS).cumcount() < 117
    return table.loc[is_past, ["units"]], table.loc[is_past, EXOG], table.loc[~is_past, EXOG]


@pytest.mark.parametrize(
    ("forecaster", "model"),
    [
        (adapters.ARForecaster(), hl.AR(exog=EXOG)),
        (adapters.PanelHARForecaster(as_panel=True), hl.PanelHAR(exog=EXOG)),
        (
            adapters.SeriesPipelineForecaster(
                hl.make_pipeline(hl.LogDifference(), hl.PanelHAR()), True
            ),
            hl.make_pipeline(hl.LogDifference(columns="units"), hl.PanelHAR(exog=EXOG)),
        ),
    ],
    ids=["apart", "together", "pipeline"],
)
def test_each_instance_of_a_panel_gets_its_own_covariates(forecaster, model):
    y, past, future = panel()
    X = wide(values=["units", *EXOG])
    expected = (
        model.fit(X[:117]).forecast_table(3, 0.9, exog=X[117:]).sort_values([*KEYS, "horizon"])
    )
    found = forecaster.clone().fit(y, past)
    means = found.predict([1, 2, 3], future)
    assert means.index.equals(future.index) and list(means) == ["units"]
    assert_allclose(means["units"], expected["forecast"])
    assert_allclose(found.predict_interval([1, 2, 3], future), expected[["lower_90", "upper_90"]])
    assert_allclose(
        found.predict_var([1], future), model.forecast_variance(1, X[117:]).T.sort_index()
    )
    first = future.groupby(KEYS).cumcount() == 0
    found.update(means[first], future[first], update_params=False)
    assert_allclose(found.predict([1], future[~first]), means.groupby(KEYS).nth(1))


def ensemble():
    return hl.Ensemble([("a", hl.AR()), ("off", "drop"), ("naive", hl.Naive())])


@pytest.mark.parametrize(
    "steps",
    [
        lambda: [StandardScaler(), ensemble()],
        lambda: [hl.Ensemble([("inner", hl.make_pipeline(hl.Difference(), ensemble()))])],
        lambda: [hl.make_pipeline(hl.Difference(), hl.AutoForecaster())],
        lambda: [hl.AR(exog="x")],
    ],
)
def test_x_reaches_a_model_however_deep_it_lies(steps):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(101, 2)), columns=["x", "other"])
    y = 10 * X["x"][:100].rename("y") + np.random.default_rng(1).normal(size=100)
    forecaster = adapters.SeriesPipelineForecaster(hl.make_pipeline(*steps())).fit(y, X[:100])
    low, high = (forecaster.predict([1], X[100:] + shift).iloc[0] for shift in (0, 1))
    assert high > low + 2


def test_members_that_take_no_covariates_do_not_model_them():
    X = series()
    forecaster = adapters.EnsembleForecaster([("naive", hl.Naive())]).fit(X[["a"]], X[["b"]])
    assert forecaster.estimator_.n_features_in_ == 1


def test_an_ensembles_members_can_be_searched():
    members = [("ar", hl.AR()), ("naive", hl.Naive())]
    grid = {"ar__lags": [1, 7], "naive": [hl.Naive(), "drop"]}
    y = pd.Series(np.tile([1.0, 5, 2, 9, 3, 3, 7], 12)) + np.random.default_rng(0).normal(
        0, 0.1, 84
    )
    search = ForecastingGridSearchCV(
        adapters.EnsembleForecaster(members), SingleWindowSplitter([1, 2, 3]), grid
    )
    assert search.fit(y).best_params_ == {"ar__lags": 7, "naive": "drop"}
    assert members[0][1].lags == 1


@pytest.mark.parametrize("update_params", [False, True])
def test_a_revision_loses_no_rows(update_params):
    y = series()[["a"]]
    revised = y.copy()
    revised.iloc[50:55] += 9
    forecaster = (
        adapters.ARForecaster().fit(y[:100]).update(revised[50:55], update_params=update_params)
    )
    model = hl.AR().fit((revised if update_params else y)[:100])
    assert_allclose(forecaster.predict(1), model.predict(revised)[55:56])
    assert_allclose(forecaster.update(y[100:]).predict(1), hl.AR().fit(revised).forecast(1))


@pytest.mark.parametrize("rate", [1e-9, 0.02, 0.3, 6, 3000])
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
def test_the_distribution_of_counts_is_the_models(rate):
    y = pd.Series(np.random.default_rng(0).poisson(rate, 200))
    forecaster = adapters.INGARCHForecaster().fit(y)
    found, own = forecaster.predict_proba([1, 2]), forecaster.estimator_.forecast_distribution(2)
    for count in (-1, 0, 0.5, 1, np.floor(rate)):
        at = np.full((2, 1), count)
        assert_allclose(found.cdf(at), own.cdf(count), atol=0.02)
        mass = (own.cdf(count) - own.cdf(count - 1)) * (count % 1 == 0)
        assert_allclose(found.pmf(at), mass, atol=0.02)
    assert_allclose(found.mean(), own.mean(), rtol=0.02, atol=1e-3)
    assert_allclose(found.var(), own.variance(), rtol=0.2, atol=1e-3)
    assert_allclose(np.ravel(found.ppf(0.9)), np.ravel(own.quantiles(0.9)), rtol=1e-3)
    assert (found.sample(5) % 1 == 0).all(axis=None)
    assert np.isfinite(found.log_pdf(np.full((2, 1), rate * 2 + 9))).all(axis=None)
