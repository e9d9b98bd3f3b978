"""RealizedHAR against published values, statsmodels and simulations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.preprocessing import MaxAbsScaler

import harlearn as hl
from harlearn import RealizedHAR, metrics
from harlearn.exceptions import (
    DataWarning,
    IdleCovariateWarning,
    NonStationaryWarning,
    TargetMismatchWarning,
)
from harlearn.model_selection import backtest, leaderboard
from harlearn.sktime import RealizedHARForecaster
from tests import data


def simulated(n_days=700, seed=0):
    """Each measure from 26 returns a day."""
    rng = np.random.default_rng(seed)
    variance = np.exp(lfilter([0.2], [1, -0.95], rng.normal(size=n_days)))
    returns = rng.normal(size=(n_days, 26)) * np.sqrt(variance / 26)[:, None]
    returns[:, 0] += rng.normal(size=n_days) * (rng.random(n_days) < 0.05)
    measures = {
        "rv": (returns**2).sum(axis=1),
        "rq": 26 / 3 * (returns**4).sum(axis=1),
        "bpv": np.pi / 2 * np.abs(returns[:, 1:] * returns[:, :-1]).sum(axis=1),
        "down": (returns.clip(max=0) ** 2).sum(axis=1),
        "ret": returns.sum(axis=1),
    }
    return pd.DataFrame(measures, pd.bdate_range("2010", periods=n_days))


X = simulated()
EVERY = {"quarticity": "rq", "bipower": "bpv", "jumps": "split", "returns": "ret"}
EVERY |= {"semivariance": "down"}
FORMS = [
    {},
    {"quarticity": "rq", "weights": "quarticity", "insanity_filter": True},
    {"bipower": "bpv", "jumps": True, "weights": "fitted", "aggregate": 5},
    {**EVERY, "log": True},
    {**EVERY, "lags": (1, 3), "weights": "variance"},
]


def sp500():
    return data.read("sp500_realized", index_col="date", parse_dates=True)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"quarticity": "rq"}, [-0.0098, 0.5929, 0.3586, 0.0976, -0.3602]),
        ({"bipower": "bpv", "jumps": True}, [0.1208, 0.3599, 0.4341, 0.1856, -1.0033]),
        ({"bipower": "bpv"}, [0.1361, 0.2657, 0.4980, 0.1751]),
        ({"aggregate": 22}, [0.3417, 0.1049, 0.3342, 0.2695]),
    ],
)
def test_coefficients_match_r_harmodel(settings, expected):
    assert_allclose(RealizedHAR(**settings).fit(sp500()).params_[:-1], expected, atol=5e-5)


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.NonStationaryWarning")
def test_sliding_losses_match_the_reference():
    forms = {
        "har": {},
        "harq": {"quarticity": "rq"},
        "variance": {"weights": "variance"},
        "quarticity": {"weights": "quarticity", "quarticity": "rq", "harq": False},
    }
    models = {name: RealizedHAR(**own, insanity_filter=True) for name, own in forms.items()}
    results = backtest(models, sp500(), 1000, window=1000, progress=False)
    expected = {"mse": (3.2193, 0.827, 0.931, 0.958), "qlike": (0.1398, 1.017, 0.896, 0.900)}
    for loss, (level, *ratios) in expected.items():
        board = leaderboard(results, "har", loss).loc[list(forms)]
        assert board[loss]["har"] == pytest.approx(level, abs=5e-5)
        assert_allclose(board[f"relative_{loss}"][1:], ratios, atol=5e-4)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("weights", [None, "variance", "quarticity", "fitted"])
@pytest.mark.parametrize("aggregate", [1, 5])
def test_every_term_together_matches_statsmodels(log, weights, aggregate):
    scale, unit = (np.log, X["rv"]) if log else (np.positive, 1)
    smooth = X[["rv", "bpv"]].min(axis=1)
    noise = np.sqrt(X["rq"]) / unit
    base, jump, fall = (
        [v.rolling(n).mean() for n in (1, 5, 22)]
        for v in (scale(smooth), (X["rv"] - smooth) / unit, X["ret"])
    )
    harq = (noise - noise.mean()) * (base[0] - log * base[2])
    terms = [*base, harq, *jump, X["down"] / unit, *np.minimum(fall, 0)]
    design = sm.add_constant(np.transpose(terms)[21:-aggregate])
    target = scale(X["rv"].rolling(aggregate).mean())[21 + aggregate :].to_numpy()
    first = np.maximum(sm.OLS(target, design).fit().fittedvalues, target.min())
    sizes = {None: 1 + 0 * first, "fitted": np.exp(first) if log else first}
    sizes |= {"variance": X["rv"][21:-aggregate], "quarticity": noise[21:-aggregate]}
    oracle = sm.WLS(target, design, 1 / np.asarray(sizes[weights]))
    model = RealizedHAR(**EVERY, log=log, weights=weights, aggregate=aggregate).fit(X)
    assert_allclose(model.params_[:-1], oracle.fit().params, rtol=1e-6)
    overlap = {"cov_type": "HAC", "cov_kwds": {"maxlags": 10, "use_correction": False}}
    assert_allclose(model.bse_[:-1], oracle.fit(**overlap if aggregate > 1 else {}).bse, rtol=1e-6)
    assert ("newey-west" in str(model.summary())) == (aggregate > 1)
    assert model.loglik_ == pytest.approx(model.score_samples(X).sum())
    assert model.nobs_ == len(target) and 0 < model.bse_["scale"] < 0.03


def test_in_logs_it_is_a_pipeline_of_har():
    pipeline = hl.make_pipeline(hl.VarianceStabilizer("log"), hl.HAR(), point="mean")
    ours, theirs = (model.fit(X["rv"]) for model in (RealizedHAR(log=True), pipeline))
    assert_allclose(ours.forecast(30), theirs.forecast(30), rtol=1e-6)
    assert_allclose(ours.forecast_interval(30), theirs.forecast_interval(30), rtol=1e-9)
    assert_allclose([ours.aic_, *ours.bse_], [theirs.aic_, *theirs.bse_])
    sums = (m.forecast_table(10, cumulative="sum").iloc[-1, 3:] for m in (ours, theirs))
    assert_allclose(*(row.to_numpy(float) for row in sums), rtol=0.04)


def test_later_steps_follow_plain_har_from_the_first():
    harq, plain = RealizedHAR(quarticity="rq").fit(X), hl.HAR().fit(X["rv"])
    means = harq.forecast(8)["rv"]
    assert_allclose(means[1:], plain.update(means[:1]).forecast(7))


@pytest.mark.parametrize("settings", FORMS)
@pytest.mark.parametrize("horizon", [1, 4])
def test_no_prediction_reads_any_measure_from_its_origin_on(settings, horizon):
    model = RealizedHAR(**settings).fit(X[:600])
    later = X[600:660].copy()
    later.iloc[[7, 20, 21], 0] = np.nan
    for row in (0, 8, 22, 40):
        changed = later.copy()
        changed.iloc[row:] = simulated(60, 1).to_numpy()[row:]
        old, new = (model.predict_interval(own, horizon=horizon)[1] for own in (later, changed))
        assert_array_equal(new[: row + horizon], old[: row + horizon])
        assert not new[row + horizon :].equals(old[row + horizon :]) and new.notna().all(axis=None)


@pytest.mark.parametrize("settings", FORMS)
@pytest.mark.parametrize("window", [None, 300])
def test_a_backtest_is_the_loop_by_hand(settings, window):
    count = settings.get("aggregate", 1)
    results = backtest(RealizedHAR(**settings), X, 670, (1, 3), step=4, window=window)
    assert_array_equal(np.unique(results["horizon"]), [count, count + 2])
    for origin, rows in results.groupby("origin"):
        model = RealizedHAR(**settings).fit(X[:origin][-(window or 0) :])
        steps = rows["horizon"] - count
        expected = model.forecast_table(3, 0.95).iloc[steps, 3:]
        assert_allclose(rows[["forecast", "lower", "upper"]], expected, rtol=1e-7)
        assert_allclose(rows["observed"], X["rv"].rolling(count).mean()[rows["time"]])


def test_the_quick_route_is_taken_and_the_others_agree():
    model = RealizedHAR(quarticity="rq")
    means = model.forecast_windows(X, range(690, 700, 3), 300, 2).mean()
    scaled = hl.make_pipeline(MaxAbsScaler(), model)
    for results in (backtest(m, X, 690, 1, step=3, window=300) for m in (model, scaled)):
        assert_allclose(results["forecast"], means[0])
    wild = X.assign(rq=X["rq"].mask(X.index == X.index[-1], 1e30))
    assert_array_equal(model.forecast_windows(wild, range(690, 700, 3), 300, 2).mean(), means)
    gappy = X.assign(rv=X["rv"].mask(X.index == X.index[500]))
    expected = model.fit(gappy[399:699]).forecast(1)["rv"]
    assert_allclose(model.forecast_windows(gappy, range(690, 700), 300).mean()[:, -1], expected)
    by_position = RealizedHAR(quarticity=1).forecast_windows(
        X[["rv", "rq"]].to_numpy(), range(690, 700, 3), 300, 2
    )
    assert_allclose(by_position.mean(), means)
    with pytest.raises(ValueError, match="rising range"):
        model.forecast_windows(X, range(690, 9000))
    assert_allclose(backtest(model, gappy, 698, window=300)["forecast"][1:], expected)


def test_a_mean_over_days_stands_beside_other_models_running_means():
    models = {"direct": RealizedHAR(aggregate=5), "iterated": RealizedHAR()}
    results = backtest(models, X, 660, [5], cumulative="mean", n_paths=100, refit_every=None)
    direct, iterated = (own.reset_index(drop=True) for _, own in results.groupby("model"))
    cell = ["origin", "time", "horizon", "observed"]
    assert_frame_equal(direct[cell], iterated[cell])
    assert_allclose(direct["forecast"], iterated["forecast"], rtol=0.2)
    model = models["direct"].fit(X[:650])
    means = X["rv"].rolling(5).mean().shift(-4)
    assert_allclose(model.observed(X[650:])["rv"], means[650:])
    assert_allclose(model.resid_["rv"][:-4], (means - model.predict(X)["rv"])[:646])
    with pytest.warns(TargetMismatchWarning):
        model.score(X, X["rv"])
    with pytest.raises(ValueError, match=r"cumulative='mean' with horizons=\[5\]"):
        backtest(model, X, 660, cumulative="sum")
    with pytest.raises(ValueError, match="log=True"):
        hl.make_pipeline(hl.VarianceStabilizer("log"), model).fit(X["rv"])
    with pytest.raises(ValueError, match="same aggregate"):
        hl.Ensemble(list(models.items())).fit(X)


@pytest.mark.slow
@pytest.mark.parametrize("settings", FORMS)
def test_intervals_cover_near_and_far(settings):
    long = simulated(5000, 2)
    results = backtest(RealizedHAR(**settings), long, 1000, (1, 20), window=1000, coverage=0.9)
    is_inside = results["observed"].between(results["lower"], results["upper"])
    assert_allclose(is_inside.groupby(results["horizon"]).mean(), 0.9, atol=0.045)


def test_a_badly_measured_day_gives_no_negative_forecast():
    shock = X[-1:].assign(rv=30.0, rq=1e6)
    models = [RealizedHAR(quarticity="rq", insanity_filter=flag) for flag in (False, True)]
    own, insane, plain = (m.fit(X[:-1]).update(shock) for m in [*models, RealizedHAR()])
    assert own.params_["quarticity"] < 0
    assert_allclose(own.forecast(1), plain.forecast(1))
    assert_allclose(insane.forecast(1), X["rv"][22:-1].mean())
    assert own.simulate(50, 500, 0).min() > 0 and insane.forecast_interval(50)[0].min().item() > 0


def test_every_choice_can_be_searched_under_qlike():
    grid = {"quarticity": [None, "rq"], "log": [False, True], "bipower": [None, "bpv"]}
    scoring = metrics.make_scorer("qlike")
    search = GridSearchCV(RealizedHAR(aggregate=5), grid, scoring=scoring, cv=TimeSeriesSplit(2))
    plain = RealizedHAR(aggregate=5).fit(X["rv"][:467]).predict(X["rv"][467:])
    expected = metrics.qlike(X["rv"].rolling(5).mean().shift(-4)[467:], plain)
    assert search.fit(X).cv_results_["split1_test_score"][0] == pytest.approx(-expected)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
@pytest.mark.parametrize("settings", FORMS)
def test_forecasts_scale_with_the_units(settings, factor):
    other = X * factor ** np.array([1, 2, 1, 1, 0.5])
    scaled, plain = (RealizedHAR(**settings).fit(own).forecast(3) for own in (other, X))
    assert_allclose(scaled, factor * plain, rtol=1e-7)


def test_which_columns_are_series():
    def series(frame, **settings):
        return RealizedHAR(**settings).fit(frame).series_columns_.tolist()

    renamed = X[["bpv", "rv", "rq"]].rename(columns={"rv": "spx"})
    assert series(X[["rq", "rv"]].assign(note="text", gappy=X["rq"].mask(X["ret"] > 1))) == [1]
    assert series(renamed) == [0, 1, 2] and series(renamed, variance="spx") == [1]
    assert series(renamed, bipower="bpv") == series(renamed.to_numpy(), bipower=0) == [1]


def test_each_asset_has_its_own_measures():
    frames = {"a": X, "b": simulated(seed=1)[100:], "c": simulated(seed=2)}
    panel = pd.concat(frames, axis=1).swaplevel(axis=1)
    model = RealizedHAR(**EVERY).fit(panel)
    for name, frame in frames.items():
        alone = RealizedHAR(**EVERY).fit(frame)
        assert_allclose(model.forecast(3)["rv", name], alone.forecast(3)["rv"])
        assert_allclose(model.bse_.loc[[("rv", name)]].iloc[0], alone.bse_)


def test_an_ensemble_needs_only_the_covariates_that_are_known_in_advance():
    frame = X[["rv", "rq"]].assign(friday=1.0 * (X.index.dayofweek == 4))
    members = [("harq", RealizedHAR(quarticity="rq")), ("har", hl.HAR(exog="friday"))]
    model = hl.Ensemble(members).fit(frame[:-2])
    harq, har = model.estimators_
    assert model.exog_columns_.tolist() == [2]
    expected = (harq.forecast(2) + har.forecast(2, frame[-2:])) / 2
    assert_allclose(model.forecast(2, frame[["friday"]][-2:]), expected)


def test_holidays_are_not_ignored_in_silence():
    with pytest.raises(ValueError, match="RealizedHAR takes none"):
        hl.make_pipeline(hl.CalendarFeatures(X.index[::50]), RealizedHAR()).fit(X)


def test_sktime_needs_no_future_measures():
    ours = RealizedHAR(quarticity="rq").fit(X).forecast(2)
    theirs = RealizedHARForecaster(quarticity="rq").fit(X["rv"], X[["rq", "bpv"]]).predict([1, 2])
    assert_allclose(theirs, ours["rv"])


def test_a_day_with_no_trades_counts_as_missing():
    is_closed = np.isin(np.arange(len(X)), [100, 690])
    closed = X.mul(~is_closed, axis=0)
    with pytest.warns(DataWarning, match="variance of zero"):
        model = RealizedHAR(**EVERY, log=True).fit(closed)
    blank = RealizedHAR(**EVERY, log=True).fit(X.assign(rv=X["rv"].mask(is_closed)))
    assert_allclose(model.forecast_interval(3), blank.forecast_interval(3))
    assert model.score(closed) == pytest.approx(blank.score(blank.history_))


def test_odd_fits_are_said():
    with pytest.warns(IdleCovariateWarning, match="'jump_1' is constant"):
        model = RealizedHAR(bipower="bpv", jumps=True).fit(X.assign(bpv=2 * X["rv"]))
    assert_allclose(model.params_.drop("jump_1"), RealizedHAR().fit(X).params_)
    with pytest.warns(NonStationaryWarning, match="log=True or weights='variance'"):
        RealizedHAR().fit(X["rv"][:200] + 1.05 ** np.arange(200))


@pytest.mark.parametrize(
    ("settings", "frame", "message"),
    [
        ({"jumps": True}, X, "needs each day's bipower"),
        ({"weights": "quarticity"}, X, "quarticity='rq'"),
        ({"weights": "big"}, X, "weights"),
        ({"jumps": "all", "bipower": "bpv"}, X, "jumps"),
        ({"aggregate": 0}, X, "aggregate"),
        ({"quarticity": "RQ"}, X, "which X lacks"),
        ({"quarticity": "rq", "bipower": "rq"}, X, "one column of its own"),
        ({"quarticity": "rq", "variance": "rq"}, X, "not also a measure"),
        ({"quarticity": "ret"}, X, "has a quarticity that is not positive"),
        ({"quarticity": "rq"}, X.assign(rq=X["rq"].mask(X["ret"] > 2)), "missing in column 'rq'"),
        ({"quarticity": "rq"}, X.assign(rq="high"), "must hold numbers"),
        ({}, np.log(X["rv"]), "set log=True"),
        ({"aggregate": 22}, X[:45], "too short"),
        ({"semivariance": "down"}, X.assign(down=X["rv"] / 2), "lag_1, downside are collinear"),
    ],
)
def test_bad_input_is_named(settings, frame, message):
    with pytest.raises(ValueError, match=message):
        RealizedHAR(**settings).fit(frame)
