"""Backtests of several models, the leaderboard, and criteria on shared rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import PowerTransformer

import harlearn as hl
from harlearn.exceptions import DataWarning
from harlearn.model_selection import backtest, compare_criteria, diebold_mariano, leaderboard
from tests.cases import floats, series

MODELS = {"naive": hl.Naive(), "ar": hl.AR()}


def test_groups_and_cumulative_targets_match_the_table():
    X, options = series(), {"groups": {"ab": ["a", "b"]}, "cumulative": "sum", "n_paths": 500}
    results = backtest(MODELS, X, 115, 3, **options)
    row = results.query("model == 'ar' and series == 'ab' and horizon == 3").iloc[0]
    table = hl.AR().fit(X[:115]).forecast_table(3, **options).iloc[-1]
    assert row["observed"] == X[115:118][["a", "b"]].sum().sum()
    assert_allclose(
        floats(row[["forecast", "lower", "upper"]]),
        floats(table[["forecast", "lower_95", "upper_95"]]),
    )


def test_given_parameters_are_held():
    y = series()["a"]
    assert_allclose(backtest(hl.AR.from_params([0.5]), y, 110)["forecast"], 0.5 * y[109:119])
    model = hl.AR().fit(y[:40])
    for results in (backtest(model, y, 110, refit=False), backtest(FrozenEstimator(model), y, 110)):
        assert_allclose(results["forecast"], model.predict(y)[110:])
    with pytest.warns(DataWarning, match="fitted on rows after the first origin"):
        assert_allclose(
            backtest(model, y.to_numpy(), 30, refit=False)["forecast"], model.predict(y)[30:]
        )


def test_the_leaderboard_and_the_test_average_over_series_first():
    X = np.random.default_rng(0).normal(size=(120, 3))
    results = backtest(MODELS, X, 80, (1, 3), refit_every=None, n_paths=300)
    three = results[results["horizon"] == 3]
    ours, naive = (three[three["model"] == name] for name in ("ar", "naive"))
    by_origin = [table.groupby("origin")["wis"].mean() for table in (naive, ours)]
    expected = diebold_mariano(*map(np.asarray, by_origin), horizon=3).p_value
    assert diebold_mariano(naive["wis"], ours["wis"], horizon=3).p_value == pytest.approx(expected)
    assert diebold_mariano(naive, ours).p_value == pytest.approx(expected)
    assert diebold_mariano(*by_origin, horizon=3).p_value == pytest.approx(expected)
    board = leaderboard(three, baseline="naive")
    assert list(board.index) == ["ar", "naive"] and board["p_value"].tolist() == pytest.approx(
        [1, expected]
    )
    assert board.loc["ar", "relative_wis"] == pytest.approx(
        ours["wis"].mean() / naive["wis"].mean()
    )
    assert (
        board.loc["ar", "coverage"] == ours["observed"].between(ours["lower"], ours["upper"]).mean()
    )
    assert leaderboard(three.drop(ours.index[:9])).loc["naive", "wis"] == pytest.approx(
        naive["wis"][9:].mean()
    )


@pytest.mark.parametrize("unit", [1, 1000])
def test_criteria_are_on_shared_rows_in_any_units(unit):
    walk = np.random.default_rng(0).normal(size=120).cumsum() * unit
    models = {lag: hl.make_pipeline(hl.Difference(lag), hl.AR()) for lag in (1, 12)}
    table = compare_criteria(models, walk)
    assert table["aic"].idxmin() == 1 and (table["n_rows"] == 107).all()
    assert table.loc[12, "bic"] == pytest.approx(models[12].fit(walk).bic_)


def test_a_fitted_power_is_counted():
    X, model = series() + 0.25, hl.make_pipeline(PowerTransformer(), hl.AR())
    assert_allclose(model.fit(X).aic_, 2 * (4 - model.loglik_))
    assert compare_criteria({"power": model}, X).loc["power", "n_parameters"] == 12
