"""Each series gets its own covariates, which may be text."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler

import harlearn as hl
from harlearn.exceptions import DataWarning, IdleCovariateWarning, SkippedSeriesWarning
from harlearn.model_selection import backtest, leaderboard
from tests import data
from tests.panels import KEYS, LIFTS, VALUES, WEEKS, alone, sales, wide

EXOG = VALUES[1:]
RING = np.roll(np.eye(4), 1, axis=1)


def logged(*steps):
    return hl.make_pipeline(hl.VarianceStabilizer("log", columns="units"), *steps)


SEPARATE = {
    "AR": hl.AR(exog=EXOG),
    "HAR, season": hl.HAR((1, 3), exog=EXOG, season_length=13),
    "HAR, t": hl.HAR((1, 3), "t", exog=EXOG),
    "HAR, garch": hl.HAR((1,), exog=EXOG, volatility="garch"),
    "AR, uncertain": hl.AR(exog=EXOG, parameter_uncertainty=True),
    "AutoHAR": hl.AutoHAR(2, 4, exog=EXOG),
    "BayesianAR": hl.BayesianAR(errors="normal", n_draws=200, exog=EXOG, random_state=0),
    "RegressorHAR": hl.RegressorHAR(LinearRegression(), (1,), exog=EXOG),
    "ExponentialSmoothing": hl.ExponentialSmoothing(13, exog=EXOG),
    "AR, robust": hl.AR(exog=EXOG, robust=True),
    "INGARCH": hl.INGARCH(1, 0, link="log", exog=EXOG),
    "INGARCH, exposure": hl.INGARCH(1, 0, link="log", exog=["price", "promo"], exposure="heat"),
    "pipeline": logged(hl.Difference(columns=["units", "price"]), hl.AR(exog=EXOG)),
    "scaled": hl.make_pipeline(StandardScaler(), hl.AR(1, "t", exog=EXOG)),
    "ensemble": hl.Ensemble(
        [("a", hl.AR(exog=["promo", "price"])), ("b", logged(hl.AR(exog=EXOG))), ("c", hl.Naive())]
    ),
}
TOGETHER = {
    "PanelHAR": hl.PanelHAR((1,), (1,), exog=EXOG, volatility="adaptive", season_length=13),
    "DirectHAR": hl.DirectHAR(exog=EXOG),
    "VectorHAR": hl.VectorHAR((1,), exog=EXOG),
    "SpatialINGARCH": hl.SpatialINGARCH((1,), RING, link="log", exog=EXOG),
    "SpatialINGARCH, exposure": hl.SpatialINGARCH(
        (1,), RING, link="log", exog=["price", "promo"], exposure="heat"
    ),
    "STARMA": hl.STARMA(ma=(), weights=RING, exog=EXOG, season_length=13),
    "STARMA, kalman": hl.STARMA((0,), (), RING, method="kalman", exog=EXOG),
    "AutoForecaster": hl.AutoForecaster(None, exog=EXOG),
}
MODELS = SEPARATE | TOGETHER


def with_absent_rows():
    """One series starts late, and others lack weeks, in the past and in the future."""
    table = sales()
    return table.drop([*range(9), 150, 151, 300, 360 + 99, 240 + 101])


@pytest.mark.parametrize("name", SEPARATE)
@pytest.mark.parametrize("make_table", [sales, with_absent_rows])
def test_each_series_gets_what_it_would_get_alone(name, make_table):
    table = make_table()
    X = wide(table)
    model = clone(SEPARATE[name]).fit(X[:100])
    predicted = model.predict(X[100:])
    upper = model.forecast_interval(1, exog=X[100:])[1]
    for keys in [(7, "tea"), (7, "jam"), (3, "tea")]:
        own = alone(table, keys).reindex(WEEKS).assign(heat=X["heat"])
        single = clone(SEPARATE[name]).fit(own[:100])
        assert_allclose(predicted["units", *keys], single.predict(own[100:])["units"], rtol=1e-4)
        assert_allclose(
            upper["units", *keys],
            single.forecast_interval(1, exog=own[100:])[1]["units"],
            rtol=1e-4,
        )


@pytest.mark.parametrize("name", MODELS)
def test_a_price_moves_its_own_series_from_its_own_row_on(name):
    X = wide(with_absent_rows())
    model = clone(MODELS[name]).fit(X[:100])
    dearer = X[100:].copy()
    dearer.loc[WEEKS[103], ("price", 7, "jam")] += 0.5
    for ask in (model.predict, lambda rows: model.forecast(4, rows, n_paths=500)):
        before, after = ask(X[100:])[:4], ask(dearer)[:4]
        assert before.columns.equals(X[["units"]].columns) and before.notna().all(axis=None)
        assert_allclose(after[:3], before[:3])
        change = (after - before).iloc[3]["units"]
        # A model that also learns from rivals' prices moves the series that share a key, a little.
        has_rivals = name in ("DirectHAR", "AutoForecaster")
        assert change[7, "jam"] < -5 and np.allclose(change[3, "tea"], 0)
        assert np.allclose(
            change.drop((7, "jam")), 0, atol=-0.2 * change[7, "jam"] if has_rivals else 1e-8
        )
    loaded = pickle.loads(pickle.dumps(model)).update(X[100:110])
    assert_allclose(loaded.forecast(1, X[110:]), model.predict(X[100:])[10:11])
    table = loaded.forecast_table(2, exog=X[110:], groups="store", n_paths=200)
    assert (table["lower_95"] < table["upper_95"]).all() and len(table) == 12
    assert np.isfinite(model.score_samples(X[100:104], horizon=2)).all()


@pytest.mark.parametrize("name", ["PanelHAR", "VectorHAR", "SpatialINGARCH", "STARMA"])
def test_own_covariates_that_are_all_alike_act_as_shared_ones(name):
    X = wide(values=["units", "heat"])
    repeated = pd.concat(
        {"units": X["units"], "heat": X["units"].mul(0).add(X["heat"], axis=0)}, axis=1
    )
    shared, own = (
        clone(TOGETHER[name]).set_params(exog="heat").fit(Y[:100]) for Y in (X, repeated)
    )
    assert_allclose(own.params_, shared.params_, rtol=1e-6, atol=1e-9)
    assert_allclose(own.forecast(3, repeated[100:]), shared.forecast(3, X[100:]), rtol=1e-6)
    # Either form of the future, and of later rows, serves either model.
    assert_allclose(own.forecast(3, X[100:]), shared.forecast(3, repeated[100:]), rtol=1e-6)
    assert_allclose(own.predict(X[100:]), shared.predict(repeated[100:]), rtol=1e-6)
    repeated.iloc[101, -1] += 1
    with pytest.raises(ValueError, match="'heat' was the same for all series at fit.*one call"):
        shared.forecast(3, repeated[100:])


def test_a_panel_with_no_pooling_equals_separate_fits():
    X = wide()
    apart, panel = (m.fit(X) for m in (hl.HAR((1,), exog=EXOG), hl.PanelHAR(1, (), 0, exog=EXOG)))
    assert_allclose(panel.params_, apart.params_, rtol=1e-6)


def test_vector_equations_match_least_squares_on_their_own_price():
    X = wide(values=["units", "price"])
    model = hl.VectorHAR((1,), exog="price").fit(X)
    for equation, keys in enumerate(X["units"].columns):
        design = np.column_stack([np.ones(119), X["units"][:-1], X["price"][keys][1:]])
        ols = sm.OLS(X["units"][keys].to_numpy()[1:], design).fit()
        assert model.exog_coef_[equation, 0] == pytest.approx(ols.params[-1])
        assert model.bse_[f"{('units', *keys)}: price"] == pytest.approx(ols.bse[-1])
    assert model.select_lags(X, [(1,), (1, 2)])["lags"][0] == (1,)


def test_spatial_counts_match_a_likelihood_written_out():
    X = wide(values=["units", "price"])
    y, price = X["units"].to_numpy(), X["price"].to_numpy()
    model = hl.SpatialINGARCH(
        (1,), RING, family="poisson", link="log", exog="price", baseline="common"
    ).fit(X)
    past = np.log1p(np.vstack([y[:1], y[:-1]]))

    def loss(theta):
        state = theta[0] + theta[1] * past + theta[2] * past @ RING.T + theta[3] * price
        return -stats.poisson.logpmf(y, np.exp(state)).sum()

    best = optimize.minimize(
        loss,
        [5, 0, 0, 0],
        method="Nelder-Mead",
        options={"fatol": 1e-8, "xatol": 1e-8, "maxfev": 5000},
    )
    assert model.loglik_ == pytest.approx(-best.fun, abs=1e-3)
    assert_allclose(model.params_, best.x, atol=1e-3)


def test_a_panel_recovers_the_effects_and_lends_them_to_a_series_that_saw_none():
    table = sales(range(20))
    first = (table["store"] == 0) & (table["item"] == "tea")
    table.loc[first, ["promo", "price", "units"]] = ["none", 1.5, 70]
    table.loc[first, "units"] += np.random.default_rng(0).integers(-30, 30, 120)
    table.loc[5, "price"] = 1.51
    effects = logged(hl.PanelHAR((1,), exog=EXOG)).fit(wide(table)).params_
    truth = {"price": -0.8, "promo=coupon": 0.3, "promo=display": 0.6, "heat": 0.2}
    assert_allclose(effects[list(truth)][1:].mean(), list(truth.values()), atol=0.02)
    assert -1.2 < effects["price"].iloc[0] < -0.4 and 0.3 < effects["promo=display"].iloc[0] < 0.9


def test_the_units_of_one_series_covariate_do_not_matter():
    X = wide(values=["units", "price"])
    cents = X.copy()
    cents["price", 7, "jam"] *= 100
    first, second = (hl.PanelHAR(exog="price").fit(Y).predict(Y) for Y in (X, cents))
    assert_allclose(first, second)


def test_a_covariate_may_belong_to_a_store():
    X = wide(values=["units"])
    for store in (7, 3):
        X["price", store, ""] = alone(sales(), (store, "tea"))["price"]
    found = hl.AR(exog="price").fit(X).exog_coef_[:, 0]
    assert (found[[0, 2]] < -50).all() and (np.abs(found[[1, 3]]) < 25).all()
    with pytest.raises(ValueError, match=r"\('units', 3, 'tea'\) has no 'price'"):
        hl.AR(exog="price").fit(X.iloc[:, :-1])


def test_every_form_of_the_future():
    X = wide(values=["units", "price"])
    model = hl.AR(exog="price").fit(X[:100])
    expected, prices = model.forecast(2, X[100:]), X["price"][100:102]
    for exog in (
        X[["price"]][100:],
        prices,
        {"price": prices},
        prices.to_numpy(),
        X.iloc[100:, ::-1],
    ):
        assert model.forecast(2, exog).equals(expected)
    assert model.forecast(2, {"price": [1.0, 2.0]}).equals(
        model.forecast(2, prices.mul(0).add([1, 2], axis=0))
    )


def test_a_covariate_may_be_missing_only_where_its_series_is():
    X = wide(with_absent_rows())
    model = hl.AR(exog=EXOG).fit(X[:100])
    holed = X.copy()
    holed.loc[WEEKS[102], ("price", 7, "jam")] = np.nan
    for call in (model.predict, clone(model).fit, lambda rows: model.forecast(4, rows)):
        with pytest.raises(ValueError, match=r"missing.*\('price', 7, 'jam'\) at 2023-12-18"):
            call(holed)
    # With no sales to show which rows the table lacked, a hole may be a mistake.
    with pytest.warns(DataWarning, match=r"\('price', 3, 'tea'\) at 2023-12-11.*carried forward"):
        found = model.forecast(4, X[EXOG][100:])
    assert found.equals(model.forecast(4, X.ffill()[100:]))
    with pytest.warns(DataWarning, match="carried forward"):
        model.forecast(1, wide(sales().query("store == 7"))[EXOG][100:])


@pytest.mark.parametrize("kind", [hl.AR, hl.PanelHAR])
def test_a_series_that_has_not_begun_is_skipped(kind):
    X = wide(sales()[105:])
    with pytest.warns(SkippedSeriesWarning):
        table = (
            kind(exog=EXOG, on_error="skip")
            .fit(X[:100])
            .forecast_table(2, exog=X[100:], groups="total")
        )
    assert table["upper_95"].isna().tolist() == [True] * 2 + [False] * 8


def test_shared_covariates_are_kept_once():
    sizes = []
    for values in (["units"], ["units", "heat"], ["units", "price"]):
        X = wide(sales(range(50)), values)
        sizes.append(len(pickle.dumps(hl.PanelHAR(exog=values[1:]).fit(X))))
    assert sizes[1] < 1.1 * sizes[0] and 1.5 * sizes[0] < sizes[2] < 2.2 * sizes[0]


def test_a_covariate_that_never_moved_in_one_series_gets_zero_there():
    X = wide(values=["units", "price"])
    X["price", 7, "jam"] = 3.87  # whose mean has a rounding error
    with pytest.warns(IdleCovariateWarning, match=r"\('units', 7, 'jam'\): The covariate 'price'"):
        found = hl.AR(exog="price").fit(X).exog_coef_[:, 0]
    assert found[1] == 0 and (found[[0, 2, 3]] < -50).all()


def one_series():
    return alone(sales(), (7, "tea"), ["units", "promo"])


FORMS = {
    "text": lambda X: X,
    "objects": lambda X: X.astype({"promo": object}),
    "category": lambda X: X.astype({"promo": "category"}),
    "category of numbers": lambda X: X.assign(
        promo=pd.Categorical(X["promo"].map({"none": 5, "coupon": 9, "display": 2}))
    ),
    "polars": lambda X: pl.from_pandas(X.reset_index(drop=True)),
    "array": lambda X: X.to_numpy(object),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.FutureCovariateWarning")
def test_categories_equal_dummies_made_by_hand(form):
    X = one_series()
    dummies = pd.get_dummies(X).drop(columns="promo_none")
    expected = hl.AR(exog=["promo_coupon", "promo_display"]).fit(dummies[:100])
    given = FORMS[form](X)
    model = hl.AR(exog=1 if form == "array" else "promo").fit(given[:100])
    assert_allclose(np.ravel(model.predict(given[100:])), np.ravel(expected.predict(dummies[100:])))
    future = given[100:103, 1:] if form in ("array", "polars") else given[100:]
    assert_allclose(
        np.ravel(model.forecast(3, future)), np.ravel(expected.forecast(3, dummies[100:]))
    )
    assert np.array(model.history_)[:, 1].tolist() == np.array(given)[:100, 1].tolist()
    assert_allclose(
        backtest(model, given, 115, 2)["wis"], backtest(expected, dummies, 115, 2)["wis"]
    )


def test_flags_and_ordered_numbers_stay_numbers():
    X = one_series().assign(promo=lambda X: X["promo"].map(LIFTS))
    ordered = X.astype({"promo": pd.CategoricalDtype(sorted(LIFTS.values()), ordered=True)})
    assert hl.AR(exog="promo").fit(ordered).params_.equals(hl.AR(exog="promo").fit(X).params_)
    flags = X.assign(promo=X["promo"] > 0)
    found = [
        hl.AR(exog="promo").fit(flags.astype({"promo": kind})).params_
        for kind in (float, bool, "category")
    ]
    assert found[0].equals(found[1]) and found[0].equals(found[2])


def test_a_new_category_counts_as_the_most_common_and_is_remembered():
    X = one_series()
    model = hl.AR(exog="promo").fit(X[:100])
    with pytest.warns(DataWarning, match="not seen at fit: 'radio'.*most common one, 'none'"):
        assert model.forecast(1, ["radio"]).equals(model.forecast(1, {"promo": "none"}))
    with pytest.warns(DataWarning, match="'radio'"):
        model.update(X[100:].assign(promo="radio"))
    assert "promo=radio" in clone(model).fit(model.history_).params_


@pytest.mark.parametrize("name", ["AR", "INGARCH", "VectorHAR"])
def test_a_series_that_never_has_the_most_common_category(name):
    table = sales()
    table.loc[:119, "promo"] = table["promo"][:120].replace("none", "coupon")
    X = wide(table)
    with pytest.warns(IdleCovariateWarning, match="implied by the other categories"):
        model = clone(MODELS[name]).fit(X)
    assert model.predict(X)[1:].notna().all(axis=None)


def test_text_that_is_no_category_is_refused():
    X = one_series()
    with pytest.raises(ValueError, match="'1,234'.*thousands="):
        hl.AR(exog="promo").fit(X.assign(promo=["1,234", "n/a"] * 60))
    with pytest.raises(ValueError, match="120 categories, and the limit is 100"):
        hl.AR(exog="promo").fit(X.assign(promo=[f"id{row}" for row in range(120)]))
    with pytest.raises(ValueError, match="holds the text.*name it in exog"):
        hl.AR().fit(X)
    with pytest.raises(ValueError, match="missing in column 'promo' at 2022-01-24"):
        hl.AR(exog="promo").fit(X.assign(promo=X["promo"].mask(X.index == WEEKS[3], " ")))


@pytest.mark.parametrize(
    "step",
    [
        StandardScaler(),
        PowerTransformer("box-cox"),
        FunctionTransformer(np.log, np.exp),
        hl.LogDifference(),
    ],
    ids=lambda step: type(step).__name__,
)
def test_no_step_changes_a_category(step):
    X = one_series()
    model = hl.make_pipeline(clone(step), hl.AR(exog="promo")).fit(X)
    assert model[-1].history_["promo"].tolist() == X["promo"].tolist()
    assert model.forecast(1, ["display"]).iloc[0, 0] > 1.4 * model.forecast(1, ["none"]).iloc[0, 0]
    if not isinstance(step, FunctionTransformer):  # which is called as it is
        assert_allclose(model[:-1].transform(X)["units"], model[-1].history_["units"])


def test_text_passes_through_stock_pipelines_searches_and_frozen_models():
    X = one_series()
    expected = hl.AR(exog="promo").fit(X.assign(units=np.log(X["units"]))[:100]).params_
    steps = hl.VarianceStabilizer("log", columns="units"), hl.AR(exog="promo")
    assert Pipeline(list(zip("ab", steps))).fit(X[:100])[-1].params_.equals(expected)
    search = GridSearchCV(hl.AR(exog="promo"), {"lags": [1]}, cv=TimeSeriesSplit(2))
    direct = logged(hl.AR(exog="promo")).fit(X[:100])
    assert logged(search).fit(X[:100]).predict(X).equals(direct.predict(X))
    # In these rows another category is the most common.
    later = X[100:].assign(promo=["display"] * 15 + ["none"] * 5)
    frozen = logged(FrozenEstimator(direct[-1])).fit(later)
    assert_allclose(frozen.forecast(1, ["coupon"]), direct.update(later).forecast(1, ["coupon"]))
    features = hl.HARFeatures((1,), columns="units").fit(X)
    assert (
        features.inverse_transform(features.transform(X))["promo"].tolist() == X["promo"].tolist()
    )


@pytest.mark.slow
def test_a_stock_search_finds_the_covariates():
    X = wide(with_absent_rows())
    grid = {"panelhar__exog": [EXOG], "panelhar__pooling": [0.0, 0.9]}
    options = {"cv": TimeSeriesSplit(2), "scoring": "neg_mean_absolute_error", "n_jobs": 2}
    search = GridSearchCV(logged(hl.PanelHAR()), grid, error_score="raise", **options)
    complete = wide()
    assert search.fit(complete, complete["units"]).best_score_ > -12
    assert np.isfinite(search.set_params(scoring=None).fit(X).best_score_)


@pytest.mark.filterwarnings("ignore::harlearn.exceptions.FutureCovariateWarning")
def test_a_backtest_equals_the_loop_by_hand_and_ranks_models_without_covariates():
    X = wide(with_absent_rows())
    models = {"prices": logged(hl.PanelHAR((1,), exog=EXOG)), "naive": hl.Naive()}
    results = backtest(models, X, 100, 3, step=8, groups="store", n_paths=300)
    first = results[(results["model"] == "prices") & (results["origin"] == WEEKS[99])]
    table = (
        clone(models["prices"])
        .fit(X[:100])
        .forecast_table(3, exog=X[100:], groups="store", n_paths=300)
    )
    table = table.sort_values("horizon", kind="stable")
    assert_allclose(first[["forecast", "upper"]], table[["forecast", "upper_95"]])
    assert first[KEYS].reset_index(drop=True).equals(table[KEYS].reset_index(drop=True))
    assert first["observed"].iloc[4] == X["units"][7].iloc[100].sum()
    assert leaderboard(results).loc["naive", "relative_wis"] > 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harlearn.exceptions.FutureCovariateWarning")
def test_orange_juice_from_the_file():
    table = pd.read_csv(data.shared_path("orange_juice.csv.gz"))
    exog = ["price", "deal", "feature"]
    X = hl.long_to_wide(table, "week", ["store", "brand"], ["units", *exog])
    grid = {"panelhar__pooling": [0.2, 0.8]}
    search = GridSearchCV(logged(hl.PanelHAR(exog=exog)), grid, cv=TimeSeriesSplit(2, test_size=4))
    model = search.fit(X.loc[:156]).best_estimator_
    found = model.forecast_table(4, exog=X.loc[157:], groups="store", n_paths=200)
    is_total = found["brand"].isna()
    summed = found[~is_total].groupby(["store", "horizon"])["forecast"].sum()
    assert_allclose(found[is_total].set_index(["store", "horizon"])["forecast"], summed)
    assert len(summed) == 83 * 4
    # mlforecast with LightGBM has 56.5 on these origins.
    results = backtest(logged(hl.PanelHAR(exog=exog)), X, 109, 4, step=4)
    assert (results["observed"] - results["forecast"]).abs().mean() < 56.5


@pytest.mark.parametrize("keys", [["store"], KEYS])
@pytest.mark.parametrize("kind", ["SpatialINGARCH", "STARMA"])
def test_a_geography_names_sites_without_their_variable(kind, keys):
    table = sales(stores=(7, 3, 5), items=["tea"])
    a, b, c = [store if len(keys) == 1 else (store, "tea") for store in (7, 3, 5)]
    geography = hl.Geography({c: [b], b: [a, c], a: [b]})
    in_column_order = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    is_counts = kind == "SpatialINGARCH"
    X = hl.long_to_wide(table, "week", keys, ["units", "price"][: 1 + is_counts])
    model = hl.SpatialINGARCH(link="log", exog="price") if is_counts else hl.STARMA()
    by_label = clone(model).set_params(geography=geography).fit(X)
    by_position = clone(model).set_params(weights=in_column_order).fit(X)
    assert_allclose(by_label.predict(X), by_position.predict(X))
