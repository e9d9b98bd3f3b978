"""Data as users have it gives the result of the clean series, in every estimator."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.cases import (
    ESTIMATORS,
    N_TRAIN,
    apply,
    every_estimator,
    fitted,
    floats,
    is_model,
    keeps_columns,
    make,
    series,
    tags,
)


def read_only(X):
    array = X.to_numpy(copy=True)
    array.flags.writeable = False
    return array


def dated_column(X):
    return X.rename_axis("day").reset_index()


CONTAINERS = {
    "list": lambda X: X.to_numpy().tolist(),
    "integer": lambda X: X.to_numpy(dtype=np.uint8),
    "float32": lambda X: X.to_numpy(dtype=np.float32),
    "read-only": read_only,
    "strided": lambda X: np.repeat(X.to_numpy(), 2, axis=0)[::2],
    "masked": lambda X: np.ma.masked_array(X.to_numpy(dtype=int)),
    "nullable": lambda X: X.astype({"a": "Int64", "b": "Float64"}),
    "arrow": lambda X: X.astype({"a": "int64[pyarrow]", "b": "double[pyarrow]"}),
    "object": lambda X: X.astype(object),
    "plain text numbers": lambda X: X.astype(str),
    "polars": lambda X: pl.from_pandas(X),
    "polars with dates": lambda X: pl.from_pandas(dated_column(X)).cast({"day": pl.Date}),
    "datetime column": dated_column,
    "plain read_csv": lambda X: pd.read_csv(io.StringIO(dated_column(X).to_csv(index=False))),
    "non-string names": lambda X: X.set_axis([3, ("x", 1), 2.5], axis=1),
    "non-ASCII names": lambda X: X.set_axis(["서울", "Győr", "$"], axis=1),
}


def spaced(freq, start="2021-02-01", **options):
    return pd.date_range(start, periods=123, freq=freq, **options)


def no_freq(index):
    return pd.DatetimeIndex(index, freq=None)


DAYS = spaced("D")
#: Each index of 123 labels, and the labels that a forecast should carry if they differ.
INDEXES = {
    "no freq": (no_freq(DAYS), None),
    "seconds": (no_freq(DAYS).as_unit("s"), None),
    "nanoseconds": (no_freq(DAYS).as_unit("ns"), None),
    "daily across a clock change": (no_freq(spaced("D", "2020-12-29", tz="Europe/Berlin")), None),
    "hourly across a clock change": (no_freq(spaced("h", "2021-03-26", tz="Europe/Berlin")), None),
    "UTC days in a zone": (no_freq(spaced("D", tz="UTC").tz_convert("Europe/Berlin")), None),
    "weekly": (no_freq(spaced("W-WED")), None),
    "four-weekly": (no_freq(spaced("28D")), None),
    "month starts": (no_freq(spaced("MS")), None),
    "month ends": (no_freq(spaced("ME")), None),
    "mid-month": (no_freq(spaced("MS") + pd.Timedelta(days=14)), None),
    "business month ends": (no_freq(spaced("BME")), None),
    "semi-monthly": (no_freq(spaced("SMS")), None),
    "quarter ends": (no_freq(spaced("QE")), None),
    "year starts": (no_freq(spaced("YS", "1880")), None),
    "business days": (no_freq(spaced("B")), None),
    "trading days": (pd.bdate_range("2021-02-01", periods=127).delete([10, 33, 34, 90]), None),
    "periods": (pd.period_range("2001-01", periods=123, freq="M"), None),
    "weekly periods": (pd.period_range("2001-01-01", periods=123, freq="W"), None),
    "integer years": (pd.Index(np.arange(1890, 2013)), None),
    "every fifth year": (pd.Index(1400 + 5 * np.arange(123)), None),
    "float years": (pd.Index(np.arange(1890.0, 2013)), None),
    "timedeltas": (pd.to_timedelta(np.arange(123), unit="min"), None),
    "ISO strings": (DAYS.strftime("%Y-%m-%d"), DAYS),
    "ISO months": (spaced("MS").strftime("%Y-%m"), spaced("MS")),
    "clear day-first strings": (DAYS.strftime("%d/%m/%Y"), DAYS),
    "date objects": (pd.Index(DAYS.date), DAYS),
    "yyyymmdd": (DAYS.strftime("%Y%m%d").astype(int), DAYS),
}


def check_like_clean(name, train, test):
    estimator, clean = make(name).fit(train), fitted(name)
    assert_allclose(floats(apply(estimator, test)), apply(clean, series()[N_TRAIN:]), rtol=1e-6)
    if is_model(name):
        assert_allclose(floats(estimator.forecast(1)), clean.forecast(1), rtol=1e-6)
    return estimator


def in_turns(forms, every):
    """One piece of code reads the data for all, so each model takes a share of the forms. A
    quarter of those pairs, which still has every form, is enough for the quick tests."""
    pairs = [
        pytest.param(name, form, marks=[pytest.mark.slow] * (is_model(name) and turn % 4 > 0))
        for place, name in enumerate(ESTIMATORS)
        for turn, form in enumerate(
            list(forms)[place % every :: every] if is_model(name) else forms, place // every
        )
    ]
    return pytest.mark.parametrize(("name", "form"), pairs)


@in_turns(CONTAINERS, 2)
def test_containers_and_dtypes(name, form):
    convert, X = CONTAINERS[form], series()
    check_like_clean(name, convert(X[:N_TRAIN]), convert(X[N_TRAIN:]))


@in_turns(INDEXES, 4)
def test_indexes_and_future_labels(name, form):
    index, future = INDEXES[form]
    X = series(index[:120])
    holds_direct_har = name in ("DirectHAR", "AutoForecaster")
    if holds_direct_har and form in ("weekly", "weekly periods", "semi-monthly"):
        estimator = make(name).fit(X.iloc[:N_TRAIN])  # these dates give it a last year to read
    else:
        estimator = check_like_clean(name, X.iloc[:N_TRAIN], X.iloc[N_TRAIN:])
    assert apply(estimator, X.iloc[95:]).index.equals(X.index[95:])
    if is_model(name):
        forecast = estimator.update(X.iloc[N_TRAIN:]).forecast(3, n_paths=10)
        assert list(forecast.index) == list((index if future is None else future)[120:])


@every_estimator
def test_newest_first(name):
    train, test = series()[:N_TRAIN][::-1], series()[N_TRAIN:][::-1]
    result = apply(make(name).fit(train), test)
    assert result.index.equals(test.index)
    assert_allclose(result[::-1], apply(fitted(name), series()[N_TRAIN:]), rtol=1e-6)


@every_estimator
def test_columns_in_another_order(name):
    test = series()[N_TRAIN:]
    result, expected = apply(fitted(name), test[["c", "a", "b"]]), apply(fitted(name), test)
    assert result[expected.columns].equals(expected)
    assert not keeps_columns(name) or list(result.columns) == ["c", "a", "b"]


@every_estimator
@pytest.mark.parametrize("dated", [True, False])
def test_blank_rows_at_the_end(name, dated):
    X = series()
    blank = X[N_TRAIN : N_TRAIN + 2] * np.nan
    blank.index = blank.index if dated else pd.DatetimeIndex([pd.NaT] * 2)
    estimator = check_like_clean(name, pd.concat([X[:N_TRAIN], blank]), X[N_TRAIN:])
    assert not is_model(name) or estimator.forecast(1).index[0] == X.index[N_TRAIN]
    assert len(apply(estimator, pd.concat([X[:N_TRAIN], blank]))) == N_TRAIN + 2


@every_estimator
@pytest.mark.parametrize("freq", ["D", "W"])
def test_a_few_absent_dates_are_missing_values(name, freq):
    X = series(spaced(freq)[:120])
    absent = X.index[[30, 31, 57, 100]]
    blanked = X.drop(absent).reindex(X.index)
    results = [apply(make(name).fit(Y[: X.index[89]]), Y) for Y in (X.drop(absent), blanked)]
    assert_allclose(results[0], results[1].drop(absent), rtol=1e-6)


@pytest.mark.parametrize(
    "name", [name for name in ESTIMATORS if not (is_model(name) and tags(name).needs_sites)]
)
def test_one_series_keeps_its_form(name):
    column = series()["a"]
    results = [apply(make(name).fit(X), X) for X in (column, column.to_frame(), column.to_numpy())]
    for result in results[1:]:
        assert_allclose(floats(result).ravel(), floats(results[0]).ravel(), rtol=1e-6)
    if keeps_columns(name):
        assert results[0].name == "a" and list(results[1].columns) == ["a"]
        assert results[2].shape == (120,)
