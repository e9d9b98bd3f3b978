"""Any loss, the model confidence set, and covariates in a backtest."""

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose

import harlearn as hl
from harlearn import metrics
from harlearn.exceptions import FutureCovariateWarning, NonStationaryWarning
from harlearn.model_selection import backtest, diebold_mariano, leaderboard
from harlearn.model_selection._confidence_set import confidence_p_values
from tests.cases import series


def as_results(losses):
    """From origins x models."""
    table = pd.DataFrame(losses).melt(var_name="model", value_name="loss", ignore_index=False)
    return table.assign(origin=table.index, time=table.index + 1, horizon=1, series=0)


@pytest.mark.parametrize(
    ("loss", "name", "measure"),
    [
        ("qlike", "qlike", metrics.qlike),
        (metrics.mae, "mae", metrics.mae),
        ("mape", "mape", metrics.mape),
        ("rmse", "mse", lambda y, f: metrics.rmse(y, f) ** 2),
        (lambda y, f: np.maximum(y - f, 0), "lambda", lambda y, f: (y - f).clip(lower=0).mean()),
    ],
)
def test_any_loss_ranks_and_tests(loss, name, measure):
    results = backtest({"ar": hl.AR(), "naive": hl.Naive()}, series(), 80, refit_every=None)
    each = dict(iter(results.groupby("model")))
    expected = pd.Series({k: measure(own["observed"], own["forecast"]) for k, own in each.items()})
    board = leaderboard(results, "naive", loss)
    assert_allclose(board[name], expected.sort_values())
    assert_allclose(board[f"relative_{name}"], expected.sort_values() / expected["naive"])
    test = diebold_mariano(each["ar"], each["naive"], loss=loss)
    assert test.mean_difference == pytest.approx(expected["ar"] - expected["naive"])
    assert board["p_value"].iloc[1] == pytest.approx(test.p_value)


def test_mape_refuses_a_zero():
    results = backtest(hl.Naive(), series(), 80, refit_every=None).assign(model="naive")
    with pytest.raises(ValueError, match="one is zero"):
        leaderboard(results.assign(observed=results["observed"] * (results.index > 0)), loss="mape")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": "huber"}, "loss must be a column"),
        ({"loss": lambda y, f: 1.0}, "a loss for each value"),
        ({"confidence": 90}, "between 0 and 1"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        leaderboard(backtest(hl.AR(), series(), 110), **settings)


@pytest.mark.parametrize("seed", range(3))
def test_the_confidence_set_matches_arch(seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(3001, 6)) + 3 * rng.normal(size=(3001, 1))
    losses = noise[1:] + 0.5 * noise[:-1] + [0, 0.01, 0.03, 0.06, 0.25, 0.5]
    oracle = MCS(losses, 0.1, 2000, 30, seed=0)
    oracle.compute()
    board = leaderboard(as_results(losses), loss="loss").sort_index()
    assert_allclose(board["set_p_value"], oracle.pvalues["Pvalue"].sort_index(), atol=0.06)
    assert board.index[board["in_confidence_set"]].tolist() == oracle.included


def test_copies_and_failures_in_the_confidence_set():
    loss = np.random.default_rng(0).gamma(2, size=60)
    losses = np.transpose([loss, loss, loss + 1, np.append(loss[1:], np.inf)])
    assert confidence_p_values(losses, 1).tolist() == [1, 1, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("n_origins", "horizon"), [(50, 13), (100, 22), (20, 4), (50, 1)])
def test_the_tests_keep_their_size_at_long_horizons(n_origins, horizon):
    walks = np.random.default_rng(0).normal(size=(600, n_origins + horizon, 3)).cumsum(axis=1)
    losses = np.abs(walks[:, horizon:] - walks[:, :-horizon])
    pairs = [diebold_mariano(*own.T[:2], horizon).p_value < 0.05 for own in losses]
    sets = [confidence_p_values(own, horizon).min() < 0.1 for own in losses[:200]]
    assert 0.015 < np.mean(pairs) < 0.075 and 0.05 < np.mean(sets) < 0.15


def test_known_covariates_are_said_once_and_only_beyond_one_step():
    models = {"ar": hl.AR(exog="c"), "t": hl.AR(errors="t", exog="c")}
    backtest(models, series(), 116)
    with pytest.warns(FutureCovariateWarning, match="as if they were known") as said:
        backtest(models, series(), 116, 2, n_paths=50)
    assert len(said) == 1


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.FutureCovariateWarning")
@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize(
    "model",
    [
        hl.HAR((1, 3), exog="b"),
        hl.AR(exog=["c", "a"], season_length=7),
        hl.make_pipeline(hl.LogDifference(columns=["a", "b"]), hl.AR(exog="c")),
    ],
)
def test_windows_with_covariates_are_fitted_together(model, window, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("harlearn.model_selection._rolling.fits_side_by_side", lambda *_: False)
        apart = backtest(model, series(), 110, 3, window=window)
    monkeypatch.delattr("harlearn.model_selection._origins.Backtester.forecast")
    pd.testing.assert_frame_equal(backtest(model, series(), 110, 3, window=window), apart)


def test_the_advice_on_an_explosive_fit_suits_the_model():
    X = series().assign(a=series()["a"] + 1.08 ** np.arange(120))
    advice = {"robust=True": hl.AR(), "RealizedHAR": hl.AR(exog="b"), "fewer": hl.VectorHAR((1,))}
    for text, model in advice.items():
        with pytest.warns(NonStationaryWarning, match=text) as said:
            model.fit(X)
        assert ("RealizedHAR" in str(said[0].message)) == (text == "RealizedHAR")
