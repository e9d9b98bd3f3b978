"""Ensembles, against their members."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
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
