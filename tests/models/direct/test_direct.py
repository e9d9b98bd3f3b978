"""DirectHAR, against simulations whose best forecasts are known."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor

import harlearn as hl
from harlearn.exceptions import ExtrapolationWarning, IdleCovariateWarning
from harlearn.models.direct._windows import Windows
from tests import data
from tests.saved.test_saved_models import foreign_modules

FEW_ROWS = {"max_rows": 1800}


def simulated(kind, n_rows, width, seed=0):
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(n_rows, width))
    rows = np.arange(n_rows)[:, None]
    return (
        200
        + {
            "noise": shocks,
            "reverting": signal.lfilter([1], [1, -0.8], shocks, axis=0),
            "walk": shocks.cumsum(axis=0),
            "trend": shocks + 0.3 * rows,
            "season": shocks + 4 * rng.normal(size=(12, width))[rows[:, 0] % 12],
        }[kind]
    )


def is_inside(bounds, values):
    return (bounds[0] <= values) & (values <= bounds[1])


def test_windows_match_pandas():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(40, 3))).mask(rng.random((40, 3)) < 0.3)
    windows, cells = Windows(X.to_numpy()), np.indices(X.shape)
    for length in (1, 4, 7, 60):
        rolling, is_seen = X.rolling(length, min_periods=1), X.notna().to_numpy()
        assert_allclose(windows.mean(*cells, length), rolling.mean())
        assert_allclose(windows.highest(length)[is_seen], rolling.max().to_numpy()[is_seen])
        assert_allclose(windows.highest(length, -1)[is_seen], rolling.min().to_numpy()[is_seen])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["noise", "reverting", "walk", "trend", "season"])
def test_a_panel_is_covered_at_every_step_and_in_sum(kind):
    Y = simulated(kind, 252, 300)
    model = hl.DirectHAR(season_length=12 if kind == "season" else None, **FEW_ROWS).fit(Y[:200])
    covered = is_inside(model.forecast_interval(52, 0.8), Y[200:]).mean(axis=1)
    assert_allclose(covered[[0, 3, 12, 51]], 0.8, atol=0.1)
    sums = model.forecast_distribution(13, n_paths=300).sum(cumulative="sum").interval(0.8)
    assert is_inside(sums, Y[200:213].cumsum(axis=0))[-1].mean() == pytest.approx(0.8, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["noise", "reverting", "walk", "trend"])
def test_one_short_series_is_still_covered(kind):
    each = simulated(kind, 76, 40).T
    inside = [
        is_inside(hl.DirectHAR().fit(y[:24]).forecast_interval(52, 0.8), y[24:]) for y in each
    ]
    covered = np.mean(inside, axis=0)[[0, 3, 12, 51]]
    assert covered.min() > 0.6 and covered.mean() > 0.72 and covered[0] < 0.95


def test_it_comes_near_the_best_forecast_whatever_the_sizes():
    Y = simulated("reverting", 150, 100) - 200
    sizes = 10.0 ** np.linspace(-3, 6, 100)
    forecast = hl.DirectHAR(power=1, **FEW_ROWS).fit(Y * sizes).forecast(4) / sizes
    best = 0.8 ** np.arange(1, 5)[:, None] * Y[-1]
    assert np.abs(forecast - best).mean() < 0.3 * np.abs(best).mean()


@pytest.mark.slow
def test_a_total_is_covered_where_series_move_together():
    Y = simulated("reverting", 500, 10) + simulated("reverting", 500, 1, seed=1)
    results = hl.model_selection.backtest(
        hl.DirectHAR(**FEW_ROWS),
        Y,
        300,
        (2,),
        step=3,
        refit_every=None,
        coverage=0.8,
        groups="total",
        n_paths=300,
        progress=False,
    ).query("series == 'total'")
    assert 0.68 < results["observed"].between(results["lower"], results["upper"]).mean() < 0.93


def test_a_late_series_learns_the_shape_of_a_wave_from_the_early_ones():
    rng = np.random.default_rng(0)
    peaks = np.r_[rng.uniform(15, 45, 60), 63]
    means = 5 + 1000 * np.exp(-0.5 * ((np.arange(70)[:, None] - peaks) / 5) ** 2)
    Y = rng.poisson(means)
    forecast = hl.DirectHAR(horizon=8).fit(Y[:60]).forecast_quantiles(8, [0.5])[:, -1, 0]
    assert forecast[2] > Y[59, -1] and forecast[-1] < forecast[2]
    alone = hl.DirectHAR(horizon=8).fit(Y[:60, -1]).forecast_quantiles(8, [0.5])[:, 0]
    errors = np.abs([forecast, alone] - means[60:68, -1]).mean(axis=1)
    assert errors[0] < 0.75 * errors[1]


def test_errors_come_from_rows_that_the_regressor_has_not_seen():
    Y = simulated("noise", 130, 20)
    model = hl.DirectHAR(regressor=KNeighborsRegressor(1), horizon=1).fit(Y[:100])
    assert is_inside(model.predict_interval(Y[100:], 0.8), Y[100:]).mean() > 0.78
    assert model.tree_share_ == 0 and len(model.regressors_[1]) == 4


class Counting(LinearRegression):
    def fit(self, X, y):
        self.n_rows_ = len(X)
        return super().fit(X, y)


def test_the_training_rows_are_capped():
    model = hl.DirectHAR(regressor=Counting(), max_rows=500).fit(simulated("walk", 100, 500))
    assert max(one.n_rows_ for each in model.regressors_.values() for one in each) <= 500
    assert model.regressors_[1][0].n_features_in_ == len(model.regressor_features_)


def shelves(rival=0.0):
    rng = np.random.default_rng(0)
    columns = pd.MultiIndex.from_product([range(15), ["tea", "jam"]], names=["store", "item"])
    price = pd.DataFrame(rng.normal(3, 0.3, (104, 30)), columns=columns)
    other = price.to_numpy().reshape(104, 15, 2)[..., ::-1].reshape(104, 30)
    means = 100 * np.exp(3 - price + rival * (other - 3)) * np.arange(1, 31)
    sold = means * rng.lognormal(0, 0.03, means.shape)
    return pd.concat({"units": sold, "price": price}, axis=1), means


@pytest.mark.parametrize("regressor", [None, Ridge()])
@pytest.mark.parametrize("rival", [0, 0.5])
def test_a_series_follows_its_own_price_and_those_in_its_store(regressor, rival):
    X, means = shelves(rival)
    model = hl.DirectHAR(regressor=regressor, exog="price", power=0, **FEW_ROWS).fit(X[:100])
    errors = np.log(model.forecast(4, X[100:]).to_numpy() / means[100:].to_numpy())
    assert np.abs(errors).mean() < 0.05  # prices move the log by 0.24
    assert {"key_store", "key_item", "price_by_store"} <= set(model.regressor_features_)


@pytest.mark.parametrize(
    ("regressor", "share"), [(None, 0.4), (HistGradientBoostingRegressor(max_iter=30), 0.6)]
)
def test_an_effect_that_bends_is_learnt_and_nothing_looks_ahead(regressor, share):
    rng = np.random.default_rng(0)
    heat = 15 + 12 * np.sin(np.arange(828) / 58.1) + rng.normal(0, 4, 828)
    mean = 500 + 12 * np.abs(heat - 16)
    X = pd.DataFrame({"load": mean + rng.normal(0, 10, 828), "heat": heat})
    model = hl.DirectHAR(regressor=regressor, exog="heat").fit(X[:650])
    line = hl.AR(exog="heat").fit(X[:650])
    errors = [np.abs(each.predict(X[650:])["load"] - mean[650:]).mean() for each in (model, line)]
    assert errors[0] < share * errors[1]
    changed = X.copy()
    changed.loc[656:, "load"] = 1.0
    changed.loc[657:, "heat"] = 9.0
    assert_allclose(model.predict(changed[650:])[:7], model.predict(X[650:])[:7])


def spending():
    rng = np.random.default_rng(0)
    spend = rng.uniform(10, 30, 200)
    return pd.DataFrame({"y": 10 * spend + rng.normal(0, 3, 200), "spend": spend})


def test_a_covariate_outside_its_range_goes_on_working_with_a_wider_interval():
    model = hl.DirectHAR(exog="spend").fit(spending())
    spends = np.array([20, 40, 60, 600])
    lower, upper = np.hstack([model.forecast_interval(1, exog={"spend": [x]}) for x in spends])[
        ..., 0
    ]
    assert is_inside((lower, upper), 10 * spends).all() and (np.diff(upper - lower) > 0).all()
    assert upper[0] - lower[0] < 30


def test_a_regressor_warns_of_a_covariate_outside_its_range():
    model = hl.DirectHAR(regressor=KNeighborsRegressor(), exog="spend").fit(spending())
    model.forecast(1, {"spend": [30]})
    with pytest.warns(ExtrapolationWarning, match="'spend'"):
        model.forecast(1, {"spend": [60]})


def test_a_constraint_on_a_named_input_holds_for_the_forecast():
    """Here dearer goods sell more, which the constraint forbids."""
    X, _ = shelves()
    X["units"] *= np.exp(2 * (X["price"] - 3))
    trees = HistGradientBoostingRegressor(max_iter=10, monotonic_cst={"price_ahead": -1})
    model = hl.DirectHAR(regressor=trees, exog="price", **FEW_ROWS).fit(X[:100])
    assert model.regressors_[1][0].feature_names_in_.tolist() == model.regressor_features_
    dearer = X[100:101].copy()
    dearer["price", 0, "tea"] += 0.4
    before, after = (model.forecast_quantiles(1, [0.5], each) for each in (X[100:101], dearer))
    assert after.iloc[0, 0] <= before.iloc[0, 0] * 1.001


def test_a_regressor_is_fitted_once_for_each_fold():
    with mock.patch.object(Ridge, "fit", autospec=True, side_effect=Ridge.fit) as fit:
        hl.DirectHAR(regressor=Ridge(), horizon=12).fit(simulated("walk", 100, 20))
    assert fit.call_count == 4


def test_the_default_is_saved_with_nothing_of_scikit_learns():
    model = hl.DirectHAR().fit(simulated("walk", 100, 60))
    assert not foreign_modules(pickle.dumps(model))


@pytest.mark.parametrize("max_rows", [300, 12_000])
def test_the_order_of_the_columns_changes_nothing(max_rows):
    X, _ = shelves(0.5)
    shuffled = X.iloc[:, np.random.default_rng(0).permutation(X.shape[1])]
    model = hl.DirectHAR(exog="price", season_length=13, max_rows=max_rows)
    first, second = (clone(model).fit(each[:90]).forecast(14, each[90:]) for each in (X, shuffled))
    assert_allclose(second[first.columns], first, rtol=1e-7)


def test_copies_of_a_series_make_it_no_surer():
    y = simulated("reverting", 60, 1)
    widths = [
        np.ptp(hl.DirectHAR().fit(Y).forecast_interval(8), axis=0) for Y in (y, y.repeat(50, 1))
    ]
    assert_allclose(widths[1][:, 0], widths[0][:, 0], rtol=0.15)


def test_a_season_far_longer_than_the_data_changes_nothing():
    y = simulated("walk", 100, 1)
    assert_allclose(
        hl.DirectHAR(season_length=1e8).fit(y).forecast(3), hl.DirectHAR().fit(y).forecast(3)
    )


def test_steps_past_the_horizon_lose_little_by_their_fewer_origins():
    X = simulated("walk", 90, 200)
    near, far = (hl.DirectHAR(horizon=horizon).fit(X) for horizon in (1, 3))
    lower, upper = far.forecast_interval(3)
    assert (
        np.abs(near.forecast_interval(3) - np.array([lower, upper])) / (upper - lower)
    ).mean() < 0.03


def test_a_covariate_that_never_moves_is_named():
    X = pd.DataFrame({"y": simulated("walk", 60, 1)[:, 0], "flat": 2.0})
    with pytest.warns(IdleCovariateWarning, match="'flat'"):
        model = hl.DirectHAR(exog="flat").fit(X)
    assert_allclose(
        model.forecast(2, X[:2].to_numpy()[:, 1:]), hl.DirectHAR().fit(X[["y"]]).forecast(2)
    )


@pytest.mark.parametrize(
    "y", [[1, 2, 4, 3], [0, 0, 0, 0, 5], [3, None, 4, None, 6, None, 5, None, 7, None, 6]], ids=str
)
def test_the_least_of_data_gets_a_wide_and_sane_forecast(y):
    lower, upper = hl.DirectHAR().fit(y).forecast_interval(3, 0.8)
    assert (upper - lower > 1).all() and (lower >= 0).all() and (upper < 60).all()


def test_it_has_no_criteria_and_says_what_to_use():
    model = hl.DirectHAR().fit(simulated("walk", 30, 2))
    with pytest.raises(AttributeError, match="backtest"):
        _ = model.aic_
    with pytest.raises(ValueError, match="such as Ridge"):
        hl.DirectHAR(regressor="trees").fit(simulated("walk", 30, 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.FutureCovariateWarning")
def test_orange_juice():
    table = pd.read_csv(data.shared_path("orange_juice.csv.gz"))
    exog = ["price", "deal", "feature"]
    X = hl.long_to_wide(table, "week", ["store", "brand"], ["units", *exog])
    results = hl.model_selection.backtest(
        hl.DirectHAR(exog=exog), X, 109, 4, step=4, quantiles=[0.5], progress=False
    )
    assert (results["observed"] - results["q0.5"]).abs().mean() < 55


def test_growth_that_every_series_shares_is_carried_on_at_its_own_rate():
    noise = np.random.default_rng(0).normal(0, 0.005, (20, 40))
    growing = 100 * np.exp(np.cumsum(0.1 + noise, axis=0))
    rises = (hl.DirectHAR(power=0).fit(growing).forecast(3) / growing[-1]).mean(axis=1)
    assert_allclose(rises, np.exp([0.1, 0.2, 0.3]), rtol=0.01)


def test_an_interval_between_two_bands_of_steps_is_like_theirs():
    rng = np.random.default_rng(0)
    peaks = np.r_[rng.uniform(15, 55, 60), 64]
    waves = rng.poisson(5 + 1000 * np.exp(-0.5 * ((np.arange(60)[:, None] - peaks) / 5) ** 2))
    lower, upper = hl.DirectHAR(horizon=12).fit(waves).forecast_interval(12)
    assert np.abs(np.diff(np.log(upper - lower)[:, -1])).max() < np.log(1.6)
