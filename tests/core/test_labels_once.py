"""A fold or a window never changes what the labels mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

import harlearn as hl
from harlearn.model_selection import backtest, diebold_mariano
from harlearn.plotting import plot_backtest, plot_forecast
from harlearn.preprocessing import period_dates, read_calendar


def weeks(long_years, spelling="{}{:02}"):
    years = range(2011, 2022)
    return [spelling.format(y, w) for y in years for w in range(1, 53 + (y in long_years))]


DAYS = pd.date_range("2021-01-01", periods=400)
LABELS = {
    "CDC weeks": list(map(int, weeks({2014, 2020}))),
    "ISO weeks": weeks({2015, 2020}, "{}-W{:02}"),
    "52 weeks": weeks((), "{}-{:02}"),
    "unpadded weeks": weeks({2014, 2020}, "{}W{}"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "weeks of the year": [
        d for y in range(2015, 2020) for d in pd.date_range(str(y), periods=52, freq="7D")
    ],
}


def values(labels):
    y = hl.AR.from_params([0.7]).simulate(len(labels), 1, random_state=0)[0]
    return pd.Series(y, labels), y


@pytest.mark.parametrize("kind", ["CDC weeks", "ISO weeks", "52 weeks", "unpadded weeks"])
def test_later_rows_settle_a_numbering_that_the_training_rows_left_open(kind):
    labelled, plain = values(LABELS[kind])
    scores = [cross_val_score(hl.AR(), y, cv=TimeSeriesSplit(5)) for y in (labelled, plain)]
    assert_allclose(*scores)
    model = hl.make_pipeline(hl.Difference(), hl.AR()).fit(labelled[:60])
    for start in range(60, 500, 40):
        model.update(labelled[start : start + 40])
    assert model.history_.index.equals(labelled.index[:500])
    assert model.forecast(40).index.equals(labelled.index[500:540])


def test_a_numbering_that_was_settled_stays():
    labelled, _ = values(LABELS["CDC weeks"][:250])
    with pytest.raises(ValueError, match="201553.*numbering of the training series"):
        hl.AR().fit(labelled).predict(pd.Series([1.0, 2.0], [201552, 201553]))


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@pytest.mark.parametrize("kind", LABELS)
def test_windows_and_folds_too_short_to_show_the_calendar(kind):
    labelled, plain = values(LABELS[kind])
    options = {"window": 10, "step": 25, "refit_every": 3, "n_paths": 50}
    found, expected = (backtest(hl.AR(), y, 10, 3, **options) for y in (labelled, plain))
    assert_allclose(found["wis"], expected["wis"])
    folds = TimeSeriesSplit(4, max_train_size=10)
    given = cross_val_score(hl.AR(calendar=read_calendar(labelled)), labelled, cv=folds)
    assert_allclose(given, cross_val_score(hl.AR(), plain, cv=folds))


def test_a_shop_that_later_opens_at_weekends_is_scored_on_the_right_days():
    days = DAYS[(DAYS.dayofweek < 5) | (DAYS >= "2021-03-01")]
    y = values(days)[0]
    results = backtest(hl.AR(1, "t"), y, 35, 3, step=100, n_paths=50)
    expected = hl.AR(1, "t", calendar="D").fit(y[:35]).forecast(3)
    first = results[results["origin"] == days[34]]
    assert len(first) and first["time"].isin(expected.index).all()
    assert_allclose(first["forecast"], expected[first["time"]])


def test_tests_and_plots_read_a_few_weeks_as_the_whole():
    y, plain = values(LABELS["52 weeks"][:64])
    results = backtest(hl.AR(), y, 52)
    drawn = plot_backtest(results)[0].lines[0].get_xdata()
    assert (np.diff(drawn) == np.timedelta64(7, "D")).all()
    drawn = plot_forecast(hl.AR().fit(y[:52]), 3, actual=y[52:55]).lines[-1].get_xdata()
    assert (np.diff(drawn) == np.timedelta64(7, "D")).all()
    unpadded = y.set_axis(LABELS["unpadded weeks"][:64])
    tests = [
        diebold_mariano(*(backtest(hl.AR(p), x, 30, 3) for p in (1, 2))) for x in (unpadded, plain)
    ]
    assert tests[0] == pytest.approx(tests[1])


def test_a_switch_of_numbering_keeps_the_dates():
    labelled, _ = values(LABELS["CDC weeks"][:250])
    model = hl.AR().fit(labelled[:100]).update(labelled[100:])
    drawn = plot_forecast(model, 1).lines[0].get_xdata()
    assert drawn[-1] == period_dates(labelled.index, "cdc")[-1]


def test_a_calendar_of_other_labels_is_refused():
    calendar = hl.AR().fit(values(DAYS)[0]).calendar_
    with pytest.raises(ValueError, match="calendar was read from dates"):
        hl.AR(calendar=calendar).fit(values(pd.period_range("2001", periods=30, freq="M"))[0])
    assert read_calendar(np.arange(9.0)) is None
