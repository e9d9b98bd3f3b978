"""After a fit, series may be absent or new."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

import harlearn as hl
from harlearn.diagnostics import covariate_effects
from harlearn.exceptions import DataWarning, SkippedSeriesWarning
from tests.cases import N_TRAIN, every_model_in_full_runs, fitted, series
from tests.sales import WEEKS, sales, wide

EXOG = ["price", "promo"]
LOG = hl.VarianceStabilizer("log", columns="units")
POOLED = {
    "DirectHAR": hl.DirectHAR(horizon=2, exog=EXOG),
    "PanelHAR": hl.PanelHAR(1, exog=EXOG, target="units"),
    "pipeline": hl.make_pipeline(LOG, StandardScaler(), hl.PanelHAR(1, 1, exog=EXOG)),
    "Ensemble": hl.Ensemble([("ar", hl.AR(exog="price")), ("panel", hl.PanelHAR(1, exog=EXOG))]),
    "AutoForecaster": hl.AutoForecaster(None, exog=EXOG, horizon=2, holidays="US"),
}


@every_model_in_full_runs
def test_an_absent_series_is_missing_and_keeps_its_old_rows(name):
    model, rows = fitted(name), series()[N_TRAIN - 2 : N_TRAIN + 1]
    blank = rows.copy()
    blank.iloc[-1, 1] = np.nan
    expected = model.with_history(blank)
    updated = pickle.loads(pickle.dumps(model)).update(rows[["c", "a"]])
    for found in (updated, model.with_history(rows[["c", "a"]])):
        pd.testing.assert_frame_equal(found.history_, expected.history_)
    assert_allclose(updated.forecast(1), expected.forecast(1))


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.LastRowsWarning")
@pytest.mark.parametrize("name", POOLED)
def test_a_new_store_is_forecast_and_the_others_are_not_changed(name):
    table = sales(5)
    is_new, week = table["store"] == 2, table["week"]
    model = clone(POOLED[name]).fit(wide(table[~is_new & (week < WEEKS[50])]))
    params, plan = model.params_, wide(table[week >= WEEKS[66]])
    without = model.with_history(wide(table[~is_new & (week < WEEKS[66])])).forecast(4, plan)
    model.update(wide(table[week == WEEKS[50]]))
    first = model.forecast(1, wide(table[week == WEEKS[51]]))["units", 2]
    assert first.stack().between(150, 450).all()
    model.update(wide(table[week.between(WEEKS[51], WEEKS[65])]))
    model = pickle.loads(pickle.dumps(model))
    forecast = model.forecast(4, plan)
    assert_allclose(forecast[without.columns], without, rtol=1e-6)
    assert model.params_.equals(params)
    # Its price moves it by about 30, and the model has learnt that from the other stores.
    assert (forecast - plan[forecast.columns])["units", 2].abs().mean(axis=None) < 15
    lower, upper = (bound["units", 2] for bound in model.forecast_interval(4, 0.99, plan))
    assert ((lower < plan["units", 2]) & (plan["units", 2] < upper)).all(axis=None)
    totals = model.forecast_table(4, exog=plan, groups="total")
    assert_allclose(totals["forecast"][-4:], forecast.sum(axis=1))
    assert_allclose(model.predict(plan)[forecast.columns][:1], forecast[:1], rtol=0.01)
    changed = plan.copy()
    changed.iloc[1:, changed.columns.get_loc(("units", 2, "tea"))] += 50
    assert_allclose(model.predict(changed)[:2], model.predict(plan)[:2])
    assert covariate_effects(model, 1, plan)["price"].abs().min() > 0


@pytest.mark.parametrize("n_rows", [1, 5, 40])
@pytest.mark.parametrize("model", [hl.DirectHAR(horizon=1), hl.PanelHAR(1)], ids=type)
def test_intervals_of_new_series_cover(model, n_rows):
    rng = np.random.default_rng(0)
    paths = hl.AR.from_params([0.6], intercept=4).simulate(61, 360, 0).T
    X = pd.DataFrame(paths * rng.lognormal(0, 1, 360)).add_prefix("s")
    model = clone(model).fit(X.iloc[:60, :60])
    lower, upper = model.update(X.iloc[60 - n_rows : 60, 60:]).forecast_interval(1, 0.9)
    assert 0.82 < X.iloc[60].between(lower.iloc[0], upper.iloc[0])[60:].mean() < 0.99


@pytest.mark.parametrize("name", ["HAR", "VectorHAR", "STARMA", "pipeline-log", "Ensemble-counts"])
def test_a_model_that_cannot_names_the_series_and_the_cure(name):
    model = pickle.loads(pickle.dumps(fitted(name)))
    with pytest.raises(ValueError, match="not seen at fit: 'd'.*Fit it again"):
        model.update(series()[N_TRAIN:].assign(d=5.0))
    pd.testing.assert_frame_equal(model.history_, fitted(name).history_)


def test_covariates_may_not_come_and_go():
    X = wide(sales())
    model = hl.PanelHAR(1, exog="price").fit(X[["units", "price"]][:60])
    with pytest.raises(ValueError, match="Missing: \\('price'"):
        model.update(X[["units"]][60:])
    with pytest.raises(ValueError, match="Not seen at fit: \\('deal'"):
        model.update(X[60:].assign(promo=1.0).rename(columns={"promo": "deal"}))
    with pytest.raises(ValueError, match="covariate is missing in column \\('price', 0, 'jam'"):
        model.update(X[["units", "price"]][60:].drop(columns=("price", 0, "jam")))


def test_a_short_table_may_hold_a_new_series_covariate_once_for_all():
    table = sales()
    model = hl.PanelHAR(1, exog=EXOG).fit(wide(table[(table.store < 2) & (table.week < WEEKS[60])]))
    week = wide(table[table.week == WEEKS[60]].assign(promo="display"))
    assert week.columns[-1] == ("promo", "", "")
    assert model.update(week).history_["promo", 2, "tea"].iloc[-1] == "display"


def test_a_new_series_with_too_few_values_is_named():
    X = series()
    model = hl.make_pipeline(hl.Difference(), hl.PanelHAR(1)).fit(X[["a", "b"]][:90])
    with pytest.warns(SkippedSeriesWarning, match="'c'"):
        model.update(X[90:91])
    assert model.forecast(1).isna().iloc[0].tolist() == [False, False, True]
    assert model.update(X[91:92]).forecast(1).notna().all(axis=None)


def test_a_series_that_the_plan_lacks_is_named():
    table = sales()
    model = hl.AR(exog=EXOG).fit(wide(table[table.week < WEEKS[66]]))
    plan = table[table.week >= WEEKS[66]]
    with pytest.warns(
        DataWarning, match="affects \\('units', 1, 'jam'\\), \\('units', 1, 'tea'\\)\\."
    ):
        model.forecast(4, wide(plan[plan.store != 1]))


@pytest.mark.parametrize("model", [hl.DirectHAR(), hl.AutoForecaster()], ids=type)
def test_a_number_that_is_fixed_in_each_series_is_used(model):
    """Large shops grow, which a few noisy rows cannot show."""
    rng = np.random.default_rng(0)
    size = rng.uniform(-1, 1, 150)
    value = 100 + np.cumsum(size + rng.normal(0, 2, (16, 150)), axis=0)
    errors = []
    for known in (size, rng.permutation(size)):
        X = pd.concat({"y": pd.DataFrame(value), "size": pd.DataFrame([known] * 16)}, axis=1)
        with hl.exceptions.collected_warnings() as said:
            found = clone(model).set_params(exog="size").fit(X[:12]).forecast(4, X[12:])
        assert not [each for each in said if "size" in each.text]
        errors.append(np.abs(found.iloc[-1] - value[11] - 4 * size).mean())
    assert errors[0] < 0.9 * errors[1]
