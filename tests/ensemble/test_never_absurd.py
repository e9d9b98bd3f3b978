"""AutoForecaster on flawed, growing, sparse and mixed data."""

import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sktime.datasets import load_airline, load_lynx, load_shampoo_sales

import harlearn as hl
from benchmarks import damage
from harlearn.exceptions import IdleCovariateWarning, LastRowsWarning
from tests.cases import series

pytestmark = pytest.mark.filterwarnings("ignore::harlearn.exceptions.ConvergenceWarning")


def dated(values, freq="MS"):
    kind = pd.DataFrame if np.ndim(values) == 2 else pd.Series
    return kind(values, pd.date_range("2018-01-01", periods=len(values), freq=freq))


def steady(n_rows=48, seed=0):
    return np.random.default_rng(seed).normal(100, 4, n_rows)


def quantiles(model, horizon, levels=(0.1, 0.5, 0.9)):
    """Levels x steps x series."""
    return np.moveaxis(model.forecast_distribution(horizon).as_arrays().quantiles(levels), -1, 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_damaged_real_windows(seed):
    sets = [
        (load_airline().to_frame(), "MS"),
        (load_lynx().to_frame(), "YS"),
        (load_shampoo_sales().to_frame(), "MS"),
        (series(), "D"),
        (series().cumsum(), "W"),
    ]
    for trial in damage.trials(seed, sets=sets, longest=50):
        assert trial["is_valid"] and max(trial["moves"], default=0) < 0.2, trial
        # In a series that often leaps, a flaw may be believed. Three rising ones are an outbreak.
        seen = max(trial["damage"], 1) * (2 if "2, 4 and 8" in trial["flaw"] else 1)
        assert trial["median"] < 3 * seen and trial["mean"] < 5 * seen, trial
        assert trial["upper"] < 30 * seen, trial


@pytest.mark.parametrize(
    ("n_changed", "factor", "expected"), [(1, 0, 100), (1, 10, 100), (4, 0, 0), (5, 2, 200)]
)
def test_odd_last_rows_are_said_and_the_interval_holds_both_readings(n_changed, factor, expected):
    y = steady()
    y[-n_changed:] *= factor
    with pytest.warns(LastRowsWarning, match="or a new level"):
        model = hl.AutoForecaster().fit(dated(y))
    low, median, high = quantiles(model, 12)
    assert_allclose(median, expected, rtol=0.07, atol=1e-9)
    assert (low <= min(100, y[-1])).all() and (high >= 0.995 * max(100, y[-1])).all()
    assert "or a new level" in str(model.summary())


@pytest.mark.parametrize(
    ("n_rows", "n_changed", "factor", "flaw"),
    [
        (40, 1, 0.56, "an incomplete report"),  # a peak that is still above the last quarter
        (37, 1, 1.9, "a data dump"),  # still below the last quarter
        (38, 1, 5, "a data dump"),
        (40, 4, 2, "a data dump"),
        (39, 3, 0.4, "an incomplete report"),
    ],
)
def test_both_readings_go_on_with_a_strong_season(n_rows, n_changed, factor, flaw):
    usual = np.tile([40, 30, 50, 100], 11)
    y = (usual * np.random.default_rng(0).normal(1, 0.04, 44))[:n_rows]
    y[-n_changed:] *= factor
    with pytest.warns(LastRowsWarning, match=flaw):
        model = hl.AutoForecaster().fit(dated(y, "QS"))
    low, median, high = np.reshape(quantiles(model, 4), (3, 4)) / usual[n_rows : n_rows + 4]
    assert_allclose(median, 1 if n_changed == 1 else factor, rtol=0.08)
    assert_allclose(low, min(factor, 1), rtol=0.2)
    assert_allclose(high, max(factor, 1), rtol=0.25)


def test_an_old_dump_changes_next_to_nothing():
    dumped = steady()
    dumped[25] *= 100
    clean, damaged = (quantiles(hl.AutoForecaster().fit(dated(y)), 12) for y in (steady(), dumped))
    assert_allclose(damaged, clean, rtol=0.03)


def test_an_outbreak_grows():
    means = np.r_[np.full(40, 10), 10 * 1.6 ** np.arange(1, 9)]
    y = dated(np.random.default_rng(0).poisson(means), "W")
    _, median, high = quantiles(hl.AutoForecaster().fit(y), 52, (0.1, 0.5, 0.975))[..., 0]
    assert y.iloc[-1] < median[0] < median[1] <= median[2] and median[3] > 1.5 * y.iloc[-1]
    assert high[2] > 1.6**3 * y.iloc[-1] and median.max() < 10 * y.iloc[-1]


def test_steady_growth_goes_on_far_past_the_horizon():
    y = 100 + np.random.default_rng(0).normal(10, 6, (18, 10)).cumsum(axis=0)
    rises = quantiles(hl.AutoForecaster(None, horizon=1).fit(y), 60)[1] - y[-1]
    near, far = np.median(rises[[5, 59]], axis=1)
    assert 45 < near < 70 and 250 < far < 700  # the true rises are 60 and 600, but trends fade


@pytest.mark.filterwarnings("ignore:.*is constant")
def test_each_series_of_a_mixed_panel_is_judged_for_itself():
    rng = np.random.default_rng(0)
    weeks = np.arange(90)
    X = dated(rng.poisson([3, 3, 100, 100, 1e6, 0.1], (90, 6)) * 1.0, "W")
    X.columns = ["small", "refund", "launched", "withdrawn", "large", "sparse"]
    X["refund"] = X["refund"].mask(weeks == 30, -4)
    X["launched"] *= weeks >= 70
    X["withdrawn"] *= weeks < 60
    X = X.assign(fee=42.5, total=X["small"].cumsum(), staff=rng.normal(1e4, 3, 90).round())
    X = X.assign(balance=rng.normal(0, 1, 90), new=np.where(weeks > 86, weeks, np.nan))
    model = hl.AutoForecaster(None).fit(X)
    table = model.forecast_table(4, 0.95, n_paths=500).query("horizon == 4").set_index("series")
    # The true mean, and the true width of the interval.
    expected = {
        "small": (3, 7),
        "refund": (3, 7),
        "launched": (100, 40),
        "large": (1e6, 4000),
        "sparse": (0.1, 1),
        "fee": (42.5, 0),
        "total": (X["total"].iloc[-1] + 12, 14),
        "staff": (1e4, 12),
        "balance": (0, 4),
    }
    for name, (mean, width) in expected.items():
        lower, forecast, upper = table.loc[name, ["lower_95", "forecast", "upper_95"]]
        assert forecast == pytest.approx(mean, abs=0.2 * width + 0.15), name
        assert 0.8 * width <= upper - lower <= 2.5 * width + 2, name
        assert lower >= 0 or name == "balance"
    assert table.loc["withdrawn", "forecast"] < 0.5 and table.loc["withdrawn", "upper_95"] < 10
    assert 85 < table.loc["new", "forecast"] < 95
    for said in ("launch", "probably stay so: 'withdrawn'", "unlikely to fall: 'total'"):
        assert said in str(model.summary())


def test_a_pattern_of_zeros_is_a_season():
    means = 200 * np.isin(np.arange(140) % 7, [0, 2, 4])
    y = dated(np.random.default_rng(0).poisson(means), "D")
    assert_allclose(hl.AutoForecaster().fit(y).forecast(7), means[:7], atol=15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "lengths"),
    [
        (load_airline(), range(15, 22)),  # from the first row with a season
        (load_airline(), (35, 36, 37)),  # each month gets an effect of its own
        (load_airline(), (59, 60)),  # a lag of 12 comes in
        (load_airline().resample("Q").sum(), range(10, 42)),  # as do all the shorter lags
        (dated(np.random.default_rng(0).poisson(3, 40), "W"), range(9, 22)),  # and count models
        (dated(steady(99) + 30 * np.sin(np.arange(99) * 2 * np.pi / 52), "W"), range(55, 59)),
        (dated(steady() + 30 * (np.arange(48) % 7 == 2), "D"), range(18, 23)),
    ],
)
def test_one_more_row_at_the_start_changes_little(y, lengths):
    each = [quantiles(hl.AutoForecaster().fit(y[-n_rows:]), 6) for n_rows in lengths]
    for fewer, more in itertools.pairwise(each):
        assert np.mean(np.abs(more - fewer) / (more[2] - more[0])) < 0.3


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.LastRowsWarning")
@pytest.mark.parametrize("where", [slice(10, 11), slice(-1, None), slice(-4, None)])
def test_the_size_of_an_odd_value_has_no_cliff(where):
    each = []
    for factor in np.linspace(1.15, 1.55, 21):
        y = steady(24)
        y[where] *= factor
        each.append(quantiles(hl.AutoForecaster(None).fit(y), 6))
    for fewer, more in itertools.pairwise(each):
        assert np.mean(np.abs(more - fewer) / (more[2] - more[0])) < 0.2


@pytest.mark.slow
def test_one_more_series_changes_the_others_little():
    X = dated(np.random.default_rng(0).poisson(np.geomspace(30, 300, 16), (26, 16)), "W")
    each = [quantiles(hl.AutoForecaster().fit(X.iloc[:, :n]), 4)[..., :3] for n in range(3, 17)]
    for fewer, more in itertools.pairwise(each):
        assert np.mean(np.abs(more - fewer) / (more[2] - more[0])) < 0.1


@pytest.mark.slow
def test_one_ordinary_series_needs_no_compiling():
    script = """
import sys, numpy as np, pandas as pd, harlearn as hl
for n_rows, freq in ((30, "MS"), (120, "W"), (400, "D")):
    y = np.random.default_rng(0).poisson(25, n_rows)
    y = pd.Series(y, pd.date_range("2020", periods=n_rows, freq=freq))
    hl.AutoForecaster().fit(y).forecast_table(12, cumulative="sum")
print("numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_the_row_that_makes_a_running_total_changes_its_rise_little():
    y = dated(steady().round().cumsum(), "W")
    fewer, more = (quantiles(hl.AutoForecaster().fit(y[-n:]), 6) - y.iloc[-1] for n in (20, 21))
    assert_allclose(fewer[1], more[1], rtol=0.1)


def test_sums_of_skewed_series_are_their_means_and_lie_inside_their_intervals():
    X = dated(np.random.default_rng(0).lognormal(0, 1, (300, 4)), "D")
    model = hl.AutoForecaster().fit(X)
    row = model.forecast_table(14, groups="total", cumulative="sum", n_paths=2000).iloc[-1]
    assert row["lower_50"] < row["forecast"] < row["upper_50"]
    assert row["forecast"] == pytest.approx(56 * np.exp(0.5), rel=0.12)
    medians = hl.AutoForecaster(point="median").fit(X)
    assert_allclose(medians.forecast(2), quantiles(model, 2)[1])


@pytest.mark.parametrize("n_missing", [0, 2])
@pytest.mark.parametrize("phi", [0.0, 0.7, 1.0])
def test_paths_keep_a_shock_as_long_as_the_series_does(phi, n_missing):
    """The spread of a running sum, over the sum of the steps' spreads, against an AR(1)'s."""
    X = 500 + lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(300, 2)), axis=0)
    X[len(X) - n_missing :, 0] = np.nan
    paths = hl.AutoForecaster(None).fit(X).simulate(8, 4000, random_state=0)[..., 0]
    steps = np.arange(8 + n_missing)
    effects = np.tril(phi ** np.abs(steps[:, None] - steps))[n_missing:]
    expected = np.linalg.norm(effects.sum(axis=0)) / np.linalg.norm(effects, axis=1).sum()
    assert paths.sum(axis=1).std() / paths.std(axis=0).sum() == pytest.approx(expected, abs=0.1)


def test_every_member_uses_the_covariates():
    rng = np.random.default_rng(0)
    promo = np.r_[rng.random(99) < 0.1, 1, 0, 1]
    X = dated(np.transpose([rng.poisson(100 * (1 + 2 * promo)), promo]), "W")
    X.columns = ["sales", "promo"]
    model = hl.AutoForecaster(None, exog="promo").fit(X[:100])
    assert_allclose(model.forecast(2, X[100:])["sales"], [100, 300], rtol=0.07)
    for member in model.estimator_.estimators_:
        without, with_promo = member.forecast(2, X[100:], n_paths=200)["sales"]
        assert with_promo > 2 * without
    with pytest.warns(IdleCovariateWarning):
        hl.AutoForecaster(None, exog="promo").fit(X[:30].assign(promo=1))


def test_holidays_get_an_effect():
    days = pd.date_range("2024-01-01", periods=185)
    holidays = days[[20, 61, 99, 150, 182]]
    means = np.where(days.isin(holidays), 20, 200)
    y = pd.Series(np.random.default_rng(0).poisson(means), days)
    model = hl.AutoForecaster(holidays=holidays).fit(y[:180])
    assert_allclose(model.update(y[180:181]).forecast(4), means[181:], rtol=0.1, atol=5)
    X = pd.DataFrame({"daily": y, "total": y.cumsum()})[:181]
    both = hl.AutoForecaster(holidays=holidays).fit(X).forecast(4, n_paths=500)
    rises = np.diff(both["total"], prepend=X["total"].iloc[-1])
    assert_allclose([both["daily"], rises], [means[181:]] * 2, rtol=0.1, atol=8)
    assert model.params_.sum() == pytest.approx(1) and "smoothing" in str(model.summary())
    with pytest.raises(ValueError, match="needs dated rows"):
        hl.AutoForecaster(holidays=holidays).fit(y.to_numpy())


def test_shares_keep_to_their_bounds():
    shares = dated(
        np.minimum(np.linspace([0.5, 0.1], [1.02, 0.4], 30), 1) - steady(30)[:, None] / 1e4
    )
    model = hl.AutoForecaster(None, bounds=(0, [1, 0.5])).fit(shares)
    assert (model.simulate(24, 200, 0).max(axis=(0, 1)) == [1, 0.5]).all()
    assert_allclose(quantiles(model, 24)[1, -1], [1, 0.5], atol=0.03)


def test_update_takes_a_series_below_zero():
    cooling = np.linspace(20, -10, 60) + steady(60) / 8 - 12.5
    model = hl.AutoForecaster(None).fit(cooling[:35])
    assert model.forecast_interval(30)[0].min() == 0
    assert_allclose(model.update(cooling[35:]).forecast(2), -11, atol=2)
