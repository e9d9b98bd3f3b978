"""Ensembles, against their members."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import harlearn as hl
from harlearn.exceptions import DataWarning
from tests.cases import floats, series

X = series() + 0.25
LEVELS = [0.05, 0.5, 0.9]


def members():
    return [("ar", hl.AR()), ("log", hl.make_pipeline(hl.LogDifference(), hl.AR(errors="t")))]


def test_quantiles_are_averaged_and_probabilities_are_mixed():
    averaged, mixed = (
        hl.Ensemble(members(), how, [3, 1]).fit(X[:90]) for how in ("quantiles", "mixture")
    )

    def mean(call):
        first, second = (floats(call(member)) for member in averaged.estimators_)
        return 0.75 * first + 0.25 * second

    for call in (
        lambda m: m.forecast_quantiles(4, LEVELS),
        lambda m: m.predict_quantiles(X[90:], LEVELS),
        lambda m: m.forecast(4),
    ):
        assert_allclose(call(averaged), mean(call))
    assert_allclose(mixed.predict_cdf(X[90:]), mean(lambda m: m.predict_cdf(X[90:])))
    assert_allclose(mixed.forecast(4), averaged.forecast(4))


@pytest.mark.parametrize("combine", ["quantiles", "mixture"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_the_density_integrates_to_the_quantiles(combine, horizon):
    model = hl.Ensemble(members(), combine).fit(X["a"].to_numpy())
    grid = np.linspace(*np.array(model.forecast_interval(horizon, 0.7))[:, -1], 15)
    density = [
        np.exp(model.score_samples([30.5] * (horizon - 1) + [v], horizon=horizon)[-1]) for v in grid
    ]
    assert integrate.simpson(density, x=grid) == pytest.approx(
        0.7, abs=1e-3 if horizon == 1 else 0.03
    )


@pytest.mark.parametrize("combine", ["quantiles", "mixture"])
def test_count_and_continuous_members_make_a_count_distribution(combine):
    y = np.random.default_rng(0).negative_binomial(2, 0.5, 150)
    parts = [("root", hl.make_pipeline(hl.VarianceStabilizer(), hl.AR())), ("counts", hl.INGARCH())]
    model = hl.Ensemble(parts, combine).fit(y)
    masses = np.exp([model.score([count]) for count in range(40)])
    paths = model.simulate(2, 20_000, 0)
    assert masses.sum() == pytest.approx(1, abs=1e-6) and (paths % 1 == 0).all()
    assert_allclose(
        np.bincount(paths[:, 0].astype(int), minlength=40)[:40] / 20_000, masses, atol=0.012
    )


def test_learnt_weights_favour_the_right_model_but_keep_the_other():
    y = np.random.default_rng(0).normal(size=400)
    weights = (
        hl.Ensemble([("ar", hl.AR()), ("naive", hl.Naive())], weights="backtest").fit(y).weights_
    )
    assert 0.75 < weights[0] < 0.91 and weights.sum() == pytest.approx(1)


def test_members_are_searched_dropped_and_nested():
    y = hl.AR.from_params([0, 0.8]).simulate(300, 1, 0)[0]
    grid = {"ar__lags": [1, 2], "naive": ["drop", hl.Naive()]}
    search = GridSearchCV(
        hl.Ensemble([("ar", hl.AR()), ("naive", hl.Naive())]), grid, cv=TimeSeriesSplit(2)
    )
    assert search.fit(y).best_params_ == {"ar__lags": 2, "naive": "drop"}
    nested = hl.make_pipeline(hl.Difference(), hl.Ensemble([("search", search)])).fit(y.cumsum())
    flat = hl.make_pipeline(hl.Difference(), hl.AR(2)).fit(y.cumsum())
    assert_allclose(nested.forecast(3), flat.forecast(3))
    assert_allclose(nested.forecast_interval(3), flat.forecast_interval(3), atol=0.15)


def test_members_may_have_different_covariates():
    model = hl.Ensemble(
        [("b", hl.AR(exog="b")), ("c", hl.AR(exog="c")), ("naive", hl.Naive())]
    ).fit(X[:90])
    alone = [hl.AR(exog=c).fit(X[:90][["a", c]]).forecast(3, X[90:]) for c in "bc"]
    assert_allclose(model.forecast(3, X[90:]), (sum(alone) + X["a"].iloc[89]) / 3)


def test_a_member_that_fails_is_named_or_dropped():
    parts = [("ar", hl.AR()), ("counts", hl.INGARCH())]
    with pytest.raises(ValueError, match="whole numbers.*member 'counts'"):
        hl.Ensemble(parts).fit(X)
    with pytest.warns(DataWarning, match="'counts' could not be fitted, and is dropped"):
        model = hl.Ensemble(parts, on_error="skip").fit(X)
    assert_allclose(model.forecast_interval(2), hl.AR().fit(X).forecast_interval(2))


def _known(*levels):
    """Members whose distributions are given: normal, about these levels, with these scales."""
    return [
        (f"m{i}", FrozenEstimator(hl.AR.from_params([0.0], level, {"scale": scale})))
        for i, (level, scale) in enumerate(levels)
    ]


def test_the_median_of_quantiles_outvotes_a_wild_member():
    y = np.random.default_rng(0).normal(size=50)
    model = hl.Ensemble(_known((0, 1), (0.5, 2), (1e9, 1)), "median").fit(y)
    levels = np.array([0.05, 0.3, 0.5, 0.9])
    expected = np.maximum(stats.norm.ppf(levels), stats.norm.ppf(levels, 0.5, 2))
    assert_allclose(model.forecast_quantiles(2, levels), [expected] * 2)
    assert_allclose([model.predict_cdf([value])[0] for value in expected], levels, atol=1e-6)
    paths = model.simulate(2, 50_000, 0)
    assert_allclose(np.quantile(paths[:, 1], levels), expected, atol=0.05)
    assert_allclose(model.forecast(2), paths.mean(axis=0), atol=0.02)
    densities = [model.score([value]) for value in (-1.5, 2.5)]
    assert_allclose(densities, [stats.norm.logpdf(-1.5), stats.norm.logpdf(2.5, 0.5, 2)], atol=1e-4)


@pytest.mark.parametrize(
    ("weights", "expected"), [(None, 15), ([1, 1, 1, 4], 90), ([3, 1, 1, 1], 5), ([0, 1, 1, 1], 20)]
)
def test_the_median_is_weighted_and_a_tie_is_split(weights, expected):
    members = _known((0, 1), (10, 1), (20, 1), (90, 1))
    model = hl.Ensemble(members, "median", weights).fit(np.arange(9.0))
    assert model.forecast(1)[0] == pytest.approx(expected)


def _unlike_series(n_rows=300):
    shocks = np.random.default_rng(0).normal(size=(n_rows, 2))
    weekly = 30 * np.sin(np.arange(n_rows) % 7) + shocks[:, 1]
    return pd.DataFrame({"walk": 1e6 * shocks[:, 0].cumsum(), "weekly": weekly})


@pytest.mark.parametrize("combine", ["quantiles", "mixture", "median"])
def test_each_series_can_have_its_own_weights(combine):
    X, members = _unlike_series(), [("last", hl.Naive()), ("week", hl.Naive(7))]
    table = pd.DataFrame({"weekly": {"week": 2, "last": 0}, "walk": {"week": 0, "last": 1}})
    model = hl.Ensemble(members, combine, table).fit(X)
    assert model.params_.loc["weekly"].tolist() == [0, 1] and "params_" in str(model.summary())
    for column, (_, member) in zip(X, members):
        alone = clone(member).fit(X[column])
        assert_allclose(model.predict_interval(X)[1][column], alone.predict_interval(X[column])[1])
        spread = model.simulate(3, 4000, 0)[:, -1, X.columns.get_loc(column)].std()
        assert spread == pytest.approx(np.sqrt(alone.forecast_variance(3).iloc[-1]), rel=0.06)
    with pytest.raises(ValueError, match="table of weights needs.*walk, weekly"):
        hl.Ensemble(members, combine, table[["walk"]]).fit(X)
    with pytest.raises(ValueError, match="all zero"):
        hl.Ensemble(members, combine, [[1, 0], [1, 0]]).fit(X)


def test_weights_are_learnt_for_each_series_and_stay_common_without_evidence():
    members = [("last", hl.Naive()), ("week", hl.Naive(7))]
    model = hl.Ensemble(members, weights="backtest-by-series").fit(_unlike_series())
    assert model.params_.loc["walk", "last"] > 0.7 and model.params_.loc["weekly", "week"] > 0.8
    noise = np.random.default_rng(0).normal(size=(100, 30))
    assert model.fit(noise).weights_.std(axis=1).max() < 0.03
