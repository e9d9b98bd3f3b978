"""Holidays and days of the month are covariates that need no `exog`."""

import pickle

import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import harlearn as hl
from harlearn.exceptions import IdleCovariateWarning
from harlearn.model_selection import backtest
from tests import panels

DAYS = pd.date_range("2021-01-01", "2024-01-31")
FEASTS = pd.DatetimeIndex(sorted(holidays.US(years=range(2020, 2026))))
N_TRAIN = DAYS.get_loc("2023-12-20")
MEANS = 100 * np.exp(
    -0.9 * DAYS.isin(FEASTS)
    + 0.4 * (DAYS.shift(1).isin(FEASTS) & ~DAYS.isin(FEASTS))
    + 0.3 * (DAYS.day == 8)
)
SALES = pd.DataFrame(np.random.default_rng(0).poisson(np.outer(MEANS, [1, 2])), DAYS, ["a", "b"])
LOG = hl.VarianceStabilizer("log")
ENDINGS = {
    "AR": [hl.AR()],
    "log": [LOG, hl.HAR((1, 7), "t")],
    "function": [FunctionTransformer(np.log, np.exp), StandardScaler(), hl.AR()],
    "bounded": [hl.Bounded(0, 1000), hl.AR()],
    "counts": [hl.INGARCH(1, 0, link="log")],
    "panel": [LOG, hl.PanelHAR((1,), (1,))],
    "vector": [hl.VectorHAR((1,))],
    "regressor": [hl.RegressorHAR(LinearRegression(), (1,))],
    "smoothing": [hl.ExponentialSmoothing()],
    "direct": [hl.DirectHAR()],
    "ensemble": [hl.Ensemble([("a", hl.AR()), ("n", hl.Naive())], weights=[0.99, 0.01])],
    "search": [GridSearchCV(hl.AR(), {"lags": [1, 2]}, cv=TimeSeriesSplit(2))],
    "AutoForecaster": [hl.AutoForecaster()],
}


def with_calendar(*steps, **settings):
    return hl.make_pipeline(hl.CalendarFeatures(FEASTS, **settings), *map(clone, steps))


def marked(step, index):
    frame = step.fit_transform(pd.Series(1.0, index, name="y")).drop(columns="y")
    return {name: frame.index[column == 1].astype(str).tolist() for name, column in frame.items()}


@pytest.mark.filterwarnings("error::harlearn.exceptions.DataWarning")
@pytest.mark.parametrize("name", ENDINGS)
def test_forecasts_know_the_holidays_ahead(name):
    # DirectHAR takes several inputs for each mark, so a mark for every day would be slow.
    days = [8] if name in ("direct", "AutoForecaster") else True
    model = with_calendar(*ENDINGS[name], day_of_month=days).fit(SALES[:N_TRAIN])
    expected = np.outer(MEANS, [1, 2])[N_TRAIN:]
    assert_allclose(model.forecast(len(expected)), expected, rtol=0.15)
    assert_allclose(model.forecast(1), model.predict(SALES[N_TRAIN:])[:1], rtol=1e-6)
    assert model.history_.equals(SALES[:N_TRAIN].astype(float))
    model = pickle.loads(pickle.dumps(model)).update(SALES[N_TRAIN : N_TRAIN + 3].to_numpy())
    median = model.forecast_table(3, quantiles=[0.5], groups="total", n_paths=500).iloc[-1]
    assert median["q0.5"] == pytest.approx(expected[5].sum(), rel=0.15)  # Christmas


@pytest.mark.parametrize("place", [0, 1])
def test_it_is_the_model_with_the_marks_as_covariates(place):
    x = SALES["a"]
    by_hand = np.log(x).to_frame().assign(holiday=DAYS.isin(FEASTS), day_15=DAYS.day == 15)
    expected = hl.AR(exog=["holiday", "day_15"]).fit(by_hand[:N_TRAIN])
    steps = [clone(LOG), hl.AR()]
    steps.insert(place, hl.CalendarFeatures(FEASTS, 0, 0, [15]))
    model = hl.make_pipeline(*steps).fit(x[:N_TRAIN])
    pd.testing.assert_series_equal(model.params_, expected.params_)
    assert model.loglik_ == pytest.approx(expected.loglik_ - np.log(x[1:N_TRAIN]).sum())
    assert_allclose(model.forecast(9), np.exp(expected.forecast(9, by_hand)["a"]))
    assert_allclose(model.predict(x, horizon=3), np.exp(expected.predict(by_hand, horizon=3)["a"]))
    transformed = model[:-1].transform(x)
    assert_allclose(transformed, by_hand.astype(float))
    assert_allclose(model[:-1].inverse_transform(transformed), x)


def test_a_later_difference_applies_to_the_marks():
    x = SALES["a"]
    by_hand = np.log(x).to_frame().assign(holiday=1.0 * DAYS.isin(FEASTS)).diff(7)
    expected = hl.AR(exog="holiday").fit(by_hand[:N_TRAIN])
    model = with_calendar(hl.LogDifference(7), hl.AR(), before=0, after=0, day_of_month=False)
    forecast = model.fit(x[:N_TRAIN]).forecast(20)
    changes = np.log(pd.concat([x[:N_TRAIN], forecast])).diff(7)[N_TRAIN:]
    assert_allclose(changes, expected.forecast(20, by_hand)["a"])


@pytest.mark.parametrize("make", [hl.AR, hl.PanelHAR])
def test_beside_each_series_own_covariates(make):
    X = panels.wide()
    dates = panels.WEEKS[3::7]
    exog = ["price", "promo"]
    X = X[["units", *exog]]
    step = hl.CalendarFeatures(dates, 0, 0, False)
    model = hl.make_pipeline(step, make(exog=exog)).fit(X[:100])
    by_hand = X.assign(holiday=X.index.isin(dates))
    expected = make(exog=[*exog, "holiday"]).fit(by_hand[:100])
    assert_allclose(model.forecast(8, X[100:]), expected.forecast(8, by_hand[100:]))


def test_as_a_member_in_searches_and_in_backtests():
    model = with_calendar(hl.AR())
    grid = {"calendarfeatures__holidays": [None, "US"]}
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2, test_size=150)).fit(SALES)
    assert search.best_params_ == {"calendarfeatures__holidays": "US"}
    ensemble = hl.Ensemble([("c", model), ("plain", hl.AR())]).fit(SALES)
    halves = [clone(member).fit(SALES).forecast(20) / 2 for member in (model, hl.AR())]
    assert_allclose(ensemble.forecast(20), sum(halves))
    results = backtest(model, SALES["a"], N_TRAIN, 7, step=100)
    assert_allclose(results["forecast"], clone(model).fit(SALES["a"][:N_TRAIN]).forecast(7))


@pytest.mark.parametrize(
    "given",
    ["US", "us", holidays.US(), list(FEASTS.strftime("%Y-%m-%d")), FEASTS.to_numpy(), FEASTS.date],
)
def test_forms_of_holidays(given):
    step = hl.CalendarFeatures(given, 0, 0, False).fit(SALES[:400])
    assert step.transform(SALES)["holiday"].tolist() == DAYS.isin(FEASTS).tolist()
    assert step.get_feature_names_out().tolist() == ["a", "b", "holiday"]


def test_named_holidays_and_regions():
    year = pd.date_range("2023-01-01", "2023-12-31")
    assert "2023-01-06" in marked(hl.CalendarFeatures("DE-BY"), year)["holiday"]
    assert "2023-01-06" not in marked(hl.CalendarFeatures("DE-BE"), year)["holiday"]
    by_name = marked(hl.CalendarFeatures("US", by_name=True), year)
    assert by_name["Christmas Day_before_1"] == ["2023-12-24"]
    own = marked(
        hl.CalendarFeatures({"fair": ["2023-05-05", "2023-05-06"]}, 2, 1, [-1]), year[110:130]
    )
    assert own == {
        "fair": ["2023-05-05", "2023-05-06"],
        "fair_before_1": ["2023-05-04"],
        "fair_after_1": ["2023-05-07"],
        "fair_before_2": ["2023-05-03", "2023-05-04"],
        "day_1_from_end": ["2023-04-30"],
    }


def test_closed_days_do_not_count():
    days = pd.bdate_range("2023-08-21", "2023-10-05").drop("2023-09-04")
    assert marked(hl.CalendarFeatures("US", day_of_month=[1, -1]), days) == {
        "holiday_before_1": ["2023-09-01"],
        "holiday_after_1": ["2023-09-05"],
        "day_1": ["2023-09-01", "2023-10-02"],
        "day_1_from_end": ["2023-08-31", "2023-09-29"],
    }


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.date_range("2024-03-04", periods=9, freq="7D"), ["03-18", "03-25", "04-01"]),
        (pd.date_range("2024-03-02", periods=9, freq="7D"), ["03-23", "03-30", "04-06"]),
        (pd.date_range("2024-01-01", periods=9, freq="MS"), ["02-01", "03-01", "04-01"]),
        (pd.date_range("2024-01-01", periods=9, freq="ME"), ["02-29", "03-31", "04-30"]),
        (pd.period_range("2024-01", periods=9, freq="M"), ["02", "03", "04"]),
    ],
)
def test_a_week_or_a_month_holds_its_holidays(index, expected):
    found = marked(hl.CalendarFeatures(["2024-03-29"]), index)
    names = ["holiday_before_1", "holiday", "holiday_after_1"]
    assert found == {name: [f"2024-{label}"] for name, label in zip(names, expected)}


def test_hours_go_by_the_local_day():
    hours = pd.date_range("2024-07-02", periods=120, freq="h", tz="America/Los_Angeles")
    assert marked(hl.CalendarFeatures("US"), hours)["holiday"] == hours[48:72].astype(str).tolist()


@pytest.mark.parametrize(("n_rows", "n_marks"), [(60, 0), (120, 3), (400, 29)])
def test_a_short_series_gets_few_days_of_the_month(n_rows, n_marks):
    assert hl.CalendarFeatures().fit_transform(SALES[:n_rows]).shape[1] == 2 + n_marks
    assert (
        hl.make_pipeline(hl.CalendarFeatures(), hl.AR()).fit(SALES[:n_rows]).forecast(2).size == 4
    )


def test_a_date_column_in_polars_and_a_series_with_no_name():
    table = pl.from_pandas(SALES[["a"]].rename_axis("date").reset_index())
    expected = with_calendar(hl.AR()).fit(SALES["a"].rename(None)).forecast(30)
    assert expected.name is None
    assert_allclose(with_calendar(hl.AR()).fit(table).forecast(30)["a"], expected)


def test_holidays_that_never_came_are_reported():
    with pytest.warns(IdleCovariateWarning, match="Give the past dates"):
        hl.CalendarFeatures(["2030-01-01"]).fit(SALES)


@pytest.mark.parametrize(
    ("model", "X", "words"),
    [
        (with_calendar(hl.AR()), SALES.to_numpy(), "needs dated rows"),
        (with_calendar(hl.Naive()), SALES, "Naive takes none"),
        (with_calendar(hl.AR()), SALES.rename(columns={"a": "holiday"}), "already has a column"),
        (with_calendar(hl.AR(), day_of_month=[0]), SALES, "day_of_month must be"),
        (with_calendar(hl.AR(), before=-1), SALES, "before must be"),
        (hl.CalendarFeatures("Atlantis"), SALES, "ISO code"),
        (hl.CalendarFeatures([1, 2]), SALES, "holidays must be dates"),
    ],
)
def test_refusals(model, X, words):
    with pytest.raises(ValueError, match=words):
        model.fit(X)
