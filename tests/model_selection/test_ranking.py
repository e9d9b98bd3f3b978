"""Backtests of several models, the leaderboard, and criteria on shared rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import PowerTransformer

import harlearn as hl
from harlearn.exceptions import DataWarning, SkippedSeriesWarning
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


def test_a_column_knows_its_origins_and_horizon_until_its_rows_are_numbered_again():
    X = np.random.default_rng(0).normal(size=(120, 3)).cumsum(axis=0)
    results = backtest(MODELS, X, 70, (1, 6), refit_every=None, n_paths=100)
    for rows in (results, results.query("horizon == 1"), results.query("series == 1")):
        a, b = (rows[rows["model"] == name] for name in MODELS)
        assert diebold_mariano(a["wis"], b["wis"]) == pytest.approx(diebold_mariano(a, b))
        halves = diebold_mariano(a["crps"] / 2, b["crps"] / 2)
        assert halves.p_value == pytest.approx(diebold_mariano(a, b, loss="crps").p_value)
    a, b = (part.query("horizon == 6").reset_index(drop=True) for part in (a, b))
    for loss in (lambda t: t["wis"], lambda t: (t["observed"] - t["forecast"]).abs()):
        with pytest.warns(DataWarning, match="horizon is unknown"):
            diebold_mariano(loss(a), loss(b))
        assert diebold_mariano(loss(a), loss(b), 6) == diebold_mariano(
            floats(loss(a)), floats(loss(b)), 6
        )


@pytest.mark.parametrize("columns", ["a", ["a", "b"]])
def test_columns_give_what_the_whole_results_do_in_either_order_or_are_refused(columns):
    X = series()[columns]
    a, b = (
        backtest(model, X, 80, (4,), refit_every=None, n_paths=100) for model in MODELS.values()
    )
    expected = diebold_mariano(a, b).p_value
    for pair in [(a["wis"], b["wis"]), (floats(a["wis"]), b["wis"])]:
        assert diebold_mariano(*pair).p_value == pytest.approx(expected)
        assert diebold_mariano(*pair[::-1]).p_value == pytest.approx(expected)
    earlier = backtest(hl.AR(), X[:-10], 70, (4,))
    with pytest.raises(ValueError, match="different origins.*whole results"):
        diebold_mariano(earlier["wis"], b["wis"])
    assert len(str(a.attrs)) < 200


def test_a_column_of_one_model_keeps_its_rows_through_parquet(tmp_path):
    X = series().rename(columns=str.upper)
    a, b = (backtest(model, X, 90, 4, refit_every=None, n_paths=100) for model in MODELS.values())
    a.to_parquet(tmp_path / "a")
    loaded = pd.read_parquet(tmp_path / "a")
    assert diebold_mariano(loaded["wis"], b["wis"]) == pytest.approx(diebold_mariano(a, b))
    losses = [(t["observed"] - t["forecast"]).abs() for t in (a, b)]
    whole = diebold_mariano(a.assign(mae=losses[0]), b.assign(mae=losses[1]), loss="mae")
    assert diebold_mariano(*losses) == pytest.approx(whole)


def test_a_total_is_scored_against_the_series_that_it_forecast():
    X = series()
    X.iloc[:105, 2] = np.nan
    model = hl.AR(on_error="skip")
    with pytest.warns(SkippedSeriesWarning):
        once, again = (
            backtest(model, X, 100, step=15, refit_every=k, groups="total") for k in (None, 1)
        )
    totals = [t.query("series == 'total'")["observed"].tolist() for t in (once, again)]
    assert totals == [
        [X.iloc[100].sum(), X.iloc[115, :2].sum()],
        X.iloc[[100, 115]].sum(axis=1).tolist(),
    ]
    both = pd.concat([once.assign(model="once"), again.assign(model="again")]).query(
        "series == 'total'"
    )
    with pytest.warns(DataWarning, match="no p-value"):  # one origin has the same sum in both
        assert leaderboard(both)["relative_wis"].tolist() == [1, 1]


@pytest.mark.parametrize("column", ["crps", "forecast", "lower", "observed", "wis", "origin"])
def test_a_leaderboard_ranks_what_it_has_the_columns_for(column):
    results = backtest(MODELS, series(), 110)
    if column in ("wis", "origin"):
        with pytest.raises(ValueError, match=rf"lacks \['{column}'\]"):
            leaderboard(results.drop(columns=column))
    else:
        board, whole = leaderboard(results.drop(columns=column)), leaderboard(results)
        assert board.equals(whole[board.columns]) and 4 <= board.shape[1] < whole.shape[1]


@pytest.mark.parametrize("n_rows", [100, 1000])
def test_a_smoothed_density_pays_for_its_shape(n_rows):
    """Its AIC should be right about new data, as a parametric model's is."""
    rng, gaps = np.random.default_rng(0), []
    for _ in range(40):
        y, new = rng.normal(size=n_rows), rng.normal(size=5000)
        plain, smooth = (hl.AR(errors=errors).fit(y) for errors in ("normal", "empirical"))
        gaps.append(
            [(smooth.aic_ - plain.aic_) / 2, n_rows * (plain.score(new) - smooth.score(new))]
        )
    claimed, found = np.mean(gaps, axis=0)
    assert claimed == pytest.approx(found, abs=1.5) and claimed > 0
    skewed = rng.exponential(size=n_rows)
    models = {errors: hl.AR(errors=errors) for errors in ("normal", "empirical")}
    assert compare_criteria(models, skewed)["aic"].idxmin() == "empirical"
