"""What AutoForecaster reads off the data, and that it copes."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.base import clone
from sktime.datasets import load_airline

import harlearn as hl
from harlearn import metrics
from harlearn.ensemble._guarded import GuardedMembers
from harlearn.exceptions import DataWarning, StoppedSeriesWarning
from tests import data
from tests.cases import RING, series


def seasonal(n_rows, *lengths, freq=None, width=1, level=3.0, seed=0):
    waves = sum(np.sin(2 * np.pi * np.arange(n_rows) / length) for length in lengths)
    rates = np.exp(level + 0.5 * np.reshape(waves, (-1, 1))) * np.ones((n_rows, width))
    index = pd.date_range("2015-01-05", periods=n_rows, freq=freq) if freq else None
    return pd.DataFrame(np.random.default_rng(seed).poisson(rates), index)


@pytest.mark.parametrize(
    ("X", "expected"),
    [
        (seasonal(120, 52.18, freq="W"), 52.18),
        (seasonal(40, 52.18, freq="W"), None),
        (seasonal(60, 12, freq="MS").to_period(), 12),
        (seasonal(40, 4, freq="QS"), 4),
        (seasonal(100, 7, freq="D"), 7),
        (seasonal(1200, 7, 365.25, freq="D"), (7, 365.25)),
        (seasonal(800, freq="D"), None),
        (seasonal(200, 5, freq="B"), 5),
        (seasonal(200, 24, freq="h"), 24),
        (seasonal(100, 12), 12),
        (seasonal(300, 52), 52),
        (seasonal(300), None),
    ],
)
def test_the_season_is_read_from_the_calendar_and_the_values(X, expected):
    assert hl.AutoForecaster().fit(X).season_length_ == expected


@pytest.mark.parametrize("freq", ["D", None])
def test_a_series_keeps_its_season_wherever_it_stands_among_unrelated_ones(freq):
    X = seasonal(140, freq=freq, width=80, level=6)
    X[1] = np.round(X[1] * np.where(np.arange(140) % 7 > 4, 0.4, 1))
    alone = (hl.AutoForecaster().fit(X[1][:126]).forecast(14) - X[1][126:]).abs().mean()
    for order in (X.columns, X.columns[::-1]):
        forecast = hl.AutoForecaster().fit(X[order][:126]).forecast(14)
        assert (forecast[1] - X[1][126:]).abs().mean() < 1.3 * alone


def test_series_without_dates_keep_seasons_that_differ():
    X = pd.concat([seasonal(150, 7, width=3), seasonal(150, 12)], axis=1, ignore_index=True)
    assert hl.AutoForecaster().fit(X).season_length_ == (7, 12)


def test_two_jobs_give_the_same_forecast_and_the_same_warnings():
    X = series().assign(b=4.0)
    with parallel_config("threading"), pytest.warns(DataWarning, match="constant"):
        two = hl.AutoForecaster(n_jobs=2).fit(X)
    with pytest.warns(DataWarning, match="constant"):
        assert two.forecast_table(3).equals(hl.AutoForecaster().fit(X).forecast_table(3))
    with pytest.raises(ValueError, match="n_jobs must be"):
        hl.AutoForecaster(n_jobs=0).fit(X)


def test_the_summary_fits_on_a_screen_and_says_what_was_done():
    X = seasonal(60, 12, freq="MS", width=40, level=5).add_prefix("store ")
    X.iloc[20, 3] *= 50
    summary = hl.AutoForecaster().fit(X).summary()
    lines = str(summary).splitlines()
    assert len(lines) < 20 and max(map(len, lines)) <= 80
    assert "1 outlier(s) are left out or winsorised: 'store 3'." in lines
    assert summary.table.index.tolist() == ["smoothing", "direct", "har"]


NOISE = np.random.default_rng(0).normal(size=(150, 3))
HARD = {
    "12 counts": series()["a"][:12],
    "12 rows of a panel": series()[:12],
    "12 reals": NOISE[:12, 0],
    "3 rows": [1.0, 4.0, 2.0],
    "constant": np.full(40, 7.0),
    "all zero": np.zeros((40, 2)),
    "constant beside others": series().assign(b=0.0, c=5.0),
    "late starts": series().assign(b=series()["b"][-1:], c=series()["c"][-9:]),
    "gaps": series().mask(NOISE[:120] > 1.2),
    "sparse": seasonal(60, level=-1.5, width=20),
    "one case": np.eye(50)[20],
    "outlier": series()["a"].mask(lambda y: y.index == y.index[60], 1e5),
    "reals": NOISE.cumsum(axis=0),
    "positive": np.exp(NOISE),
    "rates with zeros": np.maximum(NOISE, 0),
    "totals": series().cumsum(),
    "revised totals": series()["a"].mask(lambda y: y.index == y.index[60], -20).cumsum(),
    "long": seasonal(400, 12, freq="MS", width=2).assign(flat=3),
}


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", HARD)
@pytest.mark.filterwarnings("ignore:.*is constant")  # the next test asks for this warning
def test_hard_data_gets_a_sane_forecast_twice_over(name):
    X = HARD[name]
    model, values = hl.AutoForecaster().fit(X), np.asarray(X, float)
    table = model.forecast_table(4, groups={"sum": "total"}, n_paths=500)
    own = table[table["series"] != "sum"]
    assert np.isfinite(table.iloc[:, 3:]).all(axis=None)
    assert (own["lower_95"] <= own["lower_50"]).all() and (own["upper_50"] <= own["upper_95"]).all()
    # Three rows say next to nothing, and nothing caps their bounds.
    assert own["upper_95"].max() <= (10 if len(values) < 8 else 4) * np.nanmax(np.abs(values)) + 3
    assert np.nanmin(values) < 0 or own["lower_95"].min() >= 0
    assert table.equals(clone(model).fit(X).forecast_table(4, groups={"sum": "total"}, n_paths=500))
    assert np.isfinite(model.score(X)) and "Season" in str(model.summary())


def test_a_constant_series_is_said():
    with pytest.warns(DataWarning, match="'b': The series is constant"):
        hl.AutoForecaster().fit(series()[:12].assign(b=4.0))


def test_running_totals_keep_rising_in_whole_numbers():
    totals = series().cumsum()
    model = hl.AutoForecaster().fit(totals)
    paths = model.simulate(5, 200, 0)
    assert "running totals" in str(model.summary()) and (paths % 1 == 0).all()
    assert (model.forecast_interval(1)[0].iloc[0] >= totals.iloc[-1]).all()
    assert_allclose(
        model.forecast(1).iloc[0] - totals.iloc[-1],
        hl.AutoForecaster().fit(series()[1:]).forecast(1).iloc[0],
        rtol=0.02,  # the members are tested on totals in one, and on rises in the other
    )


def test_the_ensemble_is_public_and_gives_the_same_forecast():
    model = hl.AutoForecaster().fit(load_airline()[:-12])
    with warnings.catch_warnings(action="ignore"):
        again = clone(model.estimator_).fit(load_airline()[:-12])
    assert_allclose(again.forecast_interval(12), model.forecast_interval(12))
    assert metrics.mape(load_airline()[-12:], model.forecast(12)) < 0.06


def test_covariates_a_geography_and_a_blank_series():
    X = series().assign(push=NOISE[:120, 0])
    X["a"] = np.round(X["a"] * np.exp(0.4 * X["push"]))
    model = hl.AutoForecaster(exog="push").fit(X)
    low, high = (model.forecast(1, [value])["a"].item() for value in (-1, 1))
    assert high > 1.2 * low
    geography = hl.Geography(pd.DataFrame(RING, list("abc"), list("abc")))
    mapped = hl.AutoForecaster(geography=geography).fit(series())
    assert mapped.params_["counts"] > 0.05 and mapped.estimator_.named_estimators_.counts.geography
    assert hl.AutoForecaster(geography=geography).fit(series() / 7).params_["neighbors"] > 0.05
    with pytest.warns(DataWarning, match="Skipped 'd'"):
        model = hl.AutoForecaster().fit(series().assign(d=np.nan))
    forecast = model.forecast(2)
    assert not model.estimator_.dropped_  # each member skips the blank series, and fits the rest
    assert forecast["d"].isna().all() and forecast["a"].notna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.DataWarning")
def test_thousands_of_series():
    X = data.read("carparts", index_col=0, parse_dates=True)
    with pytest.warns(StoppedSeriesWarning):  # some parts are listed for the first year only
        table = hl.AutoForecaster().fit(X[:-4]).forecast_table(4, n_paths=200)
    # Those are forecast three years on from 14 values, so their bounds may be wider.
    most = np.where(X.iloc[-5][table["series"]].isna(), 4, 2) * X.max().max()
    assert len(table) == 4 * X.shape[1] and table["upper_95"].between(0, most).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.HarlearnWarning")
def test_flusight_beats_the_hubs_ensemble():
    """In each season, on a quarter of the weeks, which the scoreboard has in full."""
    from benchmarks.accuracy.tasks import ENSEMBLE, LEVELS, flusight

    data.shared_path("flusight/truth.csv")
    for task in flusight():
        fits = (hl.AutoForecaster().fit(X) for X in task.pasts[::4])
        quantiles = np.array([fit.forecast_quantiles(4, LEVELS, n_paths=500) for fit in fits])
        observed = task.observed[::4]
        wis = metrics.weighted_interval_score(observed, quantiles.reshape(*observed.shape, -1))
        assert wis < np.nanmean(task.published[ENSEMBLE][::4])


@pytest.mark.slow
def test_a_few_lines_of_public_parts_match_the_reference_baseline():
    from benchmarks.accuracy.tasks import BASELINE, LEVELS, flusight

    data.shared_path("flusight/truth.csv")
    settings = {"volatility": "adaptive", "season_length": 52.18}
    root = hl.VarianceStabilizer("fourth-root", offset=1)
    members = [(str(p), hl.make_pipeline(root, hl.PanelHAR(pooling=p, **settings))) for p in (0, 1)]
    model = hl.Ensemble(members, whole_numbers=True)
    for task, reference in zip(flusight(), (0.681, 0.652)):
        with warnings.catch_warnings(action="ignore"):
            quantiles = np.array(
                [model.fit(X).forecast_quantiles(4, LEVELS, n_paths=2000) for X in task.pasts]
            )
        wis = metrics.weighted_interval_score(
            task.observed, quantiles.reshape(len(quantiles), 4, 52, -1)
        )
        assert wis / np.nanmean(task.published[BASELINE]) < 1.03 * reference


def test_a_long_forecast_takes_little_memory_and_a_vast_one_is_refused():
    X = np.random.default_rng(0).poisson(200, (48, 100))
    model = hl.AutoForecaster(None).fit(X)
    tracemalloc.start()
    try:
        model.forecast_table(300)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2500 * 100 * 300  # the members' three grids alone take 1,176 bytes a cell
    with pytest.raises(ValueError, match="past the limit"):
        model.forecast_table(41_000)


def test_a_grid_that_is_made_in_parts_is_the_same(monkeypatch):
    model = hl.AutoForecaster(None).fit(np.random.default_rng(0).poisson([3, 50, 200], (48, 3)))
    expected = model.forecast_table(6)
    monkeypatch.setattr("harlearn.ensemble._guarded._LARGE_GRID", 0)
    monkeypatch.setattr("harlearn._core.arrays.CACHED_CELLS", 1)
    pd.testing.assert_frame_equal(model.forecast_table(6), expected)


def test_showing_it_in_a_notebook_predicts_nothing(monkeypatch):
    model = hl.AutoForecaster(None).fit(np.random.default_rng(0).poisson(200, 48))
    asked = []
    monkeypatch.setattr(GuardedMembers, "one_step", lambda *given: asked.append(given))
    assert "AutoForecaster" in model._repr_html_() and not asked
    assert {"params_", "forecast"} <= set(dir(model))
