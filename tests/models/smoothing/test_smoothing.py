"""ExponentialSmoothing, against statsmodels and simulations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing as HoltWinters

import harlearn as hl
from harlearn.exceptions import DataWarning, IdleCovariateWarning
from tests import data

PLAIN = {"power": 1, "volatility": None, "parameter_uncertainty": False}


def airline():
    from sktime.datasets import load_airline

    return load_airline().reset_index(drop=True)


@pytest.mark.parametrize("trend", [None, "additive", "damped"])
@pytest.mark.parametrize("season", [None, 12])
def test_given_settings_match_statsmodels(trend, season):
    y = airline()
    settings = {"smoothing_level": 0.4}
    settings |= {"smoothing_trend": 0.2} if trend else {}
    settings |= {"damping_trend": 0.9} if trend == "damped" else {}
    settings |= {"smoothing_seasonal": 0.3} if season else {}
    model = hl.ExponentialSmoothing(season, trend, **PLAIN, **settings).fit(y)
    form = {
        "trend": trend and "add",
        "damped_trend": trend == "damped",
        "seasonal": season and "add",
        "seasonal_periods": season,
        "initialization_method": "known",
        "initial_level": model.initial_level_,
        "initial_trend": model.initial_trend_ if trend else None,
        "initial_seasonal": model.initial_seasonal_ if season else None,
    }
    theirs = HoltWinters(y, **form).fit(**settings, optimized=False)
    assert_allclose(model.predict(y)[1:], theirs.fittedvalues[1:])
    assert_allclose(model.forecast(11), theirs.forecast(11))
    # The state-space form multiplies the trend's rate by the level's, and has variances.
    state_space = ETSModel(y, **form)
    values = settings | {"smoothing_trend": 0.4 * 0.2}
    smoothed = state_space.smooth([values[name] for name in state_space.param_names])
    ahead = smoothed.get_prediction(len(y), len(y) + 29)
    assert_allclose(model.forecast(30), ahead.predicted_mean)
    assert_allclose(
        model.forecast_variance(30) / model.resid_.pow(2).mean(), ahead.var_pred_mean / smoothed.mse
    )


def smoothed_series(n_rows, width, alpha=0.3, beta=0.0, gamma=0.0, phi=0.9, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(n_rows, width))
    level, trend = np.full(width, 500.0), np.zeros(width)
    season = (gamma > 0) * 5 * np.random.default_rng(1).normal(size=(12, width))
    rows = []
    for row, shock in enumerate(shocks):
        rows.append(level + phi * trend + season[row % 12] + shock)
        level, trend = level + phi * trend + alpha * shock, phi * trend + alpha * beta * shock
        season[row % 12] += gamma * shock
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize("n_rows", [36, 200])
@pytest.mark.parametrize("truth", [{}, {"alpha": 1}, {"beta": 0.15}, {"gamma": 0.15}], ids=str)
def test_intervals_cover_at_every_step_and_so_do_sums(truth, n_rows):
    Y = smoothed_series(n_rows + 52, 400, **truth)
    model = hl.ExponentialSmoothing(12 if "gamma" in truth else None).fit(Y[:n_rows])
    lower, upper = model.forecast_interval(52, 0.8)
    covered = ((lower <= Y[n_rows:]) & (Y[n_rows:] <= upper)).mean(axis=1)[[0, 3, 12, 51]]
    # Three years cannot rule out a trend that changes, so far ahead it is cautious.
    assert (covered > 0.72).all() and (covered < ([0.88] * 2 + [0.95] * 2)).all()
    lower, upper = model.forecast_distribution(13, n_paths=300).sum(cumulative="sum").interval(0.8)
    total = Y[n_rows : n_rows + 13].sum(axis=0)
    assert 0.72 < ((lower[-1] <= total) & (total <= upper[-1])).mean() < 0.93


@pytest.mark.parametrize("alpha", [0.1, 0.45, 0.8])
def test_the_rate_is_recovered(alpha):
    model = hl.ExponentialSmoothing(trend=None).fit(smoothed_series(200, 50, alpha))
    assert model.params_["smoothing_level"].mean() == pytest.approx(alpha, abs=0.04)


def test_steady_growth_goes_on():
    Y = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0.06, 0.05, (26, 40)), axis=0))
    forecast = hl.ExponentialSmoothing().fit(Y[:20]).forecast(6)[-1]
    assert np.median(forecast / Y[19]) - 1 > 0.7 * (np.median(Y[-1] / Y[19]) - 1)


def test_each_series_gets_what_it_would_alone_whatever_its_gaps():
    X = pd.DataFrame(smoothed_series(300, 4, gamma=0.1)) * [1, 1e6, 1, -1]
    X.iloc[:250, 0] = X.iloc[100:130, 1] = X.iloc[-5:, 2] = np.nan
    together = hl.ExponentialSmoothing(12).fit(X).forecast_quantiles(3, [0.1, 0.9])
    for column in X:
        steps = 8 if column == 2 else 3
        alone = hl.ExponentialSmoothing(12).fit(X[column]).forecast_quantiles(steps, [0.1, 0.9])
        assert_allclose(together[column], alone[-3:])


def test_errors_around_gaps_have_their_stated_variance():
    Y = smoothed_series(200, 200, 0.45)
    Y[np.random.default_rng(0).random(Y.shape) < 0.3] = np.nan
    model = hl.ExponentialSmoothing().fit(Y[:120])
    scores = (Y[120:] - model.predict(Y[120:])) / np.sqrt(model.predict_variance(Y[120:]))
    for after_a_gap in (True, False):
        chosen = np.isnan(Y[119:-1]) == after_a_gap
        assert np.nanstd(scores[chosen]) == pytest.approx(0.97, abs=0.06)


@pytest.mark.parametrize("season", [None, 12])
def test_a_promotion_in_the_last_row_does_not_enter_the_level(season):
    promo = np.r_[np.random.default_rng(0).random(119) < 0.1, True, False, False]
    base = smoothed_series(122, 1, gamma=0.05 if season else 0)[:, 0]
    X = pd.DataFrame({"sales": base + 300 * promo, "promo": promo, "never": 0})
    with pytest.warns(IdleCovariateWarning, match="'never'"):
        model = hl.ExponentialSmoothing(season, exog=["promo", "never"], power=1).fit(X[:120])
    assert_allclose(model.exog_coef_, [300, 0], atol=2)
    assert_allclose(model.forecast(2, X[120:]).iloc[:, 0], base[120:], atol=4)


def test_seasons_need_not_be_whole_or_single():
    t = np.arange(700)
    y = 100 + 20 * np.sin(2 * np.pi * t / 52.18) + 10 * (t % 4 == 0)
    noisy = y + np.random.default_rng(0).normal(size=700)
    forecast = hl.ExponentialSmoothing((52.18, 4), power=1).fit(noisy[:640]).forecast(60)
    assert np.abs(forecast - y[640:]).mean() < 1.2


def test_a_season_of_noise_is_left_out_and_a_short_series_is_told_so():
    Y = np.random.default_rng(0).normal(100, 1, (48, 100))
    assert hl.ExponentialSmoothing(12, power=1).fit(Y).initial_seasonal_.std() < 0.15  # raw: 0.5
    with pytest.warns(DataWarning, match="too few values to learn a season of 12"):
        assert not hl.ExponentialSmoothing(12).fit(Y[:12, 0]).initial_seasonal_.any()


def test_results_stop_at_zero_yet_a_refund_is_taken():
    y = np.random.default_rng(0).poisson(0.5, 60)
    model = hl.ExponentialSmoothing().fit(y)
    assert model.simulate(5, 500, 0).min() == 0
    assert np.isfinite(model.score([-2.0])) and model.update([-2.0]).forecast(1) >= 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trend": "linear"}, "trend must be"),
        ({"smoothing_level": 1.5}, "from 0 to 1"),
        ({"smoothing_seasonal": 0.1}, "needs a season_length"),
        ({"trend": None, "smoothing_trend": 0.1}, "needs a trend"),
        ({"trend": "additive", "damping_trend": 0.9}, "needs trend='damped'"),
        ({"power": 2}, "from 0 .a log. to 1"),
        ({"volatility": "garch"}, "volatility must be"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        hl.ExponentialSmoothing(**settings).fit(airline())


FLAWS = {
    "last is 0": (-1, 0),
    "last times 10": (-1, 10),
    "last four are 0": (slice(-4, None), 0),
    "last five doubled": (slice(-5, None), 2),
    "third from last over 10": (-3, 0.1),
    "an old one times 50": (20, 50),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("kind", [hl.ExponentialSmoothing, hl.DirectHAR])
def test_one_odd_row_gives_no_absurd_forecast(kind, flaw):
    X = data.read("hospital", index_col=0).to_numpy(float)[:60, ::100].copy()
    X[FLAWS[flaw][0]] *= FLAWS[flaw][1]
    for Y in (X, X[:, :1], X[:, 1:2]):
        median = kind(season_length=12).fit(Y).forecast_quantiles(12, [0.5])[..., 0]
        assert (median < 3 * Y.max(axis=0)).all()


def test_a_rare_event_is_learnt_from_all_the_rows():
    days = pd.date_range("2019-01-01", "2023-02-14")
    event = 1.0 * ((days.month == 2) & (days.day == 14))
    y = np.random.default_rng(0).normal(100, 5, len(days)) + 500 * event
    X = pd.DataFrame({"y": y, "event": event}, days)
    forecast = hl.ExponentialSmoothing(7, exog="event").fit(X[:-1]).forecast(1, X[-1:])
    assert forecast.iloc[0, 0] == pytest.approx(600, rel=0.05)
