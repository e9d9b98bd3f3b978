"""Each cure that a message offers works on the input that raised it."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import harlearn as hl
from harlearn.preprocessing import declare_series, long_to_wide, period_dates
from tests.cases import N_TRAIN, series

X = series()
x = X["a"]
DAYS = X.index
LONG = X.rename_axis("date").reset_index().melt("date", var_name="site")
HOURS = pd.date_range("2021-10-28", periods=120, freq="h", tz="Europe/Berlin").tz_localize(None)
UNEVEN = x.set_axis(DAYS[0] + pd.to_timedelta(np.arange(120) ** 2, "D"))
CODES = x[:11].set_axis(np.arange(202001, 202012))


def fit(data, **settings):
    return hl.AR(**settings).fit(data).forecast(1)


def trained(**settings):
    return hl.AR(**settings).fit(X[:N_TRAIN])


def ahead(exog):
    return trained(exog=["b", "c"]).forecast(2, exog)


def widen(table):
    return fit(long_to_wide(table, "date", "site", "value"))


def renumber(data):
    return fit(data.reset_index(drop=True))


def by_rows(data):
    return fit(data, calendar="rows")


def read_as(form):
    return lambda data: fit(data.set_axis(pd.to_datetime(data.index, format=form)))


def with_cell(value, data=x):
    return data.astype(object).mask(np.arange(len(data)) == 5, value)


FUTURE = X[N_TRAIN : N_TRAIN + 2]
COUNTER = X.assign(id=np.arange(120))
# The words of the message, the input, the call that fails, and each cure that it offers.
CASES = [
    ("calendar='rows'", UNEVEN, fit, by_rows),
    (
        "Give X a DatetimeIndex, or use calendar='infer' or 'rows'",
        x.reset_index(drop=True),
        lambda d: fit(d, calendar="D"),
        lambda d: fit(d.set_axis(DAYS), calendar="D"),
        fit,
        by_rows,
    ),
    (
        "declare_series(X, 'id')",
        COUNTER,
        fit,
        lambda d: fit(d.set_index("id")),
        lambda d: fit(d.drop(columns="id")),
        lambda d: hl.AR(exog="id").fit(d).forecast(1, [120]),
        lambda d: hl.Naive().fit(declare_series(d, "id")).forecast(1),
    ),
    (
        "A covariate is missing",
        X.assign(b=X["b"].mask(DAYS[9] == DAYS)),
        lambda d: hl.AR(exog="b").fit(d),
        lambda d: hl.AR(exog="b").fit(d.ffill()).forecast(1, [30]),
    ),
    (
        "Drop the rows that are not data",
        x.set_axis([*DAYS[:-1].strftime("%Y-%m-%d"), "Total"]),
        fit,
        lambda d: fit(d[:-1]),
    ),
    (
        "format='%d/%m/%Y'",
        x[:12].set_axis(DAYS[:12].strftime("%d/%m/%Y")),
        fit,
        read_as("%d/%m/%Y"),
        read_as("%m/%d/%Y"),
    ),
    (
        "Rename or drop one",
        X.set_axis(["a", "b", "a"], axis=1),
        fit,
        lambda d: fit(d.loc[:, ~d.columns.duplicated()]),
    ),
    ("Transpose it: X.T", X.T, fit, lambda d: fit(d.T)),
    (
        "X.set_index(['State']).T",
        X.set_axis(DAYS.strftime("%m/%d/%y")).T.rename_axis("State").reset_index(),
        fit,
        lambda d: fit(d.set_index(["State"]).T),
    ),
    ("pass exog= with one row per step", None, ahead, lambda _: ahead(FUTURE[["b", "c"]])),
    ("Give one column for each", np.ones((2, 3)), ahead, lambda d: ahead(d[:, :2])),
    ("Give one row per step", np.ones((1, 2)), ahead, lambda d: ahead(np.vstack([d, d]))),
    ("Add them", FUTURE[["b", "a"]], ahead, lambda d: ahead(d.assign(c=30))),
    ("a row for each of those steps", X[["b", "c"]][:2], ahead, lambda _: ahead(X[["b", "c"]])),
    (
        "Leave it out, or name the covariate",
        FUTURE[["b"]],
        lambda d: trained().forecast(2, d),
        lambda d: trained().forecast(2),
        lambda d: trained(exog="b").forecast(2, d),
    ),
    (
        "Give X that calendar's labels. Only if each row is one step all the same, set calendar=",
        X[N_TRAIN:].shift(5, "h"),
        lambda d: trained().predict(d),
        lambda d: trained().predict(d.set_axis(DAYS[N_TRAIN:])),
        lambda d: trained(calendar="rows").predict(d),
    ),
    (
        "Give X the same kind of index. Only if it comes right after the training rows, pass an",
        X[N_TRAIN:].reset_index(drop=True),
        lambda d: trained().predict(d),
        lambda d: trained().predict(d.set_axis(DAYS[N_TRAIN:])),
        lambda d: trained().predict(d.to_numpy()),
    ),
    ("use forecast(12)", 12, lambda d: trained().predict(d), lambda d: trained().forecast(12)),
    (
        "use forecast(2)",
        FUTURE.index,
        lambda d: trained().predict(d),
        lambda d: trained().forecast(2),
    ),
    (
        "frame.iloc[[row]]",
        X,
        lambda d: trained().predict(d.iloc[N_TRAIN]),
        lambda d: trained().predict(d.iloc[[N_TRAIN]]),
    ),
    ("fit again", X[20:50], lambda d: trained().update(d), lambda d: trained().fit(d).forecast(1)),
    (
        "fit again",
        X[20:50].to_numpy(),
        lambda d: hl.AR().fit(X.to_numpy()).update(d),
        lambda d: trained().fit(d).forecast(1),
    ),
    ("X.sort_index()", x.sample(frac=1, random_state=0), fit, lambda d: fit(d.sort_index())),
    ("long_to_wide", LONG.set_index(["date", "site"]), fit, lambda d: widen(d.reset_index())),
    ("long_to_wide", LONG, fit, widen),
    ("X.reset_index(drop=True)", x.set_axis(2000 + np.arange(120) / 7), fit, renumber),
    ("X.reset_index(drop=True)", x.set_axis([f"row {n}" for n in range(120)]), fit, renumber),
    (
        "X.tz_localize('Europe/Berlin', ambiguous='infer')",
        x.set_axis(HOURS),
        fit,
        lambda d: fit(d.tz_localize("Europe/Berlin", ambiguous="infer")),
    ),
    (
        "X[~X.index.duplicated(keep='last')]",
        pd.concat([x, x[-1:]]),
        fit,
        lambda d: fit(d[~d.index.duplicated(keep="last")]),
    ),
    (
        "Add the values to X as columns, and name them",
        X,
        lambda d: hl.AR(exog=d[["b"]]).fit(d[["a"]]),
        lambda d: hl.AR(exog=["b"]).fit(d[["a", "b"]]).forecast(1, [30]),
    ),
    (
        "Replace it with NaN",
        with_cell(np.inf).astype(float),
        fit,
        lambda d: fit(d.replace(np.inf, np.nan)),
    ),
    (
        "the right thousands=",
        with_cell("1,234").to_csv(),
        lambda d: fit(pd.read_csv(io.StringIO(d), index_col=0)),
        lambda d: fit(pd.read_csv(io.StringIO(d), index_col=0, thousands=",")),
    ),
    (
        "drop any other date column",
        X.assign(reported=DAYS),
        fit,
        lambda d: fit(d.drop(columns="reported")),
    ),
    (
        "sep=';'",
        X.to_csv(sep=";"),
        lambda d: fit(pd.read_csv(io.StringIO(d))),
        lambda d: fit(pd.read_csv(io.StringIO(d), sep=";", index_col=0)),
    ),
    (
        "decimal=",
        (X / 8).to_csv(sep=";", decimal=","),
        lambda d: fit(pd.read_csv(io.StringIO(d), sep=";", index_col=0)),
        lambda d: fit(pd.read_csv(io.StringIO(d), sep=";", index_col=0, decimal=",")),
    ),
    (
        "na_values=",
        with_cell("suppressed").to_csv(),
        lambda d: fit(pd.read_csv(io.StringIO(d), index_col=0)),
        lambda d: fit(pd.read_csv(io.StringIO(d), index_col=0, na_values="suppressed")),
    ),
    ("X.toarray()", sparse.csr_array(X.to_numpy()), fit, lambda d: fit(d.toarray())),
    ("or drop the row", x.set_axis([*DAYS[:-1], pd.NaT]), fit, lambda d: fit(d[:-1])),
    (
        "period_dates(labels, 'iso'), 'cdc' or 'months'",
        CODES,
        fit,
        lambda d: fit(d.set_axis(period_dates(d.index, "iso"))),
        lambda d: fit(d.set_axis(period_dates(d.index, "cdc"))),
        lambda d: fit(d.set_axis(period_dates(d.index, "months"))),
        renumber,
    ),
    (
        "table.groupby(['date', 'site'])[['value']].sum()",
        pd.concat([LONG, LONG[:1].assign(value=1)]),
        widen,
        lambda d: widen(d.groupby(["date", "site"])[["value"]].sum()),
        lambda d: widen(d.drop_duplicates(["date", "site"], keep="last")),
    ),
]


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0][:30])
def test_the_cure_works(case):
    words, data, fails, *cures = case
    with pytest.raises((ValueError, TypeError), match=re.escape(words)):
        fails(data)
    for cure in cures:
        assert np.isfinite(np.asarray(cure(data), float)).all()
